"""Linear controls in `curve`, `cycles` and `skiba`, against closed forms and the most rapid approach."""

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq

import contfish as cf

RHO = 0.03


def lake(**parameters):
    """Its singular stocks solve 2gP + 2P/(1 + P²)² = ρ + b."""
    return cf.Model(
        parameters={"b": 0.65, "g": 0.1} | parameters,
        states={"P": {"rate": "k - b*P + P^2/(1 + P^2)", "min": 0}},
        controls={"k": {"min": 0, "max": 2}},
        objective={"discount": RHO, "profit": "k - g*P^2"},
    )


def steered_pollution():
    """`pollution`, with its control as a state that a linear one steers. Singular arcs are its paths."""
    return cf.Model(
        parameters={"rho": 0.5, "beta": 0.2},
        states={"y": {"rate": "-k", "guess": 0.22}, "z": {"rate": "y - z*(1 - z)", "guess": 0.68}, "k": {"rate": "u"}},
        controls={"u": {"min": -1, "max": 1}},
        objective={"discount": "rho", "profit": "y - beta*z - k - 150*k^2"},
    )


def seasonal_fishery(a):
    return cf.Model(
        parameters={"a": a},
        period=10,
        states={"x": {"rate": "x*(1 - x) - h", "min": 0, "guess": 0.6}},
        controls={"h": {"min": 0, "max": "0.7*x"}},
        objective={"discount": 0.05, "profit": "(1 + a*sin(2*pi*t/10) - 0.2/x) * h"},
    )


@pytest.mark.parametrize("b", [0.65, 0.49], ids=["from a smooth fold", "from a corner"])
def test_a_fold_curve_goes_on_where_the_singular_control_meets_its_bound(b):
    curve, unloaded = cf.curve(lake(b=b, g=0.03), "fold", {"g": (0.02, 0.4), "b": (0.3, 1.2)})
    assert (unloaded["P"], unloaded["b"]) == (pytest.approx(1), pytest.approx(0.5))  # the fold of the lake left alone
    P, g, loss = curve["P"], curve["g"], curve["b"]
    assert 2 * g * P + 2 * P / (1 + P**2) ** 2 == pytest.approx(RHO + loss, abs=1e-9)
    on_bound = np.abs(curve["k"]) < 1e-12
    assert 10 < on_bound.sum() < len(curve) - 10
    assert g[~on_bound] == pytest.approx(((3 * P**2 - 1) / (1 + P**2) ** 3)[~on_bound], abs=1e-8)
    assert loss[on_bound] == pytest.approx((P / (1 + P**2))[on_bound], abs=1e-9)
    assert pytest.approx((0.25, 0.97)) in [(point["g"], point["b"]) for point in curve.events if point.kind == "cusp"]


def test_the_hopf_curve_of_a_singular_control_is_that_of_the_model_which_it_steers():
    ranges = {"rho": (0.4, 0.7), "beta": (0.19, 0.21)}
    (steered,), (own,) = (cf.curve(model, "hopf", ranges) for model in (steered_pollution(), cf.load("pollution")))
    for name in ("rho", "frequency"):
        assert steered[name][[0, -1]] == pytest.approx(own[name][[0, -1]], rel=1e-7)


def test_what_cannot_be_sharp_is_refused():
    with pytest.raises(cf.InputError, match="all over a domain"):
        cf.curve(
            cf.load("marine_reserve"), "fold", dict.fromkeys(list(cf.load("marine_reserve").parameters)[:2], (1, 2))
        )
    with pytest.raises(cf.InputError, match="curves of cycles are not supported with a linear control"):
        cf.curve(steered_pollution(), "torus", {"rho": (0.4, 0.7), "beta": (0.19, 0.21)})


@pytest.mark.slow
def test_its_cycles_are_so_too():
    models = steered_pollution(), cf.load("pollution")
    (steered,), (own,) = (cf.cycles(model, "rho", (0.579, 0.6)) for model in models)
    for name in ("rho", "period", "z.max", "value", "defect"):
        assert steered[-1][name] == pytest.approx(own[-1][name], rel=1e-5)


@pytest.mark.slow
def test_a_seasonal_price_moves_the_singular_stock_until_the_effort_cannot_follow():
    def singular(t, a):
        """Clark's rule, with the capital gain from the price."""
        price, rise = 1 + a * np.sin(0.2 * np.pi * t), 0.2 * np.pi * a * np.cos(0.2 * np.pi * t)
        linear = 0.95 * price + 0.2 + rise
        return (linear + np.sqrt(linear**2 + 8 * price * 0.2 * 0.05)) / (4 * price)

    gentle, blocked = (
        max((branch[0] for branch in cf.cycles(seasonal_fishery(a), "a", (a, a + 0.01))), key=lambda cycle: cycle["x"])
        for a in (0.2, 0.9)
    )
    mean = quad(singular, 0, 10, args=(0.2,))[0] / 10
    assert abs(gentle["x"] / mean - 1) == pytest.approx(gentle.error, rel=0.5)
    assert gentle.profiles["x"] == pytest.approx(singular(gentle.profiles["t"], 0.2), abs=5e-5)
    effort = blocked.profiles["h"] / blocked.profiles["x"]
    assert (effort.min(), effort.max()) == pytest.approx((0, 0.7), abs=1e-9)
    between = np.abs(effort - 0.35) < 0.2
    assert np.median(np.abs(blocked.profiles["x"] - singular(blocked.profiles["t"], 0.9))[between]) < 1e-3
    assert gentle.defect == blocked.defect == 0


@pytest.mark.slow
def test_a_skiba_point_lies_where_two_most_rapid_approaches_are_worth_the_same():
    g = 0.1155

    def drift(P):
        return P**2 / (1 + P**2) - 0.65 * P

    def value(start, bracket):
        stock = brentq(lambda P: 2 * g * P + 2 * P / (1 + P**2) ** 2 - 0.65 - RHO, *bracket)
        k = 2.0 * (start < stock)

        def rates(P, z):
            return np.array([1, np.exp(-RHO * z[0]) * (k - g * P**2)]) / (k + drift(P))

        time, earned = solve_ivp(rates, (start, stock), [0, 0], "DOP853", rtol=1e-11, atol=1e-13).y[:, -1]
        return earned - np.exp(-RHO * time) * (drift(stock) + g * stock**2) / RHO

    exact = brentq(lambda P: value(P, (0.1, 0.6)) - value(P, (1.75, 4)), 0.5, 1)
    (point,) = cf.skiba(lake(g=g), {"P": 0.45}, {"P": 2}).points
    assert (point.kind, point["P"]) == ("skiba", pytest.approx(exact, rel=1e-5))
