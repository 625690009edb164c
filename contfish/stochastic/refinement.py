"""Refine the grid until the value meets the tolerance, with Richardson's extrapolation.

Time steps and upwind differences leave an error of first order, and central ones of second order. Which of them
dominates depends on the model, so each way to extrapolate is tried, and the one that has settled best is taken.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from contfish.errors import ComputationError
from contfish.stochastic.bellman import Solution
from contfish.stochastic.chain import differences
from contfish.stochastic.diffusion import Diffusion
from contfish.stochastic.framing import Frame, framed
from contfish.stochastic.noise import is_noisy

_WEIGHTS = [np.array(w) for w in ([1.0], [-1, 2], [-1 / 3, 4 / 3], [1 / 3, -2, 8 / 3])]
"""On successive levels, they remove no error, that of first order, that of second order, or both."""
_SETTLING = {(1, False): 7, (1, True): 3, (2, False): 2, (2, True): 1}
"""By the count of states, and whether there are time steps: the level by which differences must have become central."""
_MOST_NODES = 300_000
_MOST_WORK = 15_000_000  # nodes × steps
_MEANINGLESS = 0.05


@dataclass(frozen=True, eq=False)
class Answer:
    solution: Solution
    measures: dict[str, float]
    """`value`, and `undiscounted` and `switch` where they have a meaning, with the relative error of each."""
    spans: np.ndarray
    """For each state, the range in which the grid is dense, and the process spends nearly all of its time."""
    warnings: tuple[str, ...] = ()


def solved(diffusion: Diffusion, start: np.ndarray, tolerance: float, say: Callable[[str], None]) -> Answer:
    frame, coarsest, truncation = framed(diffusion, start, tolerance, say)
    if not truncation < max(_MEANINGLESS, tolerance):
        raise ComputationError(
            f"{diffusion.spec.source}: the value keeps changing as the range of the states is widened, so it may be "
            "infinite. Raise the discount rate, give the objective a horizon, or give the states a min and a max."
        )
    # Only the value is stationary in the policy: all else converges too slowly to be worth the time steps.
    required = ["error"]
    required += ["undiscounted_error"] if not diffusion.r else ["switch_error"] if not coarsest.steps else []
    if faint := _faint(frame, coarsest, tolerance):
        frame = replace(frame, faint=faint)
        coarsest = frame.solve(0, coarsest)
    levels = [coarsest]
    while True:
        finest = frame.solve(len(levels), levels[-1])
        levels = [*levels, finest]
        if len(levels) < 3:
            continue
        answer, nodes = _extrapolated(frame, levels), 2**diffusion.n * finest.grid.size
        met = all(answer.measures.get(name, 0.0) <= tolerance - min(truncation, tolerance / 2) for name in required)
        if (
            (met and len(levels) > _least_level(diffusion, tolerance))
            or nodes > _MOST_NODES
            or nodes * 2 * finest.steps > _MOST_WORK
        ):
            break
    measures = {**answer.measures, "error": answer.measures["error"] + truncation}
    if not measures["error"] < max(_MEANINGLESS, tolerance):
        raise ComputationError(
            f"{diffusion.spec.source}: on the finest grid that is allowed, the value is still uncertain by "
            f"{measures['error']:.0%}. Smooth the model, or give the states a min and a max."
        )
    notes = [missed(name, measures[name], tolerance) for name in required if measures.get(name, 0.0) > tolerance]
    return replace(answer, measures=measures, warnings=(*notes, *_held_back(frame, levels[1], tolerance)))


def missed(name: str, error: float, tolerance: float) -> str:
    what = {"error": "value", "undiscounted_error": "undiscounted value", "switch_error": "switching stock"}[name]
    return f"the {what} misses the tolerance {tolerance:g}, with an estimated error of {error:.1e}."


def switching_stock(diffusion: Diffusion, solution: Solution, near: float) -> float:
    """Where the only control's min and max are equally good at time 0, nearest to `near`; NaN if nowhere."""
    grid = solution.grid
    bounds = diffusion.at(grid.x, 0.0, solution.policies[0])
    if (diffusion.n, diffusion.r) != (1, 1) or not np.isfinite(bounds.high - bounds.low).all():
        return np.nan
    k = solution.policies[0]
    if not ((k <= bounds.low).any() and (k >= bounds.high).any()):
        return np.nan
    slopes, bends = differences(grid, solution.value)
    with np.errstate(invalid="ignore"):
        at_min, at_max = (
            each.gain + (each.rates * slopes + each.noises**2 * bends / 2)[:, 0]
            for each in (diffusion.at(grid.x, 0.0, k) for k in (bounds.low, bounds.high))
        )
        x, lead = grid.x[1:-1, 0], (at_max - at_min)[1:-1]
        (cells,) = np.nonzero((lead[:-1] * lead[1:] < 0) & np.isfinite(np.diff(lead)))
    roots = x[cells] - lead[cells] * (x[cells + 1] - x[cells]) / (lead[cells + 1] - lead[cells])
    return float(roots[np.abs(roots - near).argmin()]) if len(roots) else np.nan


def _faint(frame: Frame, coarsest: Solution, tolerance: float) -> tuple[int, ...]:
    """The states whose noise would stay hidden for too many levels.

    Time steps are of first order anyway. Without them, the second order is worth keeping while most noise shows.
    """
    masked = frame.masked(coarsest, _SETTLING[frame.diffusion.n, coarsest.steps > 0])
    whole = 0.0 if coarsest.steps else frame.masked(coarsest, -60)
    return tuple(np.flatnonzero(masked > np.maximum(tolerance / 4 * frame.size(coarsest), whole / 10)).tolist())


def _least_level(diffusion: Diffusion, tolerance: float) -> int:
    """A rival policy that is nearly as good shows only on a fine grid, and no estimate warns of it.

    So where levels are cheap, more are taken than the tolerance asks for.
    """
    if diffusion.n > 1 or diffusion.horizon < np.inf:
        return 5 - diffusion.n - (tolerance >= 1e-3)
    return 6 if is_noisy(diffusion.spec, diffusion.parameters) else 9


def _extrapolated(frame: Frame, levels: Sequence[Solution]) -> Answer:
    diffusion, finest, spans = frame.diffusion, levels[-1], frame.spans
    value, change, weights = _limit([each.grid.value_at(each.value, frame.start) for each in levels])
    change += frame.masked(levels[1], len(levels) - 3).sum()
    measures = {"value": diffusion.sign * value, "error": change / frame.size(finest)}
    if finest.steps:
        totals = [each.grid.value_at(np.asarray(each.undiscounted), frame.start) for each in levels]
        total, change, _ = _limit(totals)
        measures["undiscounted"] = diffusion.sign * total
        measures["undiscounted_error"] = change / max(abs(total), frame.size(finest))
    stocks = np.array([switching_stock(diffusion, each, spans[0].mean()) for each in levels[-4:]])
    if np.isfinite(stocks).all():
        stock, change, _ = _limit(list(stocks))
        # Its error jumps about, with the place in its cell at which it falls.
        measures |= {"switch": stock, "switch_error": 3 * change / max(abs(stock), 1e-2 * np.abs(spans).max())}
    used = levels[-len(weights) :]
    shared = [each.grid.interpolated(each.value, used[0].grid.rows) for each in used]
    correction = used[0].grid.interpolated(weights @ np.array(shared) - shared[-1], finest.grid.rows)
    return Answer(replace(finest, value=finest.value + correction), measures, spans)


def _limit(sequence: Sequence[float]) -> tuple[float, float, np.ndarray]:
    """The limit, its error and the weights that gave it. The change before the last guards against a lucky one."""
    candidates = []
    for weights in _WEIGHTS[: 3 if len(sequence) < 4 else None]:
        estimates = np.correlate(sequence, weights)
        changes = np.abs(np.diff(estimates))
        error = np.clip(changes[-2] / 4, changes[-1], 30 * changes[-1]) if len(changes) > 1 else 2 * changes[-1]
        candidates.append((float(estimates[-1]), float(error), weights))
    return min(candidates, key=lambda candidate: candidate[1])


def _held_back(frame: Frame, solution: Solution, tolerance: float) -> list[str]:
    diffusion, shares = frame.diffusion, frame.occupation(solution).ravel()
    return [
        f"'{name}' reaches its max, beyond which the model is not valid. It is taken to be held there."
        for name, at_max in zip(diffusion.states, (solution.grid.x == diffusion.maxima).T, strict=True)
        if shares[at_max].sum() > tolerance
    ]
