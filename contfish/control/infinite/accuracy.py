"""Bring a coarse path to the tolerance: in its horizon, its time mesh and its mesh in space."""

from dataclasses import dataclass

import numpy as np

from contfish.control.paths.remeshing import Lost, fits, solved_on
from contfish.control.paths.switches import aligned, switches
from contfish.control.paths.system import Trajectory
from contfish.control.spaces.kinds import spaces_for
from contfish.control.spaces.samples import difference, is_smooth, smear

_ROUNDS = 14  # of refinement
_SHARPEST = 1e-7  # the least tolerance for profiles


@dataclass(frozen=True)
class Accurate:
    """A path that has been refined, with its errors and switches."""

    path: Trajectory
    error: float
    """Of the value, relative: the changes from halving the time mesh and from raising the degree in space."""
    switches: dict[str, np.ndarray]
    warnings: tuple[str, ...] = ()
    gentler: Trajectory | None = None
    """With a linear control, the same path at an ε at which its conjugate points can be counted."""
    sample_error: float | None = None
    """Of any state or costate at any time, relative to its size."""
    smooth: bool = False
    """Whether the samples were brought to the tolerance too."""

    @property
    def conjugate_points(self) -> int:
        path = self.gentler or self.path
        return path.system.jacobian(path.u, 1.0).conjugate_points


def accurate(path: Trajectory, tolerance: float) -> Accurate:
    """Refine until halving the time mesh and raising the degree in space change the value by less than the tolerance.

    The result is the solution on the halved time mesh, so that the estimate errs on the safe side.
    """
    accuracy, distance = max(tolerance / 100, 1e-13), min(10 * tolerance, 1e-4)
    spaces = spaces_for(path.system.target.space)
    local_error = min((300 if path.system.target.space.spec.domain else 30) * tolerance**0.9, 1e-2)
    path, blur = smooth(path, local_error, distance, accuracy), 0.0
    aim = max(tolerance, _SHARPEST) / 2 if is_smooth(path) else np.inf
    path, in_space, of_profiles = spaces.resolved(path, tolerance, accuracy, aim)
    for remaining in range(_ROUNDS, -1, -1):
        path, _ = with_switches(path, accuracy, 1e-2)
        halved, found = with_switches(solved_on(path, accuracy, path.system.mesh.divided(2)), accuracy, 1e-3)
        in_time = path.change_to(halved)
        of_samples = difference(path, halved) / 2  # they have order 4, but less in a layer that the mesh only damps
        enough = in_time <= max(tolerance - in_space, 0.3 * tolerance)
        sharp = of_samples <= max(aim, of_profiles) or remaining < _ROUNDS - 4
        if (enough and sharp) or not remaining or not fits(path.system.target.space, 2 * halved.system.mesh.elements):
            break
        wanted = min((0.2 * tolerance / (in_time + 1e-300)) ** 0.6, (0.5 * aim / (of_samples + 1e-300)) ** 0.75)
        local_error = min(local_error, path.local_errors.max()) * np.clip(wanted, 0.03, 0.5)
        path = smooth(path, local_error, distance, accuracy)
    if spaces.has_fronts(path):  # only now does no coarse time mesh blur what a current carries
        # At a jump the errors fall only as 1/degree, so two more degrees show a part of them.
        richer, degree = spaces.richer(path, accuracy), path.system.target.space.mesh.degree
        in_space, blur = (degree + 2) / 2 * path.change_to(richer), smear(path, richer) + smear(path, halved)
    if not np.isfinite(in_space + in_time):
        raise Lost("its value is not finite")
    blurred = f"a current carries a sharp front, so its profiles are good to only about {blur:.0e}."
    notes, sample_error = (blurred,) if blur > np.sqrt(tolerance) else (), max(of_profiles + of_samples, blur)
    return Accurate(halved, in_space + in_time, found, notes, None, sample_error, sample_error <= 2 * aim < np.inf)


def smooth(path: Trajectory, local_error: float, distance: float, accuracy: float) -> Trajectory:
    """Divide the elements with large jumps, and add some at the end, until neither is needed. Always solves once."""
    for _ in range(_ROUNDS):
        parts = np.where(path.local_errors > local_error, np.ceil(np.cbrt(1.5 * path.local_errors / local_error)), 1)
        mesh = path.system.mesh.divided(np.minimum(parts, 6).astype(int))
        mesh = path.lengthened(mesh, distance / 3) if path.distance > distance else mesh
        affordable = fits(path.system.target.space, 2 * mesh.elements)
        path = solved_on(path, accuracy, mesh if affordable else None)
        if not affordable or (path.local_errors.max() <= local_error and path.distance <= distance):
            break
    if not path.distance <= 100 * distance:
        raise Lost("it does not come near its target within as many time elements as can be afforded")
    return path


def with_switches(path: Trajectory, accuracy: float, slack: float) -> tuple[Trajectory, dict[str, np.ndarray]]:
    """The path on a mesh with a break at each switch, and the switches. A kink within an element spoils the order."""
    galerkin = path.system.target.galerkin
    found = switches(galerkin, path.at, path.system.mesh)
    for _ in range(4):
        if (mesh := aligned(path.system.mesh, found, slack)) is None:
            break
        path = solved_on(path, accuracy, mesh)
        found = switches(galerkin, path.at, mesh)
    return path, found
