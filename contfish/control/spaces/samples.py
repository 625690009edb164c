"""The accuracy of a path's samples, to which its value can be all but blind."""

import numpy as np

from contfish.control.paths.finite import FiniteHorizonTrajectory
from contfish.control.paths.system import Trajectory
from contfish.space.error import resolution

_DEGREES = (8, 14)


def difference(path: Trajectory, better: Trajectory, since: float = 0.0) -> float:
    """The greatest change of a state or a costate between two solutions, relative, after this fraction of the time."""
    mesh, change = better.system.mesh, (better.u - path.carried(better.system)) / better.scale
    greatest = np.abs(change.reshape(better.rows.shape)[mesh.times > since * mesh.horizon]).max()
    return float(greatest if since else max(greatest, better.apart(path, np.zeros(1))))


def smear(path: Trajectory, better: Trajectory) -> float:
    """The greatest relative change in a profile that a current carries."""
    return difference(path, better, since=0.01) if path.system.target.space.spec.has_current else 0.0


@np.errstate(all="ignore")
def is_smooth(path: Trajectory) -> bool:
    """Whether a path on an interval can have accurate profiles at all times, on a mesh that may be refined.

    It cannot if its start has a kink or does not fit its boundary conditions, or the same holds for its costates at a
    horizon. Those fields then move infinitely fast at first, so their rate grows with the degree of the mesh.
    """
    target = path.system.target
    space = target.space
    if not (space.spec.dimension == 1 and resolution.adaptive(space)) or space.spec.has_current:
        return False
    if isinstance(path, FiniteHorizonTrajectory) and path.system.target.fixed.any():
        return False
    times, speeds = np.array([0.0, path.system.mesh.horizon]), []
    for degree in _DEGREES:
        fine = space.on(space.mesh.with_degree(degree))
        galerkin, is_state = fine.at({}), ~fine.backward
        rows = fine.carried(target.galerkin.nodal(path.at(times)), space.mesh)
        rows[0, is_state] = path.prescribed[0].unknowns(galerkin)[is_state]
        if isinstance(path, FiniteHorizonTrajectory):
            rows[1, ~is_state] = path.system.target.on(fine).prices(rows[1, is_state])
        assert galerkin.mass is not None
        first, last = (np.abs(galerkin.mass.solve(load)) for load in galerkin.residuals(rows, times))
        speeds.append([first[is_state].max(), last[~is_state].max() * isinstance(path, FiniteHorizonTrajectory)])
    sizes = path.sizes[target.states].max(), path.sizes[target.costates].max()
    return bool((speeds[1] <= 1.3 * np.array(speeds[0]) + 1e-6 * np.array(sizes) / times[1]).all())
