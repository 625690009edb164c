"""The verb `curve`."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any

from contfish.api.inputs import arguments, sources
from contfish.api.inputs.sources import Source
from contfish.api.inputs.starts import Start, read_start, restored
from contfish.api.recording import File, Progress, Recorder, recording
from contfish.api.results.branches import Branch, Diagram
from contfish.api.results.points import Point
from contfish.api.verbs.steady_states import find_start
from contfish.api.verbs.trace import check_resumable, check_within
from contfish.continuation.branches.leg import BranchPlan
from contfish.continuation.branches.tracing import trace_through
from contfish.continuation.curve import Range
from contfish.continuation.curves.following import Follower
from contfish.continuation.curves.plane import ParameterPlane
from contfish.continuation.curves.problem import BOGDANOV_TAKENS, CurveProblem
from contfish.continuation.curves.steady import SteadyFollower
from contfish.continuation.equations import Equations
from contfish.continuation.system import Problem
from contfish.errors import InputError, suggestion
from contfish.records import BranchRecord, End, PointRecord

_FOLLOWED = ("fold", "hopf")


def curve(
    model: Source | Point | Branch,
    follow: str,
    vary: Mapping[str, tuple[float, float]],
    *,
    start: Point | Branch | None = None,
    parameters: Mapping[str, float | str] | None = None,
    at: Mapping[str, float | Iterable[float]] | None = None,
    stop: str | None = None,
    max_points: int = 2000,
    tolerance: float | None = None,
    file: File = None,
    progress: Progress = None,
) -> Diagram:
    """Follow each `fold` or `hopf` point of the start's branch in two parameters.

    `vary` gives their ranges, as in `{"rho": (0.001, 0.2), "c": (0.5, 2)}`; the branch is that in the first.
    A start that is itself such a point is followed alone, a branch gives its events, and a curve is resumed.
    The curves have their cusp, Bogdanov-Takens and Bautin points, and a point at each value in `at`, such
    as `{"c": 1.1}`. The other arguments are those of `trace`, and hold for each curve.
    """
    begin = read_start("curve", model, start, parameters)
    if follow not in _FOLLOWED:
        raise InputError(f"follow: expected 'fold' or 'hopf', not {follow!r}.{suggestion(str(follow), _FOLLOWED)}")
    ranges = _ranges(vary, begin.source)
    plane = _plane(ranges, _wanted(at, ranges))
    tolerance = sources.tolerance_for(begin.source, tolerance)
    most, steps = arguments.count(max_points, "max_points"), sources.steps_for(begin.source)
    course = BranchPlan(plane.limits, (), arguments.condition(stop), most, steps=steps)
    settings = {
        "follow": follow,
        "ranges": {name: list(ends) for name, ends in ranges.items()},
        "at": {name: list(values) for name, values in plane.at.items()},
        "stop": stop,
        "max_points": course.max_points,
        "tolerance": tolerance,
    }

    def header(source: Source) -> BranchRecord:
        return BranchRecord("curve", sources.origin_of(source, **settings), tuple(ranges))

    if not isinstance(begin.source, Equations):
        sources.without_noise(begin.source)  # which refuses linear controls
    given, curves = begin.given, list[Branch]()
    with recording(file, progress) as recorder:
        if isinstance(given, Branch) and given._record.kind == "curve":
            if (followed := given._record.origin.settings["follow"]) != follow:
                raise InputError(f"{given.label}: it is a {followed} curve, and can be resumed only as one.")
            check_resumable(given, "curve", ranges, begin.exact)
            run = partial(_follower(begin.source, follow, plane, tolerance).beyond, given._record.points, course)
            return Diagram([Branch(recorder.branch(header(begin.source), run), begin.source)])
        points, notes = _starts(begin, follow, plane, tolerance, recorder)
        recorder.warnings += notes
        across = plane.p if isinstance(given, Branch) and given.varied == (plane.q,) else plane.q
        while points:
            first, source = points[0], sources.at_parameters(begin.source, points[0].parameters)
            follower = _follower(source, follow, plane, tolerance)
            record = recorder.branch(header(source), partial(follower.through, first, course))
            curves.append(Branch(record, source))
            points = [point for point in points[1:] if not _holds(follower, record, point, across, given)]
    return Diagram(curves, notes)


def curve_problem(record: BranchRecord, source: Source, name: str, limits: Range) -> Problem:
    """The Problem that a finished curve solves, with the named parameter as its p."""
    settings = record.origin.settings
    plane = _plane({**settings["ranges"], name: (limits.low, limits.high)}, {})
    return _follower(source, settings["follow"], plane, settings["tolerance"]).along(record.points, name)


def _ranges(vary: Any, source: Source) -> dict[str, tuple[float, float]]:
    if not isinstance(vary, Mapping) or len(vary) != 2:
        raise InputError('vary: a curve needs two parameters with their ranges, as in {"a": (0, 1), "b": (2, 3)}.')
    place = sources.place_of(source)
    return {arguments.parameter(name, source.parameters, place): arguments.limits(name, vary[name]) for name in vary}


def _wanted(at: Any, ranges: Mapping[str, tuple[float, float]]) -> dict[str, tuple[float, ...]]:
    if at is not None and not (isinstance(at, Mapping) and set(at) <= set(ranges)):
        first, second = ranges
        raise InputError(
            f'at: give values of {first} or {second} by name, as in {{"{second}": {ranges[second][1]:g}}}.'
        )
    return {name: arguments.wanted(name, values, ranges[name]) for name, values in (at or {}).items()}


def _plane(ranges: Mapping[str, tuple[float, float]], at: Mapping[str, tuple[float, ...]]) -> ParameterPlane:
    return ParameterPlane(next(iter(ranges)), {name: Range(*ends) for name, ends in ranges.items()}, at)


def _follower(source: Source, follow: str, plane: ParameterPlane, tolerance: float) -> Follower:
    steady = cache(lambda name: sources.steady_problem(source, name, None, tolerance))
    if isinstance(source, Equations):
        return SteadyFollower(follow, plane, steady, CurveProblem)
    from contfish.steady.curves import ModelCurve

    return SteadyFollower(follow, plane, steady, ModelCurve)


def _starts(
    begin: Start, follow: str, plane: ParameterPlane, tolerance: float, recorder: Recorder
) -> tuple[list[PointRecord], list[str]]:
    """The points to follow, at the parameters that the caller has set, and reservations about their number."""
    given, source = begin.given, begin.source
    if isinstance(given, Branch) and given._record.kind != "branch":
        raise InputError(f"{given.label}: it is a branch of cycles; curves start from steady states.")
    if given is not None:
        for name in set(plane.ranges) - set(given.varied if isinstance(given, Branch) else ()):
            check_within(given.label, name, source.parameters[name], (plane.ranges[name].low, plane.ranges[name].high))
    if isinstance(given, Point) and _is_critical(given, follow):
        return [replace(given._record, parameters=source.parameters)], []
    if isinstance(given, Branch):
        points, notes = given._record.points, list[str]()
        changed = {name: value for name, value in source.parameters.items() if points[0].parameters.get(name) != value}
        points = tuple(replace(point, parameters={**point.parameters, **changed}) for point in points)
    else:
        points, notes = _steady_branch(begin, plane, tolerance, recorder)
    events = [
        point
        for point in points
        if point.kind == follow and all(r.low <= point.parameters[name] <= r.high for name, r in plane.ranges.items())
    ]
    if not events:
        notes.append(f"the branch has no {follow} point within the ranges, so there is no curve to follow.")
    return events, notes


def _is_critical(point: Point, follow: str) -> bool:
    on_curve = point._provenance.origin.settings.get("follow") == follow
    return point.period is None and (point.kind in (follow, BOGDANOV_TAKENS) or on_curve)


def _steady_branch(
    begin: Start, plane: ParameterPlane, tolerance: float, recorder: Recorder
) -> tuple[tuple[PointRecord, ...], list[str]]:
    """The start's branch in the first parameter, with the second brought into its range."""
    source, limits = begin.source, plane.limits
    if (q := plane.bounds.clip(source.parameters[plane.q])) != source.parameters[plane.q]:
        source = source.with_parameters({plane.q: q})
    problem = sources.steady_problem(source, plane.p, limits, tolerance)
    if begin.given is None:
        recorder.say("finding a steady state to start from")
        problem, x = problem.restore(find_start(source, plane.p, (limits.low, limits.high), tolerance))
    else:
        problem, x = restored(problem, begin)

    def observe(position: int, point: PointRecord) -> None:
        recorder.say(f"tracing the steady states: {plane.p} = {point.parameters[plane.p]:.6g}")

    traced = trace_through(problem, x, BranchPlan(limits, steps=sources.steps_for(source)), observe)
    notes = [
        f"the steady states were traced only to {plane.p} = {point.parameters[plane.p]:.8g} ({end}); "
        "there may be more curves beyond."
        for end, point in zip(traced.ends, (traced.points[0], traced.points[-1]), strict=True)
        if end in (End.STALLED, End.MAX_POINTS)
    ]
    return traced.points, notes


def _holds(
    follower: Follower, record: BranchRecord, point: PointRecord, across: str, given: Point | Branch | None
) -> bool:
    """Whether a curve has passed through an event. One of a branch in a third parameter lies in another plane."""
    if isinstance(given, Branch) and given.varied[0] not in record.varied:
        return False
    errors = [each.measures.get("error", 0.0) for each in (point, *record.points)]
    return follower.passes(record.points, point, across, min(1e-5 + 10 * max(errors), 1e-2))
