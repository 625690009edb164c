"""Lagrange elements of any degree on the unit cube and the unit simplex."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache, cached_property, reduce
from itertools import permutations, product

import numpy as np
from numpy.polynomial import legendre


@dataclass(frozen=True)
class Face:
    """The points origin + span·r, for r in the element of one dimension less."""

    origin: np.ndarray
    span: np.ndarray
    normal: np.ndarray
    """It points outward."""


class ReferenceElement(ABC):
    """Points are rows of local coordinates."""

    def __init__(self, dimension: int, degree: int) -> None:
        self.dimension, self.degree = dimension, degree

    @property
    @abstractmethod
    def lattice(self) -> np.ndarray:
        """Each node's whole-numbered position along each axis."""

    @property
    @abstractmethod
    def nodes(self) -> np.ndarray: ...

    @property
    @abstractmethod
    def rule(self) -> tuple[np.ndarray, np.ndarray]:
        """Quadrature points and their positive weights. It is exact a little beyond products of two shapes."""

    @property
    @abstractmethod
    def faces(self) -> list[Face]: ...

    @property
    @abstractmethod
    def simplices(self) -> np.ndarray:
        """Rows of nodes that tile the element, for drawing."""

    @property
    @abstractmethod
    def ripples(self) -> np.ndarray:
        """Axes × quadrature points × nodes: what a shape holds of the highest degree along that axis.

        It is scaled so that, on a line, its mean square is that of the highest Legendre coefficient.
        """

    @abstractmethod
    def shapes(self, points: np.ndarray, along: int | None = None) -> np.ndarray:
        """Points × nodes: each node's shape function, or its derivative along an axis."""

    @abstractmethod
    def clipped(self, points: np.ndarray) -> np.ndarray:
        """Points outside are moved onto the element."""

    def of(self, dimension: int | None = None, degree: int | None = None) -> "ReferenceElement":
        """The element of the same kind with another dimension or degree."""
        return element(type(self), dimension or self.dimension, degree or self.degree)

    @cached_property
    def basis(self) -> np.ndarray:
        """Quadrature points × nodes."""
        return self.shapes(self.rule[0])

    @cached_property
    def slopes(self) -> np.ndarray:
        """Axes × quadrature points × nodes."""
        return np.array([self.shapes(self.rule[0], axis) for axis in range(self.dimension)])

    @cached_property
    def face_nodes(self) -> np.ndarray:
        """Faces × the nodes on each, in the order of the element of one dimension less."""
        own = self.of(dimension=self.dimension - 1).nodes
        return np.array([self.shapes(face.origin + own @ face.span.T).argmax(axis=1) for face in self.faces])

    def _tiles(self, corners: np.ndarray) -> np.ndarray:
        """Rows of nodes, from simplices × corners × lattice positions to rows of nodes.

        Those that stick out are dropped.
        """
        number = np.full((self.degree + 2,) * self.dimension, -1)
        number[tuple(self.lattice.T)] = np.arange(len(self.lattice))
        rows = number[tuple(np.moveaxis(corners, -1, 0))]
        return rows[(rows >= 0).all(axis=1)]


class Cube(ReferenceElement):
    """Products of polynomials, with nodes at the Gauss–Lobatto points."""

    @cached_property
    def lattice(self) -> np.ndarray:
        return tensor([np.arange(self.degree + 1)] * self.dimension)

    @cached_property
    def nodes(self) -> np.ndarray:
        return lobatto_points(self.degree)[self.lattice]

    @cached_property
    def rule(self) -> tuple[np.ndarray, np.ndarray]:
        points, weights = gauss_rule(self.degree + 2)
        return tensor([points] * self.dimension), tensor([weights] * self.dimension).prod(axis=1)

    @cached_property
    def faces(self) -> list[Face]:
        """The low and then the high side of each axis."""
        unit = np.eye(self.dimension)
        pairs = product(range(self.dimension), (0, 1))
        return [Face(side * unit[axis], np.delete(unit, axis, 1), (2 * side - 1) * unit[axis]) for axis, side in pairs]

    @cached_property
    def simplices(self) -> np.ndarray:
        return self._tiles(_kuhn(self.dimension, self.degree))

    @cached_property
    def ripples(self) -> np.ndarray:
        values = [self._along(column) for column in self.rule[0].T]
        highest = np.broadcast_to(self._coefficients[-1], values[0].shape)
        return np.array([_outer([*values[:i], highest, *values[i + 1 :]]) for i in range(self.dimension)])

    def shapes(self, points: np.ndarray, along: int | None = None) -> np.ndarray:
        return _outer([self._along(column, axis == along) for axis, column in enumerate(points.T)])

    def clipped(self, points: np.ndarray) -> np.ndarray:
        return points.clip(0, 1)

    @cached_property
    def _coefficients(self) -> np.ndarray:
        return np.linalg.inv(legendre.legvander(2 * lobatto_points(self.degree) - 1, self.degree))

    def _along(self, s: np.ndarray, derivative: bool = False) -> np.ndarray:
        coefficients = 2 * legendre.legder(self._coefficients) if derivative else self._coefficients
        return legendre.legvander(2 * s - 1, len(coefficients) - 1) @ coefficients


class Simplex(ReferenceElement):
    """Triangles and tetrahedra, with evenly spaced nodes. Corner 0 is the origin, and face i lies opposite corner i."""

    @cached_property
    def lattice(self) -> np.ndarray:
        every = tensor([np.arange(self.degree + 1)] * self.dimension)
        return every[every.sum(axis=1) <= self.degree]

    @cached_property
    def nodes(self) -> np.ndarray:
        return self.lattice / self.degree

    @cached_property
    def barycentric(self) -> np.ndarray:
        """Nodes × corners: barycentric coordinates, times the degree."""
        return np.column_stack([self.degree - self.lattice.sum(axis=1), self.lattice])

    @cached_property
    def rule(self) -> tuple[np.ndarray, np.ndarray]:
        if self.dimension == 1:
            points, weights = gauss_rule(self.degree + 2)
            return points[:, None], weights
        if self.dimension == 2 and self.degree <= 4:
            from skfem.quadrature import get_quadrature_tri

            points, weights = get_quadrature_tri(2 * self.degree + 2)  # the rules of odd order have negative weights
            return points.T.copy(), weights
        return _collapsed_rule(self.dimension, self.degree + 1)

    @cached_property
    def faces(self) -> list[Face]:
        corners = np.vstack([np.zeros(self.dimension), np.eye(self.dimension)])
        normals = np.vstack([np.ones(self.dimension), -np.eye(self.dimension)])
        others = (np.delete(corners, i, 0) for i in range(self.dimension + 1))
        return [Face(rest[0], (rest[1:] - rest[0]).T, normal) for rest, normal in zip(others, normals, strict=True)]

    @cached_property
    def simplices(self) -> np.ndarray:
        corners = -np.diff(_kuhn(self.dimension, self.degree), axis=2, append=0)
        return self._tiles(corners[(corners >= 0).all(axis=(1, 2))])

    @cached_property
    def ripples(self) -> np.ndarray:
        points, weights = self.rule
        roots = np.sqrt(weights)[:, None]
        powers = self.lattice[self.lattice.sum(axis=1) <= self.degree - 2]
        smooth = np.linalg.qr(roots * (points[:, None] ** powers).prod(axis=2))[0]
        return (self.slopes - smooth @ (smooth.T @ (roots * self.slopes)) / roots) / np.sqrt(8 * self.degree - 4)

    def shapes(self, points: np.ndarray, along: int | None = None) -> np.ndarray:
        """Silvester's product of a polynomial in each barycentric coordinate."""
        if along is not None:  # exact to rounding, since they are polynomials
            return self.shapes(points + 1e-30j * np.eye(self.dimension)[along]).imag * 1e30
        steps = np.arange(self.degree)
        scaled = self.degree * np.column_stack([1 - points.sum(axis=1), points])
        factors = np.cumprod((scaled[..., None] - steps) / (steps + 1), axis=2)
        factors = np.concatenate([np.ones_like(scaled)[..., None], factors], axis=2)
        return reduce(np.multiply, (factors[:, corner, column] for corner, column in enumerate(self.barycentric.T)))

    def clipped(self, points: np.ndarray) -> np.ndarray:
        points = points.clip(0)
        return points / np.maximum(points.sum(axis=-1, keepdims=True), 1)


@cache
def element(kind: type[ReferenceElement], dimension: int, degree: int) -> ReferenceElement:
    return kind(dimension, degree)


@cache
def lobatto_points(degree: int) -> np.ndarray:
    inner = np.sort(legendre.Legendre.basis(degree).deriv().roots().real)
    return np.concatenate([[0.0], (1 + (inner - inner[::-1]) / 2) / 2, [1.0]])


def gauss_rule(count: int) -> tuple[np.ndarray, np.ndarray]:
    points, weights = legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


def tensor(axes: list[np.ndarray]) -> np.ndarray:
    """Every combination as a row, with the last axis changing fastest."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def _outer(factors: list[np.ndarray]) -> np.ndarray:
    return reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), a.shape[1] * b.shape[1]), factors)


def _kuhn(dimension: int, count: int) -> np.ndarray:
    """Simplices × corners × axes: each of count^dimension cubes, cut along every route over its diagonal."""
    unit = np.eye(dimension, dtype=int)
    routes = np.array(
        [np.cumsum([0 * unit[0], *unit[list(order)]], axis=0) for order in permutations(range(dimension))]
    )
    return (tensor([np.arange(count)] * dimension)[:, None, None] + routes).reshape(-1, dimension + 1, dimension)


def _collapsed_rule(dimension: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss–Jacobi rules on a cube whose sides are collapsed to the simplex."""
    from scipy.special import roots_jacobi

    rules = [roots_jacobi(count, dimension - 1 - axis, 0) for axis in range(dimension)]
    cube = tensor([(points + 1) / 2 for points, _ in rules])
    weights = tensor([weights / 2 ** (dimension - axis) for axis, (_, weights) in enumerate(rules)]).prod(axis=1)
    room = np.cumprod(np.column_stack([np.ones(len(cube)), 1 - cube[:, :-1]]), axis=1)
    return cube * room, weights
