"""The `PathSpaces` of an interval: a few elements, whose degree is raised before they are halved."""

from collections.abc import Iterator, Sequence

import numpy as np

from contfish.control.paths.remeshing import fits, solved_on
from contfish.control.paths.system import Trajectory
from contfish.control.spaces.samples import difference, smear
from contfish.space.discretization import Discretization
from contfish.space.error import resolution
from contfish.space.initial import Initial
from contfish.space.mesh import Mesh
from contfish.space.meshing import with_vertices

_COARSE_DEGREE = 4
_COARSE_ERROR = 3e-3  # relative, with which the mesh shows the target and the start
_DIRECT_ELEMENTS, _DIRECT_STATES = 8, 30  # the most elements, and about the unknown states, that IPOPT can afford
_HIGHEST = 8  # beyond this degree, elements are halved instead
_ROUNDS = 14
_SHARPEST = 100  # the unknowns in space from which a mesh is no longer refined for the sake of profiles alone


def for_direct_search(space: Discretization, initial: Initial) -> Discretization:
    mesh = _mesh(space)
    vertices = mesh.vertices if mesh.elements <= _DIRECT_ELEMENTS else np.linspace(0, 1, 5)
    degree = np.clip(_DIRECT_STATES // (space.states * (len(vertices) - 1)), 2, 3)
    return space.on(Mesh(vertices, min(degree, mesh.degree)))


def for_target(
    space: Discretization, own: Discretization, nodal: np.ndarray, initial: Initial
) -> Iterator[Discretization]:
    mesh = _coarse_mesh(space, _mesh(own), nodal, initial)
    for _ in range(4):
        yield space.on(mesh)
        mesh = mesh.halved if _given_degree(space) or mesh.degree > 6 else mesh.with_degree(mesh.degree + 3)


def between(space: Discretization, ends: Sequence[Initial], horizon: float) -> Discretization:
    both = Initial([profile for end in ends for profile in end.profiles])
    return space.on(_coarse_mesh(space, _mesh(space), np.ones((len(space.mesh.nodes), 1)), both))


def enriched(path: Trajectory) -> None:
    return None


def for_refining(space: Discretization, coarse: Discretization) -> Discretization:
    return coarse if resolution.adaptive(space) else space


def resolved(path: Trajectory, tolerance: float, accuracy: float, aim: float) -> tuple[Trajectory, float, float]:
    for remaining in range(_ROUNDS, -1, -1):
        space = path.system.target.space
        better = richer(path, accuracy)
        error, blur = path.change_to(better), difference(path, better)
        sharp = (blur <= aim and smear(path, better) <= 0.3 * np.sqrt(tolerance)) or space.size >= _SHARPEST
        enough = sharp and error <= 0.7 * tolerance
        if enough or not remaining or not (finer := _finer_in_space(path, better, accuracy)):
            break
        path = finer
    return path, error, blur


def richer(path: Trajectory, accuracy: float) -> Trajectory:
    space = path.system.target.space
    return solved_on(path, accuracy, space=space.on(space.mesh.with_degree(space.mesh.degree + 2)))


def has_fronts(path: Trajectory) -> bool:
    return path.system.target.space.spec.has_current


def holding(space: Discretization, nodal: np.ndarray) -> Discretization:
    return space


def _mesh(space: Discretization) -> Mesh:
    assert isinstance(space.mesh, Mesh)
    return space.mesh


def _given_degree(space: Discretization) -> int | None:
    assert space.spec.domain is not None
    return space.spec.domain.degree


def _coarse_mesh(space: Discretization, own: Mesh, nodal: np.ndarray, initial: Initial) -> Mesh:
    """The mesh that shows a start, and these values on their `own` mesh, to a few digits."""
    if not resolution.adaptive(space) and space.size <= 50:
        return _mesh(space)
    vertices = _mesh(space).vertices if resolution.adaptive(space) else np.linspace(0, 1, 5)
    degree = _given_degree(space) if resolution.adaptive(space) else None
    # The model's own kinks must stay vertices. Those of a uniform mesh may give way to the start's.
    keep = [vertex for vertex in vertices[1:-1] if (4 * vertex) % 1 or len(vertices) != 5]
    mesh = with_vertices(Mesh(vertices, degree or min(_COARSE_DEGREE, space.mesh.degree + 1)), initial.kinks, keep)

    def wanted(places: np.ndarray) -> np.ndarray:
        return np.hstack([own.sample(nodal[None], places)[0], initial.at(places)])

    for _ in range(10):
        count = max(2 * mesh.degree, 400 // mesh.elements)
        places = mesh.spread((np.arange(count) + 0.5) / count)[:-1]
        true = wanted(places)
        missed = (mesh.sample(wanted(mesh.nodes)[None], places)[0] - true) / (np.abs(true).max(axis=0) + 1e-300)
        errors = np.abs(missed).reshape(mesh.elements, count, -1).max(axis=1)
        # The start is smoothed at once by diffusion, so what counts of its error is the mass.
        errors[:, nodal.shape[1] :] *= mesh.widths[:, None]
        marked = errors.max(axis=1) > _COARSE_ERROR
        if not marked.any() or not fits(space.on(mesh.bisected(marked)), 400):
            break
        mesh = mesh.bisected(marked)
    return mesh


def _finer_in_space(path: Trajectory, better: Trajectory, accuracy: float) -> Trajectory | None:
    """Take the higher degree or, once that is high, halve the elements in which it made a difference."""
    space, rich = path.system.target.space, better.system.target.space
    if not resolution.adaptive(space) or not fits(rich, 3 * path.system.mesh.elements):
        return None
    mesh, timing = _mesh(space), path.system.mesh
    places = mesh.spread(np.linspace(0, 1, 2 * mesh.degree)[:-1])[:-1]
    before, after = (
        p.system.target.space.mesh.sample(p.system.target.galerkin.nodal(p.rows), places) for p in (path, better)
    )
    sizes = np.where(space.canonical.algebraic, np.inf, space.embedded(path.sizes[None])[0].max(axis=0))
    changes = ((after - before) / sizes).reshape(len(before), mesh.elements, -1, space.width)
    weights = timing.weights * path.system.target.galerkin.discount_factor(timing.times)
    local = weights @ changes.var(axis=2).sum(axis=2) / mesh.widths
    marked = local > 0.05 * local.max()
    if not _given_degree(space) and mesh.degree < _HIGHEST and (marked.mean() > 0.2 or mesh.elements <= 6):
        return better
    return solved_on(better, accuracy, space=space.on(mesh.bisected(marked)))
