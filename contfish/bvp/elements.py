"""The polynomials of one time element, and the three rules by which they solve a differential equation.

| Rule | Nodes | Order at the breaks | For |
|---|---|---|---|
| `upwinded` | m Gauss points | 2m − 1 | paths and cycles: it damps stiff modes, forward and backward |
| `gauss` | m Gauss points | 2m | connecting orbits: each mode keeps its sense of growth |
| `LOBATTO` | m + 1 Lobatto points | 2m | constrained arcs: a node lies on each junction |

The first is the discontinuous Galerkin method (Lesaint and Raviart 1974). The others are collocation (Ascher, Mattheij
and Russell 1995, Numerical Solution of Boundary Value Problems for Ordinary Differential Equations, chapter 5). The
first two have the same unknowns and equations, those of `contfish.bvp.collocation`, and differ in one polynomial.
"""

from functools import cache

import numpy as np
import scipy.sparse as sp
from numpy.polynomial import legendre

from contfish.kernels.calling import compiled


class Element:
    """The polynomials on [0, 1] that are given by their values at these nodes. Each matrix acts on those values."""

    def __init__(self, nodes: np.ndarray) -> None:
        self.nodes, self.degree = nodes, len(nodes) - 1
        self.to_legendre = np.linalg.inv(legendre.legvander(2 * nodes - 1, self.degree))
        self.derivative = legendre.legval(2 * nodes - 1, legendre.legder(self.to_legendre, scl=2)).T
        self.integrals = legendre.legval(2 * nodes - 1, legendre.legint(self.to_legendre, lbnd=-1, scl=0.5)).T
        """From 0 to each node."""
        self.weights = self.to_legendre[0]
        self.first, self.last = self.basis(np.array([0.0, 1.0]))

    def basis(self, positions: np.ndarray) -> np.ndarray:
        """Positions in [0, 1] × nodes."""
        return legendre.legvander(2 * positions - 1, self.degree) @ self.to_legendre


class GaussElement(Element):
    """An element with m Gauss points, whose polynomial y may miss the value that flows in by a jump.

    The solution is y − jump · R, with a correction R of degree m that is 1 at the inlet: flux reconstruction (Huynh
    2007, AIAA paper 2007-4079). Each pair is for a field that runs forward, and then for one that runs backward.
    """

    def __init__(self, correction: np.ndarray) -> None:
        """`correction` is the Legendre series of R for a field that runs backward, and so enters at the end."""
        points = len(correction) - 1
        super().__init__((legendre.leggauss(points)[0] + 1) / 2)
        self.corrections = np.array([correction * (-1) ** np.arange(points + 1), correction])
        self.inlet, self.outlet = np.array([self.first, self.last]), np.array([self.last, self.first])
        self.passed = -float(self.corrections[0].sum())
        """What flows out is y at the outlet, plus this multiple of the jump."""
        self.lift = -legendre.legval(2 * self.nodes - 1, legendre.legder(self.corrections.T, scl=2))
        """At node i, h u′ is Σ_k derivative[i, k] y_k + lift[i] · jump."""
        self.slopes = self.derivative + self.lift[:, :, None] * self.inlet[:, None]
        """The derivative with the jump, if nothing flows in."""


class LobattoElement(Element):
    """An element that shares a node with each neighbour. A function on a mesh has a row for each of its `times`."""

    def __init__(self, degree: int) -> None:
        super().__init__((np.concatenate([[-1.0], legendre.Legendre.basis(degree).deriv().roots(), [1.0]]) + 1) / 2)

    def times(self, breaks: np.ndarray) -> np.ndarray:
        """The nodes of all elements and the last break, each once."""
        return np.append(breaks[:-1, None] + np.outer(np.diff(breaks), self.nodes[:-1]), breaks[-1])

    def by_element(self, rows: np.ndarray) -> np.ndarray:
        """Rearrange times × columns as elements × nodes × columns."""
        return rows[self.degree * np.arange(len(rows) // self.degree)[:, None] + np.arange(len(self.nodes))]

    def interpolated(self, breaks: np.ndarray, rows: np.ndarray, times: np.ndarray) -> np.ndarray:
        return piecewise(breaks, self.to_legendre @ self.by_element(rows), times)

    def slopes(self, breaks: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The derivative at the `times`. Where two elements meet it is their mean."""
        slopes = self.derivative @ self.by_element(rows) / np.diff(breaks)[:, None, None]
        slopes[1:, 0] = (slopes[1:, 0] + slopes[:-1, -1]) / 2
        return np.vstack([*slopes[:, :-1], slopes[-1, -1]])

    def collocation(self, breaks: np.ndarray) -> tuple[sp.csr_array, sp.csr_array]:
        """A and B of A y = B y′: from an element's start to each later node, y gains the integral of y′."""
        count, size = len(breaks) - 1, self.degree * (len(breaks) - 1) + 1
        gather = sp.eye_array(size, format="csr")[self.by_element(np.arange(size)).ravel()]
        changes = np.column_stack([-np.ones(self.degree), np.eye(self.degree)])
        return sp.kron(sp.eye(count), changes) @ gather, sp.kron(sp.diags(np.diff(breaks)), self.integrals[1:]) @ gather


@cache
def upwinded(points: int) -> GaussElement:
    """The discontinuous Galerkin rule. Its correction is the Radau polynomial, which is 0 at the outlet."""
    return GaussElement(np.append(np.zeros(points - 1), [0.5, 0.5]))


@cache
def gauss(points: int) -> GaussElement:
    """Gauss collocation. Its correction is the Legendre polynomial, which is 0 at the nodes."""
    return GaussElement(np.append(np.zeros(points), 1.0))


def piecewise(breaks: np.ndarray, coefficients: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Times × columns of the function that has a Legendre series in each element. It is constant beyond the breaks."""
    elements = breaks[1:-1].searchsorted(times, side="right")
    positions = (times - breaks[elements]) / np.maximum(breaks[elements + 1] - breaks[elements], 1e-300)
    _add_series(rows := np.zeros((len(times), coefficients.shape[2])), coefficients, elements, positions)
    return rows


@compiled
def _add_series(rows: np.ndarray, coefficients: np.ndarray, elements: np.ndarray, positions: np.ndarray) -> None:
    for i in range(len(rows)):
        x = -1.0 if positions[i] < 0 else 1.0 if positions[i] > 1 else 2 * positions[i] - 1
        before, polynomial = 0.0, 1.0
        for k in range(coefficients.shape[1]):
            for a in range(rows.shape[1]):
                rows[i, a] += polynomial * coefficients[elements[i], k, a]
            before, polynomial = polynomial, ((2 * k + 1) * x * polynomial - k * before) / (k + 1)


LOBATTO = LobattoElement(6)
"""The element of constrained arcs."""
