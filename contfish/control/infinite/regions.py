"""Paths on a region. They are solved in a reduced space, which grows until the whole mesh would add nothing."""

import numpy as np

from contfish.control.infinite.samples import difference
from contfish.control.paths.remeshing import fits, solved_on
from contfish.control.paths.system import Trajectory
from contfish.space.discretization import Discretization
from contfish.space.error import resolution
from contfish.space.reduction import enrichment
from contfish.space.reduction.reduced import Reduced

_COARSE = 5e-3  # the relative part of a coarse path that its reduced space may lack
_ROUNDS = 12
_LARGEST = 400  # unknowns


def enriched(path: Trajectory) -> Reduced | None:
    """A better space for a coarse path, if it needs one."""
    if not isinstance(space := path.system.target.space, Reduced) or space.size > _LARGEST / 3:
        return None
    if (holding := _holding(path)) is not space:
        return holding
    return lack.supplied(_COARSE) if (lack := _lack(path)).size > _COARSE else None


def resolved(path: Trajectory, tolerance: float, accuracy: float) -> tuple[Trajectory, float, float]:
    """The path on a mesh that meets the tolerance, and the errors of its value and its profiles, by a higher degree."""
    space: Discretization = _holding(path)
    for remaining in range(_ROUNDS, -1, -1):
        path, _ = saturated(path, space, tolerance, accuracy)
        space = path.system.target.space
        richer, rest = saturated(path, space.finer, tolerance, accuracy)
        change, starts = path.change_to(richer), path.prescribed[0].expressions
        error = resolution.error_from(change, path.system.target.galerkin, starts) + rest
        blur = difference(path, richer)
        if error - rest <= 0.6 * tolerance or not remaining or richer.system.target.space.size > _LARGEST:
            break
        marked = space.mesh.worst(_local_errors(path, richer))
        if not (finer := resolution.refined(space.whole, marked, "path")):
            break
        path, space = richer, richer.system.target.space.on(finer.mesh)
    return path, error, blur


def saturated(path: Trajectory, space: Discretization, tolerance: float, accuracy: float) -> tuple[Trajectory, float]:
    """The path on this space's mesh, and the relative error that the reduction leaves in its value.

    A current spreads what is lacking over the other functions too. With one, the last gain must also have been small.
    """
    wanted, solved = 0.03 * np.sqrt(tolerance), space is path.system.target.space
    if not solved:
        system = path.system.in_space(space)
        path = system.path(path.carried(system))
    settled, timing = not space.spec.has_current, path.system.mesh
    for _ in range(_ROUNDS):
        lack = _lack(path)
        error, complete = 3 * lack.worth / path.value_scale, lack.size < 1e-10
        if solved and (complete or (settled and lack.size <= wanted and error <= 0.1 * tolerance)):
            break
        space = lack.space if complete else lack.supplied(wanted if settled else min(wanted, lack.size / 10))
        if solved and (space.size > _LARGEST or not fits(space, 2 * timing.elements)):
            return path, max(error, lack.size**2)
        before, path, solved = path, solved_on(path, accuracy, space=space), True
        settled = settled or path.apart(before, timing.times[timing.times > 0.01 * timing.horizon]) <= 10 * wanted
    return path, error


def _holding(path: Trajectory) -> Reduced:
    """The path's reduced space, enlarged to hold its start, which may have been moved since the space was made."""
    target = path.system.target
    assert isinstance(target.space, Reduced)
    return target.space.holding(path.prescribed, target.galerkin.parameters)


def _lack(path: Trajectory) -> enrichment.Lack:
    return enrichment.lack(path.system.target.galerkin, path.values[:, 1], path.system.mesh.breaks)


def _local_errors(path: Trajectory, richer: Trajectory) -> np.ndarray:
    """The error in each element of the mesh, to which each time adds by its part in the value."""
    coarse, fine, timing = path.system.target.galerkin, richer.system.target.galerkin, path.system.mesh
    before, after = coarse.nodal(path.values[:, 1]), fine.nodal(richer.values[:, 1])
    changes = (after - coarse.space.mesh.carry(before, fine.space.mesh)) / (np.abs(after).max(axis=(0, 1)) + 1e-300)
    weights = timing.lengths * coarse.discount_factor(timing.times[1::3])
    squares = weights @ np.array([coarse.space.mesh.local_errors(change) ** 2 for change in changes])
    return np.sqrt(squares)
