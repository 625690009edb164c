"""The first mesh of a model, with a vertex wherever a coefficient has a kink or a jump."""

from collections.abc import Iterable

import numpy as np

from contfish.continuation.roots import bracketed
from contfish.model.expressions.tree import Call, Expression, Number, names, walk
from contfish.model.specification import Specification
from contfish.space.coefficients import coefficients, spatial_parts, switch_of
from contfish.space.discretization import Discretization, Galerkin
from contfish.space.mesh import POINT, AnyMesh, Mesh
from contfish.space.moving_mesh import MovingMesh
from contfish.space.region import memory
from contfish.space.region import meshing as regions

DEGREE = 8
_ELEMENTS = 4
_MOST_KINKS = 400
_SCAN = np.linspace(0, 1, 4097)
_EVEN = {("cosh",), ("^", Number(2)), ("^", Number(4))}


def first_space(spec: Specification) -> Discretization:
    if not spec.domain:
        return Discretization(spec, POINT)
    if spec.region:
        cells, moving_mesh = regions.first_mesh(spec)
        return Discretization(spec, cells, moving_mesh=moving_mesh)
    degree = spec.domain.degree or DEGREE
    if spec.domain.elements:
        memory.check(spec, spec.domain.elements[0] * degree + 1, degree + 1)
    mesh = Mesh(np.linspace(0, 1, (spec.domain.elements or (_ELEMENTS,))[0] + 1), degree)
    space = Discretization(spec, mesh)
    if spec.domain.elements:
        return space
    mesh = with_vertices(mesh, kinks(space.at({}), coefficients(spec)))
    if not spec.domain.degree and mesh.elements > 24:  # many short pieces need no high degree
        mesh = mesh.with_degree(4 if mesh.elements < 100 else 3)
    return Discretization(spec, _resolving(space, mesh), space.kernel, _moving_mesh(space))


def search_space(space: Discretization) -> Discretization:
    """The discretization on which to look for what is then refined on this one."""
    if isinstance(space.mesh, Mesh):
        return space
    return space.on(regions.search_mesh(space.spec, space.mesh, space.moving_mesh))


def along_kinks(space: Discretization, expressions: Iterable[Expression], places: Iterable[float] = ()) -> AnyMesh:
    """The mesh with vertices where these expressions are not smooth, and on an interval at these reference places."""
    if isinstance(space.mesh, Mesh):
        return with_vertices(space.mesh, np.array([*kinks(space.at({}), expressions), *places]))
    return regions.with_kinks(space.spec, space.mesh, expressions)


def kinks(galerkin: Galerkin, expressions: Iterable[Expression]) -> np.ndarray:
    """The reference places at which these expressions are not smooth, whatever the solution."""
    spec = galerkin.space.spec
    parts = {part for expression in expressions for part in spatial_parts(spec, expression, every=True)}
    found = []
    for name in set(spec.fields).intersection(name for part in parts for name in names(part)):
        x, values = spec.fields[name].T
        slopes = np.diff(values) / np.diff(x)
        bent = np.abs(np.diff(slopes)) > 1e-12 * np.abs(slopes).max()
        if bent.sum() <= _MOST_KINKS:
            found += list(fractions(galerkin, x[1:-1][bent]))
    return np.array([*found, *_switches(galerkin, parts)])


def fractions(galerkin: Galerkin, x: np.ndarray) -> np.ndarray:
    """The fractions of the interval that lie before these places."""
    return (x - galerkin.places(np.zeros(1))[0, 0]) / galerkin.length


def _moving_mesh(space: Discretization) -> MovingMesh | None:
    """The mesh that moves with the formulas' kinks, or None.

    Kinks of measured data are slight, and left to refinement.
    """
    spec = space.spec
    assert spec.domain is not None
    parts = {part for expression in coefficients(spec) for part in spatial_parts(spec, expression, every=True)}
    switches = [*filter(None, map(switch_of, parts)), spec.domain.start, spec.domain.end]
    if len(switches) == 2:
        return None
    relevant = sorted(set(spec.parameters).intersection(name for switch in switches for name in names(switch)))

    parameters = space.at({}).parameters
    return MovingMesh.following(
        lambda values: [np.array(_switches(space.at(values), parts))], {name: parameters[name] for name in relevant}
    )


def _switches(galerkin: Galerkin, parts: set[Expression]) -> list[float]:
    found: list[float] = []
    centres = _centres(galerkin, parts)
    # Inner parts come first: the kink of abs(x − a) leads to the ends of abs(x − a) < w, however small w is.
    for switch in filter(None, map(switch_of, sorted(parts, key=lambda part: len(list(walk(part)))))):
        extra = np.sort(np.clip([*found, *centres], 0, 1))
        found += _sign_changes(galerkin, switch, np.insert(_SCAN, _SCAN.searchsorted(extra), extra))
    return found


def with_vertices(mesh: Mesh, places: np.ndarray, keep: Iterable[float] = ()) -> Mesh:
    """Add vertices. An old one that would leave a sliver gives way, unless it is to be kept."""
    wanted = np.unique([*keep, *places[(places > 1e-9) & (places < 1 - 1e-9)]])
    if not len(wanted):
        return mesh
    wanted = wanted[np.append(True, np.diff(wanted) > 1e-9)]
    inner, room = mesh.vertices[1:-1], np.minimum(mesh.widths[:-1], mesh.widths[1:])
    clear = np.abs(inner[:, None] - wanted).min(axis=1) > 0.2 * room
    return Mesh(np.unique([0.0, *inner[clear], *wanted, 1.0]), mesh.degree)


def _resolving(space: Discretization, mesh: Mesh) -> Mesh:
    """Halve elements until their quadrature sees every smooth feature of the coefficients, however narrow."""
    parts = {part for e in coefficients(space.spec) for part in spatial_parts(space.spec, e, every=False)}
    centres = _centres(space.at({}), {inner for part in parts for inner in walk(part)})
    for _ in range(30 if parts else 0):
        galerkin = space.at({})
        fine = Mesh(mesh.spread(np.arange(32) / 32), 4).tables
        missed = np.zeros(mesh.elements, bool)
        for part in parts:
            with np.errstate(all="ignore"):
                seen, true = (
                    (galerkin.coefficient(part, rule.points) * rule.weights).reshape(mesh.elements, -1)
                    for rule in (mesh.tables, fine)
                )
                missed |= np.abs(seen.sum(axis=1) - true.sum(axis=1)) > 1e-3 * np.abs(true).sum()
                missed |= _hides_peak(galerkin, mesh, part, centres)
        if not missed.any() or mesh.elements > 64:
            break
        mesh = mesh.bisected(missed)
    return mesh


def _hides_peak(galerkin: Galerkin, mesh: Mesh, part: Expression, centres: np.ndarray) -> np.ndarray:
    """The elements in or beside which a centre has a value far beyond those at their quadrature points."""
    seen = galerkin.coefficient(part, mesh.tables.points).reshape(mesh.elements, -1)
    low, high, peaks = seen.min(axis=1), seen.max(axis=1), galerkin.coefficient(part, centres)[:, None]
    near = np.abs(centres[:, None] - mesh.vertices[:-1] - mesh.widths / 2) < 0.6 * mesh.widths
    beyond = np.maximum(peaks - high, low - peaks) > high - low + 1e-9 * np.abs(peaks)
    return (near & beyond & np.isfinite(peaks)).any(axis=0)


def _centres(galerkin: Galerkin, parts: Iterable[Expression]) -> np.ndarray:
    """The places where a square or a cosh is least, as it is in the middle of a bump."""
    calls = (part for part in parts if isinstance(part, Call))
    inner = {part.arguments[0] for part in calls if (part.function, *part.arguments[1:]) in _EVEN}
    return np.array([place for argument in inner for place in _sign_changes(galerkin, argument, _SCAN)])


def _sign_changes(galerkin: Galerkin, expression: Expression, scan: np.ndarray) -> list[float]:
    def side(s: float) -> float:
        if (value := known.get(s)) is None:
            value = galerkin.coefficient(expression, np.array([s]))[0]
        return value if value > 0 else min(-1e-300, value)

    values = galerkin.coefficient(expression, scan)
    signs = values > 0
    changes = np.flatnonzero(signs[1:] != signs[:-1])[:_MOST_KINKS]
    known = {scan[j]: values[j] for i in changes for j in (i, i + 1)}
    return [bracketed(side, scan[i], scan[i + 1], 1e-15) for i in changes]
