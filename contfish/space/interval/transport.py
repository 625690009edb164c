"""The terms of a current, with the damping that keeps Galerkin's method stable where diffusion is weak.

A state gains ∫ a v φ′ − γ c(v) c(φ) on each element, with c the coefficient of the highest Legendre polynomial.
Without diffusion γ = 2|a|, which hides from each element all that lies downstream: upwinding, at any degree. It
fades with the Péclet number, and moves no stock since c(1) = 0. A costate gains minus the transpose.

At a high degree some short waves hold little of the highest polynomial, so the next one is damped a little too.
"""

from functools import cache

import numpy as np
import scipy.sparse as sp
from numpy.polynomial import legendre

from contfish.geometry.elements import lobatto_points
from contfish.space.mesh import Mesh

LEAST_DAMPING = 0.5
"""Waves that are too short for their element decay at least at this multiple of speed ÷ width."""


def current_terms(mesh: Mesh, weights: np.ndarray, velocity: np.ndarray, diffusion: np.ndarray) -> np.ndarray:
    """States × elements × test functions × trial functions. The coefficients are quadrature points × states."""
    tables = mesh.tables
    widths = weights.reshape(mesh.elements, -1).sum(axis=1)
    weights_in_s = tables.weights.reshape(mesh.elements, -1)  # dx cancels between the weights and the gradient
    velocity, diffusion = (values.T.reshape(-1, *weights_in_s.shape) for values in (velocity, diffusion))
    speed = np.sqrt((velocity**2 * weights_in_s).sum(axis=2) / mesh.widths)
    mixing = (4 * mesh.degree + 2) * (diffusion * weights_in_s).sum(axis=2) / (mesh.widths * widths)
    damping = 2 * speed**2 / (np.hypot(speed, mixing) + 1e-300)
    carried = np.swapaxes((velocity * weights_in_s)[..., None] * tables.gradient, 2, 3) @ tables.basis
    return carried - damping[..., None, None] * _penalty(mesh.degree)


def nodal_matrix(mesh: Mesh, terms: np.ndarray, width: int) -> sp.coo_array:
    """The matrix of those terms and the costates', for all nodal values, node by node."""
    terms = np.concatenate([terms, *[-np.swapaxes(terms, 2, 3)] * (width // len(terms) - 1)])
    field, element, test, trial = np.indices(terms.shape).reshape(4, -1)
    rows, columns = ((element * mesh.degree + local) * width + field for local in (test, trial))
    return sp.coo_array((terms.ravel(), (rows, columns)), shape=(len(mesh.nodes) * width,) * 2)


@cache
def _penalty(degree: int) -> np.ndarray:
    *_, second, highest = np.linalg.inv(legendre.legvander(2 * lobatto_points(degree) - 1, degree))
    return np.outer(highest, highest) + (0.1 if degree > 4 else 0.0) * np.outer(second, second)
