import numpy as np
import pytest

import contfish as cf
from contfish.simulation.schedule import Schedule, splined


@pytest.mark.parametrize(("domain", "length"), [(None, 1), ({"x": [0, 3]}, 3)])
def test_a_salvage_value_is_earned_at_the_horizon_and_not_before(domain, length):
    model = cf.Model(
        domain=domain,
        states={"v": {"rate": "-v"}},
        objective={"discount": 0.1, "profit": "v", "horizon": 2, "salvage": "t * v^2"},
    )
    running = (1 - np.exp(-1.1 * np.array([2, 1]))) / 1.1
    assert cf.simulate(model, {"v": 1}).value == pytest.approx(length * (running[0] + 2 * np.exp(-4.2)), rel=1e-5)
    assert cf.simulate(model, {"v": 1}, time=1).value == pytest.approx(length * running[1], rel=1e-5)


def test_a_schedule_with_a_period_repeats_its_last_one():
    t = np.linspace(0, 10, 401)
    schedule = Schedule(t, *splined(np.zeros(1), np.sin(t)[:, None]), period=2 * np.pi)
    assert schedule.at(31.0, np.zeros(1)) == pytest.approx(np.sin(31), abs=1e-9)
