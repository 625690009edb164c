"""Constant states and costates from which to seek a path, with no help from the user."""

from collections.abc import Callable, Iterator
from itertools import product

import numpy as np

from contfish.control.paths.finite import FiniteHorizon

_SIZES = 10 ** np.arange(-12, 12.1, 0.5)
_TRIALS = np.concatenate([[0.0], np.column_stack([_SIZES, -_SIZES]).ravel()])
_LEVELS = np.array([1 / 4, 2.5])
_NEARBY = 10 ** np.linspace(-0.5, 0.5, 21)

Misses = Callable[[np.ndarray], np.ndarray]
"""Maps trials × the level of each costate to how far each stock's rate misses."""


def at_start(problem: FiniteHorizon) -> np.ndarray | None:
    """The start, with the costates that send it towards the final states, or keep a free one where it is."""
    start = problem.start
    drift = problem.fixed * (problem.final - start) / problem.horizon
    stocked = np.where(start == 0, 0.1 * problem.sizes[problem.fields], start)  # rates may be singular at 0
    return next((u for v in (start, stocked) if (u := steering(problem, v, drift)) is not None), None)


@np.errstate(all="ignore")
def undefined(problem: FiniteHorizon) -> str:
    """Why there is no guess `at_start`, in words."""
    times, finite = np.linspace(0, problem.horizon, 1001), np.zeros(1001, bool)
    for level in _TRIALS[::7] if problem.forced else ():
        row = problem.unknowns(problem.start, problem.alike(np.full(problem.space.states, level)))
        finite |= np.isfinite(problem.galerkin.residuals(np.tile(row, (len(times), 1)), times)).all(axis=1)
    when = f"from about t = {times[finite.argmin()]:.3g} on" if finite[0] and not finite.all() else "at the start"
    return f"its equations are not finite {when}, whatever the costates; check its logarithms, roots and divisions"


def elsewhere(problem: FiniteHorizon) -> Iterator[np.ndarray]:
    """Smaller stocks, greater ones, and some of each, with the costates that keep them."""
    low, high = (bound[problem.fields] for bound in problem.galerkin.bounds)
    count = problem.space.states
    for period, first in product((1, 2)[:count], (0, 1)):
        levels = _LEVELS[(first + np.arange(count) % period) % 2]
        v = (levels * problem.sizes)[problem.fields] * np.where(problem.start < 0, -1, 1)
        inside = np.clip(v, low, high)
        v = np.where(inside == v, v, inside + 0.1 * (problem.start - inside))
        if (u := steering(problem, v, np.zeros_like(v))) is not None:
            yield u


@np.errstate(all="ignore")
def steering(problem: FiniteHorizon, v: np.ndarray, drift: np.ndarray) -> np.ndarray | None:
    """The states v, with the least costates that bring each stock's rate closest to the drift.

    None if there are no costates at which the controls exist.
    """
    count = problem.space.states
    members = problem.fields == np.arange(count)[:, None]
    wanted = members @ (problem.mass[np.ix_(problem.states, problem.states)] @ drift)

    def misses(levels: np.ndarray) -> np.ndarray:
        rows = np.tile(problem.unknowns(v), (len(levels), 1))
        rows[:, problem.costates] = problem.alike(levels)
        rates = np.mean([problem.galerkin.residuals(rows, np.full(len(rows), t)) for t in times], axis=0)
        return np.where(
            np.isfinite(rates).all(axis=1)[:, None], np.abs(rates[:, problem.states] @ members.T - wanted), np.inf
        )

    times = problem.horizon * (np.array([0.09, 0.38, 0.61, 0.87]) if problem.forced else np.zeros(1))
    if (levels := _in_turn(misses, count)) is None:
        return None
    return problem.unknowns(v, problem.alike(levels))


def _in_turn(misses: Misses, count: int) -> np.ndarray | None:
    """From any costates at which the controls exist, scan each over all sizes, and then nearby."""
    random = np.random.default_rng(0)
    mixed = random.choice([-1, 1], (60, count)) * 10 ** random.normal(0, 1, (60, count))
    trials = np.vstack([np.outer([0, 1, -1], np.ones(count)), mixed, np.outer(_TRIALS, np.ones(count))])
    valid = np.isfinite(misses(trials)[:, 0])
    if not valid.any():
        return None
    levels = trials[valid.argmax()]
    for i, nearby in product(range(count), (False, True)):
        sizes = levels[i] * _NEARBY if nearby else _TRIALS
        trials = np.tile(levels, (len(sizes) + 1, 1))
        trials[:-1, i] = sizes
        levels = trials[_first_good(misses(trials)[:, i])]
    return levels


def _first_good(missed: np.ndarray) -> np.ndarray:
    """The first trial that is about as good as the best. The last one is the costate so far."""
    return np.argmax(missed <= 1.05 * missed.min(axis=0) + 1e-3 * np.minimum(missed[0], missed[-1]), axis=0)
