"""What grids and triangulations share: continuous elements on cells that are affine images of one element.

A mesh lies in reference places, as rows of coordinates. A chart maps those to the domain, so that curved shores are
exact on every mesh, and so that the domain's size can be a parameter.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Self
from weakref import WeakKeyDictionary

import numpy as np

from contfish.geometry.elements import ReferenceElement

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_WORST = 0.15  # of the greatest error of a piece. It is more than on an interval, since unknowns are dear here
_SHRUNK = 1e-3  # of the domain: the error at a corner never falls, but a piece this small holds little of any mean


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells of a mesh, or the facets of its boundary. Cell i is origins[i] + spans[i]·r, for r in the element."""

    element: ReferenceElement
    nodes: np.ndarray
    """Cells × the element's nodes."""
    origins: np.ndarray
    spans: np.ndarray

    def places(self, local: np.ndarray) -> np.ndarray:
        """Cells × points × axes, for the same local points in each cell."""
        return self.origins[:, None] + local @ self.spans.swapaxes(1, 2)

    def touched(self, mask: np.ndarray) -> "Cells":
        """The cells that have any of the marked points, of which each has equally many."""
        kept = mask.reshape(len(self.nodes), -1).any(axis=1)
        return Cells(self.element, self.nodes[kept], self.origins[kept], self.spans[kept])

    @cached_property
    def points(self) -> np.ndarray:
        """The quadrature points, cell by cell."""
        return self.places(self.element.rule[0]).reshape(-1, self.origins.shape[1])


@dataclass(frozen=True, eq=False)
class Facets(Cells):
    """The faces of cells that lie on the boundary."""

    cells: np.ndarray
    """The cell that each belongs to."""
    faces: np.ndarray
    """Which face of that cell it is."""


class Tessellation(ABC):
    """A mesh of a region, with its elements."""

    element: ReferenceElement

    @property
    @abstractmethod
    def key(self) -> tuple[Hashable, ...]:
        """All that defines it, the degree last."""

    @property
    @abstractmethod
    def cells(self) -> Cells: ...

    @property
    @abstractmethod
    def widths(self) -> np.ndarray:
        """The width of each piece that can be halved, as a fraction of the domain."""

    @property
    @abstractmethod
    def finer(self) -> Self:
        """The same cells at a higher degree, against which errors are estimated."""

    @property
    @abstractmethod
    def arrays(self) -> dict[str, np.ndarray]:
        """The arrays that are stored with a result."""

    @abstractmethod
    def with_degree(self, degree: int) -> Self: ...

    @abstractmethod
    def bisected(self, marked: np.ndarray) -> Self:
        """The mesh with the marked pieces halved."""

    @abstractmethod
    def local_errors(self, change: np.ndarray) -> np.ndarray:
        """For a change on the `finer` mesh (nodes × fields), each piece's part that this degree cannot hold."""

    @abstractmethod
    def pieces_of(self, marked: np.ndarray) -> np.ndarray:
        """The pieces to halve for marks on cells × local axes."""

    @abstractmethod
    def located(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cell of each place, and its local coordinates there."""

    @abstractmethod
    def _outer_faces(self) -> tuple[np.ndarray, np.ndarray]:
        """The cell and the face of each facet of the boundary."""

    def __eq__(self, other: object) -> bool:
        return other is self or (isinstance(other, Tessellation) and self.key == other.key)

    def __hash__(self) -> int:
        return hash(self.key)

    @property
    def degree(self) -> int:
        return self.element.degree

    @property
    def dimension(self) -> int:
        return self.element.dimension

    @property
    def elements(self) -> int:
        return len(self.cells.nodes)

    @property
    def opened(self) -> Self:
        """The mesh with its periodic sides cut apart, as it is drawn."""
        return self

    @cached_property
    def halved(self) -> Self:
        return self.bisected(np.ones(len(self.widths), bool))

    def worst(self, local: np.ndarray) -> np.ndarray:
        """The pieces that make much of these `local_errors`. Those at a singular point count less as they shrink."""
        local = local * np.minimum(1.0, self.widths / _SHRUNK)
        return ~(local < _WORST * local.max())

    @cached_property
    def facets(self) -> Facets:
        return self.boundary(*self._outer_faces())

    def boundary(self, cells: np.ndarray, faces: np.ndarray) -> Facets:
        """Face i of cell i, for each i."""
        element, own = self.element, self.cells
        origins, spans = np.array([f.origin for f in element.faces]), np.array([f.span for f in element.faces])
        return Facets(
            element.of(dimension=self.dimension - 1),
            own.nodes[cells[:, None], element.face_nodes[faces]],
            own.origins[cells] + (own.spans[cells] @ origins[faces, :, None])[..., 0],
            own.spans[cells] @ spans[faces],
            cells,
            faces,
        )

    @cached_property
    def nodes(self) -> np.ndarray:
        cells, local = self._owners
        return self.cells.origins[cells] + (self.cells.spans[cells] @ self.element.nodes[local, :, None])[..., 0]

    @cached_property
    def probes(self) -> np.ndarray:
        """Places all over the domain, at which to compare solutions or to check a start."""
        points = self.cells.points
        return points[np.random.default_rng(0).permutation(len(points))[:2000]]

    def sample(self, nodal: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Interpolate solutions × nodes × fields to solutions × places × fields."""
        return _applied(self.sampler(places), nodal)

    def carry(self, nodal: np.ndarray, other: object) -> np.ndarray:
        """Interpolate to the nodes of another mesh, as `sample` does."""
        assert isinstance(other, Tessellation)
        return nodal if other == self else _applied(self.transfer(other), nodal)

    def sampler(self, places: np.ndarray) -> "csr_array":
        """The matrix that takes nodal values to those at these places."""
        cells, local = self.located(places)
        return self._interpolation(cells, self.element.shapes(local))

    def transfer(self, other: "Tessellation") -> "csr_array":
        """The `sampler` at the nodes of another mesh."""
        if other not in self._transfers:
            if other.key[:-1] == self.key[:-1]:
                cells, local = other._owners
                self._transfers[other] = self._interpolation(cells, self.element.shapes(other.element.nodes)[local])
            else:
                self._transfers[other] = self.sampler(other.nodes)
        return self._transfers[other]

    @cached_property
    def _transfers(self) -> "WeakKeyDictionary[Tessellation, csr_array]":
        return WeakKeyDictionary()

    @cached_property
    def _owners(self) -> tuple[np.ndarray, np.ndarray]:
        """For each node, the first cell that has it, and its number there."""
        first = np.unique(self.cells.nodes, return_index=True)[1]
        return np.divmod(first, self.cells.nodes.shape[1])

    def _interpolation(self, cells: np.ndarray, shapes: np.ndarray) -> "csr_array":
        from scipy.sparse import csr_array

        count, local = shapes.shape
        entries = np.where(np.abs(shapes) > 1e-13, shapes, 0.0).ravel()
        parts = entries, self.cells.nodes[cells].ravel(), local * np.arange(count + 1)
        matrix = csr_array(parts, shape=(count, len(self._owners[0])))
        matrix.eliminate_zeros()
        return matrix


def overtones(coarse: ReferenceElement, fine: ReferenceElement) -> np.ndarray:
    """The matrix that leaves, of values at the nodes of `fine`, what interpolation in `coarse` misses."""
    return np.eye(len(fine.nodes)) - coarse.shapes(fine.nodes) @ fine.shapes(coarse.nodes)


def _applied(matrix: "csr_array", nodal: np.ndarray) -> np.ndarray:
    count, nodes, fields = nodal.shape
    return (matrix @ nodal.swapaxes(0, 1).reshape(nodes, -1)).reshape(-1, count, fields).swapaxes(0, 1)
