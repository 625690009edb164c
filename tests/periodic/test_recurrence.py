"""Cycles that are reached by simulation."""

import numpy as np
import pytest

import contfish as cf

ROSSLER = {"x": "-y - z", "y": "x + 0.2 * y", "z": "0.2 + z * (x - p)"}
LORENZ = {"x": "10 * (y - x)", "y": "p * x - y - x * z", "z": "x * y - 8 / 3 * z"}


def system(p, period=None, **rates):
    return cf.Model(parameters={"p": p}, states={name: {"rate": rate} for name, rate in rates.items()}, period=period)


@pytest.fixture(scope="module")
def isola():
    """Circles of radius² 1 ± √(0.25 − p²), about a steady state that is always stable."""
    growth = "(0.25 - p^2 - (x^2 + y^2 - 1)^2)"
    return system(0.0, x=f"{growth} * x - 2 * y", y=f"{growth} * y + 2 * x")


def test_states_or_a_simulation_lead_to_the_stable_cycle(isola):
    for start in ({"x": 2, "y": 0}, cf.simulate(isola, {"x": 0.9, "y": 0}, time=1)):
        (branch,) = cf.cycles(isola, "p", (-0.3, 0.3), start=start)
        assert branch["x.max"] ** 2 == pytest.approx(1 + np.sqrt(0.25 - branch["p"] ** 2), rel=1e-7)
        assert branch["period"] == pytest.approx(np.pi)


def test_without_a_hopf_point_the_models_initial_is_simulated(isola):
    model = cf.Model(extends=isola, states={"x": {"initial": 2, "guess": 0}, "y": {"initial": 0, "guess": 0}})
    (branch,) = cf.cycles(model, "p", (-1, 1))
    assert branch.ends == ("closed", "closed")
    assert sorted(fold["p"] for fold in branch.events) == pytest.approx([-0.5, 0.5], abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(("p", "laps"), [(2.82, 1), (2.9, 2)])
def test_a_cycle_is_run_once_on_either_side_of_its_period_doubling(p, laps):
    """Rössler's first is at 2.832445. Just before it the motion alternates for a long time."""
    (branch,) = cf.cycles(system(p, **ROSSLER), "p", (p, p + 0.005), start={"x": 1, "y": 1, "z": 0})
    assert (branch[0].period, branch[0].unstable) == (pytest.approx(5.77 * laps, rel=0.01), 0)


@pytest.mark.parametrize(
    ("p", "cause"), [(5, "settles at a steady state"), pytest.param(28, "never repeats", marks=pytest.mark.slow)]
)
def test_motion_that_has_no_cycle_is_named(p, cause):
    with pytest.raises(cf.ComputationError, match=cause):
        cf.cycles(system(p, **LORENZ), "p", (1, 30), start={"x": 1, "y": 1, "z": 0})


@pytest.mark.slow
def test_a_cycle_that_slides_is_named():
    model = system(0.4, "2 * pi", x="-0.1 * x + p * cos(t) - 0.3 * where(x > 0, 1, -1)")
    with pytest.raises(cf.ComputationError, match="slides along a threshold"):
        cf.cycles(model, "p", (0.35, 0.45), start={"x": 1})


def test_a_simulation_that_found_no_cycle_is_told_with_the_lack_of_a_hopf_point():
    model = cf.Model(parameters={"a": 1}, states={"x": {"rate": "a - x", "initial": 3}})
    with pytest.warns(cf.ResultWarning, match=r"no Hopf point.*A simulation found none either.*settles at a steady"):
        assert not cf.cycles(model, "a", (0.5, 2))


def test_a_simulation_that_found_no_cycle_is_told_with_the_lack_of_a_steady_state():
    states = {"x": {"rate": "a", "initial": 3}}
    with pytest.raises(cf.ComputationError, match=r"A simulation found no cycle either.*drifts on"):
        cf.cycles(cf.Model(parameters={"a": 1}, states=states), "a", (0.5, 2))
