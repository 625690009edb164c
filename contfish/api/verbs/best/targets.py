"""The steady states among which paths have their targets: found for a model, and stored."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import cast

from contfish import threads
from contfish.api.inputs import sources
from contfish.api.inputs.model import Model
from contfish.api.problems.paths import steady_tolerance
from contfish.api.problems.states import find_all
from contfish.api.problems.steady import steady_problem
from contfish.api.recording import Recorder, missed_tolerance
from contfish.api.verbs.steady.starts import Start, restored
from contfish.constrained.states import unbound_states
from contfish.constrained.steady import ConstrainedProblem
from contfish.control.best.comparison import Caller
from contfish.errors import ComputationError
from contfish.records import BranchKind, BranchRecord, PointRecord
from contfish.steady import families
from contfish.steady.multistart.search import Found, Solution


def caller_for(model: Model, tolerance: float, recorder: Recorder) -> Caller:
    """The verb's side of a search for paths of this tolerance."""

    def say(text: str) -> None:
        if not threads.in_worker():  # the user's function is called from the user's thread alone
            recorder.say(text)

    def steady_states(unbound: bool) -> Found:
        say("searching for steady states")
        fine = steady_tolerance(model, tolerance)
        if unbound and model.spec.constraints:
            return unbound_states(cast(ConstrainedProblem, steady_problem(model, tolerance=fine)), 1.0)[0]
        return find_all(model, fine)

    return Caller(say, steady_states, partial(stored_states, model, tolerance=tolerance, recorder=recorder))


def stored_states(
    model: Model, states: Sequence[PointRecord], tolerance: float, recorder: Recorder
) -> Sequence[PointRecord]:
    """Store the steady states that were found for paths of this tolerance, and return them with their labels."""
    origin = sources.origin_of(model, tolerance=steady_tolerance(model, tolerance))
    record = BranchRecord(BranchKind.STATES, origin, points=tuple(states), warnings=missed_tolerance(states, tolerance))
    return recorder.put(record).points


def steady_target(point: PointRecord, begin: Start) -> PointRecord:
    """A steady state that was given as a target, solved again unless it is exact and has its defect."""
    if begin.exact and point.has_defect:
        return point
    problem, x = restored(steady_problem(begin.source), begin)
    family = max(families.dimension(problem, x[:-1], 0.0), int(problem.has_symmetry(x)))
    if (recorded := Solution(x[:-1], family).recorded(problem)) is None:
        raise ComputationError(f"{point.label or 'target'}: the equations have no derivative there.")
    return replace(recorded[1], label=point.label)
