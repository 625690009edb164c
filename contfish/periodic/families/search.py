"""The search for families of cycles: from Hopf points, from junctions, from a simulation, and under forcing."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from contfish.continuation.branches.plan import BranchPlan
from contfish.continuation.branches.tracing import Observer, Traced, junction_at, trace_through
from contfish.continuation.newton import NewtonResult, damped_newton
from contfish.periodic.endings import hopf_near
from contfish.periodic.families import offshoots, tracing
from contfish.periodic.families.births import Birth
from contfish.periodic.flow import VectorField
from contfish.periodic.problem import CycleProblem
from contfish.progress import Listener
from contfish.records import BranchRecord, End, PointRecord
from contfish.steady.base import SteadyProblem

Store = Callable[[Callable[[Observer], Traced]], BranchRecord]
"""Runs a trace, and keeps its points as they come."""
Cycle = tuple[CycleProblem, np.ndarray, PointRecord]
"""A cycle that was found by other means than continuation: its problem, its point and its record."""

_POSITIONS = (0.53, 0.07, 0.91)  # in the range, at which forced cycles are sought. Round values are often special


class Families:
    """The families of periodic solutions that a search has traced, and what the user should know of that search."""

    def __init__(self, name: str, plan: BranchPlan, store: Store, say: Listener) -> None:
        self.name, self.plan, self._store, self.say = name, plan, store, say
        self.branches: list[BranchRecord] = []
        self.notes: list[str] = []

    def add(self, trace: Callable[[BranchPlan, Observer], Traced]) -> None:
        self.branches.append(self._store(partial(trace, self.plan)))

    def steady_branch(self, problem: SteadyProblem, x: np.ndarray, states: str, births: str) -> Sequence[PointRecord]:
        """The points of the branch through x, which is not stored. `states` and `births` are what notes call them."""
        traced = trace_through(problem, x, BranchPlan(self.plan.limits), lambda position, point: None)
        if {End.STALLED, End.MAX_POINTS} & set(traced.ends):
            self.notes.append(f"the {states} could not be followed to the end; there may be more {births}.")
        return traced.points

    def is_within(self, point: PointRecord) -> bool:
        return self.plan.limits.low <= point.parameters[self.name] <= self.plan.limits.high

    def note_no_birth(self, states: str, birth: str, born: str, simulated: str | None = None) -> None:
        """Note that nothing is born on the start's branch, and what became of a simulation if there was one."""
        self.notes.append(
            f"the start's branch of {states} has no {birth} with {self.name} from {self.plan.limits.low:g} to "
            f"{self.plan.limits.high:g}, so no {born} is born on it. Try another range, or start from another state."
            + (f" A simulation found none either: {simulated}" if simulated else "")
        )


class CycleFamilies(Families):
    """The families of a flow's cycles. Each is traced once, however many of the starts lead to it."""

    def __init__(self, problem: CycleProblem, plan: BranchPlan, store: Store, say: Listener) -> None:
        super().__init__(problem.settings.parameter, plan, store, say)
        self.problem = problem

    def add_through(self, cycle: Cycle) -> None:
        from contfish.periodic.families.forced import lies_on  # it imports the kernels, which Equations do without

        problem, x, record = cycle
        if not any(lies_on(problem, record, branch.points) for branch in self.branches):
            self.add(partial(tracing.through, problem, x))

    def add_near(self, cycle: PointRecord, p: float, is_solved: bool) -> str | None:
        """The family through a stored cycle, or through the one near it at p. Returns why there is none, if so."""
        problem, x = self.problem.restore(cycle)
        solved = NewtonResult(x[:-1]) if is_solved else damped_newton(problem, x[:-1], p, 30)
        if solved.failure or problem.has_collapsed(solved.last):
            return str(solved.failure or "it shrinks to a steady state")
        self.add(partial(tracing.through, problem, np.append(solved.last, p)))
        return None

    def add_leaving(self, points: Sequence[PointRecord], index: int) -> None:
        """The families that leave a branch point or a period doubling among these points of a family."""
        if offshoots.doubles(points[index]):
            points, index = offshoots.doubled(self.problem, points, index)
        junction = junction_at(self.problem, points, index, self.plan.limits)
        for node in offshoots.ways_out(junction):
            self.add(partial(tracing.from_junction, junction, node))

    def add_born_at(self, point: PointRecord, flow: VectorField) -> str | None:
        """The family of a Hopf point, with the `flow` on that point's mesh. Returns why there is none, if so."""
        settings, p = self.problem.settings, point.parameters[self.name]
        u, where = flow.steady.restore(point)[1][:-1], f"the Hopf point at {self.name} = {p:.8g}"
        hopf = hopf_near(flow.steady, u, settings.limits.clip(p), point.frequency, settings.limits)
        if hopf is None:
            return f"{where} could not be found again at these parameters."
        birth = Birth(flow, hopf, settings)
        if any(tracing.ends_at(birth, branch.points) for branch in self.branches):
            return None
        if (first := birth.first_cycle()) is None:
            if birth.failure:
                return f"no cycles were found beside {where}: {birth.failure}."
            return f"no cycles leave {where} within the range."
        if point.multiplicity > 1:
            self.notes.append(f"{where} is multiple; only one of the families that are born there is traced.")
        self.add(partial(tracing.from_birth, birth, first))
        return None

    def add_forced(self, p: float, search: Callable[..., Iterator[Cycle]]) -> tuple[list[float], list[str]]:
        """Search as `forced_cycles` does, at p and at some other values. Returns the values, and the setbacks.

        A PDE is searched only until one of them has a cycle. Nor does the search go on after a branch was cut short,
        since it would find the rest of that one.
        """
        from contfish.periodic.families.forced import MeanStates

        limits, flow, means, setbacks = self.plan.limits, self.problem.flow, MeanStates(), list[str]()
        values = list(dict.fromkeys([limits.clip(p), *(limits.low + limits.width * s for s in _POSITIONS)]))
        for value in values:
            cut = any({End.STOP, End.MAX_POINTS} & set(branch.ends) for branch in self.branches)
            if cut or (self.branches and flow.mass is not None):
                break
            self.say(f"searching for cycles at {self.name} = {value:.6g}")
            for cycle in search(flow.at(value), self.problem.settings, means, setbacks):
                self.add_through(cycle)
        return values, setbacks
