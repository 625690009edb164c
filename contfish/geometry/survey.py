"""A domain that is given as a mesh: its straight cells, the curve of each, and its named boundaries."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self, cast

import numpy as np

from contfish.errors import InputError
from contfish.geometry.elements import Simplex
from contfish.geometry.tessellation import Facets
from contfish.geometry.triangulation import Triangulation, ranks

_BOUNDARY = "boundary."


@dataclass(frozen=True, eq=False)
class Survey:
    """The mesh of a mesh file. It is also the chart of its domain, with the straight cells as reference places."""

    name: str
    vertices: np.ndarray
    simplices: np.ndarray
    boundaries: Mapping[str, np.ndarray] = field(default_factory=dict)
    """For each name, its facets as rows of vertices."""
    curves: np.ndarray | None = None
    """Cells × the nodes of the quadratic element × axes: where those lie. None if all cells are straight."""

    @classmethod
    def from_arrays(cls, name: str, arrays: Mapping[str, np.ndarray], place: str) -> Self:
        named = {key.removeprefix(_BOUNDARY): rows for key, rows in arrays.items() if key.startswith(_BOUNDARY)}
        try:
            vertices, simplices = np.asarray(arrays["vertices"], float), np.asarray(arrays["simplices"], np.int64)
            boundaries = {key: np.asarray(rows, np.int64).reshape(-1, vertices.shape[1]) for key, rows in named.items()}
            survey = cls(name, vertices, simplices, boundaries, arrays.get("curves"))
            survey.check(place)
        except InputError:
            raise
        except (LookupError, TypeError, ValueError):
            raise InputError(f"{place}: the mesh that was stored with it is missing or damaged.") from None
        return survey

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """The arrays that are stored with a result."""
        named = {_BOUNDARY + name: rows for name, rows in self.boundaries.items()}
        curves = {} if self.curves is None else {"curves": self.curves}
        return {"vertices": self.vertices, "simplices": self.simplices, **curves, **named}

    @property
    def dimension(self) -> int:
        return int(self.vertices.shape[1])

    @cached_property
    def mesh(self) -> Triangulation:
        return Triangulation(self.vertices, self.simplices, 1)

    def places(self, s: np.ndarray) -> np.ndarray:
        if self.curves is None:
            return s
        cells, local = self.mesh.located(s)
        return np.einsum("pa,pai->pi", self._quadratic.shapes(local), self.curves[cells])

    def derivatives(self, s: np.ndarray) -> np.ndarray:
        if self.curves is None:
            return np.eye(self.dimension)[None]
        cells, local = self.mesh.located(s)
        slopes = np.stack([self._quadratic.shapes(local, axis) for axis in range(self.dimension)], axis=2)
        return self.curves[cells].swapaxes(1, 2) @ slopes @ self.mesh.inverse_spans[cells]

    def named(self, facets: Facets) -> dict[str, np.ndarray]:
        """For the boundary of a refinement: which of its facets belong to each name."""
        middles = facets.places(facets.element.nodes.mean(axis=0)[None])[:, 0]
        cells, local = self.mesh.located(middles)
        faces = np.column_stack([1 - local.sum(axis=1), local]).argmin(axis=1)
        return {name: members[cells, faces] for name, members in self._members.items()}

    def check(self, place: str) -> None:
        """Refuse a mesh on which no equation can be solved."""
        vertices, simplices = self.vertices, self.simplices
        if vertices.ndim != 2 or self.dimension not in (2, 3) or simplices.shape[1:] != (self.dimension + 1,):
            raise InputError(f"{place}: it is no mesh of triangles in the plane, or of tetrahedra in space.")
        if not np.isfinite(vertices).all() or not (self.curves is None or np.isfinite(self.curves).all()):
            raise InputError(f"{place}: the coordinates of a point are not finite numbers.")
        if not len(simplices) or simplices.min() < 0 or simplices.max() >= len(vertices):
            raise InputError(f"{place}: a cell names a point that the file does not have.")
        for faulty, cause in self._faults():
            if faulty.any():
                middle = ", ".join(f"{x:.6g}" for x in vertices[simplices[faulty.argmax()]].mean(axis=0))
                raise InputError(f"{place}: the mesh is broken: the cell at ({middle}) {cause}.")

    @property
    def _quadratic(self) -> Simplex:
        return cast(Simplex, self.mesh.element.of(degree=2))

    @cached_property
    def _members(self) -> dict[str, np.ndarray]:
        """For each name of a boundary, which faces belong to it, as cells × faces."""
        faces = self.mesh.corners_of_faces
        lists = [faces.reshape(-1, self.dimension), *self.boundaries.values()]
        own, *others = np.split(ranks(np.vstack(lists)), np.cumsum([len(rows) for rows in lists[:-1]]))
        pairs = zip(self.boundaries, others, strict=True)
        return {name: np.isin(own, numbers).reshape(faces.shape[:2]) for name, numbers in pairs}

    def _faults(self) -> Iterator[tuple[np.ndarray, str]]:
        """Each test of the mesh, as the cells that fail it and what is wrong with them.

        Each test may rely on those before it.
        """
        mesh, count = self.mesh, self.dimension + 1
        volumes = np.linalg.det(mesh.cells.spans)
        yield np.abs(volumes) <= 1e-13 * np.linalg.norm(mesh.cells.spans, axis=1).prod(axis=1), "is flat"
        faces = ranks(mesh.corners_of_faces.reshape(-1, self.dimension))
        yield (np.bincount(faces)[faces] > 2).reshape(-1, count).any(axis=1), "shares a side with several others"
        corners = self.vertices[np.sort(mesh.corners_of_faces, axis=2)] - self.vertices[self.simplices][:, :, None]
        sides = np.sign(np.linalg.det(corners)).ravel()
        yield (np.abs(np.bincount(faces, sides))[faces] > 1).reshape(-1, count).any(axis=1), "overlaps its neighbour"
        yield self._unjoined(), "meets another without sharing its points. Merge equal points, and leave none hanging"
        if self.curves is not None:
            slopes = np.stack([self._quadratic.shapes(mesh.element.of(degree=3).nodes, i) for i in range(count - 1)], 2)
            bent = np.linalg.det(self.curves.swapaxes(1, 2)[:, None] @ slopes) / volumes[:, None]
            yield (bent <= 0).any(axis=1), "is so curved that it folds over"

    def _unjoined(self) -> np.ndarray:
        """The cells that have another just beyond what counts as the boundary."""
        mesh, facets = self.mesh, self.mesh.facets
        middles = facets.places(facets.element.nodes.mean(axis=0)[None])[:, 0]
        offsets = 1e-5 * (middles - self.vertices[self.simplices[facets.cells]].mean(axis=1))
        cells, local = mesh.located(middles + offsets)
        found = mesh.cells.origins[cells] + (mesh.cells.spans[cells] @ local[..., None])[..., 0]
        inside = np.linalg.norm(found - middles - offsets, axis=1) < 1e-3 * np.linalg.norm(offsets, axis=1)
        return np.isin(np.arange(mesh.elements), facets.cells[inside & (cells != facets.cells)])
