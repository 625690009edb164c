"""A target on the cheap mesh in space on which paths to it are sought, before they are made accurate."""

from collections.abc import Iterator
from contextlib import suppress

from contfish.control.paths.remeshing import fits
from contfish.control.spaces.kinds import spaces_for
from contfish.control.targets.continuum import Continuum
from contfish.control.targets.cycle import Cycle, stored_orbit
from contfish.control.targets.saddle import NoSaddle, SaddlePoint
from contfish.control.targets.target import Target
from contfish.records import PointRecord
from contfish.space.discretization import Discretization
from contfish.space.error import resolution
from contfish.space.initial import Initial


def coarse_targets(point: PointRecord, space: Discretization, initial: Initial) -> Iterator[Target]:
    """The target on the cheapest mesh that shows it and the start fairly well; then on a finer one."""
    own, found = space.on(resolution.stored_mesh(point.arrays)), 0
    for coarse in spaces_for(space).for_target(space, own, point.arrays["solution"], initial):
        if not fits(coarse, 60):
            return
        with suppress(NoSaddle):
            target = target_on(coarse, point, initial)
            if isinstance(target, Continuum):
                target = target.seen_from(initial.unknowns(target.galerkin)[target.states])
            yield target
            found += 1
        if found == 2:
            return


def target_on(space: Discretization, point: PointRecord, initial: Initial) -> Target:
    """A stored saddle point, cycle or continuum, solved again on this space. Raises NoSaddle."""
    nodal, own = point.arrays["solution"], space.whole.on(resolution.stored_mesh(point.arrays))
    if point.is_cycle:
        cycle = Cycle.near(stored_orbit(point, space.whole), space)
        return cycle.end_for(initial.unknowns(cycle.galerkin)[cycle.states])
    if dimension := min(point.family, point.defect):
        return Continuum.through(space, nodal, own, dimension)
    return SaddlePoint.solved(space, nodal, own)
