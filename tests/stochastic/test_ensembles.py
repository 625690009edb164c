import tracemalloc

import numba
import numpy as np
import pytest
from scipy.stats import lognorm, norm

import contfish as cf
from contfish.stochastic.diffusion import Diffusion
from contfish.stochastic.feedback import NO_TABLE
from contfish.stochastic.montecarlo.ensemble import Experiment, sampled


def agrees(ensemble, exact):
    return abs(ensemble.value - exact) < 4 * ensemble.standard_error


def test_the_textbooks_mean_and_deviation():
    """From the backward Kolmogorov equation."""
    final = cf.simulate(cf.load("logistic_noise"), time=4, paths=40_000, seed=1).final
    error = 0.078522 / 200
    assert final["x"] == pytest.approx(0.954735, abs=4 * error)
    assert final["x.sd"] == pytest.approx(0.078522, abs=4 * error / np.sqrt(2))


def test_both_policies_for_halibut_agree_with_their_equations(halibut_policy):
    model, constant = cf.load("halibut"), {"E": 104540.105}
    assert agrees(cf.simulate(model, control=constant, paths=4000, seed=1), 396.922e6)
    best = cf.simulate(model, policy=halibut_policy, against=constant, paths=1000, seed=1)
    assert agrees(best, 415.590e6)
    assert best.difference == pytest.approx(415.590e6 - 396.922e6, abs=4 * best.difference_standard_error)
    assert best.difference_standard_error < best.standard_error / 5


def test_the_seed_alone_decides_the_paths(monkeypatch):
    def final(seed, threads):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        return cf.simulate(cf.load("logistic_noise"), time=4, paths=1700, seed=seed).outcomes["x"]

    assert np.array_equal(final(1, 1), final(1, 3))
    assert not np.isin(final(1, 1), final(2, 1)).any()


def test_many_states_stay_positive_under_strong_noise_and_have_their_quantiles():
    states = {f"x{i}": {"rate": f"0.1 * x{i}", "noise": f"{i} * x{i}", "initial": 1e-9} for i in range(1, 5)}
    found = cf.simulate(cf.Model(states=states), time=1, paths=4000, seed=1)
    assert min(each.min() for each in found.outcomes.values()) > 0
    assert abs(np.corrcoef(np.log([found.outcomes["x1"], found.outcomes["x4"]]))[0, 1]) < 4 / np.sqrt(4000)
    for share in (5, 50, 95):
        level = lognorm(4, scale=1e-9 * np.exp(0.1 - 8)).cdf(found.final[f"x4.q{share:02}"])
        assert level == pytest.approx(share / 100, abs=4 * np.sqrt(share * (100 - share) / 4000) / 100)


def test_the_risk_of_ruin_is_that_of_brownian_motion(reserve):
    found = cf.simulate(reserve, control={"h": 0.75}, time=4, paths=20_000, seed=1)
    exact = norm.cdf((-2 + 1) / 2) + np.exp(2 * 0.25 * 2) * norm.cdf((-2 - 1) / 2)
    assert found.extinction_risk == pytest.approx(exact, abs=4 * np.sqrt(exact * (1 - exact) / 20_000))
    assert found.final["h"] == pytest.approx(0.75 * (1 - found.extinction_risk))


def test_an_endless_run_with_ruin_agrees_with_the_equation(reserve):
    policy = cf.hjb(reserve)
    assert agrees(cf.simulate(reserve, policy=policy, paths=2000, seed=1), policy.value)


def test_a_cost_with_a_salvage_value_agrees_with_the_equation():
    model = cf.Model(
        states={"x": {"rate": "k", "noise": 0.5, "initial": 1}},
        controls={"k": {"min": -0.6, "max": 0.6}},
        objective={"discount": 0.2, "cost": "x^2 + k^2", "horizon": 2, "salvage": "3 * x^2"},
    )
    policy = cf.hjb(model)
    assert agrees(cf.simulate(model, policy=policy, paths=10_000, seed=1), policy.value)


def test_without_noise_a_feedback_policy_earns_its_value_on_one_path():
    lake = cf.load("shallow_lake")
    policy = cf.hjb(lake, {"P": 0.7})
    found = cf.simulate(lake, {"P": 0.7}, policy=policy)
    assert (found.value, found.standard_error) == pytest.approx((policy.value, 0), rel=2e-4)


@pytest.mark.parametrize("salvage", [{}, {"salvage": "X"}])
def test_without_noise_a_run_ends_at_the_horizon_too(salvage):
    model = cf.Model(extends="halibut", parameters={"sigma": 0, "T": 5}, objective=salvage)
    simulated, solved = (verb(model, control={"E": 1e5}) for verb in (cf.simulate, cf.hjb))
    assert simulated.value == pytest.approx(solved.value, rel=1e-4)


def test_shorter_steps_follow_the_same_paths_and_take_no_more_memory():
    experiment = Experiment(Diffusion(cf.load("logistic_noise").spec, {}), NO_TABLE, np.array([0.5]), 4.0, False, 1)
    finals, peaks = [], []
    for level in (0, 1, 4):
        tracemalloc.start()
        finals.append(sampled(experiment, 10_000, level, lambda text: None).final)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert np.abs(finals[1] - finals[2]).max() < 0.01
    assert peaks[2] < 2 * peaks[1]


def test_a_path_that_blows_up_is_an_error():
    model = cf.Model(states={"x": {"rate": "x^2", "noise": "0.1 * x", "initial": 1}})
    with pytest.raises(cf.ComputationError, match="blows up"):
        cf.simulate(model, time=3, paths=10)


def test_a_control_needs_a_policy_that_fits(reserve, halibut_policy):
    with pytest.raises(cf.InputError, match="needs a policy"):
        cf.simulate(reserve)
    with pytest.raises(cf.InputError, match="not those of model"):
        cf.simulate(reserve, policy=halibut_policy)
