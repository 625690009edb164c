"""Meshes of straight triangles or tetrahedra. Refinement nests, so each cell lies within one of the first mesh."""

import logging
import threading
from collections.abc import Hashable, Mapping
from functools import cached_property
from itertools import combinations
from typing import Any, Self, cast

import numpy as np

from contfish.geometry.crossings import Condition, crossings
from contfish.geometry.elements import Simplex, element
from contfish.geometry.tessellation import Cells, Tessellation, overtones

_REFINING = threading.Lock()
_WITHIN = 1e-9


class Triangulation(Tessellation):
    """A mesh of triangles or tetrahedra."""

    def __init__(self, vertices: np.ndarray, simplices: np.ndarray, degree: int) -> None:
        self.vertices, self.simplices = np.ascontiguousarray(vertices, float), np.ascontiguousarray(simplices, np.int64)
        self.element = element(Simplex, self.vertices.shape[1], int(degree))

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        return cls(arrays["vertices"], arrays["simplices"], arrays["degree"][0])

    @cached_property
    def arrays(self) -> dict[str, np.ndarray]:
        simplices = self.simplices.astype(np.int32)
        return {"vertices": self.vertices, "simplices": simplices, "degree": np.array([self.degree])}

    @cached_property
    def key(self) -> tuple[Hashable, ...]:
        return self.vertices.tobytes(), self.simplices.tobytes(), self.degree

    @cached_property
    def cells(self) -> Cells:
        """A node is known by the corners that it lies between, each repeated by its barycentric coordinate."""
        counts, corners = cast(Simplex, self.element).barycentric, self.vertices[self.simplices]
        between = np.array([np.repeat(np.arange(self.dimension + 1), row) for row in counts])
        nodes = ranks(self.simplices[:, between].reshape(-1, self.degree)).reshape(len(corners), -1)
        return Cells(self.element, nodes, corners[:, 0], (corners[:, 1:] - corners[:, :1]).swapaxes(1, 2))

    @cached_property
    def widths(self) -> np.ndarray:
        return np.linalg.norm(self.cells.spans, axis=1).max(axis=1) / np.ptp(self.vertices, axis=0).max()

    @cached_property
    def finer(self) -> Self:
        return self.with_degree(self.degree + 1)

    @cached_property
    def corners_of_faces(self) -> np.ndarray:
        """Cells × faces × vertices."""
        count = self.dimension + 1
        return self.simplices[:, [np.delete(np.arange(count), face) for face in range(count)]]

    def with_degree(self, degree: int) -> Self:
        return self if degree == self.degree else type(self)(self.vertices, self.simplices, degree)

    def bisected(self, marked: np.ndarray) -> Self:
        import skfem

        kind = skfem.MeshTri if self.dimension == 2 else skfem.MeshTet
        mesh = kind(self.vertices.T.copy(), self.simplices.T.copy())
        with _REFINING:
            state = np.random.get_state()  # scikit-fem seeds the global generator, which is the user's
            log = logging.getLogger("skfem")  # and it warns of each array that it copies
            level = log.level
            try:
                log.setLevel(logging.ERROR)
                mesh = mesh.refined() if marked.all() else mesh.refined(np.flatnonzero(marked))
            finally:
                np.random.set_state(state)
                log.setLevel(level)
        return type(self)(mesh.p.T, mesh.t.T, self.degree)

    def cut(self, condition: Condition, simplices: np.ndarray) -> Self:
        """The mesh with a vertex wherever the condition changes along an edge of these cells or facets."""
        edges = np.unique(
            np.sort(simplices[:, list(combinations(range(simplices.shape[1]), 2))].reshape(-1, 2)), axis=0
        )
        starts, ends = self.vertices[edges.T]
        lines, fractions = crossings(condition, starts, ends, max(8, 4096 // len(edges)))
        lines, fractions = (each[np.abs(fractions - 0.5) < 0.5 - 1e-6] for each in (lines, fractions))
        return self._split(edges[lines], starts[lines] + fractions[:, None] * (ends - starts)[lines])

    def _split(self, edges: np.ndarray, places: np.ndarray) -> Self:
        """The mesh with a vertex at each place, which lies on its edge.

        Those on one edge come in order from its first end.
        """
        simplices = self.simplices
        last: dict[tuple[int, int], int] = {}
        for new, (a, b) in enumerate(edges.tolist(), len(self.vertices)):
            first, last[a, b] = last.get((a, b), a), new
            cut = (simplices == first).any(axis=1) & (simplices == b).any(axis=1)
            halves = [np.where(simplices[cut] == end, new, simplices[cut]) for end in (first, b)]
            simplices = np.vstack([simplices[~cut], *halves])
        return type(self)(np.vstack([self.vertices, places]), simplices, self.degree) if len(edges) else self

    def refines(self, other: "Triangulation") -> bool:
        """Refinement keeps the old vertices, and puts the new ones after them."""
        return np.array_equal(self.vertices[: len(other.vertices)], other.vertices)

    def local_errors(self, change: np.ndarray) -> np.ndarray:
        return np.abs(overtones(self.element, self.finer.element) @ change[self.finer.cells.nodes]).max(axis=(1, 2))

    def pieces_of(self, marked: np.ndarray) -> np.ndarray:
        return marked.max(axis=1)

    def located(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Among ever more of the nearest cells. A place outside the mesh is moved onto the best of them."""
        cells, depths, tried = np.zeros(len(places), int), np.full(len(places), -np.inf), 0
        for count in (2, 8, 64, 1024):
            (missing,) = np.nonzero(depths < -_WITHIN)
            if not len(missing) or tried == self.elements:
                break
            nearest = range(tried + 1, (tried := min(count, self.elements)) + 1)
            for chosen in np.array_split(missing, len(missing) * count // 500_000 + 1):
                near = self._tree.query(places[chosen], list(nearest))[1]
                local = self._local(near, places[chosen, None])
                depth = np.minimum(local.min(axis=2), 1 - local.sum(axis=2))
                best = np.arange(len(chosen)), depth.argmax(axis=1)
                cells[chosen] = np.where(depth[best] > depths[chosen], near[best], cells[chosen])
                depths[chosen] = np.maximum(depth[best], depths[chosen])
        return cells, self.element.clipped(self._local(cells, places))

    def _outer_faces(self) -> tuple[np.ndarray, np.ndarray]:
        faces = ranks(self.corners_of_faces.reshape(-1, self.dimension))
        return np.divmod(np.flatnonzero(np.bincount(faces)[faces] == 1), self.dimension + 1)

    def _local(self, cells: np.ndarray, places: np.ndarray) -> np.ndarray:
        return np.einsum("...ij,...j->...i", self.inverse_spans[cells], places - self.cells.origins[cells])

    @cached_property
    def inverse_spans(self) -> np.ndarray:
        return np.linalg.inv(self.cells.spans)

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.vertices[self.simplices].mean(axis=1))


def ranks(rows: np.ndarray) -> np.ndarray:
    """Number the distinct rows from 0, in lexical order. The order within a row does not count."""
    numbers, base = np.zeros(len(rows), np.int64), rows.max(initial=0) + 1
    for column in np.sort(rows, axis=1).T:
        numbers = np.unique(numbers * base + column, return_inverse=True)[1]
    return numbers
