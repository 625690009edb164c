import numpy as np
import pytest

import contfish as cf
from contfish.model.expressions.evaluation import evaluate


def test_every_function_is_computed_as_the_model_defines_it():
    """The state x rests, so y grows at a constant rate."""
    rate = (
        "exp(x) - log(x) * sqrt(x) + abs(-x) / sin(x) + cos(x)^2 + tan(x)^3 + tanh(x)^-1.5 + sinh(x) * cosh(pi * x)"
        " + mod(-x, 0.3) + 2 * min(x, 0.1) + 3 * max(x, 0.1) + where(x < 1 and x >= 0.7, 5, 7) + (x <= 0 or x > 0.5)"
        " + 11 * (x == 0.7) + 13 * (x != 0.7) + asin(x) * acos(x) + atan(x) * atan2(x, -2) + asinh(x) * acosh(1 + x)"
        " + atanh(x) * erf(x) + log10(x) * sign(-x) + floor(5 * x)"
    )
    states = {"x": {"rate": 0}, "y": {"rate": rate}, "z": {"rate": 0, "noise": 1}}
    model = cf.Model(states=states)
    found = cf.simulate(model, {"x": 0.7, "y": 0, "z": 0}, time=1, paths=10)
    exact = evaluate(model.spec.states["y"].sources["domain"], {"x": 0.7})
    assert found.outcomes["y"] == pytest.approx(np.full(10, exact), rel=1e-12)
