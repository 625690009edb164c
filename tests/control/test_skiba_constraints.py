"""`skiba` and `curve` under a ceiling on the lake's phosphorus, against shooting in its phase plane."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import contfish as cf

B, RHO, GAMMA = 0.65, 0.03, 0.5


def lake(ceiling):
    return cf.Model(extends=cf.load("shallow_lake"), parameters={"top": ceiling}, constraints={"ceiling": "P <= top"})


def drift(P):
    return P**2 / (1 + P**2) - B * P


def rates(t, z):
    P, k = z
    return [k + drift(P), k * (2 * P / (1 + P**2) ** 2 - B - RHO + 2 * GAMMA * P * k)]


def value(start, end):
    """H/ρ, on the canonical path that ends at this stock and load."""

    def arrival(t, z):
        return z[0] - start

    arrival.terminal = True
    P, k = solve_ivp(rates, (0, -500), end, "DOP853", events=arrival, rtol=1e-11, atol=1e-13).y[:, -1]
    return (np.log(k) - GAMMA * P**2 - (k + drift(P)) / k) / RHO


@pytest.mark.slow
def test_a_ceiling_moves_the_skiba_point():
    clean = brentq(lambda P: rates(0, [P, -drift(P)])[1], 0.3, 0.6)
    exact = brentq(lambda P: value(P, [clean + 1e-7, -drift(clean)]) - value(P, [1.3, -drift(1.3)]), 0.8, 0.95)
    (point,) = cf.skiba(lake(1.3), {"P": 0.6}, {"P": 1.1}).points
    assert point["P"] == pytest.approx(exact, rel=1e-5)
    assert abs(exact - 0.8183589) > 0.01  # where it lies without the ceiling
    assert [target["P"] for target in point.targets] == pytest.approx([clean, 1.3])
    assert point.paths[1]["P"].max() == pytest.approx(1.3, abs=1e-6)


def test_starts_beyond_the_ceiling_are_refused():
    with pytest.raises(cf.InputError, match=r"constraints\.ceiling: it is broken"):
        cf.skiba(lake(1.3), {"P": 0.6}, {"P": 1.4})


@pytest.mark.slow
def test_a_fold_curve_ends_where_the_ceiling_begins_to_bind():
    (curve,) = cf.curve(lake(1.0), "fold", {"b": (0.5, 0.9), "gamma": (0.2, 1.5)})
    assert sorted(curve.ends) == ["corner", "range"]
    assert curve["P"].max() == pytest.approx(1.0)
    steady = [drift(each["P"]) + each["k"] for each in curve]
    assert np.ptp(curve["gamma"]) > 0.1
    assert steady == pytest.approx((curve["b"] - B) * curve["P"])
