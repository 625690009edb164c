"""The verb `trace`."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

from contfish.api import arguments, sources
from contfish.api.branches import Branch
from contfish.api.points import Point
from contfish.api.recording import File, Progress, recording
from contfish.api.sources import Source
from contfish.api.starts import read_start, restored
from contfish.api.states import find_start
from contfish.continuation.curve import Range
from contfish.continuation.leg import Course
from contfish.continuation.tracing import resume, trace_through
from contfish.errors import InputError
from contfish.records import BranchRecord


def trace(
    model: Source | Point | Branch,
    parameter: str,
    range: tuple[float, float],
    *,
    start: Point | Branch | None = None,
    parameters: Mapping[str, float | str] | None = None,
    at: float | Iterable[float] | Mapping[str, Any] | None = None,
    stop: str | None = None,
    max_points: int = 2000,
    stability: bool = True,
    tolerance: float | None = None,
    file: File = None,
    progress: Progress = None,
) -> Branch:
    """Trace steady states in a parameter, both ways from the start, with their bifurcations.

    The start is the point that is given, else the state that the model's guess leads to, else its best
    state. A branch is resumed at both ends. `parameters` are set after those of the start. The branch also
    has a point at each value of `at`, and ends where a condition such as `stop="u.max > 4"` comes true.
    Without `stability` no eigenvalues are computed, so there are no counts and no Hopf points.
    """
    begin = read_start("trace", model, start, parameters)
    source, given = begin.source, begin.given
    name = arguments.parameter(parameter, source.parameters, sources.place_of(source))
    ends = arguments.limits(name, range)
    tolerance = arguments.tolerance(tolerance, sources.STEADY_TOLERANCE)
    course = Course(
        Range(*ends),
        arguments.wanted(name, at, ends),
        arguments.condition(stop),
        arguments.count(max_points, "max_points"),
    )
    problem = sources.steady_problem(source, name, course.limits, tolerance, stability)
    settings = {
        "ranges": {name: list(ends)},
        "at": list(course.at),
        "stop": stop,
        "max_points": course.max_points,
    }
    origin = sources.origin_of(source, **settings, stability=bool(stability), tolerance=tolerance)
    with recording(file, progress) as recorder:
        if isinstance(given, Branch):
            check_resumable(given, "branch", {name: ends}, begin.exact)
            run = partial(resume, problem, given._record.points, course)
        else:
            if given is None:
                recorder.say("finding a steady state to start from")
                problem, x = problem.restore(find_start(source, name, ends, tolerance))
            else:
                check_within(given.label, name, source.parameters[name], ends)
                problem, x = restored(problem, begin)
            run = partial(trace_through, problem, x, course)
        record = recorder.branch(BranchRecord("branch", origin, (name,)), run)
    return Branch(record, source)


def check_within(label: str, name: str, value: float, ends: tuple[float, float]) -> None:
    if not ends[0] <= value <= ends[1]:
        raise InputError(f"{label}: it has {name} = {value:g}, outside the range {ends[0]:g} to {ends[1]:g}.")


def check_resumable(branch: Branch, kind: str, ranges: Mapping[str, tuple[float, float]], exact: bool) -> None:
    advice = f"Start from one of its points instead, such as {branch[-1].label}."
    if branch._record.kind != kind or set(branch.varied) != set(ranges) or not exact:
        varied = " and ".join(branch.varied)
        raise InputError(f"{branch.label}: it can be resumed only as it was traced, in {varied}. {advice}")
    if "closed" in branch.ends:
        raise InputError(f"{branch.label}: it is closed, so there is nothing to resume. {advice}")
    for name, ends in ranges.items():
        for value in (branch[name].min(), branch[name].max()):
            check_within(branch.label, name, value, ends)
