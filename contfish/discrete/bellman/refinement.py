"""Find the grid that suits a problem, and halve its cells until the value meets the tolerance."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from contfish.discrete.bellman.grids import SplineAxis, SplineGrid
from contfish.discrete.bellman.iteration import GridSolution, solved_on
from contfish.discrete.bellman.quadrature import shock_rule
from contfish.discrete.bellman.stage import RUINED, Decisions, Stage
from contfish.errors import ComputationError
from contfish.progress import Listener

_CELLS = (64, 32)  # of the first grid, on each axis, for one state and for two
_GAME_CELLS, _GAME_REACH = (384, 32), 0.3  # a game magnifies the errors of large cells, even of those far away
_PILOTS = 8
_COARSE = 1e-3
_COARSE_HORIZON = 100  # a guess for a longer one takes a coarser grid
_SCOUTING = 0.1  # the tolerance while the range is sought
_LEVELS = 8
_MEANINGLESS = 5e-3  # the share of the value that may depend on the ends of the grid
_DEPTH = 1e3  # the nodes whose height is within this factor of the least one are at the lower end, at full reach
_MOST_WORK = 3e6  # nodes × shocks, for each decision of a stationary problem
_GAME_COST = 100  # in stationary problems
_PERIODS_PER_SOLVE = 10  # so many periods of a finite horizon cost as much as one stationary problem


@dataclass(frozen=True, eq=False)
class Refined:
    """The solution on the finest grid, with its extrapolation and its errors."""

    solution: GridSolution
    values: np.ndarray
    """Those of the solution, extrapolated to cells of size 0."""
    errors: np.ndarray
    """At each place, that of the solution's own total value."""
    error: float
    """Of the extrapolated value at the start, relative. What is earned near the ends of the grid counts as error."""


def refined(decisions: Decisions, start: np.ndarray, noisy: bool, tolerance: float, say: Listener) -> Refined:
    """Solve on ever finer grids, with Richardson's extrapolation.

    With one state, where cells are cheap, the grid itself meets the tolerance too.
    """
    step, stages, last, result = decisions.step, _Stages(decisions, start, noisy), None, None
    periods = max(1.0, (step.horizon or 0) / _PERIODS_PER_SOLVE) * (_GAME_COST if decisions.has_rivals else 1)
    solution = _pilot(stages, tolerance, say)
    for level in range(1, _LEVELS + 1):
        stage = stages.on(solution.stage.grid.axes, level, tolerance)
        if level > 2 and len(stage.x) * (len(stage.rule[1]) + 3) * periods > _MOST_WORK:
            break
        say(f"solving Bellman's equation on {len(stage.grid.x)} nodes")
        solution, coarse = solved_on(stage, solution)
        change = np.where(np.minimum(coarse, solution.values) > RUINED, solution.values - coarse, 0.0) / 3
        values, size = solution.values + change, solution.size
        error = np.inf if last is None else float(np.abs(values[-1] - last).sum()) / size
        result, last = Refined(solution, values, np.abs(change.sum(axis=1)), error), values[-1]
        if max(error, np.abs(change[-1]).sum() / size if step.n == 1 else 0.0) <= tolerance:
            break
    assert result is not None
    if (beyond := _beyond_grid(solution)) > _MEANINGLESS:
        raise ComputationError(
            f"{step.spec.source}: the value depends on states beyond any grid, as where a stock dies out and the "
            "profit falls without bound. Without shocks, use path."
        )
    return replace(result, error=result.error + beyond)


@np.errstate(all="ignore")
def _beyond_grid(solution: GridSolution) -> float:
    """The share of the value that is earned near an end of the grid, or that the end just above a floor cuts off."""
    grid, (time, value_scales, _) = solution.stage.grid, solution.occupancy
    doubtful = float(value_scales[np.any([*map(SplineAxis.is_outlying, grid.axes, solution.stage.x.T)], axis=0)].sum())
    gains = solution.stage.chain(solution.policies[0])[0]
    totals = np.where(gains > RUINED, gains, np.nan).sum(axis=1)
    for i, (axis, row) in enumerate(zip(grid.axes, grid.rows, strict=True)):
        if axis.floor > -np.inf:
            lowest = np.flatnonzero(row[:-1] - axis.floor < _DEPTH**axis.reach * (row[1] - axis.floor))
            spent, earned = (np.moveaxis(each[:-1].reshape(grid.shape), i, 0) for each in (time, totals))
            rises = np.abs(earned[lowest[-1] + 1] - earned[1])
            doubtful += float(np.nansum(spent[lowest[1:]] * rises))
    return doubtful / solution.size


def coarse_solution(decisions: Decisions, start: np.ndarray, say: Listener) -> GridSolution:
    """A solution without shocks, and only as accurate as a guess needs to be."""
    stages, level = (
        _Stages(decisions, start, False),
        1 if len(start) > 1 or (decisions.step.horizon or 0) > _COARSE_HORIZON else 3,
    )
    solution = _pilot(stages, _COARSE, say)
    return solved_on(stages.on(solution.stage.grid.axes, level, _COARSE), solution)[0]


@dataclass(frozen=True, eq=False)
class _Stages:
    decisions: Decisions
    start: np.ndarray
    noisy: bool

    def on(self, axes: Sequence[SplineAxis], level: int, tolerance: float) -> Stage:
        step = self.decisions.step
        grid = SplineGrid(axes, (_GAME_CELLS if self.decisions.has_rivals else _CELLS)[step.n - 1] * 2**level)
        rule = shock_rule(step, level) if self.noisy else (np.zeros((1, len(step.spec.shocks))), np.ones(1))
        return Stage(self.decisions, grid, rule, np.vstack([grid.x, self.start]), tolerance)


def _pilot(stages: _Stages, tolerance: float, say: Listener) -> GridSolution:
    """A solution on a coarse grid, which has been moved until it is dense where its own policy keeps the states."""
    axes, source, solution = _first_axes(stages.decisions, stages.start), stages.decisions.step.spec.source, None
    for _ in range(_PILOTS):
        say("finding the range of the states")
        solution = solved_on(stages.on(axes, 0, max(tolerance, _SCOUTING)), solution)[0]
        if (solution.values[-1] == RUINED).any():
            raise ComputationError(
                f"{source}: from this start, no policy has a finite value. The objective or `next` is undefined or "
                "−∞ at some state that cannot be avoided."
            )
        axes, before = list(_axes_for(solution, stages.start)), axes
        if all(old.suits(new) for old, new in zip(before, axes, strict=True)):
            break
    else:
        if any(np.ptp(new.core) > 10 * np.ptp(old.core) for old, new in zip(before, axes, strict=True)):
            raise ComputationError(f"{source}: the states outgrow every grid, so the value may be infinite.")
    return solved_on(stages.on(axes, 0, tolerance), solution)[0]


def _axes_for(solution: GridSolution, start: np.ndarray) -> Iterator[SplineAxis]:
    grid, (time, scales, _) = solution.stage.grid, solution.occupancy
    for i, (axis, row) in enumerate(zip(grid.axes, grid.rows, strict=True)):
        weights = [np.moveaxis(each[:-1].reshape(grid.shape), i, 0).reshape(len(row), -1) for each in (time, scales)]
        yield axis.about(float(start[i]), row, [each.sum(axis=1) for each in weights])


@np.errstate(all="ignore")
def _first_axes(decisions: Decisions, start: np.ndarray) -> list[SplineAxis]:
    """A positive state without a min has the floor 0, if the model has no value below it."""
    step, axes = decisions.step, []
    for i, (x, floor, ceiling) in enumerate(zip(start.tolist(), step.low.tolist(), step.high.tolist(), strict=True)):
        if floor == -np.inf and x > 0:
            below = np.where(np.arange(step.n) == i, -x * np.array([[1e-3], [1.0]]), start)
            u = step.clipped(below, np.zeros((2, step.m)), 0)
            floor = 0.0 if np.isnan(decisions.outcome(below, u)).any(axis=1).all() else floor
        typical = x if x > floor else min(floor + (np.abs(start).max() or 1.0), (floor + ceiling) / 2)
        axes.append(SplineAxis(floor, ceiling, (typical, typical), _GAME_REACH if decisions.has_rivals else 1.0))
    return axes
