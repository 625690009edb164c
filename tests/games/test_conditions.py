"""Each player's conditions, as the kernel computes them."""

import numpy as np
import pytest

import contfish as cf
from contfish.space.meshing import first_space
from contfish.space.outputs.accounts import earnings


def cournot(**bounds):
    """The price falls with the total catch, and the discounts differ."""
    return cf.Model(
        parameters={"a": 2.0, "c1": 0.2, "c2": 0.5},
        define={"price": "a - h1 - h2"},
        states={"x": {"rate": "x * (1 - x) - h1 - h2", "min": 0}},
        controls={"h1": bounds, "h2": bounds},
        players={
            "one": {"controls": ["h1"], "profit": "(price - c1 / x) * h1"},
            "two": {"controls": ["h2"], "cost": "(c2 / x - price) * h2", "discount": 0.2},
        },
        objective={"discount": 0.05},
    )


@pytest.mark.parametrize(
    ("bounds", "prices", "catches"),
    [
        ({}, (0.1, 0.2), (2.2 / 3, 0.1 / 3)),
        ({}, (0.1, 0.8), (2.8 / 3, -1.1 / 3)),
        ({"min": 0}, (0.1, 0.8), (0.75, 0.0)),
        ({"min": 0, "max": 0.4}, (0.1, 0.2), (0.4, 0.2)),
    ],
)
def test_coupled_controls_are_the_static_cournot_equilibrium(bounds, prices, catches):
    galerkin = first_space(cournot(**bounds).spec).at({})
    x, (h1, h2), (one, two) = 0.5, catches, prices
    u = np.array([x, one, -two])
    assert galerkin.residual(u) == pytest.approx(
        [0.25 - h1 - h2, 0.05 * one - 0.2 * h1 / x**2, -0.2 * two + 0.5 * h2 / x**2]
    )
    differences = [(galerkin.residual(u + step) - galerkin.residual(u - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
    assert galerkin.jacobian(u).dense() == pytest.approx(np.transpose(differences), abs=1e-7)
    rates = earnings(galerkin, galerkin.nodal(u[None]), np.zeros(1))
    assert [*rates["one"], *rates["two"]] == pytest.approx([(1.6 - h1 - h2) * h1, (h1 + h2 - 1) * h2])


def test_check_shows_each_players_conditions():
    text = cf.check(cournot()).text
    for part in ("H_one =", "H_two =", "dlambda_x_one/dt =", "dlambda_x_two/dt =", "chosen by two"):
        assert part in text


def test_catches_are_found_where_catches_of_one_would_exceed_the_stock(game):
    """1/h = λ/(2√(x − 2h)) for each."""
    players = {"one": ("h1", {"profit": "log(h1)"}), "two": ("h2", {"profit": "log(h2)"})}
    model = game({"x": {"rate": "sqrt(x - h1 - h2) - x"}}, players, {"discount": 0.05, "horizon": 1})
    galerkin = first_space(model.spec).at({})
    for x, h in ((0.5, 0.125), (0.5, 0.249), (1e-4, 1e-5)):
        price = 2 * np.sqrt(x - 2 * h) / h
        assert galerkin.residual(np.array([x, price, price]))[0] == pytest.approx(np.sqrt(x - 2 * h) - x)
