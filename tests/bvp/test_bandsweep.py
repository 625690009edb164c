"""The banded sweep solves the same equations as the dense one."""

import numpy as np
import pytest

from contfish.bvp.bandsweep import BandSweep
from contfish.bvp.collocation import Collocation
from contfish.bvp.ends import Separated
from contfish.bvp.mesh import WEIGHTS, TimeMesh
from contfish.bvp.sweep import Blocks, RiccatiFactors


def random_equations(seed, nodes=19, fields=2, w=5, count=6, players=1):
    """Elements so long that rows are exchanged, and that P has poles."""
    random, width = np.random.default_rng(seed), nodes * fields
    is_state = np.arange(width) % fields < fields // (1 + players)
    states, costates = np.flatnonzero(is_state), np.flatnonzero(~is_state)
    mass = 4 * np.eye(width) + np.eye(width, k=fields) + np.eye(width, k=-fields)
    blocks = Blocks(mass, states, costates, np.where(is_state, 1e5, 1e-3))
    rows = np.clip(np.arange(width)[:, None] + np.arange(-w, w + 1), 0, width - 1)
    bands = random.normal(size=(3 * count, width, 2 * w + 1)) * blocks.scale[rows] / blocks.scale[:, None]
    feedback = 1e-8 * random.normal(size=(len(costates), len(states)))
    lengths = 10 ** random.uniform(-2, 1.5, count)
    return (blocks, bands, lengths, feedback), random.normal(size=(3 * count, width)) * blocks.scale


@pytest.mark.parametrize("shape", [{}, {"nodes": 9, "fields": 4, "w": 11}, {"nodes": 32}, {"count": 1}, {"count": 19}])
def test_both_sweeps_give_the_same_step(shape):
    equations, b = random_equations(1, **shape)
    steps = RiccatiFactors(*equations).solve(b.ravel()), BandSweep(*equations).solve(b.ravel())
    dense, banded = (step.reshape(b.shape) / equations[0].scale for step in steps)
    assert banded == pytest.approx(dense, abs=1e-10 * np.abs(dense).max())


@pytest.mark.parametrize("sweep", [RiccatiFactors, BandSweep])
@pytest.mark.parametrize("players", [1, 2, 3])
def test_a_sweep_solves_the_equations_of_any_number_of_players(sweep, players):
    equations, b = random_equations(3, nodes=11, fields=1 + players, players=players)
    (blocks, bands, lengths, feedback), (width, w) = equations, (b.shape[1], 5)
    x = sweep(*equations).solve(b.ravel()).reshape(-1, 3, width)
    backward = np.isin(np.arange(width), blocks.costates)
    ends = Separated(backward, np.zeros(len(blocks.states)), lambda v: feedback @ v)
    solution = Collocation(TimeMesh(np.arange(len(x) + 1.0)), x.reshape(-1, x.shape[2]), backward, ends)
    change = (WEIGHTS[:, None] * solution.changes.reshape(x.shape)).reshape(b.shape)
    i, j = np.indices((width, width))
    jacobians = np.where(abs(i - j) <= w, bands[:, j, np.clip(w + i - j, 0, 2 * w)], 0.0)
    sources = np.outer(lengths, WEIGHTS).reshape(-1, 1) * np.einsum("tij,tj->ti", jacobians, x.reshape(b.shape))
    assert (change @ blocks.mass - sources) / blocks.scale == pytest.approx(b / blocks.scale, abs=1e-7)


def test_both_sweeps_count_the_same_conjugate_points():
    cases = [random_equations(seed)[0] for seed in range(12)]
    counts = [RiccatiFactors(*equations).conjugate_points for equations in cases]
    assert len(set(counts)) > 2
    assert [BandSweep(*equations).conjugate_points for equations in cases] == counts


def test_rows_may_be_exchanged_across_the_edge_of_an_element_in_space():
    """The envelope is then that of blocks of five nodes, which share their last one."""
    (blocks, bands, lengths, feedback), b = random_equations(2, nodes=17, w=9, count=11)
    columns, diagonals = np.indices(bands.shape[1:])
    nodes = np.sort([columns // 2, (columns + diagonals - 9) // 2], axis=0)
    equations = blocks, bands * (nodes[1] <= nodes[0] // 4 * 4 + 4), lengths, feedback
    dense, banded = RiccatiFactors(*equations), BandSweep(*equations)
    wanted, found = (sweep.solve(b.ravel()).reshape(b.shape) / blocks.scale for sweep in (dense, banded))
    assert found == pytest.approx(wanted, abs=1e-10 * np.abs(wanted).max())
    assert banded.conjugate_points == dense.conjugate_points


@pytest.mark.parametrize("sweep", [RiccatiFactors, BandSweep])
@pytest.mark.parametrize("entry", [np.nan, np.inf])
def test_a_jacobian_that_is_not_finite_gives_a_step_that_is_not(sweep, entry):
    equations, b = random_equations(1)
    equations[1][7, 10] = entry
    assert not np.isfinite(sweep(*equations).solve(b.ravel())).all()
