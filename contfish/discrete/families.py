"""The search for the families of a map's periodic points, which are born at period doublings."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from contfish.continuation.branches.plan import BranchPlan
from contfish.continuation.branches.tracing import trace_through
from contfish.continuation.newton import damped_newton
from contfish.discrete.periodic_points import PeriodicPointProblem, offshoots
from contfish.periodic.families.search import Families, Store
from contfish.progress import Listener
from contfish.records import End, PointKind, PointRecord

DOUBLING = PointKind.PERIOD_DOUBLING
_SAME = 1e-6  # of the range: a family that ends so near a doubling is the one that is born there


class PeriodicPointFamilies(Families):
    """The families of a map's periodic points. One that joins two period doublings is traced once."""

    def __init__(self, problem: PeriodicPointProblem, name: str, plan: BranchPlan, store: Store, say: Listener) -> None:
        super().__init__(name, plan, store, say)
        self.problem = problem

    def add_doubled(self, points: Sequence[PointRecord], near: float | None = None) -> bool:
        """The family of each doubling within the range, or of the one nearest to a value. False if there is none."""
        values = [point.parameters[self.name] for point in points]
        found = [i for i, point in enumerate(points) if point.kind == DOUBLING and self.is_within(point)]
        for i in found if near is None else sorted(found, key=lambda i: abs(values[i] - near))[:1]:
            tips = (branch.points[-1] for branch in self.branches if branch.ends[1] is End.BRANCH_POINT)
            if not any(abs(tip.parameters[self.name] - values[i]) < _SAME * self.plan.limits.width for tip in tips):
                self.add_leaving(points, i)
        return bool(found)

    def add_near(self, point: PointRecord, p: float) -> str | None:
        """The family through the point at p that lies near a stored one. Returns why there is none, if so."""
        problem, x = self.problem.restore(point)
        solved = damped_newton(problem, x[:-1], p, 30)
        if solved.failure or problem.least_period(solved.last) < problem.period:
            return str(solved.failure or "its period is shorter there")
        self.add(partial(trace_through, problem, np.append(solved.last, p)))
        return None

    def add_leaving(self, points: Sequence[PointRecord], index: int) -> None:
        """The families that leave a branch point or a period doubling among these points of a branch."""
        families = list(offshoots(self.problem, points, index, self.plan))
        for family in families:
            self.add(family)
        if not families:
            where = f"{self.name} = {points[index].parameters[self.name]:.8g}"
            self.notes.append(f"no family of valid periodic points was found to leave {where} within the range.")
