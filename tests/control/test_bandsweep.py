"""The banded sweep solves the same equations as the dense one."""

import numpy as np
import pytest

from contfish.control.bandsweep import BandSweep
from contfish.control.sweep import Blocks, Sweep


def random_equations(seed, nodes=19, fields=2, w=5):
    """Elements so long that rows are exchanged, and that P has poles."""
    random, width = np.random.default_rng(seed), nodes * fields
    is_state = np.arange(width) % fields < fields // 2
    states, costates = np.flatnonzero(is_state), np.flatnonzero(~is_state)
    mass = 4 * np.eye(width) + np.eye(width, k=fields) + np.eye(width, k=-fields)
    blocks = Blocks(mass, states, costates, np.where(is_state, 1e5, 1e-3))
    rows = np.clip(np.arange(width)[:, None] + np.arange(-w, w + 1), 0, width - 1)
    bands = random.normal(size=(18, width, 2 * w + 1)) * blocks.scale[rows] / blocks.scale[:, None]
    feedback = 1e-8 * random.normal(size=(len(states), len(states)))
    return (blocks, bands, 10 ** random.uniform(-2, 1.5, 6), feedback), random.normal(size=(18, width)) * blocks.scale


@pytest.mark.parametrize(("precision", "accuracy"), [(float, 1e-10), (np.float32, 1e-2)])
@pytest.mark.parametrize("shape", [{}, {"nodes": 9, "fields": 4, "w": 11}, {"nodes": 32}])
def test_both_sweeps_give_the_same_step(shape, precision, accuracy):
    equations, b = random_equations(1, **shape)
    steps = Sweep(*equations).solve(b.ravel()), BandSweep(*equations, precision).solve(b.ravel())
    dense, banded = (step.reshape(b.shape) / equations[0].scale for step in steps)
    assert banded == pytest.approx(dense, abs=accuracy * np.abs(dense).max())


def test_both_sweeps_count_the_same_conjugate_points():
    cases = [random_equations(seed)[0] for seed in range(12)]
    counts = [Sweep(*equations).conjugate_points for equations in cases]
    assert len(set(counts)) > 2
    assert [BandSweep(*equations).conjugate_points for equations in cases] == counts
