"""Branches and diagrams of steady states, as the verb `trace` gives them."""

from dataclasses import replace
from functools import partial

from contfish.api.problems.states import SteadySource
from contfish.api.recording import Recorder
from contfish.api.results.branches import Branch, Diagram
from contfish.api.verbs.steady.ranges import check_resumable, check_within
from contfish.api.verbs.steady.starts import Start, restored
from contfish.continuation.branches.diagram import DiagramQueue, Extent, Run
from contfish.continuation.branches.plan import BranchPlan
from contfish.continuation.branches.tracing import junction_at, resume, trace_across
from contfish.records import BranchKind, BranchRecord, PointKind
from contfish.steady.base import SteadyProblem
from contfish.steady.finder import Finder
from contfish.steady.survey import run_through, states_across


def trace_states(
    begin: Start, problem: SteadyProblem, plan: BranchPlan, header: BranchRecord, extent: Extent | None, out: Recorder
) -> Branch | Diagram:
    """The branch through the start or, with an `extent`, the whole diagram."""
    source, (name,), tolerance = begin.source, header.varied, header.origin.settings["tolerance"]
    finder = Finder(SteadySource(source), name, tolerance, thorough=extent is not None)
    if begin.given is None:
        out.say("finding a steady state to start from")
        point = finder.start(plan.limits)
        run = run_through(point, *problem.restore(point), plan)
    else:
        run = _run_from_given(problem, begin, name, plan)
    first = out.branch(replace(header, warnings=tuple(finder.notes)), run, hold=extent is not None)
    if extent is None:
        return Branch(first, source)
    queue = DiagramQueue(problem, plan, extent)
    states = states_across(finder, plan.limits, queue.branches, out.say)
    queue.complete(first, states, partial(out.branch, header, hold=True))
    out.release(notes := [*queue.warnings, *finder.gaps[:1]])
    *others, last = queue.branches
    last = replace(last, warnings=(*last.warnings, *notes))
    return Diagram((Branch(record, source) for record in (*others, last)), notes)


def _run_from_given(problem: SteadyProblem, begin: Start, name: str, plan: BranchPlan) -> Run:
    """Resume a branch, switch at a branch point that was found in this parameter, or go through any other point."""
    source, given, ends = begin.source, begin.given, (plan.limits.low, plan.limits.high)
    if isinstance(given, Branch):
        check_resumable(given, BranchKind.BRANCH, {name: ends}, begin.exact)
        return partial(resume, problem, given._record.points, plan)
    assert given is not None
    check_within(given.label, name, source.parameters[name], ends)
    home = given._branch if given.kind == PointKind.BRANCH and begin.exact else None
    if home and home.kind == BranchKind.BRANCH and home.varied == (name,):
        junction = junction_at(problem, home.points, home.points.index(given._record), plan.limits)
        if node := junction.known():
            return partial(trace_across, junction, node, plan)
    return run_through(given._record, *restored(problem, begin), plan)
