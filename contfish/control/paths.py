"""The canonical path from a start to a saddle point, as a result."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from contfish.control.accuracy import Accurate, Lost, accurate, fits, solved_on
from contfish.control.homotopy import Shortfall, continue_start
from contfish.control.system import Trajectory
from contfish.control.target import NoSaddle, Target, Unsteerable
from contfish.errors import ComputationError
from contfish.records import PathRecord, PointRecord
from contfish.space import resolution
from contfish.space.discretization import Discretization
from contfish.space.initial import Initial
from contfish.space.mesh import Mesh
from contfish.space.meshing import with_vertices
from contfish.space.quantities import Quantities

_ROUGH_DEGREE = 4
_ROUGH_ERROR = 3e-3
_SAMPLES = np.arange(3) / 3  # where each time element is reported


def path_to(
    header: PathRecord, space: Discretization, initial: Initial, tolerance: float, say: Callable[[float], None]
) -> PathRecord:
    """Fill in `header`, whose target is a saddle point. `space` is the model's first mesh."""
    try:
        return _attempted(header, space, initial, tolerance, say)
    except Unsteerable:
        reason = "a state that no control acts on there grows away from the target, as an absent species may"
        return replace(header, reached=False, reason=reason, measures={"share": 0.0})


def _attempted(
    header: PathRecord, space: Discretization, initial: Initial, tolerance: float, say: Callable[[float], None]
) -> PathRecord:
    assert header.target is not None
    shortfall = None
    for target in _rough_targets(header.target, space, initial):
        found = continue_start(target, initial, say)
        if isinstance(found, Shortfall):
            shortfall = found
            if found.share < 0.97:  # further off than a finer mesh could mend
                break
            continue
        try:
            path = found if resolution.adaptive(space) or not space.spec.domain else solved_on(found, space=space)
            return _reached(header, accurate(path, tolerance), tolerance)
        except (Lost, NoSaddle):
            shortfall = Shortfall(1.0, "the path that it led to does not survive on a finer mesh")
    if shortfall is None:
        raise ComputationError(
            f"{header.target.label}: no path to it can be computed. "
            "It is too close to a bifurcation, or needs a finer mesh than a path can have."
        )
    percent = np.floor(1e4 * shortfall.share) / 100
    reason = f"the start could be moved {percent:g}% of the way from the target's own state; {shortfall.cause}"
    return replace(header, reached=False, reason=reason, measures={"share": shortfall.share})


def _rough_targets(point: PointRecord, space: Discretization, initial: Initial) -> Iterator[Target]:
    """The target on the cheapest mesh that shows it and the start fairly well; then on a finer one."""
    own = space.on(resolution.stored_mesh(point.arrays))
    nodal, found = point.arrays["solution"], 0
    mesh = _rough_mesh(space, own.mesh, nodal, initial) if space.spec.domain else space.mesh
    for _ in range(4):
        if not fits(space.on(mesh), 60):
            return
        with suppress(NoSaddle):
            yield Target.solved(space.on(mesh), nodal, own)
            found += 1
        if found == 2 or not space.spec.domain:
            return
        mesh = mesh.halved if space.spec.domain.degree or mesh.degree > 6 else Mesh(mesh.vertices, mesh.degree + 3)


def _rough_mesh(space: Discretization, own: Mesh, nodal: np.ndarray, initial: Initial) -> Mesh:
    assert space.spec.domain is not None
    if not resolution.adaptive(space) and space.size <= 80:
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


def _reached(header: PathRecord, result: Accurate, tolerance: float) -> PathRecord:
    path = result.path
    galerkin, mesh = path.system.target.galerkin, path.system.mesh
    times = np.append(mesh.spread(_SAMPLES), mesh.horizon)
    quantities = Quantities(galerkin, path.at(times))
    if breach := _breach(path, quantities.nodal, times, tolerance):
        return replace(header, reached=False, reason=breach, measures={"share": 1.0})
    measures = {"value": path.value} if galerkin.discount > 0 else {"excess": path.excess}
    measures |= {"error": result.error, "distance": path.distance, "horizon": mesh.horizon, "share": 1.0}
    arrays = {"solution": galerkin.nodal(path.rows), "times": mesh.times, "breaks": mesh.breaks}
    missed = f"its estimated error of {result.error:.1e} misses the tolerance {tolerance:g}; a mesh is at its limit."
    return replace(
        header,
        reached=True,
        reason="it converges to the target",
        measures=measures,
        series={"t": times, **quantities.values()},
        profiles=quantities.profiles(),
        arrays=arrays | resolution.mesh_arrays(galerkin),
        warnings=() if result.error <= tolerance else (missed,),
    )


def _breach(path: Trajectory, nodal: np.ndarray, times: np.ndarray, tolerance: float) -> str | None:
    """Say where the path leaves a state's bounds by more than its meshes can account for."""
    galerkin = path.system.target.galerkin
    spec, (low, high) = galerkin.space.spec, galerkin.bounds
    for i, name in enumerate(spec.states):
        values = nodal[:, :, i]
        for word, beyond in (("min", low[i] - values.min(axis=1)), ("max", values.max(axis=1) - high[i])):
            slack = (np.sqrt(tolerance) if spec.domain else tolerance) * np.abs(values).max() + 2 * max(beyond[0], 0)
            if (beyond > slack).any():
                when = times[np.argmax(beyond > slack)]
                return f"the canonical path is not admissible: {name} crosses its {word} at about t = {when:.4g}"
    return None
