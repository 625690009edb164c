"""Collocation at Lobatto's points (the method IIIA), which has nodes on both ends of each element."""

import numpy as np
import scipy.sparse as sp
from numpy.polynomial import legendre

DEGREE = 6
NODES = (np.concatenate([[-1.0], legendre.Legendre.basis(DEGREE).deriv().roots(), [1.0]]) + 1) / 2
COEFFICIENTS = np.linalg.inv(legendre.legvander(2 * NODES - 1, DEGREE))
"""Maps the values at the nodes to those of a Legendre series."""
INTEGRALS = legendre.legvander(2 * NODES - 1, DEGREE + 1) @ legendre.legint(COEFFICIENTS, lbnd=-1, scl=0.5)
"""Maps them to the integral up to each node."""
SLOPES = legendre.legvander(2 * NODES - 1, DEGREE - 1) @ legendre.legder(COEFFICIENTS, scl=2)


def shares(breaks: np.ndarray) -> np.ndarray:
    """The nodes of the elements between these breaks. Neighbours share one."""
    return np.append(breaks[:-1, None] + np.outer(np.diff(breaks), NODES[:-1]), breaks[-1])


def by_element(rows: np.ndarray) -> np.ndarray:
    """From nodes × columns to elements × their nodes × columns."""
    return rows[DEGREE * np.arange(len(rows) // DEGREE)[:, None] + np.arange(DEGREE + 1)]


def collocation(breaks: np.ndarray) -> tuple[sp.csr_array, sp.csr_array]:
    """A and B of the equations A y = B y', for the values at the nodes."""
    count = len(breaks) - 1
    gather = sp.eye_array(DEGREE * count + 1, format="csr")[by_element(np.arange(DEGREE * count + 1)).ravel()]
    changes = np.column_stack([-np.ones(DEGREE), np.eye(DEGREE)])
    return sp.kron(sp.eye(count), changes) @ gather, sp.kron(sp.diags(np.diff(breaks)), INTEGRALS[1:]) @ gather


def interpolated(breaks: np.ndarray, rows: np.ndarray, places: np.ndarray) -> np.ndarray:
    elements = breaks[1:-1].searchsorted(places, side="right")
    s = np.clip((places - breaks[elements]) / np.diff(breaks)[elements], 0.0, 1.0)
    return np.einsum("tk,tkc->tc", legendre.legvander(2 * s - 1, DEGREE) @ COEFFICIENTS, by_element(rows)[elements])


def derivative(breaks: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """At the nodes. Where two elements meet it is their mean."""
    slopes = SLOPES @ by_element(rows) / np.diff(breaks)[:, None, None]
    slopes[1:, 0] = (slopes[1:, 0] + slopes[:-1, -1]) / 2
    return np.vstack([*slopes[:, :-1], slopes[-1, -1:]])
