"""The error that a path has from its mesh in space, and the refinement of that mesh."""

import numpy as np

from contfish.control.infinite import regions
from contfish.control.infinite.samples import difference
from contfish.control.paths.remeshing import fits, solved_on
from contfish.control.paths.system import Trajectory
from contfish.space.error import resolution
from contfish.space.mesh import Mesh

_HIGHEST = 8  # beyond this degree, elements are halved instead
_ROUNDS = 14
_SHARPEST = 100  # the unknowns in space from which a mesh is no longer refined for the sake of profiles alone


def resolved_in_space(
    path: Trajectory, tolerance: float, accuracy: float, aim: float
) -> tuple[Trajectory, float, float]:
    """The path with the errors of its value and of its profiles, for which `aim` is the tolerance.

    The error in time all but cancels between two meshes in space, so a coarse time mesh will do.
    """
    if path.system.target.space.spec.region:
        return regions.resolved(path, tolerance, accuracy)
    for remaining in range(_ROUNDS, -1, -1):
        space = path.system.target.space
        richer = richer_path(path, accuracy)
        error = path.change_to(richer)
        blur = difference(path, richer)
        sharp = (blur <= aim and _blur(path, richer) <= 0.3 * np.sqrt(tolerance)) or space.size >= _SHARPEST
        enough = sharp and error <= 0.7 * tolerance
        if enough or not remaining or not (finer := _finer_in_space(path, richer, accuracy)):
            break
        path = finer
    return path, error, blur


def has_fronts(path: Trajectory) -> bool:
    """Whether a current may carry one. On a region, that is looked for only along an axis without diffusion."""
    galerkin = path.system.target.galerkin
    if not (galerkin.space.spec.has_current and galerkin.space.spec.region):
        return galerkin.space.spec.has_current
    diffusion, speeds = galerkin.frame.paces
    return bool((speeds > 1e3 * diffusion).any())


def with_fronts(path: Trajectory, halved: Trajectory, accuracy: float) -> tuple[float, float]:
    """The errors of the value in space, and of the profiles, now that no coarse time mesh blurs what a current carries.

    At a jump they fall only as 1/degree, so two more degrees show a part of them.
    """
    richer, degree = richer_path(path, accuracy), path.system.target.space.mesh.degree
    return (degree + 2) / 2 * path.change_to(richer), _blur(path, richer) + _blur(path, halved)


def richer_path(path: Trajectory, accuracy: float) -> Trajectory:
    """A path solved again with a higher degree in space."""
    space = path.system.target.space
    if space.spec.region:
        return regions.saturated(path, space.finer, 1e3 * accuracy, accuracy)[0]
    return solved_on(path, accuracy, space=space.on(space.mesh.with_degree(space.mesh.degree + 2)))


def _blur(path: Trajectory, better: Trajectory) -> float:
    """The greatest relative change in a profile that a current carries."""
    return difference(path, better, since=0.01) if path.system.target.space.spec.has_current else 0.0


def _finer_in_space(path: Trajectory, richer: Trajectory, accuracy: float) -> Trajectory | None:
    """Take the higher degree or, once that is high, halve the elements in which it made a difference."""
    space, rich = path.system.target.space, richer.system.target.space
    if not resolution.adaptive(space) or not fits(rich, 3 * path.system.mesh.elements):
        return None
    mesh, timing = space.mesh, path.system.mesh
    assert isinstance(mesh, Mesh)
    places = mesh.spread(np.linspace(0, 1, 2 * mesh.degree)[:-1])[:-1]
    before, after = (
        p.system.target.space.mesh.sample(p.system.target.galerkin.nodal(p.rows), places) for p in (path, richer)
    )
    sizes = np.where(space.canonical.algebraic, np.inf, space.embedded(path.sizes[None])[0].max(axis=0))
    changes = ((after - before) / sizes).reshape(len(before), mesh.elements, -1, space.width)
    weights = timing.weights * path.system.target.galerkin.discount_factor(timing.times)
    local = weights @ changes.var(axis=2).sum(axis=2) / mesh.widths
    marked = local > 0.05 * local.max()
    assert space.spec.domain is not None
    if not space.spec.domain.degree and mesh.degree < _HIGHEST and (marked.mean() > 0.2 or mesh.elements <= 6):
        return richer
    return solved_on(richer, accuracy, space=space.on(mesh.bisected(marked)))
