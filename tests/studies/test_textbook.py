"""Logistic harvesting with r = 0.8 and M = 1. The numbers are those of the closed forms in runs/textbook.py."""

import numpy as np
import pytest

import contfish as cf


def test_mortality_integrates_a_fishing_rate_that_varies():
    model = cf.Model(extends="mortality", define={"h": "F * (1 + sin(t)) * x"})
    path = cf.simulate(model, time=6)
    assert path["x"] == pytest.approx(np.exp(-0.5 * path.t - 0.3 * (1 - np.cos(path.t))), rel=1e-8)


def test_a_constant_quota_folds_at_the_maximum_sustainable_yield():
    (fold,) = cf.trace(cf.load("logistic_quota", M=100), "u", (0, 30)).folds
    assert (fold["u"], fold["x"]) == pytest.approx((0.8 * 100 / 4, 50), rel=1e-8)


@pytest.mark.parametrize(("u", "stock"), [(0.15, 0.8078435194), (0.2, 0.7439024390), (0.25, 0.6755485303)])
def test_the_stock_under_a_constant_quota(u, stock):
    assert cf.simulate(cf.load("logistic_quota", u=u), {"x": 0.9}, time=2).final["x"] == pytest.approx(stock, rel=1e-8)


@pytest.mark.parametrize(
    ("u", "start", "time"), [(0.15, 0.2, 3.2482074603), (0.2, 0.4, 10), (0.25, 0.9, 10.5967286462)]
)
def test_the_time_of_extinction_under_a_constant_quota(u, start, time):
    path = cf.simulate(cf.load("logistic_quota", u=u), {"x": start}, time=20)
    assert path.extinction == pytest.approx(time, rel=1e-8)
    assert (path.final["x"], path.final["h"]) == (0, 0)


def test_a_proportional_catch_is_logistic_growth_at_a_lower_rate():
    assert cf.simulate(cf.load("logistic_proportional"), time=2).final["x"] == pytest.approx(0.7041520465, rel=1e-8)


@pytest.mark.parametrize(
    ("start", "span", "best", "most"),
    [
        (0.75, 20, 0.5418805174, 5.2320146244),
        (0.75, 5, 0.7972940034, 1.6058896362),
        (0.75, 10, 0.6043724655, 2.7721316160),
        (0.75, 100, 0.5072474101, 25.2078248975),
        (0.25, 20, 0.5090636493, 4.6548402839),
    ],
)
def test_the_yield_peaks_at_the_best_constant_fraction(start, span, best, most):
    model, h = cf.Model(extends="logistic_proportional", states={"Y": {"rate": "h", "initial": 0}}), 1e-3
    below, at, above = (
        cf.simulate(model.with_parameters({"p": 0.8 * q}), {"x": start}, time=span / 0.8).final["Y"]
        for q in (best - h, best, best + h)
    )
    assert at == pytest.approx(most, rel=1e-8)
    assert h * (above - below) / (2 * (above - 2 * at + below)) == pytest.approx(0, abs=2e-6)  # the parabola's peak
