"""A region at given parameters: where its places lie, and which pieces of its boundary have which names."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, partial

import numpy as np

from contfish.geometry.charts import Block, Chart, Ring
from contfish.geometry.crossings import scattered, through, walls
from contfish.geometry.grid import Grid
from contfish.geometry.tessellation import Tessellation
from contfish.geometry.triangulation import Triangulation
from contfish.model.expressions.evaluation import evaluate
from contfish.model.expressions.tree import Call, Expression
from contfish.model.specification import BOUNDARY, ROUND, Domain

_STUB = 0.025
"""A part that turns a corner by less than this fraction of the shortest side, as `y < 0.01` does, ends at that corner.
"""

_ROUNDING = 1e-14
_JOINING: dict[str, Callable] = {"and": np.all, "or": np.any}
_COMPARING = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}


class Outline:
    """The shape of a region at given parameters."""

    def __init__(self, domain: Domain, parameters: Mapping[str, float]) -> None:
        self.domain, self.parameters = domain, parameters
        self.extent = np.array([[evaluate(end, parameters) for end in ends] for ends in domain.extent])

    @cached_property
    def chart(self) -> Chart:
        """The map from reference places to the domain. Its places are NaN where the parameters leave no domain."""
        if self.domain.survey:
            return self.domain.survey
        low, high = np.where(self.extent[:, 0] < self.extent[:, 1], self.extent.T, np.nan)
        return Ring(low[0], high[0]) if self.domain.shape in ROUND else Block(low, high)

    def known(self, s: np.ndarray) -> dict[str, float | np.ndarray]:
        """The parameters, and the coordinates of reference places."""
        return {**self.parameters, **dict(zip(self.domain.axes, self.chart.places(s).T, strict=True))}

    def blank(self, counts: Sequence[int], degree: int) -> Grid:
        """An even grid of the shape."""
        vertices = [np.linspace(0, 1, count + 1) for count in counts]
        return Grid(vertices, degree, self.domain.joined, self.domain.shape == "disk")

    @cached_property
    def sketch(self) -> Tessellation:
        """A mesh on which to sample the domain, with every piece of its boundary."""
        if self.domain.survey:
            return self.fitted(self.domain.survey.mesh)
        grid = self.blank([16, 16] if self.domain.dimension == 2 else [6, 6, 6], 1)
        return grid.with_axes([through(*pair) for pair in zip(grid.axes, self.cuts[0], strict=True)])

    def fitted(self, mesh: Triangulation) -> Triangulation:
        """The mesh with a vertex wherever an edge of the boundary enters or leaves a part."""
        for name in self.domain.parts:
            mesh = mesh.cut(partial(self.contains, name), mesh.corners_of_faces[mesh.facets.cells, mesh.facets.faces])
        return mesh

    @cached_property
    def cuts(self) -> tuple[list[np.ndarray], bool]:
        """For each axis of a grid, the fractions at which parts end; and whether a part also ends askew to the axes."""
        dimension, askew = self.domain.dimension, False
        found: list[list[float]] = [[] for _ in range(dimension)]
        for name, side, axis in self._scans():
            lines = _on_side(scattered(1 if dimension == 2 else 48, dimension), side)
            fractions, other = walls(partial(self.contains, name), axis, lines, 4096 if dimension == 2 else 256)
            found[axis], askew = found[axis] + fractions.tolist(), askew or other
        return [np.array(fractions) for fractions in found], askew

    def members(self, mesh: Tessellation) -> dict[str, np.ndarray]:
        """For each name, which quadrature points of the mesh's boundary belong to it."""
        facets = mesh.facets
        s, count = facets.points, len(facets.element.rule[1])
        if self.domain.survey:
            named = {name: np.repeat(mask, count) for name, mask in self.domain.survey.named(facets).items()}
        else:
            sides = np.repeat(facets.faces, count)
            named = {name: sides == side for name, side in self.domain.sides.items()}
        parts = {name: self.contains(name, s) for name in self.domain.parts}
        return {**named, **parts, BOUNDARY: np.ones(len(s), bool)} if len(s) else {}

    def contains(self, name: str, s: np.ndarray) -> np.ndarray:
        """Whether places on the boundary belong to a part.

        A stub does not: there the condition holds on the next side too, but not a little farther from their corner.
        """
        if self.domain.survey or self.domain.shape in ROUND:
            return self._holds(name, s)
        holds, stubs = partial(self._holds, name), self._stubs
        within, inner = holds(s), s.clip(stubs, 1 - stubs)
        across = np.arange(len(stubs)) == np.minimum(s, 1 - s).argmin(axis=1)[:, None]
        for axis, along in enumerate(np.eye(len(stubs), dtype=bool)):
            if (near := within & (inner != s)[:, axis] & ~across[:, axis]).any():
                turned, farther = np.where(along, s.round(), np.where(across, inner, s)), np.where(along, inner, s)
                within[near] = holds(farther[near]) | ~holds(turned[near])
        return within

    def _scans(self) -> Iterable[tuple[str, int, int]]:
        sides, axes = self.domain.sides.values(), range(self.domain.dimension)
        return (
            (name, side, axis) for name in self.domain.parts for side in sides for axis in axes if axis != side // 2
        )

    def _holds(self, name: str, s: np.ndarray) -> np.ndarray:
        """Whether a part's condition is met."""
        x = self.chart.places(s)
        nudged = x + _ROUNDING * self._reach * np.eye(x.shape[1] + 1, x.shape[1], -1)[:, None]
        known = {**self.parameters, **dict(zip(self.domain.axes, np.moveaxis(nudged, 2, 0), strict=True))}
        return _satisfied(self.domain.parts[name], known, nudged.shape[:2])

    @cached_property
    def _stubs(self) -> np.ndarray:
        """The greatest fraction of each axis that a stub takes."""
        sides = np.ptp(self.extent, axis=1)
        return np.where(np.isin(np.arange(len(sides)), self.domain.joined), 0.0, _STUB * sides.min() / sides)

    @cached_property
    def _reach(self) -> np.ndarray:
        """The size of each coordinate."""
        return np.abs(self.domain.survey.vertices if self.domain.survey else self.extent.T).max(axis=0)


def _satisfied(condition: Expression, known: Mapping[str, float | np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    """Two sides of a comparison are equal if a nudge of the place would make them so, as for `x >= 2` on that side.

    Coordinates have this shape: a row of places, and then a row for a nudge along each axis.
    """
    if isinstance(condition, Call) and condition.function in _JOINING:
        return _JOINING[condition.function]([_satisfied(each, known, shape) for each in condition.arguments], axis=0)
    if not (isinstance(condition, Call) and condition.function in _COMPARING):
        return np.abs(np.broadcast_to(evaluate(condition, known), shape)[0]) > 0
    gap, *nudged = np.broadcast_to(evaluate(Call("-", condition.arguments), known), shape)
    return _COMPARING[condition.function](np.where(np.abs(gap) < np.abs(nudged - gap).sum(axis=0), 0.0, gap), 0)


def sites_of(members: Mapping[str, np.ndarray], used: Sequence[str]) -> dict[str, frozenset[str]]:
    """The pieces that the used names cut the boundary into. The one that has none of them is called `boundary`."""
    if BOUNDARY not in members:
        return {}
    rows = np.unique(np.column_stack([members[BOUNDARY], *(members[name] for name in used)]), axis=0)[::-1, 1:]
    pieces = ([name for name, held in zip(used, row, strict=True) if held] for row in rows)
    return {"+".join(names) or BOUNDARY: frozenset(names) for names in pieces}


def site_masks(domain: Domain, members: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """For each site, which quadrature points of the boundary belong to it."""
    used = frozenset().union(*domain.pieces.values())
    return {
        site: np.all([members[BOUNDARY], *(members[name] == (name in names) for name in used)], axis=0)
        for site, names in domain.pieces.items()
    }


def normals(mesh: Tessellation, chart: Chart) -> tuple[np.ndarray, np.ndarray]:
    """At each quadrature point of the boundary, the outward unit normal and the weight."""
    facets, rule = mesh.facets, mesh.facets.element.rule[1]
    derivatives = chart.derivatives(facets.points)
    tangents = derivatives @ np.repeat(facets.spans, len(rule), axis=0)
    outward = np.array([face.normal for face in mesh.element.faces])[np.repeat(facets.faces, len(rule))]
    spans = derivatives @ np.repeat(mesh.cells.spans[facets.cells], len(rule), axis=0)
    outward = np.linalg.solve(spans.swapaxes(1, 2), outward[..., None])[..., 0]
    weights = np.sqrt(np.linalg.det(tangents.swapaxes(1, 2) @ tangents)) * np.tile(rule, len(facets.cells))
    return outward / np.linalg.norm(outward, axis=1, keepdims=True), weights


def _on_side(places: np.ndarray, side: int) -> np.ndarray:
    return np.where(np.arange(places.shape[1]) == side // 2, side % 2, places)
