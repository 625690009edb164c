"""Galerkin assembly on an interval, as compiled loops. A leading axis runs over many solutions, such as a path's times.

`basis` and `gradient` are those of the unit element, as quadrature points × local nodes. All elements share them, so
sums over either axis are one matrix product. Neighbours share an end node.
`index` is nodes × fields: each one's unknown, or −1 where its value is fixed.

The loops are scalar, and call BLAS by its address `gemm`, which makes them quick to compile. Their indices are
unsigned, which spares them the test for counting from the end. BLAS reads by columns, and so sees every matrix
transposed.
"""

import numpy as np
from numba import uintp

from contfish.kernels.calling import compiled
from contfish.linear.sparse.fortran import C, N, call, routines

GEMM = routines(True).gemm


@compiled
def fill_inputs(gemm: int, z: np.ndarray, nodal: np.ndarray, basis: np.ndarray, places: np.ndarray) -> None:
    """The kernel's input at each quadrature point of each solution: the fields, then that point's row of `places`."""
    (points, local), rows, m = basis.shape, z.shape[1], nodal.shape[2]
    elements = rows // points
    own, values = np.empty((m * elements, local)), np.empty((m, rows))
    for n in range(z.shape[0]):
        for f in range(m):
            for a in range(local):
                for e in range(elements):
                    own[uintp(f * elements + e), a] = nodal[n, uintp(e * (local - 1) + a), f]
        call(gemm, (C, N, points, m * elements, local, 1.0, basis, local, own, local, 0.0, values, points))
        for column in range(z.shape[2]):
            for row in range(rows):
                z[n, row, column] = values[column, row] if column < m else places[row, uintp(column - m)]


@compiled
def add_weak_form(
    gemm: int, loads: np.ndarray, nodal: np.ndarray, sources: np.ndarray, conductance: np.ndarray,
    basis: np.ndarray, gradient: np.ndarray, weights: np.ndarray,
) -> None:  # fmt: skip
    """Add ∫ source·φ − D ∇u·∇φ for each node's φ to `loads`, which is like `nodal`.

    `conductance` is D × weight ÷ width². The sources may have more columns than there are fields.
    """
    (points, local), rows, m = basis.shape, weights.shape[0], nodal.shape[2]
    elements = rows // points
    count = m * elements
    own, fluxes, gains = np.empty((count, local)), np.empty((m, rows)), np.empty((m, rows))
    for n in range(nodal.shape[0]):
        for f in range(m):
            for a in range(local):
                for e in range(elements):  # differences, so that a flat field has no flux at all
                    first = e * (local - 1)
                    own[uintp(f * elements + e), a] = nodal[n, uintp(first + a), f] - nodal[n, uintp(first), f]
        call(gemm, (C, N, points, count, local, 1.0, gradient, local, own, local, 0.0, fluxes, points))
        for f in range(m):
            for row in range(rows):
                fluxes[f, row] *= conductance[row, f]
                gains[f, row] = weights[row] * sources[uintp(n * rows + row), f]
        call(gemm, (N, N, local, count, points, 1.0, basis, local, gains, points, 0.0, own, local))
        call(gemm, (N, N, local, count, points, -1.0, gradient, local, fluxes, points, 1.0, own, local))
        for f in range(m):
            for a in range(local):
                for e in range(elements):
                    loads[n, uintp(e * (local - 1) + a), f] += own[uintp(f * elements + e), a]


@compiled
def add_products(
    gemm: int, bands: np.ndarray, blocks: np.ndarray, weights: np.ndarray, pairs: np.ndarray, index: np.ndarray
) -> None:
    """Add Σ weight·block·shape·shape over the quadrature points. Entry (i, j) goes to `bands[n, j, w + i − j]`.

    Each row of `blocks` ends with a point's block, by rows. `pairs` is points × local nodes × local nodes.
    """
    (points, local, _), m, rows, w = pairs.shape, index.shape[1], weights.shape[0], bands.shape[2] // 2
    elements, square, first = rows // points, local * local, blocks.shape[1] - m * m
    weighted, sums = np.empty((1, rows)), np.empty((elements, square))
    for n in range(bands.shape[0]):
        for f in range(m):
            for g in range(m):
                coupled = False
                for row in range(rows):
                    weighted[0, row] = weights[row] * blocks[uintp(n * rows + row), uintp(first + f * m + g)]
                    coupled |= weighted[0, row] != 0
                if not coupled:
                    continue
                call(gemm, (N, N, square, elements, points, 1.0, pairs, square, weighted, points, 0.0, sums, square))
                for e in range(elements):
                    for b in range(local):
                        j = index[uintp(e * (local - 1) + b), g]
                        for a in range(local if j >= 0 else 0):
                            i = index[uintp(e * (local - 1) + a), f]
                            if i >= 0:
                                bands[n, uintp(j), uintp(w + i - j)] += sums[e, uintp(b * local + a)]


def add_blocks(
    bands: np.ndarray, blocks: np.ndarray, weights: np.ndarray, pairs: np.ndarray, index: np.ndarray
) -> None:
    """`add_products`, for blocks that are points × fields × fields."""
    flat = np.ascontiguousarray(blocks).reshape(-1, index.shape[1] ** 2)
    add_products(GEMM, bands, flat, weights, np.ascontiguousarray(pairs), index)


def interpolated(nodal: np.ndarray, first: np.ndarray, shapes: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The kernel's input at the points for which `Mesh.shapes_at` gave `first` and `shapes`.

    From solutions × nodes × fields to solutions × points × (the fields, then that point's row of `places`).
    """
    z = np.empty((len(nodal), len(first), nodal.shape[2] + places.shape[1]))
    _interpolate(np.ascontiguousarray(nodal), first, shapes, places, z)
    return z


@compiled
def _interpolate(nodal: np.ndarray, first: np.ndarray, shapes: np.ndarray, places: np.ndarray, z: np.ndarray) -> None:
    rows, m = first.shape[0], nodal.shape[2]
    for n in range(nodal.shape[0]):
        for column in range(z.shape[2]):
            for row in range(rows):
                z[n, row, column] = 0.0 if column < m else places[row, uintp(column - m)]
            for a in range(shapes.shape[1] if column < m else 0):
                for row in range(rows):
                    z[n, row, column] += shapes[row, a] * nodal[n, uintp(first[row] + a), column]


@compiled
def fill_shapes(shapes: np.ndarray, positions: np.ndarray, nodes: np.ndarray, weights: np.ndarray) -> None:
    """Lagrange's shapes at positions in the unit element, by the barycentric formula (Berrut and Trefethen 2004)."""
    for i in range(positions.shape[0]):
        total, hit = 0.0, -1
        for a in range(nodes.shape[0]):
            shapes[i, a] = weights[a] / (positions[i] - nodes[a])
            total += shapes[i, a]
            if positions[i] == nodes[a]:
                hit = a
        for a in range(nodes.shape[0]):
            shapes[i, a] = shapes[i, a] / total if hit < 0 else 1.0 if a == hit else 0.0
