"""A whole diagram: the branches that leave each branch point, and those through states found by search."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from contfish.continuation.branches.atlas import Atlas
from contfish.continuation.branches.plan import BranchPlan
from contfish.continuation.branches.switching import Junction
from contfish.continuation.branches.tracing import Observer, Traced, junction_at, trace_across, trace_through
from contfish.continuation.curve import Curve
from contfish.continuation.parameter import Range
from contfish.continuation.scales import by_field, natural_sizes
from contfish.continuation.system import Branching, Place, Rejected
from contfish.errors import ComputationError
from contfish.records import BranchRecord, PointKind, PointRecord

Run = Callable[[Observer], Traced]

_CONTINUUM = "some steady states form a continuum, which is no branch, and are left out."
_PLACES = (0.503, 0.002, 0.998, 0.261, 0.747, 0.119, 0.883)  # uneven, since bifurcations favour round numbers


@dataclass(frozen=True)
class Extent:
    """How far a diagram may grow."""

    depth: int = 2
    """The most switches that lead to a branch."""
    branches: int = 12


class DiagramQueue:
    """Gives out the traces that are still to be made, and is told what came of each."""

    def __init__(self, problem: Branching, plan: BranchPlan, extent: Extent) -> None:
        assert problem.parameter is not None
        self._problem, self._name, self._plan, self._extent = problem, problem.parameter, plan, extent
        self._atlas = Atlas(problem, problem.parameter, plan.limits)
        self._junctions: deque[tuple[BranchRecord, int, int]] = deque()
        self._queued: set[int] = set()
        self.warnings: list[str] = []

    def complete(
        self, first: BranchRecord, states: Iterable[PointRecord], store: Callable[[Run], BranchRecord]
    ) -> None:
        """Add to the first branch. Switching leaves half of the count for the branches of `states`."""
        self._add(first, 0)
        switches = self._switches()
        starts = (islice(switches, self._extent.branches // 2), self._searches(states), switches, self._switches())
        for depth, place, run in (start for group in starts for start in group):
            if len(self.branches) >= self._extent.branches:
                self._warn(f"the diagram stopped at its limit of {len(self.branches)} branches, and there are more.")
                return
            try:
                self._add(store(run), depth)
            except ComputationError as error:
                self._warn(f"a branch {place} could not be traced: {error}")

    @property
    def branches(self) -> list[BranchRecord]:
        return self._atlas.branches

    def _add(self, branch: BranchRecord, depth: int) -> None:
        self._atlas.add(branch)
        for i, point in enumerate(branch.points):
            # The point at which a branch was born shares its arrays with the one that has been explored.
            if point.kind == PointKind.BRANCH and id(point.arrays) not in self._queued:
                self._queued.add(id(point.arrays))
                self._junctions.append((branch, i, depth + 1))

    def _switches(self) -> Iterator[tuple[int, str, Run]]:
        while self._junctions:
            branch, index, depth = self._junctions.popleft()
            point = branch.points[index]
            if len(branch.points) == 1 or self._plan.stops_at(point):
                continue
            junction = junction_at(self._problem, branch.points, index, self._plan.limits)
            for run in self._new_at(junction):
                if depth > self._extent.depth:
                    self._warn(f"the diagram stopped at its limit of depth {self._extent.depth}, and there is more.")
                    break
                yield depth, f"from {point.label}", run

    def _new_at(self, junction: Junction) -> Iterator[Run]:
        problem, curve, found = junction.problem, junction.curve, False
        for node in junction.ways_out():
            found = True
            if problem.margin(node.x, curve.scale) < -1e-7:
                continue
            if not junction.is_isolated(node):
                self._warn(_CONTINUUM)
            elif not self._atlas.holds(Place(problem, node.x, node.tangent), curve.sizes):
                yield partial(trace_across, junction, node, self._fenced())
        if not (found or junction.is_vertical) and curve.limits.low < junction.x[-1] < curve.limits.high:
            self._warn(f"no other branch was found at the branch point {junction.record.label}.")

    def _searches(self, states: Iterable[PointRecord]) -> Iterator[tuple[int, str, Run]]:
        limits = self._plan.limits
        for state in states:
            if self._plan.stops_at(state):
                continue
            if not self._problem.is_isolated(state, self.branches[0].points[0]):
                self._warn(_CONTINUUM)
                continue
            problem, x = self._problem.restore(state)
            sizes = natural_sizes(problem, x, limits, unknown=0.0)
            curve = Curve(problem, limits, sizes if sizes.all() else natural_sizes(problem, x, limits))
            if not self._atlas.holds(Place(problem, x, _tangent(curve, x)), by_field(sizes, problem.fields), blur=1e-4):
                yield 0, f"at {self._name} = {x[-1]:.8g}", partial(trace_through, problem, x, self._fenced())

    def _fenced(self) -> BranchPlan:
        return replace(self._plan, fences=tuple(self._atlas.loose_ends))

    def _warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)


def places_to_search(limits: Range) -> list[float]:
    """Values across the range. One that spans decades gets some that are evenly spread in the logarithm."""
    low, high = limits.low, limits.high
    values = [low + fraction * limits.width for fraction in _PLACES]
    if low * high > 0 and not 1 / 30 < high / low < 30:
        fractions = (0.03, 0.3, 0.55) if low > 0 else (0.97, 0.7, 0.45)
        values[-2:] = [low * (high / low) ** fraction for fraction in fractions]
    return values


def _tangent(curve: Curve, x: np.ndarray) -> np.ndarray:
    try:
        return curve.node(x, curve.along_parameter()).tangent
    except Rejected:
        return curve.along_parameter()
