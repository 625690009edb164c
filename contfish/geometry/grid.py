"""Products of meshes of the unit interval, for rectangles, boxes, disks and annuli.

Each axis is refined on its own, so a solution that varies along one axis costs little in the others, and a grid
keeps the symmetries of its domain.
"""

from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import Self

import numpy as np

from contfish.geometry.elements import Cube, element, tensor
from contfish.geometry.tessellation import Cells, Tessellation, overtones

_MANY = 12  # intervals along an axis, from which no solution is symmetric within most of them


class Grid(Tessellation):
    """The ends of the `joined` axes are one. If `pinched`, the low side of axis 0 is one node: a disk's centre."""

    def __init__(
        self, axes: Sequence[np.ndarray], degree: int, joined: Sequence[int] = (), pinched: bool = False
    ) -> None:
        self.axes = [np.array(along, float) for along in axes]
        """The vertices of each."""
        self.element = element(Cube, len(self.axes), int(degree))
        self.joined, self.pinched = tuple(int(axis) for axis in joined), bool(pinched)
        self.counts = [len(along) - 1 for along in self.axes]

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        vertices = [arrays[f"vertices.{axis}"] for axis in range(len(arrays["joined"]))]
        return cls(vertices, arrays["degree"][0], np.flatnonzero(arrays["joined"]).tolist(), arrays["pinched"][0])

    @cached_property
    def arrays(self) -> dict[str, np.ndarray]:
        return {
            **{f"vertices.{axis}": along for axis, along in enumerate(self.axes)},
            "degree": np.array([self.degree]),
            "joined": np.isin(np.arange(self.dimension), self.joined).astype(int),
            "pinched": np.array([int(self.pinched)]),
        }

    @cached_property
    def key(self) -> tuple[Hashable, ...]:
        return *(along.tobytes() for along in self.axes), self.joined, self.pinched, self.degree

    @cached_property
    def cells(self) -> Cells:
        sizes = [count * self.degree + (axis not in self.joined) for axis, count in enumerate(self.counts)]
        positions = self._positions[:, None] * self.degree + self.element.lattice
        nodes = np.ravel_multi_index(tuple(np.moveaxis(positions, -1, 0)), sizes, mode="wrap")
        if self.pinched:
            nodes = np.maximum(nodes - np.prod(sizes[1:]) + 1, 0)
        widths = tensor([np.diff(along) for along in self.axes])
        origins = tensor([along[:-1] for along in self.axes])
        return Cells(self.element, nodes, origins, widths[:, :, None] * np.eye(self.dimension))

    @cached_property
    def widths(self) -> np.ndarray:
        """The intervals of each axis in turn."""
        return np.concatenate([np.diff(along) for along in self.axes])

    @cached_property
    def finer(self) -> Self:
        """The grid at a higher degree.

        One more degree does nothing for a solution that is even or odd within a cell.
        """
        return self.with_degree(self.degree + (1 if min(self.counts) >= _MANY else 2))

    @property
    def opened(self) -> Self:
        return self._opened if self.joined else self

    @cached_property
    def _opened(self) -> Self:
        return type(self)(self.axes, self.degree, (), self.pinched)

    def with_degree(self, degree: int) -> Self:
        return self if degree == self.degree else type(self)(self.axes, degree, self.joined, self.pinched)

    def with_axes(self, axes: Sequence[np.ndarray]) -> Self:
        return type(self)(axes, self.degree, self.joined, self.pinched)

    def bisected(self, marked: np.ndarray) -> Self:
        pairs = zip(self.axes, np.split(marked, np.cumsum(self.counts[:-1])), strict=True)
        return self.with_axes([np.union1d(v, ((v[:-1] + v[1:]) / 2)[chosen]) for v, chosen in pairs])

    def local_errors(self, change: np.ndarray) -> np.ndarray:
        fine = self.finer
        missed = overtones(self.element.of(dimension=1), fine.element.of(dimension=1))
        within = change[fine.cells.nodes].reshape(self.elements, *[len(missed)] * self.dimension, -1)
        along = (np.abs(np.tensordot(within, missed, (1 + axis, 1))) for axis in range(self.dimension))
        return self.pieces_of(np.column_stack([each.reshape(self.elements, -1).max(axis=1) for each in along]))

    def pieces_of(self, marked: np.ndarray) -> np.ndarray:
        slabs = (np.moveaxis(marked[:, axis].reshape(self.counts), axis, 0) for axis in range(self.dimension))
        return np.concatenate([slab.reshape(len(slab), -1).max(axis=1) for slab in slabs])

    def located(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        pairs = zip(self.axes, places.T, strict=True)
        positions = [np.searchsorted(along[1:-1], s, side="right") for along, s in pairs]
        cells = np.ravel_multi_index(tuple(positions), self.counts)
        return cells, (places - self.cells.origins[cells]) / self.cells.spans[cells].diagonal(axis1=1, axis2=2)

    @property
    def sides(self) -> list[int]:
        """The faces of the unit cube that belong to the boundary."""
        return [face for face in range(self.pinched, 2 * self.dimension) if face // 2 not in self.joined]

    def _outer_faces(self) -> tuple[np.ndarray, np.ndarray]:
        outermost = np.stack([0 * self._positions, 0 * self._positions + self.counts - 1], axis=2)
        outer = (self._positions[:, :, None] == outermost).reshape(self.elements, -1)
        faces, cells = np.nonzero((outer & np.isin(np.arange(2 * self.dimension), self.sides)).T)
        return cells, faces

    @cached_property
    def _positions(self) -> np.ndarray:
        return tensor([np.arange(count) for count in self.counts])
