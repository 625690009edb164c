"""Where the points of a mesh lie in a region, and what they weigh."""

from collections.abc import Hashable, Mapping
from functools import cached_property

import numpy as np

from contfish.geometry.grid import Grid
from contfish.geometry.tessellation import Cells, Tessellation
from contfish.model.layout import coordinate_columns
from contfish.model.outline import Outline, normals, site_masks
from contfish.model.specification import DOMAIN, Specification
from contfish.space.caching import Latest
from contfish.space.moving_mesh import MovingMesh
from contfish.space.region.patches import Patch

_FEW = 1500  # nodes, below which a solution is drawn from more samples than it has nodes


class RegionLayout:
    """The quadrature of a region's interior and shore."""

    def __init__(
        self, spec: Specification, mesh: Tessellation, parameters: Mapping[str, float], moving_mesh: MovingMesh | None
    ) -> None:
        assert spec.region is not None
        self.spec, self.region, self.reference = spec, spec.region, mesh
        self.outline, self.coordinates = Outline(spec.region, parameters), coordinate_columns(spec)
        moved = moving_mesh.applied(mesh.axes, parameters) if moving_mesh and isinstance(mesh, Grid) else None
        self._sound = moved is None or bool(np.isfinite(moved[0]).all())
        self.mesh = mesh.with_axes(moved) if moved and self._sound and isinstance(mesh, Grid) else mesh
        """With its vertices where the kinks have taken them."""
        self.integration_errors: dict[Hashable, Latest[float | None]] = {}
        """Those that `contfish.space.region.jumps` has found."""

    def places(self, s: np.ndarray) -> np.ndarray:
        """The columns of a kernel's input that follow the fields, as in `Frame.places`."""
        if isinstance(self.mesh, Grid) and isinstance(self.reference, Grid) and self.mesh is not self.reference:
            s = np.column_stack(list(map(np.interp, s.T, self.reference.axes, self.mesh.axes)))
        x, fields = self.outline.chart.places(s), len(self.spec.fields)
        places = np.zeros((len(s), 7 + fields + bool(self.spec.totals)))
        if self.spec.totals:
            places[:, -1] = self._weights.sum()
        places[:, self.coordinates] = x
        for column, name in enumerate(self.spec.fields, 2):
            places[:, column] = self.spec.maps[name](x) if name in self.spec.maps else 0.0
        return places

    def derivatives(self, cells: Cells, local: np.ndarray) -> np.ndarray:
        """Cells × points × the domain's axes × the cell's. There is just one point if they are constant in a cell."""
        chart = self.outline.chart.derivatives(cells.places(local).reshape(-1, cells.spans.shape[1]))
        chart = chart.reshape(len(cells.nodes), len(local), *chart.shape[1:]) if len(chart) > 1 else chart
        return chart @ cells.spans[:, None]

    @cached_property
    def inverse(self) -> np.ndarray:
        """At the quadrature points, the derivatives of a cell's coordinates by the domain's."""
        return np.linalg.inv(self._derivatives)

    @cached_property
    def interior(self) -> Patch:
        cells = self.reference.cells
        return self._patch(cells, slice(None), cells.points, self._weights, self.places(cells.points))

    @cached_property
    def shore(self) -> Patch:
        """The quadrature on all of the boundary."""
        facets, (outward, weights) = self.reference.facets, normals(self.mesh, self.outline.chart)
        places = self.places(facets.points)
        places[:, 4 + len(self.spec.fields) :][:, : self.mesh.dimension] = outward
        return self._patch(facets, slice(None), facets.points, weights, places)

    @property
    def normals(self) -> np.ndarray:
        return self.shore.places[:, 4 + len(self.spec.fields) :][:, : self.mesh.dimension]

    @cached_property
    def members(self) -> dict[str, np.ndarray]:
        """For each name of a boundary, which points of the shore belong to it."""
        return self.outline.members(self.mesh)

    @cached_property
    def masks(self) -> dict[str, np.ndarray]:
        """For each site, which points of the shore belong to it."""
        return site_masks(self.region, self.members)

    @cached_property
    def patches(self) -> dict[str, Patch]:
        return {DOMAIN: self.interior, **{site: self._along_shore(mask) for site, mask in self.masks.items()}}

    @cached_property
    def drawn(self) -> Tessellation:
        """The mesh whose nodes are the samples of a profile."""
        mesh = self.reference.opened
        factor = min(2.0, (_FEW / len(mesh.nodes)) ** (1 / mesh.dimension))
        return mesh.with_degree(max(mesh.degree, min(int(factor * mesh.degree), 8)))

    @cached_property
    def drawn_places(self) -> np.ndarray:
        return self.places(self.drawn.nodes)

    @cached_property
    def arrays(self) -> dict[str, np.ndarray]:
        drawn = self.drawn
        return {
            **self.mesh.arrays,
            "nodes": self.places(self.reference.nodes)[:, self.coordinates],
            "sample_degree": np.array([drawn.degree]),
            "cells": _tiles(drawn.cells),
            "facets": _tiles(self.drawn_facets),
            "shore": np.unique(self.drawn_facets.nodes).astype(np.int32),
        }

    @cached_property
    def drawn_facets(self) -> Cells:
        """The facets of the boundary, in their order, with the samples as nodes."""
        return self.drawn.boundary(self.reference.facets.cells, self.reference.facets.faces)

    @cached_property
    def _weights(self) -> np.ndarray:
        volumes = np.abs(np.linalg.det(self._derivatives)) * (1.0 if self._sound else np.nan)
        return (volumes * self.reference.cells.element.rule[1]).ravel()

    @cached_property
    def _derivatives(self) -> np.ndarray:
        return self.derivatives(self.mesh.cells, self.mesh.element.rule[0])

    def _along_shore(self, mask: np.ndarray) -> Patch:
        shore, by_facet = self.shore, mask.reshape(len(self.shore.cells.nodes), -1)
        cells, kept = shore.cells.touched(mask), np.flatnonzero(by_facet[by_facet.any(axis=1)])
        return self._patch(cells, kept, shore.points[mask], shore.weights[mask], shore.places[mask])

    def _patch(
        self, cells: Cells, kept: np.ndarray | slice, points: np.ndarray, weights: np.ndarray, places: np.ndarray
    ) -> Patch:
        width = len(self.spec.unknowns)
        blank = np.hstack([np.zeros((len(places), width)), places])
        return Patch(cells, kept, points, weights, blank, width, len(self.reference.nodes))


def _tiles(cells: Cells) -> np.ndarray:
    """The simplices that tile the cells, without those that collapse at the centre of a disk."""
    simplices = cells.element.simplices
    rows = cells.nodes[:, simplices].reshape(-1, simplices.shape[1])
    return rows[np.diff(np.sort(rows, axis=1), axis=1).all(axis=1)].astype(np.int32)
