"""Choose the range of the grid, and where it is dense, from solutions on coarse grids."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Self

import numpy as np

from contfish.progress import Listener
from contfish.stochastic import landmarks
from contfish.stochastic.diffusion import Diffusion
from contfish.stochastic.hjb.bellman import Equation, Undefined, ValueFunction
from contfish.stochastic.hjb.chain import differences
from contfish.stochastic.hjb.constraints import outside
from contfish.stochastic.hjb.games import Game
from contfish.stochastic.hjb.grids import Axis, StateGrid

_SPACING = {1: 1 / 8, 2: 1 / 4}
_STEPS = {1: 32, 2: 16}
_RARE = 0.02
_MOVES = 20
_WIDENINGS = 4


@dataclass(frozen=True)
class GridFamily:
    """A family of nested grids for one problem. Each level halves the cells and the time steps."""

    diffusion: Diffusion
    axes: tuple[Axis, ...]
    say: Listener
    faint: tuple[int, ...] = ()
    fine: float = 0.0
    """These two are as for an Equation."""

    @property
    def start(self) -> np.ndarray:
        return np.array([axis.start for axis in self.axes])

    @property
    def spans(self) -> np.ndarray:
        return np.array([axis.span for axis in self.axes])

    @property
    def trial_level(self) -> int:
        """The finest level that is cheap enough for trials."""
        cheap = self.diffusion.n == 1 and self.diffusion.horizon == np.inf
        return (2 if self.diffusion.is_game else 4) if cheap else 1

    def scale_at(self, stock: float) -> float:
        """What the error of a value of the first state is measured against: itself, unless it is nearly 0."""
        return max(abs(stock), 1e-2 * min(np.abs(self.spans[0]).max(), abs(self.start[0]) or np.inf))

    def equation(self, level: int, rugged: bool = False) -> Equation:
        grid = StateGrid([axis.nodes(_SPACING[len(self.axes)], level) for axis in self._marked])
        if self.diffusion.is_game:
            return Game(self.diffusion, grid, self.start)
        return Equation(self.diffusion, grid, self.start, self.faint, rugged, self.fine)

    def times(self, level: int) -> np.ndarray:
        """The times of the steps.

        They land on each landmark, and shorten towards the horizon T, where the policy changes fast.
        They are even in s, where 1 − t/T = s(1 + 3s)/4.
        """
        horizon, marks = self.diffusion.horizon, _time_marks(self.diffusion)
        times = [marks[:1]]
        for end, (before, after) in zip(marks[1:], pairwise((np.sqrt(49 - 48 * marks / horizon) - 1) / 6), strict=True):
            steps = max(int(np.ceil((before - after) * _STEPS[self.diffusion.n] - 1e-9)), 2) * 2**level
            s = np.linspace(before, after, steps + 1)[1:-1]
            times.append(np.append(horizon * (1 - s * (1 + 3 * s) / 4), end))
        return np.concatenate(times)

    @cached_property
    def _marked(self) -> list[Axis]:
        """The axes, with a node on each landmark."""
        return [self._with_landmarks(name, axis) for name, axis in zip(self.diffusion.states, self.axes, strict=True)]

    def _with_landmarks(self, state: str, axis: Axis) -> Axis:
        scans = axis.nodes(1 / 64, 0), np.linspace(*axis.span, 513)
        return replace(axis, marks=(*axis.marks, *landmarks.stocks(self.diffusion, lambda x: {state: x}, *scans)))

    def solve(self, level: int, near: ValueFunction | None = None) -> ValueFunction:
        """A stationary problem starts from the policy of `near`.

        All peaks of H are surveyed on the coarse levels, and on the finer ones if that mattered to `near`.
        """
        rugged = bool(near and near.rugged)
        equation, diffusion, survey = self.equation(level, rugged), self.diffusion, rugged or level <= self.trial_level
        grid = equation.grid
        if diffusion.horizon < np.inf:
            return equation.marched(self.times(level), self.say, 2**level, survey)
        self.say(f"solving on {grid.size} nodes")
        if isinstance(equation, Game):
            return equation.equilibrium(near if level else None)
        first = diffusion.first_controls(grid.x)
        if near:
            # Between two peaks of H lies a valley, so controls that leap between them are not interpolated.
            known = near.grid.interpolated(near.policies[0], near.grid.nearest(grid.rows) if rugged else grid.rows)
            first = np.where(diffusion.at(grid.x, 0.0, known).defined[:, None], known, first)
        return equation.stationary(first, survey)

    def occupation(self, solution: ValueFunction) -> np.ndarray:
        """The fraction of the discounted time at each node, on the grid's own shape, if the first policy were kept."""
        diffusion, grid = self.diffusion, solution.grid
        chain = Equation(diffusion, grid, self.start).chain(diffusion.at(grid.x, 0.0, solution.policies[0]))
        node = int((grid.x == self.start).all(axis=1).argmax())
        return chain.occupation(diffusion.decay, node).reshape(grid.shape)

    def size(self, solution: ValueFunction) -> float:
        """What errors are measured against: the value or, if that is nearly 0, a fraction of those around it."""
        (low, high), x = self.spans.T, solution.grid.x
        near = ((low <= x) & (x <= high)).all(axis=1) & ~outside(self.diffusion, x).any(axis=0)
        around = np.abs(solution.value[near]).max(initial=0.0) * (not self.fine)
        return max(abs(solution.grid.value_at(solution.value, self.start)), 1e-3 * around, 1e-300)

    def masked(self, solution: ValueFunction, halvings: int) -> np.ndarray:
        """For each state: what its noise is worth where an upwind difference takes its place, on a grid so much finer.

        No change from level to level shows that part of the error.
        """
        grid, response = solution.grid, self.diffusion.at(solution.grid.x, 0.0, solution.policies[0])
        variances, upwind = response.noises**2, np.abs(response.rates) * grid.above / 2**halvings
        hidden = np.where(variances < upwind, variances, 0.0)
        hidden[:, list(self.faint)] = 0.0
        if not hidden.any():
            return np.zeros(self.diffusion.n)
        worth = self.occupation(solution).ravel() @ (hidden * differences(grid, solution.value)[1])
        return np.abs(worth) / (2 * self.diffusion.decay)

    def recentred(self, solution: ValueFunction) -> Self:
        fractions, axes = self.occupation(solution), []
        for i, (axis, row) in enumerate(zip(self.axes, solution.grid.rows, strict=True)):
            marginal = np.moveaxis(fractions, i, 0).reshape(len(row), -1).sum(axis=1)
            ends = np.searchsorted(np.cumsum(marginal), [_RARE, 1 - _RARE])
            low, high = min(row[ends[0]], axis.start), max(row[ends[1]], axis.start)
            if high == low and high in (0, axis.floor):  # nothing tells its size but how much spills into the next cell
                spills = marginal[row != low].sum() > 1e-20
                low, high = row[np.clip(np.add(ends, [-1, 1]), 0, len(row) - 1)] if spills else axis.core
            if not axis.reachable and axis.floor > -np.inf:
                low = max(low, min(axis.start, axis.floor + 1e-4 * (high - axis.floor)))
            axes.append(replace(axis, core=(float(low), float(high))))
        return replace(self, axes=tuple(axes))

    def widened(self) -> Self:
        return replace(self, axes=tuple(replace(axis, reach=axis.reach + 1) for axis in self.axes))


def framed(
    diffusion: Diffusion, start: np.ndarray, tolerance: float, say: Listener, fine: float = 0.0
) -> tuple[GridFamily, ValueFunction, float]:
    """A frame, its coarsest solution, and the relative change in the value when its ends are moved further out."""
    axes = tuple(_first_axis(diffusion, start, state) for state in range(diffusion.n))
    frame = GridFamily(diffusion, axes, say, fine=fine)
    solution = frame.solve(0)
    for _ in range(_MOVES):
        moved = frame.recentred(solution)
        if all(axis.suits(other) for axis, other in zip(frame.axes, moved.axes, strict=True)):
            break
        frame, solution = moved, moved.solve(0, solution)
    change = np.inf
    for _ in range(_WIDENINGS):
        try:
            wider = frame.widened().solve(0, solution)
        except Undefined:
            return frame, solution, min(change, _fraction_at_ends(frame, solution))
        before, after = (each.grid.value_at(each.value, start) for each in (solution, wider))
        change = abs(after - before) / frame.size(solution)
        if change < tolerance / 10:
            break
        frame, solution = frame.widened(), wider
    return frame, solution, change


def _first_axis(diffusion: Diffusion, start: np.ndarray, state: int) -> Axis:
    """A floor is a node unless the state never reaches it, or the model has no value there, as log(catch) has none."""
    floors, proportional = diffusion.floors(start)
    x, floor, ceiling = float(start[state]), float(floors[state]), float(diffusion.maxima[state])
    reachable = x == floor or (floor > -np.inf and not (proportional | diffusion.singular_floors(start))[state])
    # A start at 0 tells no size. Then how far the state would move in the time that counts must serve.
    there, time = diffusion.at(start[None], 0.0, diffusion.first_controls(start[None])), 1 / diffusion.decay
    size = abs(there.noises[0, state]) * np.sqrt(time) or abs(there.rates[0, state]) * time
    size = (size if 0 < size < np.inf else 1.0) if x == floor or (x == 0 and floor == -np.inf) else 0.0
    core = (max(x - size, floor), min(x + size, ceiling))
    return Axis(x, floor, reachable, ceiling, core)


@lru_cache(maxsize=1)
def _time_marks(diffusion: Diffusion) -> np.ndarray:
    return landmarks.times(diffusion, diffusion.horizon)


def _fraction_at_ends(frame: GridFamily, solution: ValueFunction) -> float:
    grid = solution.grid
    cut = ((grid.below == 0) & (grid.x > frame.diffusion.minima)) | (grid.above == 0)
    return float(frame.occupation(solution).ravel()[cut.any(axis=1)].sum())
