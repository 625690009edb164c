"""Find the steady states of a model with constraints: those off all of them, and those on each set that can bind."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from contfish.constrained.steady import ConstrainedProblem
from contfish.constrained.stiffening import pressed, unregularized
from contfish.continuation.scales import own_scale
from contfish.records import PointRecord
from contfish.space.meshing import search_space
from contfish.steady.multistart.guesses import Guesses
from contfish.steady.multistart.search import Found, ranked
from contfish.steady.states import all_states, same_state, search_on

_EFFORT = 0.15  # of a whole search, for a set that binds. The constraints leave few ways to be steady
_GLANCE = 12  # guesses, for each state, that tell whether a cap on the controls can hold a stock
_SEARCHED = (30.0, 1e4)  # the penalty of a search, relative: on states, and on controls, whose law it only kinks
_COARSE = 1e-3  # its tolerance


def unbound_states(
    problem: ConstrainedProblem, effort: float = 1.0, best: bool = False
) -> tuple[Found, list[PointRecord]]:
    """The very search that the model would have without its constraints: what keeps to them, and what does not."""
    free = all_states(problem.settings.free, effort, best)
    kept = [problem.freed(point) for point in free.points]
    broken = [point for point, own in zip(free.points, kept, strict=True) if not own]
    return replace(free, points=tuple(filter(None, kept))), broken


def constrained_states(problem: ConstrainedProblem, effort: float = 1.0, best: bool = False) -> Found:
    """Search without the constraints, press each state that breaks one on to it, and search each set that can bind.

    With `best`, the search ends if the best states of the model without them keep to them.
    """
    free, broken = unbound_states(problem, effort, best)
    if best and free.points and not broken:
        return free
    if best and broken:
        free, broken = unbound_states(problem, effort)
    points, exhausted, unbound = list(free.points), free.exhausted, len(free.points)
    for binding in _sets(problem):
        starts, new = broken, list[PointRecord]()
        if problem.exact[binding].all():
            held = problem.weighted(binding.astype(float))
            if broken or not free.points or _can_bind(held, free.points, _caps_controls(problem, binding)):
                found = all_states(held, _EFFORT * effort)
                new, exhausted = list(found.points), exhausted and found.exhausted
        elif typical := broken or (free.points if _caps_controls(problem, binding) else ()):
            starts = [*_under_gentle_penalty(problem, typical[0], binding, 3 * _EFFORT * effort), *broken]
        for point in [*new, *filter(None, (pressed(*problem.restore(start), binding) for start in starts))]:
            points += [] if any(same_state(point, old) for old in points) else [unregularized(problem, point)]
    has_saddle = any(point.is_saddle for point in points[unbound:])
    notes = () if has_saddle else free.obstacles
    if broken and not points:
        names = ", ".join(dict.fromkeys(each.name for each in problem.settings.restrictions))
        notes += (f"no steady state was found that keeps to the constraints ({names}), though there are some without.",)
    return Found(ranked(points), exhausted, notes)


def _sets(problem: ConstrainedProblem) -> Iterator[np.ndarray]:
    """The sets of constraints that may bind together.

    No more single inequalities do than an ODE has controls. Penalties come and go by themselves.
    """
    spec, exact = problem.space.spec, problem.exact
    for count in range(1 + (exact.sum() if spec.domain else len(spec.controls))):
        for chosen in combinations(np.flatnonzero(exact), count):
            binding = np.isin(np.arange(len(exact)), chosen)
            yield from [binding] * bool(count) + [binding | ~exact] * (not exact.all())


def _caps_controls(problem: ConstrainedProblem, binding: np.ndarray) -> bool:
    """Whether the set limits a control. It may then hold a stock up, though no free state breaks it."""
    return any(each.on_controls for each, binds in zip(problem.settings.restrictions, binding, strict=True) if binds)


def _can_bind(held: ConstrainedProblem, free: Sequence[PointRecord], caps: bool) -> bool:
    """A quick look for a state with positive multipliers: from each of the `free` states or, for `caps`, from afar."""
    search = search_on(held := held.on(search_space(held.space)))
    if caps:
        starts = Guesses(held.galerkin(0.0)).flat(np.random.default_rng(0), _GLANCE * held.space.states)
    else:
        starts = np.array([held.adopt(*held.restore(point))[:-1] for point in free])
    return any(search.attempts(starts))


def _under_gentle_penalty(
    whole: ConstrainedProblem, typical: PointRecord, binding: np.ndarray, effort: float
) -> tuple[PointRecord, ...]:
    """Search coarsely under a gentle penalty, since under a stiff one Newton's method seldom converges from afar."""
    problem, x = whole.restore(typical)
    penalties = np.array([_SEARCHED[each.on_controls] for each in whole.settings.restrictions])
    searched = whole.weighted(problem.firm_weights(x, own_scale(problem, x), 1.0) * penalties * binding)
    return all_states(searched.posed(tolerance=max(whole.settings.tolerance, _COARSE), stability=False), effort).points
