"""Separate owners, and the models that have none."""

import pytest

import contfish as cf


def neighbours(cost="u^2 + w^2 + x + 2 * y", rate="w + x"):
    return cf.Model(
        states={"x": {"rate": "u", "initial": 0}, "y": {"rate": rate, "initial": 0}},
        controls={"u": {}, "w": {}},
        objective={"discount": 0, "horizon": 1, "cost": cost},
    )


def test_an_owner_ignores_what_its_stock_does_to_another():
    # With s = 1 − t: λ_y = 2s, and λ_x = s for its owner alone, but s + s² for both together.
    joint, nash = (cf.optimal_path(neighbours(), method=method) for method in ("coordinate-descent", "nash"))
    assert nash["lambda_x"] == pytest.approx(1 - nash.t, abs=1e-7)
    assert joint["lambda_x"] == pytest.approx((1 - joint.t) * (2 - joint.t), abs=1e-7)
    assert joint.value == pytest.approx(-(1 / 3 + 1 / 2 + 1 / 5) / 4 - 1 / 3, rel=1e-8)
    assert joint.value < nash.value
    assert nash.sweeps.shape[1] == 2


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        ({"rate": "w + u"}, "'u' enters the rates of x and y"),
        ({"cost": "(u^2 + w^2 + u * w) / 2"}, "a term of the profit is shared by x and y"),
        ({"cost": "u^2 + w^2 + x * y"}, "a term of the profit is shared by x and y"),
    ],
)
def test_a_model_that_cannot_be_shared_out_is_refused(model, cause):
    with pytest.raises(cf.InputError, match=cause):
        cf.optimal_path(neighbours(**model), method="coordinate-descent")


def test_an_unknown_method_is_refused():
    with pytest.raises(cf.InputError, match="Did you mean 'nash'"):
        cf.optimal_path(neighbours(), method="nasch")


def test_two_controls_on_one_stock_are_no_rivals():
    with pytest.raises(cf.InputError, match="'u' and 'w', which both act on x, would be one player"):
        cf.optimal_path(cf.Model(extends=neighbours(rate="x"), states={"x": {"rate": "u + w"}}), method="nash")
