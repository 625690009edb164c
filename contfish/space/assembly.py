"""Compiled loops over elements. A leading axis runs over many solutions at once, such as a path's times.

`basis` and `gradient` are those of the unit element, as quadrature points × local nodes. All elements share them, so
sums over either axis are one matrix product. Neighbours share an end node.
`index` is nodes × fields: each one's unknown, or −1 where its value is fixed.
"""

import numpy as np
from numba import uintp

from contfish.kernels.calling import compiled


@compiled
def _by_element(nodal: np.ndarray, elements: int, local: int) -> np.ndarray:
    """The local values in a row for each solution, field and element."""
    count, _, m = nodal.shape
    rows = np.empty((count * m * elements, local))
    for k in range(count * m):
        field = nodal[k // m, :, k % m]
        for a in range(local):
            for e in range(elements):
                rows[uintp(k * elements + e), uintp(a)] = field[uintp(e * (local - 1) + a)]
    return rows


@compiled
def at_quadrature(nodal: np.ndarray, basis: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The kernel's input at each quadrature point: the fields, then that point's row of `places`."""
    (count, _, m), (points, local) = nodal.shape, basis.shape
    values = (_by_element(nodal, len(places) // points, local) @ basis.T).reshape(count, m, len(places))
    z = np.empty((count, len(places), m + places.shape[1]))
    for n in range(count):
        for column in range(z.shape[2]):
            for row in range(len(places)):
                z[n, row, column] = values[n, column, row] if column < m else places[row, uintp(column - m)]
    return z


@compiled
def weak_form(
    nodal: np.ndarray, sources: np.ndarray, conductance: np.ndarray,
    basis: np.ndarray, gradient: np.ndarray, weights: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """∫ source·φ − D ∇u·∇φ for each node's φ. `conductance` is D × weight ÷ width². Sources may have more columns."""
    (count, _, m), (points, local), rows = nodal.shape, basis.shape, len(weights)
    elements = rows // points
    rises = _by_element(nodal, elements, local)
    for a in range(local - 1, -1, -1):  # differences, so that a flat field has no flux at all
        for k in range(len(rises)):
            rises[k, uintp(a)] -= rises[k, 0]
    fluxes, weighted = (rises @ gradient.T).reshape(count, m, rows), np.empty((count, m, rows))
    for n in range(count):
        for f in range(m):
            for row in range(rows):
                fluxes[n, f, row] *= conductance[row, f]
                weighted[n, f, row] = weights[row] * sources[uintp(n * rows + row), f]
    gains, losses = weighted.reshape(-1, points) @ basis, fluxes.reshape(-1, points) @ gradient
    result = np.zeros(nodal.shape)
    for k in range(count * m):
        field = result[k // m, :, k % m]
        for a in range(local):
            for e in range(elements):
                row = uintp(k * elements + e)
                field[uintp(e * (local - 1) + a)] += gains[row, a] - losses[row, a]
    return result


@compiled
def add_products(
    bands: np.ndarray, blocks: np.ndarray, weights: np.ndarray, pairs: np.ndarray, index: np.ndarray
) -> None:
    """Add Σ weight·block·shape·shape over the quadrature points. Entry (i, j) goes to `bands[n, j, w + i − j]`.

    Each row of `blocks` ends with a point's block, by rows. `pairs` is points × local nodes × local nodes.
    """
    (points, local, _), m, rows, w = pairs.shape, index.shape[1], len(weights), bands.shape[2] // 2
    weighted, first = np.empty(rows), blocks.shape[1] - m * m
    for n in range(len(bands)):
        for f in range(m):
            for g in range(m):
                coupled = False
                for row in range(rows):
                    weighted[row] = weights[row] * blocks[uintp(n * rows + row), uintp(first + f * m + g)]
                    coupled |= weighted[row] != 0
                if not coupled:
                    continue
                products = weighted.reshape(-1, points) @ pairs.reshape(points, -1)
                for e in range(len(products)):
                    for b in range(local):
                        j = index[uintp(e * (local - 1) + b), g]
                        for a in range(local if j >= 0 else 0):
                            i = index[uintp(e * (local - 1) + a), f]
                            if i >= 0:
                                bands[n, uintp(j), uintp(w + i - j)] += products[e, uintp(b * local + a)]


@compiled
def add_at_node(bands: np.ndarray, blocks: np.ndarray, unknowns: np.ndarray) -> None:
    w = bands.shape[2] // 2
    for n in range(len(bands)):
        for f, i in enumerate(unknowns):
            for g, j in enumerate(unknowns):
                if i >= 0 and j >= 0:
                    bands[n, j, w + i - j] += blocks[n, f, g]


@compiled
def shapes_at(
    s: np.ndarray, vertices: np.ndarray, nodes: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each reference place, the first node of its element and the shapes there, by the barycentric formula."""
    local = len(nodes)
    first, shapes = np.empty(len(s), np.intp), np.empty((len(s), local))
    e = 0
    for i in range(len(s)):
        while e > 0 and s[i] < vertices[e]:
            e -= 1
        while e < len(vertices) - 2 and s[i] > vertices[e + 1]:
            e += 1
        first[i], share, total = e * (local - 1), (s[i] - vertices[e]) / (vertices[e + 1] - vertices[e]), 0.0
        for a in range(local):
            if share == nodes[a]:
                shapes[i] = 0.0
                shapes[i, a] = total = 1.0
                break
            shapes[i, a] = weights[a] / (share - nodes[a])
            total += shapes[i, a]
        for a in range(local):
            shapes[i, a] /= total
    return first, shapes


@compiled
def combined(nodal: np.ndarray, first: np.ndarray, shapes: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Like `at_quadrature`, at the places for which `shapes_at` gave `first` and `shapes`."""
    (count, _, m), (rows, local) = nodal.shape, shapes.shape
    z = np.zeros((count, rows, m + places.shape[1]))
    for n in range(count):
        for f in range(m):
            for a in range(local):
                for row in range(rows):
                    z[n, row, f] += shapes[row, a] * nodal[n, uintp(first[row] + a), f]
        for column in range(places.shape[1]):
            for row in range(rows):
                z[n, row, uintp(m + column)] = places[row, column]
    return z
