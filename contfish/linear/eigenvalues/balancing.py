"""Undo the units of the unknowns, so that norms and bounds mean something: Osborne's (1960) balancing, by fields."""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from contfish.linear.eigenvalues.pencil import Pencil
from contfish.linear.matrices import as_matrix

_NEWTON_STEPS = 30
_RANGE = 20.0  # of log D. Beyond it, the factors of J as it was are too inaccurate in the balanced units
_FEW = 40  # fields up to which their graph is held in full


def balanced(pencil: Pencil) -> Pencil:
    """Return a pencil with the same eigenvalues, a unit diagonal in M, and J nearly as normal as can be.

    J becomes D⁻¹ J D, with the diagonal D that minimizes its Frobenius norm, by Newton's method in log D. Unknowns that
    M links, such as those of one field, share their entry of D, which leaves M as it is.
    """
    pencil = pencil.normalized
    if pencil.symmetric or pencil.weights.count == 1:
        return pencil
    pattern, count, (tails, heads, link) = pencil.pattern, pencil.weights.count, pencil.weights.links
    (live,) = np.nonzero((tails != heads) & (pencil.couplings > 0))
    if not live.size:
        return pencil
    tails, heads, norms, factors = tails[live], heads[live], pencil.couplings[live], np.ones(len(tails))
    typical = np.abs(pencil.jacobian[pattern.diagonal]).mean() or 1.0
    # A fit of the logarithms gives a start that is the same in all units, and exact if J can be symmetric.
    units = _fitted(tails, heads, count, np.log(typical / norms), np.ones(len(live)))  # log D
    logs = units[heads] - units[tails]  # kept apart from log D, which may be too large for their digits
    for _ in range(_NEWTON_STEPS):
        sizes = norms * np.exp(logs)
        step = _fitted(tails, heads, count, -0.5, (sizes / sizes.max()) ** 2)
        changes = step[heads] - step[tails]
        damping = max(1, np.abs(changes).max() / 2)
        units, logs, changes = units + step / damping, logs + changes / damping, np.abs(changes) / damping
        factors[live] = np.exp(logs)
        if (gain := (sizes * changes).max() - 1e-14 * typical) <= 0:
            break
        if count > _FEW or changes.max() < 1e-2:  # a look at all entries is worth it only near the end
            entries = pencil.jacobian * factors.take(link)
            if gain <= 0.1 * np.abs(entries - entries.take(pattern.mirror)).max():
                break
    entries = pencil.jacobian * factors.take(link)
    if np.ptp(units) > _RANGE:
        return Pencil(entries, pencil.weights)
    units = np.exp(units - units.mean())[pencil.weights.fields]
    return pencil.rescaled(entries, pencil.weights, 1 / units, units)


def _fitted(
    tails: np.ndarray, heads: np.ndarray, size: int, rises: np.ndarray | float, weights: np.ndarray
) -> np.ndarray:
    """The x on a graph's nodes whose differences x[head] − x[tail] come closest to `rises`, in least squares."""
    flows, nodes = weights * rises, np.arange(size)
    degrees = np.bincount(tails, weights, size) + np.bincount(heads, weights, size)
    # The Laplacian is singular, for x is free up to a constant.
    entries = np.concatenate([-weights, -weights, degrees * (1 + 1e-13) + (degrees == 0)])
    rows, columns = np.concatenate([tails, heads, nodes]), np.concatenate([heads, tails, nodes])
    loads = np.bincount(heads, flows, size) - np.bincount(tails, flows, size)
    if size <= _FEW:
        x = lapack.dgesv(np.bincount(rows * size + columns, entries).reshape(size, size), loads)[2]
    else:
        x = as_matrix(sp.coo_array((entries, (rows, columns)), (size, size))).solve(loads)
    return np.asarray(x)
