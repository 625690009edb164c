"""Find the steady states of a model with constraints: those off all of them, and those on each set that can bind."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from itertools import combinations

import numpy as np

from contfish.constrained.steady import ConstrainedProblem, own_scale
from contfish.continuation.newton import newton
from contfish.continuation.search import Found, Solution, ranked
from contfish.records import PointRecord
from contfish.steady.states import all_states, resolved, same_state

_EFFORT = 0.15  # of a whole search, for a set that binds. The constraints leave few ways to be steady
_SEARCHED, _ROUGH = 30.0, 1e-3  # the penalty, relative, and the tolerance of a search
_SHARPENINGS = 5
_GENTLE, _STEP = 1e-2, 10.0  # the first penalty, relative, and its growth in one step


def unbound_states(problem: ConstrainedProblem, effort: float = 1.0) -> tuple[Found, list[PointRecord]]:
    """The very search that the model would have without its constraints: what keeps to them, and what does not."""
    free = all_states(problem.settings.free, effort)
    kept = [problem.freed(point) for point in free.points]
    broken = [point for point, own in zip(free.points, kept, strict=True) if not own]
    return replace(free, points=tuple(filter(None, kept))), broken


def constrained_states(problem: ConstrainedProblem, effort: float = 1.0) -> Found:
    """Each state that breaks a constraint is pressed on to it, and each set of constraints is searched as well."""
    free, broken = unbound_states(problem, effort)
    points, exhausted, unbound = list(free.points), free.exhausted, len(free.points)
    for binding in _sets(problem):
        starts, new = broken, list[PointRecord]()
        if _exact(problem)[binding].all():
            found = all_states(problem.weighted(binding.astype(float)), _EFFORT * effort)
            new, exhausted = list(found.points), exhausted and found.exhausted
        elif broken:
            starts = [*_under_gentle_penalty(problem, broken[0], binding, 3 * _EFFORT * effort), *broken]
        for point in [*new, *filter(None, (_pressed(problem, start, binding) for start in starts))]:
            points += [] if any(same_state(point, old) for old in points) else [point]
    held = any(point.measures.get("defect") == 0 for point in points[unbound:])
    notes = () if held else free.obstacles
    if broken and not points:
        names = ", ".join(dict.fromkeys(each.name for each in problem.settings.restrictions))
        notes += (f"no steady state was found that keeps to the constraints ({names}), though there are some without.",)
    return Found(ranked(points), exhausted, notes)


def _exact(problem: ConstrainedProblem) -> np.ndarray:
    return np.array([each.exact for each in problem.settings.restrictions], bool)


def _sets(problem: ConstrainedProblem) -> Iterator[np.ndarray]:
    """No more single inequalities bind at once than an ODE has controls. Penalties come and go by themselves."""
    spec, exact = problem.space.spec, _exact(problem)
    for count in range(1 + (exact.sum() if spec.domain else len(spec.controls))):
        for chosen in combinations(np.flatnonzero(exact), count):
            binding = np.isin(np.arange(len(exact)), chosen)
            yield from [binding] * bool(count) + [binding | ~exact] * (not exact.all())


def _under_gentle_penalty(
    whole: ConstrainedProblem, typical: PointRecord, binding: np.ndarray, effort: float
) -> tuple[PointRecord, ...]:
    """Rough states. Under a stiff penalty, Newton's method would seldom converge from afar."""
    rough = replace(whole.settings, tolerance=max(whole.settings.tolerance, _ROUGH), stability=False)
    problem, x = whole.restore(typical)
    searched = copy(whole.weighted(problem.firm_weights(x, own_scale(problem, x), _SEARCHED) * binding))
    searched.settings = rough
    return all_states(searched, effort).points


def _pressed(whole: ConstrainedProblem, start: PointRecord, binding: np.ndarray) -> PointRecord | None:
    """The state that a start leads to as its penalties are stiffened step by step."""
    problem, x = whole.restore(start)
    soft, scale = binding & ~_exact(problem), own_scale(problem, x)
    weights, penalty, step = problem.firm_weights(x, scale, 1.0) * binding, _GENTLE / _STEP, _STEP
    penalty = max([penalty, *(problem.weights / np.where(soft, weights, np.inf))])
    while step > 1.2:
        trial = problem.weighted(np.where(soft, weights * penalty * step, weights))
        if (u := newton(trial, x[:-1], 0.0, 30)) is None:
            step = np.sqrt(step) * soft.any()
            continue
        problem, x, penalty, step = trial, np.append(u, 0.0), penalty * step, min(step**2, _STEP)
        margins = problem.margins(x, scale := own_scale(problem, x))
        if (problem.weights >= 0.5 * problem.firm_weights(x, scale))[soft & (margins > 0)].all():
            problem = problem.weighted(problem.weights * ~(soft & (margins <= 0)))
            return _sharpened(problem, u, soft) if problem.weights.any() else None
    return None


def _sharpened(problem: ConstrainedProblem, u: np.ndarray, soft: np.ndarray) -> PointRecord | None:
    """The state on its own mesh, with its penalties stiffened further for as long as its error is their breach."""
    best, tolerance = resolved(problem, Solution(u)), problem.settings.tolerance
    for _ in range(_SHARPENINGS if soft.any() else 0):
        if best is None or best.measures.get("error", 0.0) <= tolerance:
            break
        problem, x = problem.restore(best)
        problem = problem.weighted(problem.weights * np.where(soft, _STEP, 1.0))
        stiffer = newton(problem, x[:-1], 0.0, 30)
        point = None if stiffer is None else resolved(problem, Solution(stiffer))
        if not (point and point.measures["error"] < best.measures["error"]):
            break
        best = point
    return best
