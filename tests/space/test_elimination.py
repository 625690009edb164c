"""The fields without a mass, as they are solved for from the others."""

import numpy as np
import pytest

import contfish as cf
from contfish.api.problems.steady import discretized


@pytest.mark.parametrize("levels", [(0.5, 0.1), (0.1, 0.5), (0.2001, 0.1999)])
def test_the_price_of_a_total_follows_it_across_a_kink(levels):
    """Where v is level and λ = 0, λ gains minus the profit's derivative by v, which is 3 below the kink."""
    model = cf.Model(
        domain={"shape": "interval", "x": [0, 1]},
        states={"v": {"rate": "1 - v - k", "diffusion": 1}},
        controls={"k": {}},
        objective={"discount": 0.1, "profit": "k - k^2 - 3 * max(0.2 - mean(v), 0)"},
    )
    space = discretized(model)
    galerkin, is_costate = space.at({}), space.fields >= space.states
    for level in levels:
        rates = galerkin.mass.solve(galerkin.residual(np.where(is_costate, 0.0, level)))
        assert rates[is_costate] == pytest.approx(-3.0 * (level < 0.2), abs=1e-9)
