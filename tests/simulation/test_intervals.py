"""Simulations on an interval, against Fourier series and against canonical paths."""

import numpy as np
import pytest

import contfish as cf

HEAT = cf.Model(
    parameters={"l": 2, "D": 0.1, "rho": 0.5},
    domain={"x": [0, "l"]},
    states={"v": {"rate": "-k * v", "diffusion": "D", "fixed": {"boundary": 0}, "min": 0}},
    controls={"k": {"min": 0}},
    objective={"discount": "rho", "profit": "k * v"},
)
ODD = np.arange(1, 200_001, 2)


def test_a_start_that_ignores_the_boundary_condition_meets_the_tolerance():
    # 1 = Σ 4 sin(nπx/l)/(nπ) over odd n, and each mode has the mean 8/(nπ)².
    decay, means = 0.3 + 0.1 * (ODD * np.pi / 2) ** 2, 8 / (ODD * np.pi) ** 2
    path = cf.simulate(HEAT, {"v": 1}, control={"k": 0.3})
    assert path.value == pytest.approx(0.3 * 2 * (means / (decay + 0.5)).sum(), rel=1e-5)
    late = path.t > 0.1
    assert path["v"][late] == pytest.approx(np.exp(-np.outer(path.t[late], decay[:99])) @ means[:99], abs=1e-5)
    assert path.extinction is None
    assert path.profiles["v"].shape == (len(path.t), len(path.profiles["x"]))


def test_a_stock_that_spreads_from_a_patch_is_not_extinct():
    n = ODD[:99]
    modes = 8 * np.sin(n * np.pi / 2) * np.sin(n * np.pi / 20) / (n * np.pi) ** 2
    path = cf.simulate(HEAT, {"v": "abs(x - 1) < 0.1"}, control={"k": 0}, time=1)
    assert path.final["v"] == pytest.approx(modes @ np.exp(-0.1 * (n * np.pi / 2) ** 2), rel=1e-5)
    assert path.extinction is None


def test_a_control_that_acts_everywhere_is_replayed_from_its_profiles():
    first = cf.simulate(HEAT, {"v": "x * (l - x)"}, control={"k": "v * (1 + sin(t + x))"}, time=5)
    again = cf.simulate(HEAT, {"v": "x * (l - x)"}, policy=first, time=5)
    assert again.value == pytest.approx(first.value, rel=1e-5)
    with pytest.raises(cf.InputError, match="it lives on 0 to 2"):
        cf.simulate(HEAT.with_parameters({"l": 3}), {"v": 1}, policy=first)


@pytest.mark.slow
def test_a_run_ends_where_a_quota_empties_the_shore():
    model = cf.Model(
        domain={"x": [0, 20]},
        states={"v": {"rate": 0, "diffusion": 1, "flux": {"boundary": "-u"}, "min": 0, "initial": 1}},
        controls={"u": {"on": "boundary"}},
        objective={"discount": 0, "profit": {"boundary": "u"}},
    )
    with pytest.warns(cf.ResultWarning, match="'v' reached its min somewhere"):
        path = cf.simulate(model, control={"u": "1 - x / 40"}, time=9)
    # On a half line, v(0) = 1 − 2u √(t/π).
    assert (path.extinction, path.value) == pytest.approx((np.pi / 4, 1.5 * np.pi / 4), rel=1e-5)
    again = cf.simulate(model, policy=path, time=0.5)
    assert [again.final[name] for name in ("u.left", "u.right", "v")] == pytest.approx([1, 0.5, 1 - 0.75 / 20])


def test_a_fixed_mesh_that_misses_the_tolerance_says_so():
    model = cf.Model(extends=HEAT, domain={"elements": 8, "degree": 2})
    with pytest.warns(cf.ResultWarning, match="misses the tolerance"):
        path = cf.simulate(model, {"v": "sin(pi * x / l)"}, control={"k": 0.3}, time=1)
    assert path["v"][-1] == pytest.approx(2 / np.pi * np.exp(-0.3 - 0.025 * np.pi**2), rel=path.error)


def test_the_effort_of_a_canonical_path_earns_its_value():
    model = cf.load("coastal_logistic")
    best = cf.canonical_path(cf.steady_states(model)[0], start={"v": 1})
    path = cf.simulate(model, {"v": 1}, policy=best)
    assert path.value == pytest.approx(best.value, rel=1e-5)
    assert path.value == pytest.approx(3.165244, rel=3e-5)  # by spectral collocation
