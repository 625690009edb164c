"""A region at given parameters: where its places lie, and which pieces of its boundary have which names."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, partial

import numpy as np

from contfish.geometry.charts import Block, Chart, Ring
from contfish.geometry.crossings import crossings, scattered, through, walls
from contfish.geometry.grid import Grid
from contfish.geometry.tessellation import Tessellation
from contfish.geometry.triangulation import Triangulation
from contfish.model.evaluation import evaluate
from contfish.model.specification import BOUNDARY, ROUND, Domain
from contfish.model.tree import Expression

_STUB = 0.025
"""A part that turns a corner by less than this share of the next side, as `y < 0.01` does, ends at that corner."""


class Outline:
    def __init__(self, domain: Domain, parameters: Mapping[str, float]) -> None:
        self.domain, self.parameters = domain, parameters
        self.extent = np.array([[evaluate(end, parameters) for end in ends] for ends in domain.extent])

    @cached_property
    def chart(self) -> Chart:
        """Its places are NaN where the parameters leave no domain."""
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
        """With a vertex wherever an edge of the boundary enters or leaves a part."""
        for condition in self.domain.parts.values():
            corners = mesh.corners_of_faces[mesh.facets.cells, mesh.facets.faces]
            edges = np.unique(np.sort(np.stack([corners, np.roll(corners, 1, axis=1)], 2).reshape(-1, 2)), axis=0)
            starts, ends = mesh.vertices[edges.T]
            lines, shares = crossings(partial(self._holds, condition), starts, ends, max(8, 4096 // len(edges)))
            lines, shares = (each[np.abs(shares - 0.5) < 0.5 - 1e-6] for each in (lines, shares))
            mesh = mesh.split(edges[lines], starts[lines] + shares[:, None] * (ends - starts)[lines])
        return mesh

    @cached_property
    def cuts(self) -> tuple[list[np.ndarray], bool]:
        """For each axis of a grid, the shares at which parts end; and whether a part also ends askew to the axes."""
        dimension, askew = self.domain.dimension, False
        found: list[list[float]] = [[] for _ in range(dimension)]
        for name, side, axis in self._scans():
            lines = _on_side(scattered(1 if dimension == 2 else 48, dimension), side)
            shares, other = walls(partial(self._within, name, side), axis, lines, 4096 if dimension == 2 else 256)
            found[axis], askew = found[axis] + shares.tolist(), askew or other
        return [np.array(shares) for shares in found], askew

    def members(self, mesh: Tessellation) -> dict[str, np.ndarray]:
        """For each name, which quadrature points of the mesh's boundary belong to it."""
        facets = mesh.facets
        s, count = facets.points, len(facets.element.rule[1])
        if self.domain.survey:
            named = {name: np.repeat(mask, count) for name, mask in self.domain.survey.named(facets).items()}
            parts = {name: self._holds(condition, s) for name, condition in self.domain.parts.items()}
        else:
            sides = np.repeat(facets.faces, count)
            named = {name: sides == side for name, side in self.domain.sides.items()}
            parts = {name: self._within(name, sides, s) for name in self.domain.parts}
        return {**named, **parts, BOUNDARY: np.ones(len(s), bool)} if len(s) else {}

    def _scans(self) -> Iterable[tuple[str, int, int]]:
        sides, axes = self.domain.sides.values(), range(self.domain.dimension)
        return (
            (name, side, axis) for name in self.domain.parts for side in sides for axis in axes if axis != side // 2
        )

    def _holds(self, condition: Expression, s: np.ndarray) -> np.ndarray:
        return np.broadcast_to(np.abs(evaluate(condition, self.known(s))) > 0, len(s))

    def _within(self, name: str, sides: np.ndarray | int, s: np.ndarray) -> np.ndarray:
        condition = self.domain.parts[name]
        holds = self._holds(condition, s)
        return holds & self._holds(condition, self._off_corners(sides, s)) if name in self._sizeable else holds

    def _off_corners(self, sides: np.ndarray | int, s: np.ndarray) -> np.ndarray:
        axes = np.arange(self.domain.dimension)
        kept = (axes == np.reshape(sides, (-1, 1)) // 2) | np.isin(axes, self.domain.joined)
        return np.where(kept, s, s.clip(_STUB, 1 - _STUB))

    @cached_property
    def _sizeable(self) -> set[str]:
        """The parts that are more than a stub."""
        places = scattered(4096, self.domain.dimension)
        inner = np.vstack([self._off_corners(side, _on_side(places, side)) for side in self.domain.sides.values()])
        return {name for name, condition in self.domain.parts.items() if self._holds(condition, inner).any()}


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
