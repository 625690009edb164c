"""Branches and diagrams of steady states, as the verb `trace` gives them."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from contfish.api.inputs import arguments, sources
from contfish.api.inputs.sources import Source
from contfish.api.inputs.variants import Rules
from contfish.api.problems.states import Finder, find_start
from contfish.api.problems.steady import steady_problem, steps_for
from contfish.api.recording import File, Progress, recording
from contfish.api.results.branches import Branch, Diagram
from contfish.api.results.points import Point
from contfish.api.verbs.steady.ranges import check_resumable, check_within
from contfish.api.verbs.steady.starts import Start, read_start, restored
from contfish.continuation.branches.diagram import DiagramQueue, Extent, Run, places_to_search
from contfish.continuation.branches.plan import BranchPlan
from contfish.continuation.branches.tracing import junction_at, resume, trace_across, trace_through
from contfish.continuation.parameter import Range
from contfish.errors import ComputationError, InputError
from contfish.progress import Listener
from contfish.records import BranchKind, BranchRecord, PointKind, PointRecord
from contfish.steady.base import SteadyProblem
from contfish.steady.families import on_continuum

_SIDE_EFFORT = 0.25  # of a full search, at each further value of the parameter
_SIDE_TOLERANCE = 1e-4  # of the states found there, which are only starts, and mostly lie on known branches


def trace_states(
    model: Source | Point | Branch,
    parameter: str,
    range: tuple[float, float],
    *,
    all: bool = False,
    start: Point | Branch | None = None,
    parameters: Mapping[str, float | str] | None = None,
    control: Rules = None,
    cooperative: bool = False,
    at: float | Iterable[float] | Mapping[str, Any] | None = None,
    stop: str | None = None,
    max_step: Mapping[str, float] | None = None,
    max_points: int = 2000,
    max_depth: int = 2,
    max_branches: int = 12,
    stability: bool = True,
    tolerance: float | None = None,
    file: File = None,
    progress: Progress = None,
) -> Branch | Diagram:
    """Takes the arguments of `trace`, but for a path."""
    ranges = {str(parameter): range}
    begin = read_start("trace", model, start, parameters, control=control, ranges=ranges, cooperative=cooperative)
    source = begin.source
    name = arguments.parameter(parameter, source.parameters, sources.place_of(source))
    ends = arguments.limits(name, range)
    tolerance = sources.tolerance_for(source, tolerance)
    plan = BranchPlan(
        Range(*ends),
        arguments.wanted(name, at, ends),
        arguments.condition(stop),
        arguments.count(max_points, "max_points"),
        stride=arguments.stride(max_step),
        steps=steps_for(source),
    )
    extent = Extent(arguments.count(max_depth, "max_depth", 0), arguments.count(max_branches, "max_branches"))
    if all and not stability:
        raise InputError("trace: all=True needs stability, since branch points are found from the eigenvalues.")
    problem = steady_problem(source, name, plan.limits, tolerance, stability)
    settings = {
        "ranges": {name: list(ends)},
        "at": list(plan.at),
        "stop": stop,
        "max_points": plan.max_points,
        **({"max_step": {key: float(size) for key, size in max_step.items()}} if max_step else {}),
    }
    origin = sources.origin_of(source, **settings, stability=bool(stability), tolerance=tolerance)
    with recording(file, progress) as recorder:
        header = BranchRecord(BranchKind.BRANCH, origin, (name,))
        store = partial(recorder.branch, header, hold=bool(all))
        finder = Finder(source, name, tolerance, thorough=bool(all))
        if begin.given is None:
            recorder.say("finding a steady state to start from")
            point = find_start(source, name, ends, tolerance, finder)
            run = _trace_of_point(point, *problem.restore(point), plan)
            first = recorder.branch(replace(header, warnings=tuple(finder.notes)), run, hold=bool(all))
        else:
            first = store(_trace_of_given(problem, begin, name, plan))
        if not all:
            return Branch(first, source)
        survey = DiagramQueue(problem, plan, extent)
        survey.complete(first, states_across(source, name, plan.limits, tolerance, finder, recorder.say), store)
        recorder.release(survey.warnings)
    *others, last = survey.branches
    last = replace(last, warnings=(*last.warnings, *survey.warnings))
    return Diagram((Branch(record, source) for record in (*others, last)), survey.warnings)


def _trace_of_given(problem: SteadyProblem, begin: Start, name: str, plan: BranchPlan) -> Run:
    source, given, ends = begin.source, begin.given, (plan.limits.low, plan.limits.high)
    if isinstance(given, Branch):
        check_resumable(given, BranchKind.BRANCH, {name: ends}, begin.exact)
        return partial(resume, problem, given._record.points, plan)
    assert given is not None
    check_within(given.label, name, source.parameters[name], ends)
    home = given._branch
    if (
        given.kind == PointKind.BRANCH
        and begin.exact
        and home
        and home.kind == BranchKind.BRANCH
        and home.varied == (name,)
    ):
        junction = junction_at(problem, home.points, home.points.index(given._record), plan.limits)
        if node := junction.known():
            return partial(trace_across, junction, node, plan)
    return _trace_of_point(given._record, *restored(problem, begin), plan)


def _trace_of_point(point: PointRecord, problem: SteadyProblem, x: np.ndarray, plan: BranchPlan) -> Run:
    # A curved continuum may have gone unseen. On a mesh, looking for one again would be dear.
    suspect = point.family > problem.held or (len(point.arrays["solution"]) == 1 and len(x) < 50)
    if suspect and on_continuum(problem, x, plan.limits):
        raise ComputationError(
            f"the start lies on a continuum of steady states at every {problem.parameter}, and no conserved sum of "
            "the states picks one of them. If another quantity is conserved, use it to remove a state."
        )
    return partial(trace_through, problem, x, plan)


def states_across(
    source: Source, name: str, limits: Range, tolerance: float, own: Finder, say: Listener
) -> Iterator[PointRecord]:
    """Search at the source's value of the parameter, as `own` may have done, and then briefly across the range."""
    coarse = Finder(source, name, max(_SIDE_TOLERANCE, tolerance))
    searches = [(own, limits.clip(source.parameters[name]), 1.0)]
    for finder, value, effort in searches + [(coarse, value, _SIDE_EFFORT) for value in places_to_search(limits)]:
        say(f"searching for steady states at {name} = {value:.6g}")
        with suppress(InputError, ComputationError):  # the model need not be valid all over the range
            yield from sorted(finder.at(value, effort), key=_is_patterned)


def _is_patterned(state: PointRecord) -> bool:
    """Patterns may be countless, and must not use up a diagram's branches before the flat states have theirs."""
    nodal = state.arrays["solution"]  # a row for each node
    return bool((np.ptp(nodal, axis=0) > 1e-6 * np.abs(nodal).max(axis=0)).any())
