"""The best path over an infinite horizon: those to each target, set against the rival."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

from contfish.api.inputs import sources
from contfish.api.inputs.initial import StartStates
from contfish.api.inputs.model import Model
from contfish.api.inputs.times import Times
from contfish.api.problems.paths import PathRequest, steady_tolerance
from contfish.api.problems.states import find_all
from contfish.api.problems.steady import steady_problem
from contfish.api.recording import Recorder, missed_tolerance
from contfish.api.verbs.best.rivals import keeping_on_failure
from contfish.api.verbs.best.saddle_cycles import saddle_cycles
from contfish.constrained.states import unbound_states
from contfish.constrained.steady import ConstrainedProblem
from contfish.control.best.search import BestPathSearch, worth_seeking
from contfish.control.best.verdict import decided
from contfish.control.rival.search import Rival
from contfish.control.targets.choice import unfit
from contfish.errors import ComputationError, InputError
from contfish.records import BranchKind, BranchRecord, PathRecord, PointRecord
from contfish.records.checks import optimality
from contfish.records.path import rank
from contfish.singular.rewriting import linear_controls
from contfish.steady.multistart.search import Found

_ADVICE = "Try a horizon in the objective"
_GLANCE = 0.2  # of the effort of a whole search for steady states, where the best path seems to need none


def request(model: Model, start: StartStates, tolerance: float | None, times: Times) -> PathRequest:
    """Check everything before anything is computed."""
    job, spec = PathRequest(model, start, tolerance, linear=True, times=times), model.spec
    if spec.depends_on_time and not spec.period and not Rival.applies(job.task):
        raise InputError(f"{spec.source}: it depends on t. Give it a period, or give the objective a horizon.")
    return job


def stored_saddles(model: Model, tolerance: float, recorder: Recorder) -> tuple[list[PointRecord], Found]:
    """The saddle points, for paths of this tolerance, and all that the search found. All steady states are stored."""
    recorder.say("searching for steady states")
    found = find_all(model, steady_tolerance(model, tolerance))
    return [state for state in stored_states(model, found.points, tolerance, recorder) if not unfit(state)], found


def stored_states(
    model: Model, states: Sequence[PointRecord], tolerance: float, recorder: Recorder
) -> Sequence[PointRecord]:
    """Store the steady states that were found for paths of this tolerance, and return them with their labels."""
    origin = sources.origin_of(model, tolerance=steady_tolerance(model, tolerance))
    record = BranchRecord(BranchKind.STATES, origin, points=tuple(states), warnings=missed_tolerance(states, tolerance))
    return recorder.put(record).points


def compared_to_targets(job: PathRequest, rival: Rival | None, recorder: Recorder) -> list[PathRecord]:
    """The paths, best first. They are not stored yet."""
    paths, effort = list[PathRecord](), _GLANCE if rival and rival.wanders else 1.0
    discounted = job.space.at({}).discount > 0
    with keeping_on_failure(paths, recorder):
        try:
            lack, doubts = _to_targets(job, rival if discounted else None, effort, recorder, paths)
        except ComputationError as error:
            if not (rival and rival.first()):
                raise
            lack, doubts = str(error), [f"the search for paths to targets failed: {error}"]
        records = sorted(paths, key=rank)
        if rival and (discounted or all(path.has_value for path in records if path.reached)):
            records = decided(rival, records)
    records = records or [job.header(None, f"there is no target for a path: {lack}. {_ADVICE}")]
    if optimality(records[0]) != "global":
        records[0] = replace(records[0], warnings=(*records[0].warnings, *doubts))
    return records


def _to_targets(
    job: PathRequest, rival: Rival | None, effort: float, recorder: Recorder, paths: list[PathRecord]
) -> tuple[str, list[str]]:
    """Add to the paths. Return what to say if there are none, and what was left unexamined.

    The steady states are stored too, and marked if beaten.
    """
    spec = job.model.spec
    if spec.depends_on_time and not spec.period:
        return "the model has a trend in t", []
    if rival and spec.period and linear_controls(spec):
        return "cycles are no targets with a linear control", []
    recorder.say("searching for steady states")
    found = Found((), True) if spec.period else _states(job.model, steady_tolerance(job.model, job.tolerance), effort)
    states = found.points
    cycles, doubts = saddle_cycles(job, states, recorder.say)
    targets = worth_seeking([state for state in states if not unfit(state)], rival) + cycles
    search = BestPathSearch([job.to_target(target, recorder.say, check=True) for target in targets], rival)
    shown = {each: each.with_measures(beaten=int(mark)) for each, mark in zip(targets, search.beaten, strict=True)}
    if not spec.period:
        marked = [shown.get(state, state) for state in states]
        shown |= zip(states, stored_states(job.model, marked, job.tolerance, recorder), strict=True)
    for path in search.paths([shown[target] for target in targets]):
        paths.append(path)
    if labels := ", ".join(search.unexamined):
        doubts += (f"the search reached its limit of work before it had examined all paths to {labels}.",)
    lack = f"none of its {len(states)} steady states is a saddle point" if states else "no steady state was found"
    lack = "; ".join([lack, *(obstacle.rstrip(".") for obstacle in found.obstacles)])
    return "no cycle with defect 0 was found" if spec.period else lack, list(doubts)


def _states(model: Model, tolerance: float, effort: float) -> Found:
    """Those on which no constraint binds, since these paths know none."""
    if not model.spec.constraints:
        return find_all(model, tolerance, effort)
    return unbound_states(cast(ConstrainedProblem, steady_problem(model, tolerance=tolerance)), effort)[0]
