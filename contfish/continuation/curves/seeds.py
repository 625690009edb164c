"""Trace the curves through a set of points, each curve once."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from contfish.continuation.branches.diagram import Run
from contfish.continuation.branches.plan import BranchPlan
from contfish.continuation.curves.following import Follower
from contfish.errors import ComputationError
from contfish.records import BranchRecord, End, PointRecord

_SAME, _FARTHEST = 1e-5, 1e-2  # the distance within which two points are one: if exact, and whatever their errors

FollowerAt = Callable[[Mapping[str, float]], Follower]
"""Gives the Follower for the model at a point's parameters."""


class Seed(NamedTuple):
    """A point from which a curve may start."""

    point: PointRecord
    held: str
    """The parameter that is constant along the line on which it was found."""
    required: bool = True
    """Whether it is an error, and no mere warning, if no curve passes through it."""


@dataclass(frozen=True)
class SeedTracer:
    """Traces a curve from each seed that no earlier curve has passed through."""

    follower_at: FollowerAt
    plan: BranchPlan
    store: Callable[[PointRecord, Run], BranchRecord]
    """Makes the record of the curve through a point."""
    apart: bool = False
    """Whether each seed lies in a plane of its own, as the events of a branch in a third parameter do."""

    def curves(self, seeds: Sequence[Seed], notes: list[str]) -> Iterator[tuple[PointRecord, BranchRecord]]:
        """Each start with its curve. `notes` gets the failures at seeds that are not required."""
        while seeds:
            (first, _, required), *seeds = seeds
            follower = self.follower_at(first.parameters)
            try:
                curve = self.store(first, partial(follower.through, first, self.plan))
            except ComputationError as error:
                if required:
                    raise
                notes.append(str(error))
                continue
            yield first, curve
            if {End.STOP, End.MAX_POINTS} & set(curve.ends):  # further seeds might lie on what was left of this curve
                seeds = [seed for seed in seeds if seed.required]
            seeds = [seed for seed in seeds if self.apart or not _lies_on(follower, curve, seed)]


def _lies_on(follower: Follower, curve: BranchRecord, seed: Seed) -> bool:
    tolerance = min(_SAME + 10 * max(each.error for each in (seed.point, *curve.points)), _FARTHEST)
    return follower.passes(curve.points, seed.point, seed.held, tolerance)
