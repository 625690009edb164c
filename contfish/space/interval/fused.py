"""The residual and Jacobian of one solution on an interval, or of an ODE, in one compiled pass.

Newton's method asks for them one at a time, and on a small mesh the steps of `LineFrame` cost more than their work.
"""

from typing import NamedTuple

import numpy as np
from numba import uintp

from contfish.kernels.calling import call, call_each, compiled
from contfish.kernels.kernel import Kernel
from contfish.model import layout
from contfish.model.specification import DOMAIN
from contfish.space.assembly import add_products, at_quadrature, weak_form
from contfish.space.interval.frame import LineFrame
from contfish.space.numbering import END_NODES


class Fused(NamedTuple):
    address: int
    jobs: np.ndarray
    """For the domain and each end; −1 where nothing happens."""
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


def fused(frame: LineFrame, kernel: Kernel, sites: dict[str, int]) -> tuple | None:
    """The entries of a `Fused`, as a plain tuple, which numba takes faster. None for what the pass leaves out."""
    if any(kernel.searched) or frame.spec.has_current or DOMAIN not in sites:
        return None
    numbering, unit = frame.numbering, frame.mesh.unit
    jobs = [layout.TASKS * sites[site] + layout.DYNAMICS if site in sites else -1 for site in (DOMAIN, *END_NODES)]
    fixed = np.zeros(numbering.free.shape)
    for node, field, value in frame.fixed:
        fixed[node, field] = value
    places = frame.places(np.append(frame.mesh.tables.points, [0.0, 1.0]))
    terms = unit.basis, unit.gradient, unit.pairs[0], frame.rules[DOMAIN].weights, frame.conductance
    return tuple(Fused(kernel.address, np.array(jobs), numbering.index, fixed, *terms, places))


@compiled
def add_terms(data: tuple, p: np.ndarray, u: np.ndarray, residual: np.ndarray, bands: np.ndarray) -> None:
    """Add F to `residual` or, if that is empty, the Jacobian of the sources to `bands`, at [0, j, w + i − j]."""
    address, jobs, index, fixed, basis, gradient, pairs, weights, conductance, places = data
    (nodes, m), nodal = index.shape, fixed.copy().reshape(1, *fixed.shape)
    for f in range(m):
        for node in range(nodes):
            if index[node, f] >= 0:
                nodal[0, node, f] = u[uintp(index[node, f])]
    out = np.empty((len(weights), m + m * m))
    call_each(address, jobs[0], at_quadrature(nodal, basis, places[:-2])[0], p, out)
    if len(residual):
        loads = weak_form(nodal, out, conductance, basis, gradient, weights)
        for f in range(m):
            for node in range(nodes):
                if index[node, f] >= 0:
                    residual[uintp(index[node, f])] += loads[0, node, f]
    else:
        add_products(bands, out, weights, pairs, index)
    for end in range(2):
        if jobs[1 + end] >= 0:
            _add_end(address, jobs[1 + end], p, u, index[-end], fixed[-end], places[end - 2], residual, bands[0])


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
    m, place = len(u), data[-1][0]
    z, out = np.empty(m + len(place)), np.empty(m + m * m)
    for f in range(len(z)):
        z[f] = u[f] if f < m else place[f - m]
    call(data[0], data[1][0], z, p, out)
    return out
