"""The cycles at which paths may end: one that is given, or those that can be found without a hint.

Without forcing, cycles are born at Hopf points. So the discount rate is varied from a steady state about which paths
oscillate, and the family of each Hopf point is followed back to the model's own rate.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from contfish.continuation.branches.plan import BranchPlan
from contfish.continuation.branches.tracing import Observer, Traced, trace_through
from contfish.continuation.parameter import Range
from contfish.control.paths.remeshing import fits
from contfish.control.paths.task import Task
from contfish.control.targets.choice import cycle_near, distinct_saddles, forced_saddles, oscillates
from contfish.control.targets.cycle import flow_on
from contfish.errors import ComputationError, InputError
from contfish.model.expressions.tree import Name, Number
from contfish.periodic.accuracy import first_mesh
from contfish.periodic.families.search import CycleFamilies
from contfish.periodic.models import ModelFlow
from contfish.periodic.problem import CycleProblem
from contfish.periodic.system import CycleSettings
from contfish.progress import Listener
from contfish.records import BranchKind, BranchRecord, End, PointKind, PointRecord
from contfish.singular.rewriting import linear_controls
from contfish.space.discretization import Discretization
from contfish.steady.problem import ModelProblem, Settings, is_derived

_HOPF_RANGE, _CYCLE_RANGE = 4.0, 1.25  # the factors by which the discount rate may stray
_MOST_POINTS = 120  # of a family of cycles. The branch of steady states may have three times as many
_MOST_FAMILIES = 3
_COARSE = 1e-3  # the tolerance of the families that are traced
_FEWEST_ELEMENTS = 100  # in time, of a path that makes a few turns
_RATE = "<discount rate>"


def cycle_target(point: PointRecord, task: Task, exact: bool = False) -> PointRecord:
    """The cycle of this model that lies near a point. It is `exact` if the point is one."""
    place, spec = point.label or "target", task.written
    if why := _unsupported(task):
        raise InputError(f"{place}: paths to cycles are not supported yet {why}.")
    if point.kind == PointKind.HOPF or (exact and point.is_critical):
        raise InputError(
            f"{place}: it is a {point.kind} point, with a multiplier on the unit circle, and so no saddle."
        )
    if spec.depends_on_time and not spec.period:
        raise InputError(f"{spec.source}: it depends on t but has no period, so it has no cycles.")
    cycle = cycle_near(point, task.space, task.tolerance)
    return replace(cycle, kind=point.kind) if exact else cycle


def saddle_cycles(task: Task, states: Sequence[PointRecord], say: Listener) -> tuple[list[PointRecord], list[str]]:
    """The cycles with defect 0, and reservations about the search. It costs nothing where no state suggests any."""
    if task.written.period:
        if why := _unsupported(task):
            raise InputError(f"{task.written.source}: paths under periodic forcing are not supported yet {why}.")
        say("searching for cycles")
        return forced_saddles(task.space, task.tolerance), []
    if not (suspects := [state for state in states if oscillates(state, task.space)]):
        return [], []
    if why := _unsupported(task) or _unsearched(task):
        found, gaps = [], [f"they are not sought {why}"]
    else:
        search = _HopfSearch(task, say)
        found, gaps = distinct_saddles(cycle for state in suspects for cycle in search.about(state)), search.gaps
    if not (found or gaps) and any(state.defect for state in suspects):
        gaps.append("none with defect 0 was found by varying the discount rate")
    note = (
        "paths oscillate about a steady state with little or no damping, so a cycle may be a better target; but "
        f"{'; '.join(dict.fromkeys(gaps))}. Trace them with cycles, and try those with defect 0."
    )
    return found, [note] if gaps else []


def _unsupported(task: Task) -> str | None:
    """The circumstance, if any, in which there can be no paths to cycles."""
    spec, space = task.written, task.space
    if linear_controls(spec):
        return "with a control in which the Hamiltonian is linear"
    if spec.domain:
        if excess := flow_on(space).excess:
            return f"on this mesh, where {excess}"
        if not (spec.region or fits(space, _FEWEST_ELEMENTS)):  # on a region, a path has a reduced space
            return f"on an interval with {space.size:,} unknowns, for which their dense time elements are too large"
    return None if space.at({}).discount > 0 else "without discounting"


def _unsearched(task: Task) -> str | None:
    """The circumstance, if any, in which cycles must be given."""
    if task.written.domain:
        return "on a domain"
    if task.written.has_moving_discount:
        return "with a discount that varies"
    return None if is_derived(task.written) else "where a part of the canonical system is written by hand"


class _HopfSearch:
    """The search for cycles by way of Hopf points in the discount rate."""

    def __init__(self, task: Task, say: Listener) -> None:
        self._task, self._say, self._rho = task, say, task.space.at({}).discount
        self._space, self._name = _with_rate(task.space, self._rho)
        self._births: list[float] = []
        self.gaps: list[str] = []
        """Why cycles may have been missed."""

    def about(self, state: PointRecord) -> Iterator[PointRecord]:
        """The cycles with defect 0 that the Hopf points on the branch of this steady state lead to."""
        try:
            for hopf in self._hopf_points(state):
                if np.isclose(hopf.parameters[self._name], self._births, rtol=1e-6, atol=0).any():
                    continue
                if len(self._births) == _MOST_FAMILIES:
                    self.gaps.append(f"only {_MOST_FAMILIES} families of them were followed")
                    return
                self._births.append(hopf.parameters[self._name])
                met = [point for point in self._family(hopf) if point.kind == PointKind.AT and point.defect == 0]
                yield from (cycle_target(point, self._task) for point in met)
        except (ComputationError, InputError, np.linalg.LinAlgError) as error:
            self.gaps.append(f"the search for them failed ({str(error).rstrip('.')})")

    def _hopf_points(self, state: PointRecord) -> list[PointRecord]:
        """The Hopf points on the branch of a steady state, from the nearest on."""
        self._say("searching for Hopf points")
        name, limits = self._name, Range(self._rho / _HOPF_RANGE, self._rho * _HOPF_RANGE)
        problem = ModelProblem(self._space.entire, Settings(_COARSE, True, name, limits))
        start = problem.restore(replace(state, parameters=self._space.at({}).parameters))
        branch = trace_through(*start, BranchPlan(limits, max_points=3 * _MOST_POINTS), lambda position, point: None)
        hopfs = [point for point in branch.points if point.kind == PointKind.HOPF]
        return sorted(hopfs, key=lambda point: abs(point.parameters[name] - self._rho))

    def _family(self, hopf: PointRecord) -> list[PointRecord]:
        """The cycles that are born at a Hopf point, with one wherever they pass the model's own rate."""

        def kept(trace: Callable[[Observer], Traced]) -> BranchRecord:
            traced = trace(lambda position, point: self._say("following the cycles of a Hopf point"))
            return BranchRecord(BranchKind.CYCLES, self._task.header.origin, (name,), traced.points, traced.ends)

        name, rates = self._name, (self._rho, hopf.parameters[self._name])
        settings = CycleSettings(name, limits := Range(min(rates) / _CYCLE_RANGE, max(rates) * _CYCLE_RANGE), _COARSE)
        flow = ModelFlow(ModelProblem(self._space, Settings(_COARSE, True, name, limits)), rates[1])
        plan = BranchPlan(limits, (self._rho,), max_points=_MOST_POINTS)
        families = CycleFamilies(CycleProblem(flow, first_mesh(flow), settings), plan, kept, self._say)
        if failure := families.add_born_at(hopf, flow):
            raise ComputationError(failure)
        if any({End.STALLED, End.MAX_POINTS} & set(family.ends) for family in families.branches):
            self.gaps.append("a family of them was not followed to its end")
        return [point for family in families.branches for point in family.points]


def _with_rate(space: Discretization, rate: float) -> tuple[Discretization, str]:
    """The model with its discount rate as a parameter, and the name of that."""
    spec, objective = space.spec, space.spec.objective
    assert objective is not None
    if isinstance(objective.discount, Name) and objective.discount.name in spec.parameters:
        return space, objective.discount.name
    parameters = {**spec.parameters, _RATE: Number(rate)}
    return space.of(replace(spec, parameters=parameters, objective=replace(objective, discount=Name(_RATE)))), _RATE
