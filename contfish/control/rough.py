"""The cheap mesh in space on which paths are sought, before they are made accurate."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from contfish.control.accuracy import fits
from contfish.control.continuum import Continuum
from contfish.control.cycle import Cycle, stored_orbit
from contfish.control.target import NoSaddle, Target
from contfish.records import PointRecord
from contfish.space import resolution
from contfish.space.discretization import Discretization
from contfish.space.initial import Initial
from contfish.space.mesh import Mesh
from contfish.space.meshing import with_vertices

_ROUGH_DEGREE = 4
_ROUGH_ERROR = 3e-3


def rough_targets(point: PointRecord, space: Discretization, initial: Initial) -> Iterator[Target]:
    """The target on the cheapest mesh that shows it and the start fairly well; then on a finer one."""
    own = space.on(resolution.stored_mesh(point.arrays))
    nodal, found = point.arrays["solution"], 0
    mesh = rough_mesh(space, own.mesh, nodal, initial) if space.spec.domain else space.mesh
    for _ in range(4):
        if not fits(space.on(mesh), 60):
            return
        with suppress(NoSaddle):
            if "period" in point.measures:
                cycle = Cycle.near(stored_orbit(point, space), space.on(mesh))
                yield cycle.end_for(initial.unknowns(cycle.galerkin)[cycle.states])
            elif dimension := int(point.measures.get("family", 0)):
                continuum = Continuum.through(space.on(mesh), nodal, own, dimension)
                yield continuum.seen_from(initial.unknowns(continuum.galerkin)[continuum.states])
            else:
                yield Target.solved(space.on(mesh), nodal, own)
            found += 1
        if found == 2 or not space.spec.domain:
            return
        mesh = mesh.halved if space.spec.domain.degree or mesh.degree > 6 else Mesh(mesh.vertices, mesh.degree + 3)


def rough_mesh(space: Discretization, own: Mesh, nodal: np.ndarray, initial: Initial) -> Mesh:
    assert space.spec.domain is not None
    if not resolution.adaptive(space) and space.size <= 50:
        return space.mesh
    vertices = space.mesh.vertices if resolution.adaptive(space) else np.linspace(0, 1, 5)
    degree = space.spec.domain.degree if resolution.adaptive(space) else None
    # The model's own kinks must stay vertices. Those of a uniform mesh may give way to the start's.
    keep = [vertex for vertex in vertices[1:-1] if (4 * vertex) % 1 or len(vertices) != 5]
    mesh = with_vertices(Mesh(vertices, degree or min(_ROUGH_DEGREE, space.mesh.degree + 1)), initial.kinks, keep)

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
        marked = errors.max(axis=1) > _ROUGH_ERROR
        if not marked.any() or not fits(space.on(mesh.bisected(marked)), 400):
            break
        mesh = mesh.bisected(marked)
    return mesh
