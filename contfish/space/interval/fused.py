"""The residual or Jacobian of one solution on an interval, in one compiled pass.

Newton's method asks for them one at a time, and on a small mesh the steps of `LineFrame` cost four times their work.
"""

from typing import NamedTuple

import numpy as np
from numba import uintp

from contfish.kernels.calling import call, compiled
from contfish.space.assembly import add_products, add_weak_form, fill_inputs


class FrameTables(NamedTuple):
    """What the pass needs of a frame. It is given as a plain tuple, which numba takes faster."""

    unknowns: np.ndarray
    fixed: np.ndarray
    """Nodes × fields, as are the numbers of the `unknowns`."""
    basis: np.ndarray
    gradient: np.ndarray
    pairs: np.ndarray
    weights: np.ndarray
    conductance: np.ndarray
    """These five as in `contfish.space.assembly`."""
    places: np.ndarray
    """Those of the quadrature points, then of the ends."""


@compiled
def add_terms(
    gemm: int, address: int, jobs: np.ndarray, tables: tuple,
    p: np.ndarray, u: np.ndarray, residual: np.ndarray, bands: np.ndarray,
) -> None:  # fmt: skip
    """Add F to `residual` or, if that is empty, the Jacobian of the sources to `bands`, at [0, j, w + i − j].

    `jobs` are the kernel's for the domain and for each end, or −1 where nothing happens.
    """
    index, fixed, basis, gradient, pairs, weights, conductance, places = tables
    (nodes, m), rows, w, for_residual = index.shape, weights.shape[0], bands.shape[2] // 2, residual.shape[0] > 0
    nodal, loads = np.empty((1, nodes, m)), np.empty((1, nodes, m))
    for f in range(m):
        for node in range(nodes):
            nodal[0, node, f] = u[uintp(index[node, f])] if index[node, f] >= 0 else fixed[node, f]
            loads[0, node, f] = 0.0
    z, out = np.empty((1, rows, m + places.shape[1])), np.empty((rows, m + m * m))
    fill_inputs(gemm, z, nodal, basis, places)
    for row in range(rows):
        call(address, jobs[0], z[0, row], p, out[row])
    if for_residual:
        add_weak_form(gemm, loads, nodal, out, conductance, basis, gradient, weights)
    else:
        add_products(gemm, bands, out, weights, pairs, index)
    for end in range(2):
        if jobs[1 + end] < 0:
            continue
        node = end * (nodes - 1)
        for f in range(z.shape[2]):
            z[0, 0, f] = nodal[0, node, f] if f < m else places[rows + end, f - m]
        call(address, jobs[1 + end], z[0, 0], p, out[0])
        for f in range(m):
            loads[0, node, f] += out[0, f]
            for g in range(0 if for_residual else m):
                i, j = index[node, f], index[node, g]
                if i >= 0 and j >= 0:
                    bands[0, j, w + i - j] += out[0, m + f * m + g]
    for f in range(m if for_residual else 0):
        for node in range(nodes):
            if index[node, f] >= 0:
                residual[uintp(index[node, f])] += loads[0, node, f]
