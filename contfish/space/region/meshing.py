"""The first mesh of a region. A grid has vertices where a part ends, and where a kink runs along an axis."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from math import prod

import numpy as np

from contfish.errors import InputError
from contfish.geometry.crossings import scattered, through, walls
from contfish.geometry.grid import Grid
from contfish.geometry.tessellation import Tessellation
from contfish.geometry.triangulation import Triangulation
from contfish.model.expressions.evaluation import evaluate
from contfish.model.expressions.tree import Expression, names
from contfish.model.outline import Outline
from contfish.model.parameters import resolve
from contfish.model.specification import ROUND, Domain, Specification
from contfish.space.coefficients import coefficients, spatial_parts, switch_of
from contfish.space.frame import evaluated
from contfish.space.moving_mesh import MovingMesh
from contfish.space.region import jumps, memory
from contfish.space.region.layout import RegionLayout

_DEGREE = {"grid": 4, 2: 3, 3: 2}  # of a grid, and of triangles and tetrahedra
_MANY = 3000  # triangles, from which they start at degree 2
_SEARCHED = 700  # nodes
_MOST_KINKS = 24  # along an axis


def first_mesh(spec: Specification) -> tuple[Tessellation, MovingMesh | None]:
    region, parameters = _region(spec), resolve(spec, {})
    outline = Outline(region, parameters)
    if region.survey:
        return _resolving(spec, _triangulated(spec, outline)), None
    degree, counts = region.degree or _DEGREE["grid"], _counts(outline, region.elements)
    memory.check(spec, prod(count * degree + 1 for count in counts), (degree + 1) ** region.dimension)
    moving_mesh = _moving_mesh(spec, parameters)
    grid = _through(outline.blank(counts, degree), moving_mesh.anchors)
    return _resolving(spec, grid), moving_mesh if moving_mesh.parameters else None


def search_mesh(spec: Specification, mesh: Tessellation, moving_mesh: MovingMesh | None) -> Tessellation:
    """A cheap one with the same kinks, on which to look for states and paths."""
    region = _region(spec)
    outline = Outline(region, resolve(spec, {}))
    if region.elements and region.survey:
        mesh = _along_jumps(spec, outline).with_degree(mesh.degree)
    elif region.elements and prod(counts := _counts(outline, ())) < mesh.elements:
        mesh = _through(outline.blank(counts, 3), (moving_mesh or _moving_mesh(spec, outline.parameters)).anchors)
    cheaper = (mesh.with_degree(degree) for degree in range(min(mesh.degree, 5 - mesh.dimension), 1, -1))
    return next((each for each in cheaper if len(each.nodes) <= _SEARCHED), mesh.with_degree(1))


def with_kinks(spec: Specification, mesh: Tessellation, expressions: Iterable[Expression]) -> Tessellation:
    """The mesh with vertices for these expressions too, where it can have them."""
    if not isinstance(mesh, Grid):
        return mesh
    outline = Outline(_region(spec), resolve(spec, {}))
    found = _kinks(outline, _switches(spec, expressions))
    pairs = zip(mesh.axes, found, strict=True)
    return mesh.with_axes([np.union1d(old, new[np.abs(new[:, None] - old).min(axis=1) > 1e-6]) for old, new in pairs])


def refuse_moving(spec: Specification, moving: set[str], name: str) -> None:
    """A jump that passes between quadrature points would make the equations jump with the parameter."""
    region = _region(spec)
    outline = Outline(region, resolve(spec, {}))
    stretched = bool(moving & {each for ends in region.extent for end in ends for each in names(end)})
    parts = [part for part in region.parts.values() if stretched or names(part) & moving]
    formulas = jumps.formula_parts(spec, coefficients(spec, everywhere=True))
    switches = jumps.switches(part for part in formulas if stretched or names(part) & moving)
    if (parts and (region.survey or outline.cuts[1])) or (switches and (region.survey or _askew(outline, switches))):
        raise InputError(
            f"{spec.source}: '{name}' moves the end of a part, or a coefficient's jump, that the mesh cannot follow. "
            "That is not supported yet. Smooth the jump with tanh, or use sweep, which makes a mesh for each value."
        )


def _region(spec: Specification) -> Domain:
    assert spec.region is not None
    return spec.region


def _counts(outline: Outline, given: Sequence[int]) -> Sequence[int]:
    """Cells start about as long as they are wide. One number for a ring counts those across it."""
    region = outline.domain
    if region.shape in ROUND:
        return (2, 8) if not given else (given[0], 4 * given[0]) if len(given) == 1 else given
    if given:
        return given if len(given) > 1 else [*given] * region.dimension
    sides = np.ptp(outline.extent, axis=1)
    least = [2 if axis in region.joined else 1 for axis in range(region.dimension)]
    cells = 16 if region.dimension == 2 else 8
    return np.clip(np.round(sides * (cells / sides.prod()) ** (1 / len(sides))), least, 4).astype(int).tolist()


def _triangulated(spec: Specification, outline: Outline) -> Tessellation:
    region, mesh = outline.domain, _along_jumps(spec, outline)
    degree = region.degree or (2 if mesh.elements > _MANY else _DEGREE[region.dimension])
    cells, element = mesh.elements, mesh.element.of(degree=degree)
    while region.elements and cells < region.elements[0]:
        cells *= 2**region.dimension
    memory.check(spec, cells * degree**region.dimension // prod(range(1, region.dimension + 1)), len(element.nodes))
    while mesh.elements < cells:
        mesh = mesh.halved
    return mesh.with_degree(degree)


def _along_jumps(spec: Specification, outline: Outline) -> Tessellation:
    """A file's cells, cut along each straight kink or jump. Chords would hide a curved one from the quadrature.

    Inner ones come first: `abs(x) < 1` is straight only on each side of its kink.
    """
    mesh = outline.sketch
    assert isinstance(mesh, Triangulation)
    for switch in sorted(_switches(spec, coefficients(spec)), key=lambda each: (len(repr(each)), repr(each))):
        side = partial(_positive, outline, switch)
        if (astride := jumps.straddling(mesh.cells, side)).any():
            cut = mesh.cut(side, mesh.simplices[astride])
            mesh = mesh if jumps.straddling(cut.cells, side).any() else cut
    return mesh


def _through(grid: Grid, places: Sequence[np.ndarray]) -> Grid:
    return grid.with_axes([through(along, more[1:-1]) for along, more in zip(grid.axes, places, strict=True)])


def _moving_mesh(spec: Specification, parameters: Mapping[str, float]) -> MovingMesh:
    region, switches = _region(spec), _switches(spec, coefficients(spec, everywhere=True))
    used = region.names.union(*map(names, switches)) if switches or region.parts else set()

    def kinks(values: Mapping[str, float]) -> list[np.ndarray]:
        outline = Outline(region, {**parameters, **values})
        return list(map(np.append, outline.cuts[0], _kinks(outline, switches)))

    return MovingMesh.following(kinks, {name: value for name, value in parameters.items() if name in used})


def _switches(spec: Specification, expressions: Iterable[Expression]) -> list[Expression]:
    return list(filter(None, map(switch_of, jumps.formula_parts(spec, expressions))))


def _kinks(outline: Outline, switches: Sequence[Expression]) -> list[np.ndarray]:
    axes = range(outline.domain.dimension)
    found = (np.concatenate([[], *(_walls(outline, switch, axis)[0] for switch in switches)]) for axis in axes)
    return [fractions if len(fractions) <= _MOST_KINKS else np.empty(0) for fractions in found]


def _askew(outline: Outline, switches: Iterable[Expression]) -> bool:
    return any(_walls(outline, switch, axis)[1] for switch in switches for axis in range(outline.domain.dimension))


def _walls(outline: Outline, switch: Expression, axis: int) -> tuple[np.ndarray, bool]:
    return walls(partial(_positive, outline, switch), axis, scattered(12, outline.domain.dimension), 1024)


def _positive(outline: Outline, switch: Expression, s: np.ndarray) -> np.ndarray:
    return np.broadcast_to(evaluate(switch, outline.known(s)) > 0, len(s))


@np.errstate(all="ignore")
def _resolving(spec: Specification, mesh: Tessellation) -> Tessellation:
    """Halve cells until their quadrature sees every feature of the coefficients that a much finer sampling shows."""
    parts = {part for e in coefficients(spec) for part in spatial_parts(spec, e, every=False)}
    parameters = resolve(spec, {})
    for _ in range(0 if _region(spec).elements or not parts else 8):
        if len(mesh.nodes) > 3000:
            break
        layout, element = RegionLayout(spec, mesh, parameters, None), mesh.element
        count = int((200_000 / mesh.elements) ** (1 / mesh.dimension))
        rules = element.rule, element.of(degree=min(max(count, mesh.degree + 4), 60)).rule
        places = [layout.places(mesh.cells.places(points).reshape(-1, mesh.dimension)) for points, _ in rules]
        volumes, missed = np.abs(np.linalg.det(mesh.cells.spans)), np.zeros(mesh.elements, bool)
        for part in parts:
            seen, true = (evaluated(spec, part, parameters, rows).reshape(mesh.elements, -1) for rows in places)
            error = np.abs(seen @ rules[0][1] - true @ rules[1][1]) * volumes
            missed |= error > 1e-3 * volumes @ np.abs(true) @ rules[1][1]
            missed |= np.ptp(true, axis=1) > 2 * np.ptp(seen, axis=1) + 0.1 * np.ptp(true) + 1e-9 * np.abs(true).max()
        if not missed.any():
            break
        mesh = mesh.bisected(mesh.pieces_of(np.tile(missed[:, None], mesh.dimension)))
    return mesh
