"""Quantities that were measured over time."""

import numpy as np
import pytest

import contfish as cf

ROWS = [[0, 1.0], [1, 3.0], [2.5, 0.5], [4, 2.0]]


def tank(series, **more):
    return cf.Model(series={"inflow": series}, states={"v": {"rate": "inflow", "initial": 0}}, **more)


@pytest.mark.parametrize(("steps", "filled"), [(False, 2 + 2.625 + 1.875 + 2), (True, 1 + 4.5 + 0.75 + 2)])
def test_a_simulation_sums_the_rows_exactly_and_holds_the_last(steps, filled):
    path = cf.simulate(tank({"file": ROWS, "steps": steps}), time=5)
    assert path.final["v"] == pytest.approx(filled, rel=1e-9)
    assert path.final["inflow"] == 2


def test_a_series_repeats_with_the_period():
    assert cf.simulate(tank(ROWS, period=4), time=12).final["v"] == pytest.approx(3 * 6.5, rel=1e-9)


@pytest.mark.parametrize("steps", [False, True])
def test_a_seller_follows_the_price(steps, tmp_path):
    """With the profit ph − h²/2 and a stock that is worth nothing, h = p."""
    (tmp_path / "price.csv").write_text("Year;Price\n" + "".join(f"{t};{p}\n".replace(".", ",") for t, p in ROWS))
    (tmp_path / "seller.toml").write_text(
        f'series.price = {{ file = "price.csv", steps = {str(steps).lower()} }}\n'
        'states.x = { rate = "-h", initial = 50 }\ncontrols.h = {}\n'
        'objective = { profit = "price * h - h^2 / 2", discount = 0, horizon = 4 }\n'
    )
    path = cf.optimal_path(cf.load(tmp_path / "seller.toml"), file=tmp_path / "seller.h5")
    p, lengths = np.transpose(ROWS)[1], np.diff(np.transpose(ROWS)[0])
    squares = p[:-1] ** 2 if steps else (p[:-1] ** 2 + p[:-1] * p[1:] + p[1:] ** 2) / 3
    assert path.value == pytest.approx(squares @ lengths / 2, rel=1e-7)
    (tmp_path / "price.csv").unlink()
    with cf.open(tmp_path / "seller.h5") as results:
        stored = results["p1"].model
    assert cf.simulate(cf.Model(extends=stored), control={"h": "price"}).value == pytest.approx(path.value, rel=1e-6)


@pytest.mark.parametrize(
    ("series", "more", "cause"),
    [
        ([[1990, 1], [1991, 2]], {}, "subtract 1990 from each t"),
        ([[0, 1], [2, 2], [1, 3]], {}, "t must increase from row to row"),
        (ROWS, {"period": 6}, "the rows end at t = 4, but the period needs them up to 6"),
        ({"file": ROWS, "steps": "yes"}, {}, "expected true or false"),
        ({"steps": True}, {}, "'file' is missing"),
        (np.ones((20_001, 2)).cumsum(axis=0) - 1, {}, "the limit is 20,000"),
    ],
)
def test_bad_rows_are_refused_by_their_cause(series, more, cause):
    with pytest.raises(cf.InputError, match=cause):
        tank(series, **more)
