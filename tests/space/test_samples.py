import numpy as np
import pytest

import contfish as cf
from contfish.api.problems.steady import discretized
from contfish.space.outputs.quantities import Quantities


def test_extremes_are_found_between_samples_beside_an_end_and_at_a_kink():
    """Each solution is a parabola with its top at another place, of which two lie before the second sample."""
    model = cf.Model(
        domain={"shape": "interval", "x": [0, 1], "elements": 3},
        states={"u": {"rate": "-u", "diffusion": 1}},
        define={"gap": "abs(u - 0.9)"},
    )
    space, tops = discretized(model), np.array([0.3217, 0.004, 0.997, -0.2])
    values = Quantities(space.at({}), 1 - (space.mesh.nodes - tops[:, None]) ** 2).values()
    assert values["u.max"] == pytest.approx([1, 1, 1, 0.96], abs=1e-11)
    assert values["u.min"] == pytest.approx(1 - np.maximum(tops, 1 - tops) ** 2, abs=1e-14)
    assert values["gap.min"] == pytest.approx(0, abs=3e-6)
