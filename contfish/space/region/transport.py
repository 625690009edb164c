"""Diffusion and currents in the cells of a region. The damping of a current is that of an interval, along the flow.

Coefficients are taken to each cell's own coordinates: G = J⁻¹ D J⁻ᵀ and â = J⁻¹ a. On a grid each axis is damped on
its own. On triangles and tetrahedra it is the derivative along the flow, less its part of lower degree.
"""

from itertools import product

import numpy as np

from contfish.geometry.elements import Cube
from contfish.space.region.layout import RegionLayout


def in_cells(layout: RegionLayout, diffusion: np.ndarray, velocity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """G and â, from coefficients that are quadrature points × axes."""
    axes = layout.mesh.dimension
    inverse = layout.inverse.reshape(-1, axes, axes).swapaxes(1, 2)  # one for each point, or for each cell
    squares = (inverse[..., None] * inverse[:, :, None]).reshape(len(inverse), axes, -1)
    conductance, speeds = (
        coefficients.reshape(len(inverse), -1, axes) @ factors
        for coefficients, factors in ((diffusion, squares), (velocity, inverse))
    )
    return conductance.reshape(-1, axes, axes), speeds.reshape(-1, axes)


def diffusion_terms(layout: RegionLayout, conductance: np.ndarray) -> np.ndarray:
    """Cells × local nodes², of −∫ D ∇v·∇φ."""
    return -_form(layout, conductance, layout.mesh.element.slopes)


def current_terms(layout: RegionLayout, conductance: np.ndarray, speeds: np.ndarray) -> np.ndarray:
    """The element matrices of ∫ v a·∇φ, less the damping."""
    element = layout.mesh.element
    carried = sum(layout.interior.products(speeds[:, k], slopes) for k, slopes in enumerate(element.slopes))
    if isinstance(element, Cube):
        damping = _damping(np.abs(speeds), conductance.diagonal(axis1=1, axis2=2), element.degree)
        return carried - _form(layout, damping[:, :, None] * np.eye(element.dimension), element.ripples)
    speed = np.linalg.norm(speeds, axis=1)
    along = speeds / (speed[:, None] + 1e-300)
    streamline = along[:, :, None] * along[:, None]
    damping = _damping(speed, (conductance * streamline).sum(axis=(1, 2)), element.degree)
    return carried - _form(layout, damping[:, None, None] * streamline, element.ripples)


def _damping(speed: np.ndarray, conductance: np.ndarray, degree: int) -> np.ndarray:
    return 2 * speed**2 / (np.hypot(speed, (4 * degree + 2) * conductance) + 1e-300)


def _form(layout: RegionLayout, tensor: np.ndarray, tables: np.ndarray) -> np.ndarray:
    """Σ ∫ tensor[k, l]·tables[k]·tables[l]."""
    total = np.zeros((layout.mesh.elements, tables.shape[2] ** 2))
    for k, j in product(range(len(tables)), repeat=2):
        if tensor[:, k, j].any():
            total += layout.interior.products(tensor[:, k, j], tables[k], tables[j])
    return total
