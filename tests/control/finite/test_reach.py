"""Reachable end states, against closed forms."""

import numpy as np
import pytest

import contfish as cf


def cart(**control):
    return cf.Model(
        states={"x": {"rate": "v", "initial": 0}, "v": {"rate": "u", "initial": 0}},
        controls={"u": control},
        objective={"discount": 0, "horizon": 1, "cost": "u"},
    )


def test_a_cart_reaches_a_lens_between_two_parabolas(tmp_path):
    # One switch between u = ±1 gives x = v/2 ± (1 − v²)/4.
    found = cf.reachable(cart(min=-1, max=1), pair=("x", "v"), file=tmp_path / "r.h5")
    assert found.ranges == {"x": pytest.approx((-0.5, 0.5)), "v": pytest.approx((-1, 1))}
    x, v = found.outline.values()
    assert np.abs(x - v / 2) == pytest.approx((1 - v**2) / 4, abs=3e-4)
    assert (x * np.roll(v, -1) - v * np.roll(x, -1)).sum() / 2 == pytest.approx(2 / 3, rel=3e-3)
    with cf.open(tmp_path / "r.h5") as stored:
        assert stored[found.label].ranges == found.ranges


def test_a_stock_ranges_from_extinction_to_its_unharvested_growth():
    model = cf.Model(
        states={"x": {"rate": "x * (1 - x / 1e6) - h", "initial": 1e5, "min": 0}},
        controls={"h": {"min": 0, "max": "where(t < 1, 0, 1e6)"}},
        objective={"discount": 0, "horizon": 3, "profit": "h"},
    )
    assert cf.reachable(model).ranges["x"] == pytest.approx((0, 1e6 / (1 + 9 * np.exp(-3))), rel=1e-5)


def test_bad_requests_are_refused():
    with pytest.raises(cf.InputError, match="needs its min and its max"):
        cf.reachable(cart(min=0))
    with pytest.raises(cf.InputError, match="unknown state 'w'"):
        cf.reachable(cart(min=0, max=1), pair=("x", "w"))
    with pytest.raises(cf.InputError, match="horizon"):
        cf.reachable(cf.load("shallow_lake"))
