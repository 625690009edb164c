"""The residual and Jacobian of one solution on an interval, or of an ODE, in one compiled pass.

Newton's method asks for them one at a time, and on a small mesh the steps of `LineFrame` cost more than their work.
"""

from typing import NamedTuple

import numpy as np
from numba import uintp

from contfish.model import layout
from contfish.model.specification import DOMAIN
from contfish.space.calling import call, compiled
from contfish.space.kernel import Kernel
from contfish.space.line import LineFrame
from contfish.space.numbering import END_NODES


class Fused(NamedTuple):
    address: int
    jobs: np.ndarray
    """For the domain and each end; −1 where nothing happens."""
    unknowns: np.ndarray
    fixed: np.ndarray
    """Nodes × fields, as are the numbers of the `unknowns`."""
    shapes: np.ndarray
    """Values, then gradients, as in `contfish.space.assembly`."""
    weights: np.ndarray
    """For each quadrature point: its weight, then each field's conductance."""
    places: np.ndarray
    """Those of the quadrature points, then of the ends."""


def fused(frame: LineFrame, kernel: Kernel, sites: dict[str, int]) -> tuple | None:
    """The entries of a `Fused`, as a plain tuple, which numba takes faster. None for what the pass leaves out."""
    if any(kernel.searched) or frame.spec.has_current or DOMAIN not in sites:
        return None
    numbering, tables, rules = frame.numbering, frame.mesh.tables, frame.rules
    jobs = [layout.TASKS * sites[site] + layout.DYNAMICS if site in sites else -1 for site in (DOMAIN, *END_NODES)]
    fixed = np.zeros(numbering.free.shape)
    for node, field, value in frame.fixed:
        fixed[node, field] = value
    places = frame.places(np.append(tables.points, [0.0, 1.0]))
    weights = np.column_stack([rules[DOMAIN].weights, frame.conductance])
    shapes = np.array([tables.basis, tables.gradient])
    return tuple(Fused(kernel.address, np.array(jobs), numbering.index, fixed, shapes, weights, places))


@compiled
def add_terms(data: tuple, p: np.ndarray, u: np.ndarray, residual: np.ndarray, band: np.ndarray) -> None:
    """Add F to `residual` or, if that is empty, the Jacobian of the sources to `band`, at [j, w + i − j]."""
    address, jobs, index, fixed, shapes, weights, places = data
    (_, elements, points, local), m = shapes.shape, index.shape[1]
    z, out, nodal = np.empty(m + places.shape[1]), np.empty(m + m * m), np.empty((m, local))
    loads, products = np.empty((m, local)), np.empty((m, m, local, local))
    for e in range(elements):
        first = e * (local - 1)
        for f in range(m):
            for node in range(local):
                i = index[first + node, f]
                nodal[f, node], loads[f, node] = u[i] if i >= 0 else fixed[first + node, f], 0.0
        if not len(residual):
            products[:] = 0.0
        for q in range(uintp(points)):
            row = uintp(e * points) + q
            for f in range(m):
                value = 0.0
                for a in range(uintp(local)):
                    value += shapes[0, e, q, a] * nodal[f, a]
                z[f] = value
            for column in range(places.shape[1]):
                z[uintp(m + column)] = places[row, column]
            call(address, jobs[0], z, p, out)
            for f in range(m if len(residual) else 0):
                slope = 0.0
                for a in range(uintp(1), uintp(local)):  # differences, so that a flat field has no flux at all
                    slope += shapes[1, e, q, a] * (nodal[f, a] - nodal[f, 0])
                source, flux = weights[row, 0] * out[f], weights[row, 1 + f] * slope
                for a in range(uintp(local)):
                    loads[f, a] += source * shapes[0, e, q, a] - flux * shapes[1, e, q, a]
            for f in range(0 if len(residual) else m):
                for g in range(m):
                    entry = weights[row, 0] * out[m + f * m + g]
                    for b in range(uintp(local if entry != 0 else 0)):
                        weighted = entry * shapes[0, e, q, b]
                        for a in range(uintp(local)):
                            products[f, g, b, a] += weighted * shapes[0, e, q, a]
        _scatter(index[first : first + local], loads, products, residual, band)
    for end in range(2):
        if jobs[1 + end] >= 0:
            _add_end(address, jobs[1 + end], p, u, index[-end], fixed[-end], places[end - 2], residual, band)


@compiled
def _scatter(
    index: np.ndarray, loads: np.ndarray, products: np.ndarray, residual: np.ndarray, band: np.ndarray
) -> None:
    (local, m), w = index.shape, band.shape[1] // 2
    for a in range(local):
        for f in range(m):
            i = index[a, f]
            if i >= 0 and len(residual) > 0:
                residual[i] += loads[f, a]
            elif i >= 0:
                for b in range(local):
                    for g in range(m):
                        j = index[b, g]
                        if j >= 0:
                            band[j, w + i - j] += products[f, g, b, a]


@compiled
def _add_end(
    address: int, job: int, p: np.ndarray, u: np.ndarray,
    unknowns: np.ndarray, fixed: np.ndarray, place: np.ndarray, residual: np.ndarray, band: np.ndarray,
) -> None:  # fmt: skip
    m, w = len(unknowns), band.shape[1] // 2
    z, out = np.empty(m + len(place)), np.empty(m + m * m)
    for f in range(len(z)):
        z[f] = place[f - m] if f >= m else u[unknowns[f]] if unknowns[f] >= 0 else fixed[f]
    call(address, job, z, p, out)
    for f, i in enumerate(unknowns):
        if i >= 0 and len(residual):
            residual[i] += out[f]
        for g, j in enumerate(unknowns):
            if i >= 0 and j >= 0 and not len(residual):
                band[j, w + i - j] += out[m + f * m + g]


@compiled
def at_point(data: tuple, p: np.ndarray, u: np.ndarray) -> np.ndarray:
    """The rates of an ODE, and then their Jacobian by rows."""
    m, place = len(u), data[6][0]
    z, out = np.empty(m + len(place)), np.empty(m + m * m)
    for f in range(len(z)):
        z[f] = u[f] if f < m else place[f - m]
    call(data[0], data[1][0], z, p, out)
    return out
