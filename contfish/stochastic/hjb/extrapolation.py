"""The answer from the solutions on nested grids, by Richardson's extrapolation, with its errors.

Time steps and upwind differences leave an error of first order, and central ones of second order. Which of them
dominates depends on the model, so each way to extrapolate is tried, and the one that has settled best is taken.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from contfish.stochastic.hjb.bellman import SETTLED, ValueFunction
from contfish.stochastic.hjb.chain import differences
from contfish.stochastic.hjb.domains import GridFamily
from contfish.stochastic.hjb.switches import matched, switching_stocks

_WEIGHTS = [np.array(w) for w in ([1.0], [-1, 2], [-1 / 3, 4 / 3], [1 / 3, -2, 8 / 3])]
"""On successive levels, they remove no error, that of first order, that of second order, or both."""


@dataclass(frozen=True, eq=False)
class Answer:
    """The finest solution, with the extrapolated measures and their errors."""

    solution: ValueFunction
    measures: dict[str, float]
    """`value`, and `undiscounted` and `switch` where they have a meaning, with the relative error of each."""
    spans: np.ndarray
    """For each state, the range in which the grid is dense, and the process spends nearly all of its time."""
    warnings: tuple[str, ...] = ()
    switches: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    """Each switching stock, rising, with its relative error. `switch` is the one nearest to the middle of the span."""
    errors: np.ndarray | None = None
    """The absolute error of the value at and around each node."""
    valid: np.ndarray | None = None
    """For each state, the range in which the ends of the grid hardly show."""
    size: float = 1.0
    """What the errors of the value are measured against."""
    breaches: dict[str, float] = field(default_factory=dict)
    """For each constraint, the fraction of the time from the start for which the policy breaks it."""

    @property
    def error(self) -> float:
        """That of the value, relative."""
        return self.measures["error"]


def extrapolated(frame: GridFamily, levels: Sequence[ValueFunction], valid: np.ndarray) -> Answer:
    """The answer, by Richardson's extrapolation.

    Its errors leave out what the ends of the grid cut off. Switching stocks are sought where it is `valid`.
    """
    diffusion, finest, spans = frame.diffusion, levels[-1], frame.spans
    value, change, weights = _limit([each.grid.value_at(each.value, frame.start) for each in levels])
    hidden = frame.masked(levels[1], len(levels) - 3).sum()
    measures = {"value": diffusion.sign * value, "error": (change + hidden) / frame.size(finest) + SETTLED}
    if finest.steps:
        totals = [each.grid.value_at(np.asarray(each.undiscounted), frame.start) for each in levels]
        total, change, _ = _limit(totals)
        measures["undiscounted"] = diffusion.sign * total
        measures["undiscounted_error"] = change / max(abs(total), frame.size(finest))
    if len(switches := _switches(frame, levels[-4:], valid[0])):
        measures["switch"], measures["switch_error"] = switches[np.abs(switches[:, 0] - spans[0].mean()).argmin()]
    measures |= _players(frame, levels, measures["error"])
    values, errors = _at_nodes(levels, weights)
    fractions = () if finest.breaches is None else (finest.grid.value_at(each, frame.start) for each in finest.breaches)
    breaches = dict(zip([*diffusion.mixed, *diffusion.pure], fractions, strict=False))
    policies = finest.policies
    if diffusion.is_game and diffusion.n == 1 and not finest.steps:  # their error of first order shows in the values
        coarser = levels[-2]
        change = finest.grid.interpolated(policies[0], coarser.grid.rows) - coarser.policies[0]
        policies = policies + coarser.grid.interpolated(change, finest.grid.rows)
    found = Answer(
        replace(finest, value=values, policies=policies), measures, spans, (), switches, errors + hidden, valid
    )
    return replace(found, size=frame.size(finest), breaches=breaches)


def _players(frame: GridFamily, levels: Sequence[ValueFunction], error: float) -> dict[str, float]:
    """Each player's value; and in a game the error of the least accurate, and the most that a best response gains."""
    diffusion, finest, found, sizes = frame.diffusion, levels[-1], {}, []
    for i, (name, player) in enumerate(zip(diffusion.spec.players, diffusion.players, strict=True)):
        value, change, _ = _limit([each.grid.value_at(np.asarray(each.players)[i], frame.start) for each in levels])
        found[f"players.{name}"] = player.sign * value
        sizes.append(max(abs(value), frame.size(finest) / len(diffusion.players)))
        error = max(error, change / sizes[-1])
    if finest.deviations is not None:
        # The responses have a scheme of their own, and what they gain from that is of second order.
        gains = (4 * finest.deviations - np.asarray(levels[-2].deviations)) / 3
        found |= {"error": error, "check.response": max(float((gains / sizes).max()), 0.0)}
    return found


def _switches(frame: GridFamily, levels: Sequence[ValueFunction], valid: np.ndarray) -> np.ndarray:
    stocks = [switching_stocks(frame.diffusion, each, bool(frame.faint)) for each in levels]
    grid = levels[-1].grid
    row, noises = grid.rows[0], frame.diffusion.at(grid.x, 0.0, levels[-1].policies[0]).noises[:, 0]
    found, inside = [], stocks[-1][(valid[0] <= stocks[-1]) & (stocks[-1] <= valid[1])]
    for sequence in matched(inside, stocks):
        if np.isfinite(sequence).all():
            stock, change, _ = _limit(list(sequence))
            # Its error jumps about, with the place in its cell at which it falls. Only noise tells that place.
            node = row.searchsorted(sequence[-1])
            cell = 0.0 if noises[node] and not frame.faint else row[node] - row[node - 1]
            found.append((stock, max(3 * change, 2 * cell) / frame.scale_at(stock)))
    return np.reshape(sorted(found), (-1, 2))


def _at_nodes(levels: Sequence[ValueFunction], weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The extrapolated value, and its error: its change from the level before, and that of linear interpolation."""
    grid, finest, used = levels[-1].grid, levels[-1].value, levels[-len(weights) - 1 :]
    latest, earlier = (_combined(some, weights, grid.rows) for some in (used[1:], used[:-1]))
    coarser = levels[-2].grid
    moved = coarser.interpolated(grid.interpolated(finest, coarser.rows) - levels[-2].value, grid.rows)
    bends = np.abs(differences(grid, finest)[1]) * np.maximum(grid.below, grid.above) ** 2
    return finest + latest, np.abs(moved + latest - earlier) + bends.sum(axis=1) / 8


def _combined(levels: Sequence[ValueFunction], weights: np.ndarray, rows: Sequence[np.ndarray]) -> np.ndarray:
    """What the weights add to the last level's value, on these rows."""
    shared = [each.grid.interpolated(each.value, levels[0].grid.rows) for each in levels]
    return levels[0].grid.interpolated(weights @ np.array(shared) - shared[-1], rows)


def _limit(sequence: Sequence[float]) -> tuple[float, float, np.ndarray]:
    """The limit, its error and the weights that gave it. The change before the last guards against a lucky one."""
    candidates = []
    for weights in _WEIGHTS[: 3 if len(sequence) < 4 else None]:
        estimates = np.correlate(sequence, weights)
        changes = np.abs(np.diff(estimates))
        error = np.clip(changes[-2] / 4, changes[-1], 30 * changes[-1]) if len(changes) > 1 else 2 * changes[-1]
        candidates.append((float(estimates[-1]), float(error), weights))
    return min(candidates, key=lambda candidate: candidate[1])
