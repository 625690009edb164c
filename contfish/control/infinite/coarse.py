"""The cheap mesh in space on which paths are sought, before they are made accurate."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from contfish.control.paths.remeshing import fits
from contfish.control.targets.continuum import Continuum
from contfish.control.targets.cycle import Cycle, stored_orbit
from contfish.control.targets.saddle import NoSaddle, SaddlePoint
from contfish.control.targets.target import Target
from contfish.geometry.tessellation import Tessellation
from contfish.model.expressions.evaluation import evaluate
from contfish.model.expressions.rewriting import ZERO
from contfish.records import PointRecord
from contfish.space.discretization import Discretization
from contfish.space.error import resolution
from contfish.space.initial import Initial, Profile
from contfish.space.mesh import Mesh
from contfish.space.meshing import search_space, with_vertices
from contfish.space.reduction.enrichment import first_reduced, with_slow_modes
from contfish.space.region import memory
from contfish.space.region.frame import RegionFrame
from contfish.space.region.meshing import with_kinks

_COARSE_DEGREE = 4
_COARSE_ERROR = 3e-3  # relative, with which the mesh shows the target and the start
_DIRECT_ELEMENTS, _DIRECT_STATES = 8, 30  # the most elements, and about the unknown states, that IPOPT can afford


def coarse_targets(point: PointRecord, space: Discretization, initial: Initial) -> Iterator[Target]:
    """The target on the cheapest mesh that shows it and the start fairly well; then on a finer one."""
    own, found = space.on(resolution.stored_mesh(point.arrays)), 0
    nodal = point.arrays["solution"]
    for coarse in (_on_region if space.spec.region else _on_line)(space, own, nodal, initial):
        if not fits(coarse, 60):
            return
        with suppress(NoSaddle):
            if point.is_cycle:
                cycle = Cycle.near(stored_orbit(point, space), coarse)
                yield cycle.end_for(initial.unknowns(cycle.galerkin)[cycle.states])
            elif dimension := min(point.family, point.defect):
                continuum = Continuum.through(coarse, nodal, own, dimension)
                yield continuum.seen_from(initial.unknowns(continuum.galerkin)[continuum.states])
            else:
                yield SaddlePoint.solved(coarse, nodal, own)
            found += 1
        if found == 2:
            return


def coarse_space_between(space: Discretization, ends: Sequence[Initial], horizon: float) -> Discretization:
    """The coarse space for a path with a finite horizon, which has no target to go by."""
    both = Initial([profile for end in ends for profile in end.profiles])
    if isinstance(space.mesh, Mesh):
        return space.on(_coarse_mesh(space, space.mesh, np.ones((len(space.mesh.nodes), 1)), both))
    memory.check_on(space.spec, space.mesh, "path")
    whole = space.on(_searched(space, both))
    last = whole.at({}).nodal((ends[0].unknowns(whole.at({})) + (whole.backward))[None])[0]
    return first_reduced(whole, last, ends, horizon)


def direct_space(space: Discretization, initial: Initial) -> Discretization:
    """The still coarser space of the direct search. `space` is the model on its first mesh."""
    spec, galerkin = space.spec, space.at({})
    assert spec.objective is not None
    if not spec.domain:
        return space
    if isinstance(space.mesh, Mesh):
        vertices = space.mesh.vertices if space.mesh.elements <= _DIRECT_ELEMENTS else np.linspace(0, 1, 5)
        degree = np.clip(_DIRECT_STATES // (space.states * (len(vertices) - 1)), 2, 3)
        return space.on(Mesh(vertices, min(degree, space.mesh.degree)))
    finals = Initial([Profile.of_expression(galerkin, state.final or ZERO) for state in spec.states.values()])
    horizon = spec.objective.horizon
    duration = float(evaluate(horizon, galerkin.parameters)) if horizon else 1 / galerkin.discount
    return coarse_space_between(space, [initial, finals], duration)


def working_space(space: Discretization, coarse: Discretization) -> Discretization:
    """The space in which a coarse path is first made accurate. `space` is the model on its first mesh."""
    if space.spec.region:
        return coarse.on(coarse.mesh.with_degree(space.mesh.degree) if resolution.adaptive(space) else space.mesh)
    return space if space.spec.domain and not resolution.adaptive(space) else coarse


def _on_line(
    space: Discretization, own: Discretization, nodal: np.ndarray, initial: Initial
) -> Iterator[Discretization]:
    assert isinstance(own.mesh, Mesh)
    if not (domain := space.spec.domain):
        yield space
        return
    mesh = _coarse_mesh(space, own.mesh, nodal, initial)
    for _ in range(4):
        yield space.on(mesh)
        mesh = mesh.halved if domain.degree or mesh.degree > 6 else mesh.with_degree(mesh.degree + 3)


def _on_region(
    space: Discretization, own: Discretization, nodal: np.ndarray, initial: Initial
) -> Iterator[Discretization]:
    """Ever larger reduced spaces for a target on a region. Too few modes may show a defect that is not there."""
    for mesh, modes in ((_searched(space, initial), 0), (own.mesh, 4), (own.mesh, 16), (own.mesh, 40)):
        whole, carried = space.on(mesh), own.mesh.carry(nodal[None], mesh)
        galerkin = whole.at({})
        assert isinstance(galerkin.frame, RegionFrame)
        slowest = galerkin.frame.dampings(galerkin.local_terms(carried.copy())[1]).min() + galerkin.discount
        reduced = first_reduced(whole, carried[0], [initial], 3 / (slowest or 1.0))
        yield with_slow_modes(reduced, carried[0], modes) if modes else reduced


def _searched(space: Discretization, initial: Initial) -> Tessellation:
    mesh = search_space(space).mesh
    assert isinstance(mesh, Tessellation)
    return with_kinks(space.spec, mesh, initial.expressions) if resolution.adaptive(space) else mesh


def _coarse_mesh(space: Discretization, own: Mesh, nodal: np.ndarray, initial: Initial) -> Mesh:
    assert space.spec.domain is not None
    assert isinstance(space.mesh, Mesh)
    if not resolution.adaptive(space) and space.size <= 50:
        return space.mesh
    vertices = space.mesh.vertices if resolution.adaptive(space) else np.linspace(0, 1, 5)
    degree = space.spec.domain.degree if resolution.adaptive(space) else None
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
