"""Error estimates from two levels, against those from a factorization on the finer mesh."""

import pytest

import contfish as cf
from contfish.space.error import twolevel

pytestmark = pytest.mark.filterwarnings("ignore::contfish.ResultWarning")

SQUARE = {"shape": "rectangle", "y": [0, 1], "elements": 12, "degree": 2}


def through_a_fold():
    return cf.trace(cf.Model(extends="bratu", domain=SQUARE), "lambda", (0, 8), stop="u.max > 3")


def with_costates():
    guess = {"v": {"guess": "1 - 0.66 * exp(-x / 2)"}}
    model = cf.Model(extends="coastal_bistable", domain=SQUARE, parameters={"rho": 0.06}, states=guess)
    return cf.trace(model, "rho", (0.06, 0.075), stability=False, max_points=10)


@pytest.mark.parametrize("traced", [through_a_fold, with_costates])
@pytest.mark.slow
def test_two_levels_give_the_error_that_a_factorization_does(monkeypatch, traced):
    monkeypatch.setattr(twolevel, "SMALL", 10**9)
    exact = traced()["error"]
    monkeypatch.setattr(twolevel, "SMALL", 0)
    assert traced()["error"] == pytest.approx(exact, rel=0.05)
