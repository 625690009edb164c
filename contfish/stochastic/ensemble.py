"""Many random paths of one model under one policy, with their statistics.

Time is cut into a fixed number of intervals, and the paths into blocks of a fixed size. The random numbers of a
block in an interval follow from the seed alone: not from the policy, the number of steps or the number of threads.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numba
import numpy as np

from contfish.stochastic import stepping
from contfish.stochastic.diffusion import Diffusion
from contfish.stochastic.feedback import Table

INTERVALS = 100
QUANTILES = (5, 25, 50, 75, 95)
_BLOCK = 500


@dataclass(frozen=True, eq=False)
class Experiment:
    diffusion: Diffusion
    table: Table
    start: np.ndarray
    end: float
    endless: bool
    """Whether `end` stands for infinity, so that the last gain is taken to go on for ever."""
    seed: int

    @property
    def states(self) -> np.ndarray:
        """What the kernel must know of each."""
        floors, proportional = self.diffusion.floors(self.start)
        return np.column_stack([floors, self.diffusion.maxima, proportional])


@dataclass(frozen=True, eq=False)
class Sample:
    """Each array has one entry for each path. Values are gains."""

    level: int
    values: np.ndarray
    undiscounted: np.ndarray
    final: np.ndarray
    extinct: np.ndarray
    held: np.ndarray
    series: dict[str, np.ndarray]

    @property
    def outcomes(self) -> np.ndarray:
        """All whose means must not depend on the step."""
        return np.vstack([self.values, self.final.T, self.extinct])


def standard_error(outcomes: np.ndarray) -> np.ndarray:
    """Of the mean along the last axis. It is 0 for one path, as there is just one if there is no noise."""
    count = outcomes.shape[-1]
    return outcomes.std(axis=-1) / np.sqrt(max(count - 1, 1))


@np.errstate(all="ignore")
def sampled(
    experiment: Experiment, paths: int, level: int, say: Callable[[str], None], summarize: bool = True
) -> Sample:
    """Take 2^level steps in each interval. Memory grows with the paths, and not with the steps."""
    ensemble, diffusion = _Ensemble(experiment, paths, level), experiment.diffusion
    blocks = range(-(-paths // _BLOCK))
    threads = min(numba.config.NUMBA_NUM_THREADS, len(blocks))
    rows = [dict(ensemble.statistics(0))] if summarize else []
    with ThreadPoolExecutor(threads) as pool:
        for interval in range(INTERVALS):
            say(f"simulating {paths} paths in {INTERVALS * 2**level} steps, {100 * interval // INTERVALS}%")
            list(pool.map(partial(ensemble.advance, interval), (blocks[i::threads] for i in range(threads))))
            if summarize:
                rows.append(dict(ensemble.statistics(interval + 1)))
            if not np.isfinite(ensemble.totals[stepping.VALUE].sum() + ensemble.x.sum()):
                break
    rest = np.zeros(paths)
    if experiment.endless:
        rest = ensemble.out[:, 2 * diffusion.n] / diffusion.discount
    elif experiment.end == diffusion.horizon:
        rest = diffusion.salvage(ensemble.x)
    values, undiscounted, held = ensemble.totals
    values = values + np.exp(-diffusion.discount * experiment.end) * rest
    series = {name: np.array([row[name] for row in rows]) for name in (rows[0] if rows else ())}
    return Sample(level, values, undiscounted + rest, ensemble.x.copy(), ensemble.extinct, held > 0, series)


class _Ensemble:
    def __init__(self, experiment: Experiment, paths: int, level: int) -> None:
        diffusion, table = experiment.diffusion, experiment.table
        self._experiment, self._steps, self._states = experiment, 2**level, experiment.states
        self._table = (table.times, *table.rows, table.entries)
        self._z = diffusion.places(np.tile(experiment.start, (paths, 1)), 0.0, np.zeros(diffusion.r))
        self.x, self.out = self._z[:, : diffusion.n], np.empty((paths, diffusion.width))
        self._totals = [np.zeros((3, len(self._z[first : first + _BLOCK]))) for first in range(0, paths, _BLOCK)]
        self._lives = [
            self._random(block).exponential(size=(diffusion.n, _BLOCK)) for block in range(len(self._totals))
        ]
        stepping.settle(diffusion.address, diffusion.p.copy(), self._table, 0.0, diffusion.n, self._z, self.out)

    @property
    def totals(self) -> np.ndarray:
        return np.hstack(self._totals)

    @property
    def extinct(self) -> np.ndarray:
        """The paths on which a state rests at its min."""
        diffusion = self._experiment.diffusion
        return ((self.x <= diffusion.minima) & (self.out[:, : diffusion.n] == 0)).any(axis=1)

    def advance(self, interval: int, blocks: range) -> None:
        diffusion, steps, length = self._experiment.diffusion, self._steps, self._experiment.end / INTERVALS
        n, p = diffusion.n, diffusion.p.copy()
        normals, w, work = np.empty((steps, n * _BLOCK)), np.empty((steps + 1, n, _BLOCK)), np.empty((n, 4, _BLOCK))
        for block in blocks:
            rows = slice(block * _BLOCK, (block + 1) * _BLOCK)
            self._random(block, interval + 1).standard_normal(out=normals)
            stepping.brownian(normals, length, w.reshape(steps + 1, -1))
            stepping.advance(
                diffusion.address, p, self._table, self._states, diffusion.discount, interval * length, length / steps,
                w, self._z[rows], self.out[rows], self._totals[block], self._lives[block], work,
            )  # fmt: skip

    def statistics(self, interval: int) -> Iterator[tuple[str, float]]:
        diffusion = self._experiment.diffusion
        quantities = dict(zip(diffusion.states, self.x.T, strict=True))
        quantities |= {name: self.out[:, column] for name, column in diffusion.columns.items()}
        if diffusion.spec.objective:
            quantities["profit"] = diffusion.sign * self.out[:, 2 * diffusion.n]
        yield "t", self._experiment.end * interval / INTERVALS
        for name, entries in quantities.items():
            ordered = np.sort(entries)
            yield name, ordered.mean()
            yield f"{name}.sd", standard_error(ordered) * np.sqrt(len(ordered))
            yield from ((f"{name}.q{q:02}", ordered[q * len(ordered) // 100]) for q in QUANTILES)
            yield f"{name}.sample", entries[0]
        yield "extinction.risk", self.extinct.mean()

    def _random(self, block: int, interval: int = 0) -> np.random.Generator:
        return np.random.Generator(np.random.SFC64([block, interval, self._experiment.seed]))
