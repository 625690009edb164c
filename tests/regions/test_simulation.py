import numpy as np
import pytest

import contfish as cf

SQUARE = {"shape": "rectangle", "x": [0, 1], "y": [0, 1]}


def test_a_wave_decays_at_the_rate_of_each_axis():
    state = {"rate": 0, "diffusion": [0.1, 0.02]}
    run = cf.simulate(
        cf.Model(domain=SQUARE, states={"u": state}),
        start={"u": lambda x, y: 2 + np.cos(np.pi * x) * np.cos(2 * np.pi * y)},
        time=1,
    )
    assert run["u.max"] == pytest.approx(2 + np.exp(-0.18 * np.pi**2 * run.t), abs=1e-3)
    assert run["u.max"][-1] == pytest.approx(2 + np.exp(-0.18 * np.pi**2), rel=1e-4)


def test_a_current_carries_fish_and_conserves_them():
    state = {"rate": 0, "diffusion": [0.01, 0.01], "velocity": ["-y", "x"], "initial": "1 + x"}
    run = cf.simulate(cf.Model(domain={"shape": "disk", "radius": 1}, states={"u": state}), time=np.pi / 2)
    assert run["u"] == pytest.approx(1, abs=1e-9)
    x, y, u = run.profiles["x"], run.profiles["y"], run.profiles["u"][-1]
    inner = x**2 + y**2 < 0.1  # the shore is not yet felt there
    assert u[inner] == pytest.approx(1 + y[inner], abs=1e-3)


def test_a_run_ends_where_a_stock_is_used_up():
    state = {"rate": -1, "diffusion": 1, "min": 0, "initial": 0.5}
    with pytest.warns(cf.ResultWarning, match="reached its min"):
        run = cf.simulate(cf.Model(domain=SQUARE, states={"u": state}), time=1)
    assert run.t[-1] == pytest.approx(0.5)
