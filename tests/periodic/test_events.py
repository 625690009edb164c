import pytest

import contfish as cf


@pytest.mark.parametrize("gap", [-1e-4, pytest.param(1e-5, marks=pytest.mark.slow)])
def test_a_fold_right_beside_a_branch_point_is_kept(gap):
    """p = r⁴ − 2r² turns at r = 1, and c can grow once r² exceeds 1 + gap."""
    growth = "(p + 2 * r2 - r2^2)"
    rates = {"x": f"{growth} * x - y", "y": f"{growth} * y + x", "c": f"(r2 - 1 - {gap} - c) * c"}
    states = {name: {"rate": rate, "guess": 0} for name, rate in rates.items()}
    model = cf.Model(parameters={"p": -0.1}, define={"r2": "x^2 + y^2"}, states=states)
    (branch,) = cf.cycles(model, "p", (-2, 0.5), stop="r2 > 1.1")
    assert {point.kind: point["r2"] for point in branch.events[1:]} == pytest.approx(
        {"fold": 1, "branch": 1 + gap}, abs=1e-7
    )
