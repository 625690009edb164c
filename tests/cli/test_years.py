"""How a model in periods is shown and drawn."""

import numpy as np
import pytest

import contfish as cf


def test_a_path_in_years_has_steps_and_sums():
    path = cf.simulate(cf.load("escapement"), control={"h": "x / 4"}, time=6)
    assert path.plot("h").axes[0].lines[0].get_drawstyle() == "steps-post"
    assert path.totals([0, 2, 6])["h"] == pytest.approx(np.add.reduceat(path["x"][:6], [0, 2]) / 4)
    assert path.at(60)["x"] == pytest.approx(2 / 3)  # where 2 s / (1 + s) = x, with s = 3 x / 4
    with pytest.raises(cf.InputError, match="whole periods"):
        path.at(0.5)


def test_a_period_doubling_moves():
    model = cf.Model(parameters={"r": 1, "a": 0.5}, states={"x": {"next": "x * exp(a * r * (1 - x))", "guess": 1}})
    (doubling,) = cf.trace(model, "r", (1, 5)).events  # at r = 2 / a
    assert doubling.derivatives("a") == pytest.approx({"r": -8, "x": 0}, abs=1e-7)
