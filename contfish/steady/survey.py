"""Where the branches of a diagram of steady states start: at a point, at a branch point, or at what a search finds.

A search at a further value of the parameter begins with the states that the traced branches have there, as in
deflated continuation (Farrell, Beentjes and Birkisson 2016, arXiv:1603.00809). Its guesses are then made from all that
is known, and only what is new is refined and recorded.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from contfish.continuation.branches.diagram import Run, places_to_search
from contfish.continuation.branches.plan import BranchPlan
from contfish.continuation.branches.tracing import trace_through
from contfish.continuation.parameter import Range
from contfish.errors import ComputationError, InputError
from contfish.progress import Listener
from contfish.records import BranchRecord, PointRecord
from contfish.steady.base import SteadyProblem
from contfish.steady.families import on_continuum
from contfish.steady.finder import Finder
from contfish.steady.multistart.search import Crossing

_SIDE_EFFORT = 0.25  # of a full search, at each further value of the parameter
_SIDE_TOLERANCE = 1e-4  # of the states found there, which are only starts
_FEW = 50  # unknowns of an ODE, up to which looking again for a continuum is cheap
_FLAT = 1e-6  # of a field's size: a state that varies less is no pattern


def run_through(point: PointRecord, problem: SteadyProblem, x: np.ndarray, plan: BranchPlan) -> Run:
    """The tracing of the branch through a point, which is restored as x. One on a continuum has none."""
    # A curved continuum may have gone unseen. On a mesh, looking for one again would be dear.
    suspect = point.family > problem.held or (len(point.arrays["solution"]) == 1 and len(x) < _FEW)
    if suspect and on_continuum(problem, x, plan.limits):
        raise ComputationError(
            f"the start lies on a continuum of steady states at every {problem.parameter}, and no conserved sum of "
            "the states picks one of them. If another quantity is conserved, use it to remove a state."
        )
    return partial(trace_through, problem, x, plan)


def states_across(
    finder: Finder, limits: Range, branches: Sequence[BranchRecord], say: Listener
) -> Iterator[PointRecord]:
    """Search at the model's value of the parameter, and then briefly across the range. `branches` may grow meanwhile.

    Flat states come first, since patterns may be countless, and would use up a diagram's branches.
    """
    sides = [(value, _SIDE_EFFORT, _SIDE_TOLERANCE) for value in places_to_search(limits)]
    for value, effort, tolerance in [(limits.clip(finder.value), 1.0, 0.0), *sides]:
        place = f"{finder.name} = {value:.6g}"
        say(f"searching for steady states at {place}")
        known = [crossing for branch in branches for crossing in _crossings(branch, finder.name, value)]
        try:
            yield from sorted(finder.at(value, effort, tolerance, known), key=_is_patterned)
        except InputError:
            continue  # the model need not be valid all over the range
        except ComputationError as error:
            finder.gaps.append(f"the search at {place} failed, so branches may be missing: {error}")


def _crossings(branch: BranchRecord, name: str, value: float) -> Iterator[Crossing]:
    offsets = np.array([point.parameters[name] for point in branch.points]) - value
    for i in np.flatnonzero(np.sign(offsets[:-1]) != np.sign(offsets[1:])):
        yield Crossing(branch.points[i], branch.points[i + 1], offsets[i] / (offsets[i] - offsets[i + 1]))


def _is_patterned(state: PointRecord) -> bool:
    nodal = state.arrays["solution"]  # a row for each node
    return bool((np.ptp(nodal, axis=0) > _FLAT * np.abs(nodal).max(axis=0)).any())
