"""Trace a family of cycles, with the Hopf points at its ends."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from contfish.continuation import tracing
from contfish.continuation.leg import Course
from contfish.continuation.newton import field_sizes
from contfish.continuation.system import Place
from contfish.continuation.tracing import Observer, Traced
from contfish.periodic.births import Birth
from contfish.periodic.endings import hopf_near, lingers
from contfish.periodic.problem import CycleProblem
from contfish.records import End, PointRecord

_REGULAR = ("regular", "at")


def from_birth(birth: Birth, first: Place, course: Course, observer: Observer) -> Traced:
    return _finished(birth.problem, tracing.trace_from(first, course, observer, birth.record(), End.HOPF), course)


def through(problem: CycleProblem, x: np.ndarray, course: Course, observer: Observer) -> Traced:
    return _finished(problem, tracing.trace_through(problem, x, course, observer), course)


def resumed(problem: CycleProblem, known: Traced, course: Course, observer: Observer) -> Traced:
    """Go on from each end that is not the end of the family itself."""
    first, last = (_final(known, side) for side in (0, -1))
    if not (first or last):
        return _finished(problem, tracing.resume(problem, known.points, course, observer), course)
    if first and last:
        return Traced(known.points, (first, last))
    if first:
        return _finished(problem, _onward(problem, known.points, first, course, observer), course)
    assert last
    count = len(known.points)
    traced = _onward(problem, known.points[::-1], last, course, lambda i, point: observer(count - 1 - i, point))
    return _finished(problem, Traced(traced.points[::-1], traced.ends[::-1]), course)


def solutions_at(problem: CycleProblem, points: Sequence[PointRecord], p: float) -> list[PointRecord]:
    parameters = np.array([point.parameters[problem.settings.parameter] for point in points])
    return list(tracing.solve_at(problem, points, parameters, p, problem.settings.limits))


def ends_at(birth: Birth, points: Sequence[PointRecord]) -> bool:
    """Whether these points end at its Hopf point, which they may have found on another mesh."""
    problem, hopf, last = birth.problem, birth.hopf, points[-1]
    if last.kind != "hopf" or len(points) == 1:
        return False
    x, slack = problem.adopt(*problem.restore(last)), 1e-6 + 10 * last.measures["error"]
    sizes = np.abs([hopf.u, problem.adopt(*problem.restore(points[-2]))[: len(hopf.u)]]).max(axis=0)
    return bool(
        abs(x[-1] - hopf.p) <= slack * problem.settings.limits.typical(hopf.p)
        and abs(x[-2] - birth.period) <= 100 * slack * birth.period
        and (np.abs(x[: len(hopf.u)] - hopf.u) <= 1e-2 * field_sizes(sizes, problem.flow.fields)).all()
    )


def _final(known: Traced, side: int) -> End | None:
    if known.points[side].kind == "hopf":
        return End.HOPF
    return End.HOMOCLINIC if known.ends[side] is End.HOMOCLINIC else None


def _onward(
    problem: CycleProblem, known: Sequence[PointRecord], end: End, course: Course, observer: Observer
) -> Traced:
    """An event at the tip is found again, from the point before it."""
    tip = max((i for i, point in enumerate(known) if point.kind in _REGULAR), default=len(known) - 1)
    for position, point in enumerate(known[:tip]):
        observer(position, point)
    here, x = problem.restore(known[tip])
    start = Place(here, x, x - here.adopt(*problem.restore(known[tip - 1])))
    course = replace(course, max_points=course.max_points + 1)
    traced = tracing.trace_from(start, course, lambda i, point: observer(tip + i, point), known[tip], end)
    return Traced((*known[:tip], *traced.points), traced.ends)


def _finished(problem: CycleProblem, traced: Traced, course: Course) -> Traced:
    points, last = _ended(problem, list(traced.points), traced.ends[1], course)
    points, first = _ended(problem, points[::-1], traced.ends[0], course)
    return Traced(tuple(points[::-1]), (first, last))


def _ended(problem: CycleProblem, points: list[PointRecord], end: End, course: Course) -> tuple[list[PointRecord], End]:
    """Add the Hopf point that the points lead to, and the wanted ones that lie just before it."""
    here, x = problem.restore(points[-1])
    orbit, name = here.orbit(x[:-1], float(x[-1])), problem.settings.parameter
    if end is End.UNBOUNDED and here.reference is not None and lingers(orbit):
        return points, End.HOMOCLINIC
    if end is not End.HOPF or len(points) == 1:
        return points, end
    if points[-1].kind != "hopf":
        hopf = hopf_near(orbit.flow.steady, orbit.mean, float(x[-1]), 2 * np.pi / orbit.period, course.limits)
        assert hopf is not None
        points = [*points, Birth(orbit.flow, hopf, problem.settings).record()]
    before, at_hopf = (point.parameters[name] for point in points[-2:])
    wanted = sorted({p for p in course.at if (p - before) * (p - at_hopf) < 0}, reverse=at_hopf < before)
    between = [point for p in wanted for point in solutions_at(problem, points[-2:], p)]
    return [*points[:-1], *between, points[-1]], end
