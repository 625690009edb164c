"""Compiled loops over elements. A leading axis runs over many solutions at once, such as a path's times.

`basis` and `gradient` are elements × quadrature points × local nodes, and neighbours share an end node.
`index` is nodes × fields: each one's unknown, or −1 where its value is fixed.
"""

import numpy as np

from contfish.space.calling import compiled


@compiled
def at_quadrature(nodal: np.ndarray, basis: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The kernel's input at each quadrature point: the fields, then that point's row of `places`."""
    (count, _, m), (elements, points, local) = nodal.shape, basis.shape
    z = np.zeros((count, elements * points, m + places.shape[1]))
    for n in range(count):
        for e in range(elements):
            for q in range(points):
                row = e * points + q
                for a in range(local):
                    for f in range(m):
                        z[n, row, f] += basis[e, q, a] * nodal[n, e * (local - 1) + a, f]
                for column in range(places.shape[1]):
                    z[n, row, m + column] = places[row, column]
    return z


@compiled
def weak_form(
    nodal: np.ndarray, sources: np.ndarray, diffusion: np.ndarray,
    basis: np.ndarray, gradient: np.ndarray, weights: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """∫ source·φ − D ∇u·∇φ for each node's φ. `diffusion` includes the weights."""
    (count, _, m), (elements, points, local) = nodal.shape, basis.shape
    result = np.zeros(nodal.shape)
    for n in range(count):
        for e in range(elements):
            first = e * (local - 1)
            for q in range(points):
                row = e * points + q
                for f in range(m):
                    slope = 0.0
                    for a in range(1, local):  # differences, so that a flat field has no flux at all
                        slope += gradient[e, q, a] * (nodal[n, first + a, f] - nodal[n, first, f])
                    flux = diffusion[row, f] * slope
                    source = weights[row] * sources[(n * elements * points) + row, f]
                    for a in range(local):
                        result[n, first + a, f] += source * basis[e, q, a] - flux * gradient[e, q, a]
    return result


@compiled
def add_products(bands: np.ndarray, blocks: np.ndarray, shapes: np.ndarray, index: np.ndarray) -> None:
    """Add Σ block·shape·shape over the quadrature points. Entry (i, j) goes to `bands[n, j, w + i − j]`."""
    (elements, points, local), m = shapes.shape, index.shape[1]
    w = bands.shape[2] // 2
    product = np.empty((local, local))
    for n in range(len(bands)):
        for e in range(elements):
            first = e * (local - 1)
            for f in range(m):
                for g in range(m):
                    product[:] = 0.0
                    for q in range(points):
                        entry = blocks[(n * elements + e) * points + q, f, g]
                        if entry != 0:
                            for b in range(local):
                                weighted = entry * shapes[e, q, b]
                                for a in range(local):
                                    product[b, a] += weighted * shapes[e, q, a]
                    for b in range(local):
                        j = index[first + b, g]
                        for a in range(local):
                            i = index[first + a, f]
                            if i >= 0 and j >= 0:
                                bands[n, j, w + i - j] += product[b, a]


@compiled
def add_at_node(bands: np.ndarray, blocks: np.ndarray, unknowns: np.ndarray) -> None:
    w = bands.shape[2] // 2
    for n in range(len(bands)):
        for f, i in enumerate(unknowns):
            for g, j in enumerate(unknowns):
                if i >= 0 and j >= 0:
                    bands[n, j, w + i - j] += blocks[n, f, g]


@compiled
def interpolate(
    nodal: np.ndarray,
    which: np.ndarray,
    s: np.ndarray,
    vertices: np.ndarray,
    nodes: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """The fields of solution `which[i]` at the reference place `s[i]`, by the barycentric formula."""
    m, local = nodal.shape[2], len(nodes)
    values = np.zeros((len(s), m))
    terms = np.empty(local)
    e = 0
    for i in range(len(s)):
        while e > 0 and s[i] < vertices[e]:
            e -= 1
        while e < len(vertices) - 2 and s[i] > vertices[e + 1]:
            e += 1
        share = (s[i] - vertices[e]) / (vertices[e + 1] - vertices[e])
        for a in range(local):
            terms[a] = weights[a] / (share - nodes[a])
            if share == nodes[a]:
                terms[:] = 0.0
                terms[a] = 1.0
                break
        total = terms.sum()
        for a in range(local):
            for f in range(m):
                values[i, f] += terms[a] / total * nodal[which[i], e * (local - 1) + a, f]
    return values
