import numpy as np
import pytest

from contfish.simulation.schedule import Schedule, splined

NOWHERE = np.zeros(1)


def worst(function, t):
    schedule, between = Schedule(t, *splined(NOWHERE, function(t)[:, None])), np.linspace(t[0], t[-1], 997)
    return np.abs([schedule.at(s, NOWHERE) for s in between] - function(between)).max()


def test_it_converges_at_order_six():
    coarse, fine = (worst(np.exp, np.linspace(0, 2, n) ** 1.2) for n in (21, 41))
    assert np.log2(coarse / fine) == pytest.approx(6, abs=0.5)


def test_a_kink_at_a_sample_does_not_ring():
    assert worst(lambda t: np.maximum(t**2 - 1, 0), np.linspace(0, 2, 21)) < 1e-12


@pytest.mark.parametrize("count", [1, 2, 3, 9])
def test_the_last_sample_holds(count):
    t, x = np.arange(float(count)), np.linspace(0, 1, 7)
    assert Schedule(t, *splined(x, np.add.outer(t, x**3))).at(99.0, np.array([0.4])) == pytest.approx(
        [count - 1 + 0.064]
    )
