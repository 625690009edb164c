"""Widen and refine the grid until the value, and each switching stock, meets the tolerance."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from contfish.errors import ComputationError, missed
from contfish.progress import Listener
from contfish.stochastic.diffusion import Diffusion
from contfish.stochastic.hjb.bellman import Undefined, ValueFunction
from contfish.stochastic.hjb.constraints import outside
from contfish.stochastic.hjb.domains import GridFamily, framed
from contfish.stochastic.hjb.extrapolation import Answer, extrapolated
from contfish.stochastic.hjb.switches import may_switch, switching_stocks
from contfish.stochastic.noise import is_noisy

_SETTLING = {(1, False): 7, (1, True): 3, (2, False): 2, (2, True): 1}
"""By the count of states, and whether there are time steps: the level by which differences must have become central."""
_MOST_NODES = 300_000
_MOST_WORK = 15_000_000  # nodes × steps
_MEANINGLESS = 0.05
_CAUTION = 5  # where a state grows without end, the trial level understates what the ends cut off
_WIDENINGS = 3
_FINE = 100  # times the typical gain: more than a breach can be worth
_GAME_COST = 10  # how many times as dear a node of a game is
_RESPONSE = 20  # times the error: what a player may gain by a best response
_SPOILED = 1e-3  # the relative change in the value at a node, when the ends move out, beyond which it is not valid


def solved(diffusion: Diffusion, start: np.ndarray, tolerance: float, say: Listener) -> Answer:
    """A policy may run into states at which no control keeps a constraint. Without noise, a fine then keeps it away."""
    answer, fine = _solved(diffusion, start, tolerance, say, 0.0), 0.0
    noisy = is_noisy(diffusion.spec, diffusion.parameters)
    if diffusion.r and not noisy and max(answer.breaches.values(), default=0.0) > tolerance:
        fine = _FINE * diffusion.decay * answer.size
        answer = _solved(diffusion, start, tolerance, say, fine)
    for name, fraction in answer.breaches.items():
        if fraction > (_MEANINGLESS / _FINE if fine else tolerance) and diffusion.r:
            raise _unkept(diffusion, name, noisy)
        if fraction > tolerance and not diffusion.r:
            note = f"the policy breaks the constraint '{name}', for {100 * fraction:.2g}% of the discounted time."
            answer = replace(answer, warnings=(*answer.warnings, note))
    return answer


def _unkept(diffusion: Diffusion, name: str, noisy: bool) -> ComputationError:
    place = f"{diffusion.spec.source}, constraints.{name}"
    if noisy:
        return ComputationError(
            f"{place}: the noise takes the stock to where no control keeps this constraint. "
            "Allow some risk: remove it, and give it to tune as a limit with a risk."
        )
    return ComputationError(f"{place}: no policy was found that keeps it from this start.")


def _solved(diffusion: Diffusion, start: np.ndarray, tolerance: float, say: Listener, fine: float) -> Answer:
    frame, coarsest, truncation = framed(diffusion, start, tolerance, say, fine)
    _check_finite(frame, coarsest, truncation, tolerance)
    frame = replace(frame, faint=_faint(frame, coarsest, tolerance))
    frame, levels, shifts = _widened(frame, coarsest, tolerance)
    trial = levels[-1]
    if shifts is None:
        shifts = np.full(trial.grid.size, truncation * frame.size(trial) / _CAUTION)
    truncation, valid = _truncation(frame, trial, shifts), _valid(frame, trial, shifts)
    _check_finite(frame, trial, truncation, tolerance)
    if not trial.steps and may_switch(diffusion, start) and (focused := _focused(frame, levels, valid[0], tolerance)):
        frame, levels = focused, _first_levels(focused, coarsest)
    answer, levels = _refined(frame, levels, valid, tolerance, tolerance - min(truncation, tolerance / 2))
    assert answer.errors is not None
    errors = answer.errors + trial.grid.interpolated(shifts, answer.solution.grid.rows)
    beyond = outside(diffusion, answer.solution.grid.x).any(axis=0) & (diffusion.r > 0)  # where there is no value
    errors = np.where(beyond, _FINE * (np.abs(answer.solution.value) + answer.size), errors)
    answer = replace(answer, measures={**answer.measures, "error": answer.error + truncation}, errors=errors)
    if not answer.error < max(_MEANINGLESS, tolerance):
        raise ComputationError(
            f"{diffusion.spec.source}: on the finest grid that is allowed, the value is still uncertain by "
            f"{answer.error:.0%}. Smooth the model, or give the states a min and a max."
        )
    if (gain := answer.measures.get("check.response", 0.0)) > _RESPONSE * max(answer.error, tolerance):
        raise ComputationError(
            f"{diffusion.spec.source}: no feedback equilibrium was found: against the smooth solution of the players' "
            f"equations, one of them gains {100 * gain:.2g}% by a best response."
        )
    notes = [
        note for name, error in _required(frame, answer).items() for note in missed(f"the {name}", error, tolerance)
    ]
    return replace(answer, warnings=(*notes, *_held_back(frame, levels[1], tolerance)))


def _check_finite(frame: GridFamily, solution: ValueFunction, truncation: float, tolerance: float) -> None:
    if truncation < max(_MEANINGLESS, tolerance):
        return
    diffusion, fractions, grid = frame.diffusion, frame.occupation(solution).ravel(), solution.grid
    for state in np.flatnonzero(diffusion.singular_floors(frame.start)):
        if fractions[grid.below[:, state] == 0].sum() > tolerance:
            raise ComputationError(
                f"{diffusion.spec.source}: '{diffusion.states[state]}' collapses to its min"
                f"{' whatever the policy' if diffusion.r else ''}, where the model has no finite value. "
                "Use simulate to see when, or raise the min."
            )
    raise ComputationError(
        f"{diffusion.spec.source}: the value keeps changing as the range of the states is widened, so it may be "
        "infinite. Raise the discount rate, give the objective a horizon, or give the states a min and a max."
    )


def _first_levels(frame: GridFamily, near: ValueFunction) -> list[ValueFunction]:
    """The solutions up to the level on which the frame is tried."""
    levels = [near]
    for level in range(1 + frame.trial_level):
        levels.append(frame.solve(level, levels[-1]))
    return levels[1:]


def _widened(
    frame: GridFamily, near: ValueFunction, tolerance: float
) -> tuple[GridFamily, list[ValueFunction], np.ndarray | None]:
    """A frame that is wide enough, its first levels, and a bound on what its ends change at the last level's nodes.

    The coarsest grid cannot tell: its best policy may keep away from an end that the true one goes to. Where the model
    has no value further out, there is no bound. A control that may switch is given room to do so.
    """
    levels, shifts = _first_levels(frame, near), None
    room = not levels[0].steps and may_switch(frame.diffusion, frame.start)
    for turn in range(_WIDENINGS):
        try:
            wider = _first_levels(frame.widened(), levels[0])
        except Undefined:
            break
        trial, reference = levels[-1], wider[-1]
        shifts = 2 * np.abs(reference.grid.interpolated(reference.value, trial.grid.rows) - trial.value)
        if _truncation(frame, trial, shifts) < tolerance / 10 and (turn or not room):
            break
        frame, levels, shifts = frame.widened(), wider, trial.grid.interpolated(shifts, reference.grid.rows)
    return frame, levels, shifts


def _truncation(frame: GridFamily, trial: ValueFunction, shifts: np.ndarray) -> float:
    """The relative error that the ends cause at the start."""
    return _CAUTION * trial.grid.value_at(shifts, frame.start) / frame.size(trial)


def _valid(frame: GridFamily, solution: ValueFunction, shifts: np.ndarray) -> np.ndarray:
    """For each state, the range around the start in which the value does not depend on the ends."""
    grid, ranges = solution.grid, []
    spoiled = shifts > _SPOILED * (np.abs(solution.value) + _SPOILED * frame.size(solution))
    for i, (row, x) in enumerate(zip(grid.rows, frame.start, strict=True)):
        bad = row[spoiled[np.delete(grid.x == frame.start, i, axis=1).all(axis=1)]]
        good = row[(row > bad[bad < x].max(initial=-np.inf)) & (row < bad[bad > x].min(initial=np.inf))]
        ranges.append(good[[0, -1]])
    return np.array(ranges)


def _focused(
    frame: GridFamily, levels: Sequence[ValueFunction], valid: np.ndarray, tolerance: float
) -> GridFamily | None:
    """The grids with small cells around each switching stock, since that is known to about a cell at best."""
    least, trial = _least_level(frame.diffusion, tolerance), levels[-1]
    for level in range(len(levels), least - 2):
        trial = frame.solve(level, trial)
    row, stocks, marks = trial.grid.rows[0], switching_stocks(frame.diffusion, trial, bool(frame.faint)), []
    for stock in stocks[(valid[0] <= stocks) & (stocks <= valid[1])]:
        doubt = 3 * np.diff(row)[row.searchsorted(stock) - 1]
        wanted = tolerance * frame.scale_at(stock) * 2**least / 8  # the cell on the coarsest level
        count = int(np.clip(doubt / wanted + 1, 1, 8))
        offsets = doubt * np.append(np.arange(0.5, count) / count, [2, 6])
        marks += [*(stock - offsets), *(stock + offsets)]
    return replace(frame, axes=(replace(frame.axes[0], marks=tuple(marks)),)) if marks else None


def _refined(
    frame: GridFamily, levels: list[ValueFunction], valid: np.ndarray, tolerance: float, allowed: float
) -> tuple[Answer, list[ValueFunction]]:
    while True:
        levels = [*levels, finest := frame.solve(len(levels), levels[-1])]
        nodes = 2**frame.diffusion.n * finest.grid.size * (_GAME_COST if frame.diffusion.is_game else 1)
        last = nodes > _MOST_NODES or nodes * 2 * finest.steps > _MOST_WORK
        if last or len(levels) > _least_level(frame.diffusion, tolerance):
            answer = extrapolated(frame, levels, valid)
            if last or max(_required(frame, answer).values()) <= allowed:
                return answer, levels


def _required(frame: GridFamily, answer: Answer) -> dict[str, float]:
    """The errors that the tolerance applies to.

    Only the value is stationary in the policy: all else converges too slowly to be worth the time steps.
    """
    errors = {"value": answer.error}
    if not answer.solution.steps:
        return errors | {"switching stock": answer.switches[:, 1].max(initial=0.0)}
    return errors if frame.diffusion.r else errors | {"undiscounted value": answer.measures["undiscounted_error"]}


def _faint(frame: GridFamily, coarsest: ValueFunction, tolerance: float) -> tuple[int, ...]:
    """The states whose noise would stay hidden for too many levels.

    Time steps are of first order anyway. Without them, the second order is worth keeping while most noise shows.
    """
    if frame.diffusion.is_game:  # its viscosity is added to the noise
        return tuple(range(frame.diffusion.n))
    masked = frame.masked(coarsest, _SETTLING[frame.diffusion.n, coarsest.steps > 0])
    whole = 0.0 if coarsest.steps else frame.masked(coarsest, -60)
    return tuple(np.flatnonzero(masked > np.maximum(tolerance / 4 * frame.size(coarsest), whole / 10)).tolist())


def _least_level(diffusion: Diffusion, tolerance: float) -> int:
    """A rival policy that is nearly as good shows only on a fine grid, and no estimate warns of it.

    So where levels are cheap, more are taken than the tolerance asks for.
    """
    if diffusion.is_game and (diffusion.n > 1 or diffusion.horizon < np.inf):
        return 2
    if diffusion.n > 1 or diffusion.horizon < np.inf:
        return 5 - diffusion.n - (tolerance >= 1e-3 or (diffusion.n == 1 and not diffusion.r))
    return 5 if diffusion.is_game else 6 if is_noisy(diffusion.spec, diffusion.parameters) else 9


def _held_back(frame: GridFamily, solution: ValueFunction, tolerance: float) -> list[str]:
    diffusion, fractions = frame.diffusion, frame.occupation(solution).ravel()
    return [
        f"'{name}' reaches its max, beyond which the model is not valid. It is taken to be held there."
        for name, at_max in zip(diffusion.states, (solution.grid.x == diffusion.maxima).T, strict=True)
        if fractions[at_max].sum() > tolerance
    ]
