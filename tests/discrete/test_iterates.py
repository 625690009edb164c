"""Simulations in periods."""

from math import erfc

import numpy as np
import pytest

import contfish as cf


def test_a_map_is_iterated():
    path, x = cf.simulate(cf.load("ricker", r=2.2), time=4), [0.5]
    for _ in range(4):
        x.append(x[-1] * np.exp(2.2 * (1 - x[-1])))
    assert (path.t.tolist(), path["x"]) == ([0, 1, 2, 3, 4], pytest.approx(x))


def test_a_rule_earns_its_closed_form(growth):
    path = cf.simulate(growth.model(), control={"h": "0.3 * x"})
    assert path.value == pytest.approx(growth.value(own=0.3, total=0.3), rel=1e-8)


def test_a_quota_takes_no_more_than_there_is():
    path = cf.simulate(cf.load("ricker_harvest"), control={"h": 0.4}, time=8)
    last = int(path.extinction) - 1
    assert path["h"][last] == pytest.approx(path["x"][last]) != 0.4
    assert not path["x"][last + 1 :].any()
    assert not path["profit"][last + 1 :].any()


def test_shocks_give_the_lognormal_law_and_its_risk(growth):
    ensemble = cf.simulate(growth.model(0.2), control={"h": "0.3 * x"}, limit="x < 0.6", time=1, paths=40_000)
    median = np.sqrt(0.7 * growth.start)
    assert ensemble["x"][1] == pytest.approx(median * np.exp(0.02), rel=4e-3)
    assert ensemble.limit_risk == pytest.approx(erfc(np.log(median / 0.6) / 0.2 / np.sqrt(2)) / 2, abs=6e-3)


def test_policies_are_compared_on_the_same_shocks(growth):
    ensemble = cf.simulate(growth.model(0.2), control={"h": "0.5 * x"}, against={"h": "0.3 * x"}, paths=500)
    exact = [growth.value(own=share, total=share) for share in (0.5, 0.3)]
    assert ensemble.value == pytest.approx(exact[0], abs=4 * ensemble.standard_error)
    assert ensemble.difference == pytest.approx(exact[0] - exact[1], rel=1e-6)


@pytest.mark.slow
def test_the_best_escapement_is_tuned(reed):
    tuned = cf.tune(cf.load("escapement"), control={"h": "x - S"}, vary={"S": (0.1, 0.9)})
    assert (tuned.parameters["S"], tuned.value) == pytest.approx(reed, rel=1e-4)
