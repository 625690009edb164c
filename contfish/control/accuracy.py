"""Bring a rough path to the tolerance: in its horizon, its time mesh and its mesh in space."""

from dataclasses import dataclass
from typing import TypeVar, cast

import numpy as np

from contfish.continuation.newton import newton
from contfish.control.bandsweep import Factors
from contfish.control.chord import chord
from contfish.control.homotopy import lengthened
from contfish.control.switches import aligned, switches
from contfish.control.system import PathSystem, Trajectory
from contfish.control.timemesh import TimeMesh
from contfish.space import resolution
from contfish.space.discretization import Discretization
from contfish.space.mesh import Mesh

MEMORY = 2e9
"""The bytes that the factors of one sweep may take."""

_HIGHEST = 8  # beyond this degree, elements are halved instead
_ROUNDS = 14
_SMALL = 40  # up to this many unknowns in space, single precision saves next to nothing
_SHARPEST = 100  # the unknowns in space from which a mesh is no longer refined for the sake of profiles alone

P = TypeVar("P", bound=Trajectory)


class Lost(Exception):
    """The path does not survive on a finer mesh."""


@dataclass(frozen=True)
class Accurate:
    path: Trajectory
    error: float
    """Of the value, relative: the changes from halving the time mesh and from raising the degree in space."""
    switches: dict[str, np.ndarray]
    warnings: tuple[str, ...] = ()


def accurate(path: Trajectory, tolerance: float) -> Accurate:
    """The result is the solution on the halved time mesh, so that the estimate errs on the safe side."""
    accuracy, distance = max(tolerance / 100, 1e-13), min(10 * tolerance, 1e-4)
    spatial = bool(path.system.target.space.spec.domain)
    roughness = min((300 if spatial else 30) * tolerance**0.9, 1e-2)
    path, in_space, blur = smooth(path, roughness, distance, accuracy), 0.0, 0.0
    if spatial:
        path, in_space = _resolved_in_space(path, tolerance, accuracy)
    for remaining in range(_ROUNDS, -1, -1):
        path, _ = with_switches(path, accuracy, 1e-2)
        halved, found = with_switches(solved_on(path, accuracy, path.system.mesh.divided(2)), accuracy, 1e-3)
        in_time = abs(halved.value - path.value) / path.stake
        enough = in_time <= max(tolerance - in_space, 0.3 * tolerance)
        if enough or not remaining or not fits(path.system.target.space, 2 * halved.system.mesh.elements):
            break
        roughness = min(roughness, path.roughness.max()) * np.clip((0.2 * tolerance / in_time) ** 0.6, 0.03, 0.5)
        path = smooth(path, roughness, distance, accuracy)
    if path.system.target.space.spec.has_current:
        in_space, blur = _with_fronts(path, halved, accuracy)
    if not np.isfinite(in_space + in_time):
        raise Lost
    blurred = f"a current carries a sharp front, so its profiles are good to only about {blur:.0e}."
    return Accurate(halved, in_space + in_time, found, (blurred,) if blur > np.sqrt(tolerance) else ())


def fits(space: Discretization, elements: int) -> bool:
    return elements <= 20_000 and 8 * elements * (3 * space.size) ** 2 * 7 / 6 < MEMORY


def solved_on(path: P, accuracy: float, mesh: TimeMesh | None = None, space: Discretization | None = None) -> P:
    """The same path from its full start, on another mesh in time or in space."""
    system = path.system.on(mesh) if mesh else path.system
    if space:
        system = system.in_space(space)
    guess = system.path(path.carried(system))
    u = chord(_Single(system), guess.u, 1.0, guess.scale, accuracy) if system.target.space.size > _SMALL else None
    u = chord(system, guess.u, 1.0, guess.scale, accuracy) if u is None else u
    if u is None and (u := newton(system, guess.u, 1.0, iterations=25)) is None:
        raise Lost
    return cast(P, system.path(u))


class _Single:
    """Factors in single precision take half the time. The residual, and so the solution, keeps all its digits."""

    def __init__(self, system: PathSystem) -> None:
        self._system, self.fields = system, system.fields

    def residual(self, u: np.ndarray, p: float) -> np.ndarray:
        return self._system.residual(u, p)

    def jacobian(self, u: np.ndarray, p: float) -> Factors:
        return self._system.jacobian(u, p, np.float32)


def smooth(path: Trajectory, roughness: float, distance: float, accuracy: float) -> Trajectory:
    """Divide the rough elements, and add elements at the end, until neither is needed. Always solves once."""
    for _ in range(_ROUNDS):
        parts = np.where(path.roughness > roughness, np.ceil(np.cbrt(1.5 * path.roughness / roughness)), 1)
        mesh = path.system.mesh.divided(np.minimum(parts, 6).astype(int))
        mesh = lengthened(path, mesh, distance / 3) if path.distance > distance else mesh
        affordable = fits(path.system.target.space, 2 * mesh.elements)
        path = solved_on(path, accuracy, mesh if affordable else None)
        if not affordable or (path.roughness.max() <= roughness and path.distance <= distance):
            break
    if not path.distance <= 100 * distance:
        raise Lost
    return path


def with_switches(path: Trajectory, accuracy: float, slack: float) -> tuple[Trajectory, dict[str, np.ndarray]]:
    """A control has a kink where it meets a bound, so a break must lie there for the order to hold."""
    galerkin = path.system.target.galerkin
    found = switches(galerkin, path.at, path.system.mesh)
    for _ in range(4):
        if (mesh := aligned(path.system.mesh, found, slack)) is None:
            break
        path = solved_on(path, accuracy, mesh)
        found = switches(galerkin, path.at, mesh)
    return path, found


def _resolved_in_space(path: Trajectory, tolerance: float, accuracy: float) -> tuple[Trajectory, float]:
    """The error in time all but cancels between two meshes in space, so a coarse time mesh will do."""
    for remaining in range(_ROUNDS, -1, -1):
        space = path.system.target.space
        richer = _richer(path, accuracy)
        error = abs(richer.value - path.value) / path.stake
        sharp = _blur(path, richer) <= 0.3 * np.sqrt(tolerance) or space.size >= _SHARPEST
        enough = sharp and error <= 0.7 * tolerance
        if enough or not remaining or not (finer := _finer_in_space(path, richer, accuracy)):
            break
        path = finer
    return path, error


def _with_fronts(path: Trajectory, halved: Trajectory, accuracy: float) -> tuple[float, float]:
    """The errors of the value in space, and of the profiles, now that no coarse time mesh blurs what a current carries.

    At a jump they fall only as 1/degree, so two more degrees show a part of them.
    """
    richer, degree = _richer(path, accuracy), path.system.target.space.mesh.degree
    return (degree + 2) / 2 * abs(richer.value - path.value) / path.stake, _blur(path, richer) + _blur(path, halved)


def _richer(path: Trajectory, accuracy: float) -> Trajectory:
    space = path.system.target.space
    return solved_on(path, accuracy, space=space.on(Mesh(space.mesh.vertices, space.mesh.degree + 2)))


def _blur(path: Trajectory, better: Trajectory) -> float:
    """The greatest relative change in a profile that a current carries. The value can be all but blind to it."""
    if not path.system.target.space.spec.has_current:
        return 0.0
    mesh, change = better.system.mesh, (better.u - path.carried(better.system)) / better.scale
    return float(np.abs(change.reshape(better.rows.shape)[mesh.times > 0.01 * mesh.horizon]).max())


def _finer_in_space(path: Trajectory, richer: Trajectory, accuracy: float) -> Trajectory | None:
    """Take the higher degree or, once that is high, halve the elements in which it made a difference."""
    space, rich = path.system.target.space, richer.system.target.space
    if not resolution.adaptive(space) or not fits(rich, 3 * path.system.mesh.elements):
        return None
    mesh, timing = space.mesh, path.system.mesh
    places = mesh.spread(np.linspace(0, 1, 2 * mesh.degree)[:-1])[:-1]
    before, after = (
        p.system.target.space.mesh.sample(p.system.target.galerkin.nodal(p.rows), places) for p in (path, richer)
    )
    changes = ((after - before) / space.embedded(path.sizes[None])[0].max(axis=0)).reshape(
        len(before), mesh.elements, -1, space.width
    )
    weights = timing.weights * np.exp(-path.system.target.galerkin.discount * timing.times)
    local = weights @ changes.var(axis=2).sum(axis=2) / mesh.widths
    marked = local > 0.05 * local.max()
    assert space.spec.domain is not None
    if not space.spec.domain.degree and mesh.degree < _HIGHEST and (marked.mean() > 0.2 or mesh.elements <= 6):
        return richer
    return solved_on(richer, accuracy, space=space.on(mesh.bisected(marked)))
