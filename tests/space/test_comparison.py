"""Hand-written parts of the coastal model, against Pontryagin's conditions worked out on paper."""

import pytest

import contfish as cf

RIGHT = cf.Model(
    extends="coastal_logistic",
    define={"kappa": "((1 - alpha) * max(p - gamma * lambda_v, 0) / c)^(1 / alpha)"},
    controls={"k": {"law": "kappa * v"}},
    costates={
        "v": {
            "rate": "(rho - delta + 2 * beta * v) * lambda_v",
            "flux": {"left": "(p - gamma * lambda_v) * alpha * kappa^(1 - alpha)"},
        }
    },
)


def test_right_parts_make_no_difference():
    assert cf.check(RIGHT).differences == []
    assert cf.check(cf.load("coastal_logistic")).differences == []


def test_a_wrong_rate_is_named_alone():
    wrong = cf.Model(extends=RIGHT, costates={"v": {"rate": "(rho - delta + beta * v) * lambda_v"}})
    assert [(found.place, found.factor) for found in cf.check(wrong).differences] == [("costates.v.rate", None)]


def test_the_published_system_is_off_by_two_constants():
    found = {each.place: each.factor for each in cf.check(cf.load("coastal_bistable_published")).differences}
    assert found == pytest.approx({"controls.k.law": 0.8 ** (1 / 0.2), "costates.v.flux.left": 1 / 0.2})
