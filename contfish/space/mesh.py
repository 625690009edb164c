"""Meshes of the reference interval [0, 1]. An ODE is a mesh of degree 0: one element, with one node."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from contfish.geometry.elements import lobatto_points
from contfish.geometry.tessellation import Tessellation
from contfish.space.assembly import fill_shapes, interpolated

_WORST = 0.05  # of the greatest error of an element: at a high degree, those below this are far from mattering


@dataclass(frozen=True)
class Tables:
    """The quadrature rule and the basis on it. Nodes are numbered by position."""

    points: np.ndarray
    weights: np.ndarray
    basis: np.ndarray
    gradient: np.ndarray

    @cached_property
    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """The products of each two shapes, and of each two gradients."""
        basis, gradient = (each[..., None] * each[..., None, :] for each in (self.basis, self.gradient))
        return basis, gradient


class Mesh:
    """Continuous elements with their nodes at the Gauss–Lobatto points."""

    def __init__(self, vertices: np.ndarray, degree: int) -> None:
        self.vertices, self.degree = np.array(vertices, dtype=float), int(degree)
        self.widths = np.diff(self.vertices)
        self.elements = len(self.widths)
        self.nodes = self.spread(lobatto_points(self.degree)[:-1]) if degree else np.zeros(1)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Mesh) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)

    @cached_property
    def key(self) -> tuple[bytes, int]:
        return self.vertices.tobytes(), self.degree

    @property
    def unit(self) -> Tables:
        return _unit_tables(self.degree)

    @cached_property
    def tables(self) -> Tables:
        unit, widths = self.unit, self.widths[:, None]
        return Tables(
            self.spread(unit.points)[:-1],
            (widths * unit.weights).ravel(),
            np.broadcast_to(unit.basis, (self.elements, *unit.basis.shape)),
            unit.gradient / widths[:, None],
        )

    @cached_property
    def halved(self) -> "Mesh":
        return self.bisected(np.ones(self.elements, bool))

    @property
    def finer(self) -> "Mesh":
        """The mesh against which errors are estimated."""
        return self.halved

    @property
    def axes(self) -> list[np.ndarray]:
        """The vertices of its one axis."""
        return [self.vertices]

    @property
    def probes(self) -> np.ndarray:
        """Places all over the domain, at which to compare solutions or to check a start."""
        return np.linspace(0, 1, 2001 if self.degree else 1)

    def with_axes(self, axes: Sequence[np.ndarray]) -> "Mesh":
        return Mesh(axes[0], self.degree)

    def with_degree(self, degree: int) -> "Mesh":
        return Mesh(self.vertices, degree)

    def local_errors(self, change: np.ndarray) -> np.ndarray:
        """For a change on the halved mesh (nodes × fields), each element's part that is not a straight line.

        What is linear within an element has come from errors that were made elsewhere.
        """
        ends, within = change[:: 2 * self.degree].T, change[:-1].reshape(self.elements, 2 * self.degree, -1).T
        lines = ends[:, None, :-1] + (ends[:, None, 1:] - ends[:, None, :-1]) * _halved_positions(self.degree)
        return np.abs(within - lines, order="C").max(axis=(0, 1))

    def worst(self, local: np.ndarray) -> np.ndarray:
        """The elements that make much of these `local_errors`."""
        return ~(local < _WORST * local.max())

    def pieces_of(self, marked: np.ndarray) -> np.ndarray:
        """The elements to halve for marks on elements × axes."""
        return marked[:, 0]

    def bisected(self, marked: np.ndarray) -> "Mesh":
        middles = self.vertices[:-1] + self.widths / 2
        return Mesh(np.sort(np.concatenate([self.vertices, middles[marked]])), self.degree)

    def spread(self, fractions: np.ndarray) -> np.ndarray:
        """The places at these fractions of each element, and the right end."""
        return np.append((self.vertices[:-1, None] + self.widths[:, None] * fractions).ravel(), 1.0)

    def sample(self, nodal: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Interpolate solutions × nodes × fields to solutions × places × fields."""
        return interpolated(nodal, *self.shapes_at(places), np.empty((len(places), 0)))

    def carry(self, nodal: np.ndarray, other: "AnyMesh") -> np.ndarray:
        """Interpolate to the nodes of another mesh, as `sample` does."""
        if other is self.halved:
            return interpolated(nodal, *self._halving, np.empty((len(other.nodes), 0)))
        return nodal if other == self else self.sample(nodal, other.nodes)

    def pick(self, nodal: np.ndarray, which: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The fields of solution `which[i]` at `places[i]`."""
        (first, shapes), (_, nodes, width) = self.shapes_at(places), nodal.shape
        in_a_row = nodal.reshape(1, -1, width)
        return interpolated(in_a_row, first + nodes * which, shapes, np.empty((len(places), 0)))[0]

    def shapes_at(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each place, the first node of its element, and the weights of that element's nodes."""
        if not self.degree:
            return np.zeros(len(places), np.intp), np.ones((len(places), 1))
        element = self.vertices[1:-1].searchsorted(places)
        positions = (places - self.vertices[element]) / self.widths[element]
        shapes = np.empty((len(places), self.degree + 1))
        fill_shapes(shapes, positions, lobatto_points(self.degree), _barycentric_weights(self.degree))
        return self.degree * element, shapes

    @cached_property
    def _halving(self) -> tuple[np.ndarray, np.ndarray]:
        return self.shapes_at(self.halved.nodes)


POINT = Mesh(np.array([0.0, 1.0]), 0)

AnyMesh = Mesh | Tessellation


@cache
def _halved_positions(degree: int) -> np.ndarray:
    """A column of the nodes of both halves of an element, but the last."""
    return np.append(points := lobatto_points(degree)[:-1], 1 + points)[:, None] / 2


@cache
def _barycentric_weights(degree: int) -> np.ndarray:
    points = lobatto_points(degree)
    return 1 / (points[:, None] - points + np.eye(degree + 1)).prod(axis=1)


@cache
def _unit_tables(degree: int) -> Tables:
    """The tables of the one element [0, 1], of which every other is a stretched copy."""
    if not degree:
        return Tables(np.zeros(1), np.ones(1), np.ones((1, 1)), np.zeros((1, 1)))
    import skfem

    basis = skfem.Basis(skfem.MeshLine(np.array([0.0, 1.0])), _element(degree), intorder=2 * degree + 3)
    by_position = [basis.basis[a][0] for a in (0, *range(2, degree + 1), 1)]
    return Tables(
        np.asarray(basis.global_coordinates()).ravel(),
        basis.dx.ravel(),
        np.stack([np.asarray(shape) for shape in by_position], axis=-1)[0].copy(order="C"),
        np.stack([shape.grad[0] for shape in by_position], axis=-1)[0].copy(order="C"),
    )


def _element(degree: int) -> Any:
    """Scikit-fem's own element of high degree is not nodal. It wants the two ends numbered first."""
    from skfem.element import ElementH1
    from skfem.refdom import RefLine

    points = lobatto_points(degree)[[0, degree, *range(1, degree)]]
    shapes = np.linalg.inv(legendre.legvander(2 * points - 1, degree))

    class GaussLobatto(ElementH1):
        nodal_dofs, interior_dofs, maxdeg = 1, degree - 1, degree
        dofnames, doflocs, refdom = ["u"] * degree, points[:, None], RefLine

        def lbasis(self, X: np.ndarray, i: int) -> tuple[np.ndarray, np.ndarray]:
            s = 2 * X[0] - 1
            return legendre.legval(s, shapes[:, i]), 2 * legendre.legval(s, legendre.legder(shapes[:, i]))[None]

    return GaussLobatto()
