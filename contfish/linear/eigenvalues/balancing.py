"""Undo the units of the unknowns, so that norms and bounds mean something."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from contfish.linear.eigenvalues.pencil import Pencil
from contfish.linear.matrices import Dense, Matrix, as_matrix

_NEWTON_STEPS = 30
_FEW = 40  # nodes up to which a graph is held in full


def balanced(pencil: Pencil) -> Pencil:
    """Return a pencil with the same eigenvalues, a unit diagonal in M, and J nearly as normal as can be.

    J becomes D⁻¹ J D, with the diagonal D that minimizes its Frobenius norm. Unknowns that M links,
    such as those of one field, share their entry of D, which leaves M as it is.
    """
    pencil = pencil.normalized()
    if pencil.symmetric:
        return pencil
    pattern, field = pencil.pattern, pencil.fields
    (links,) = np.nonzero((field[pattern.rows] != field[pattern.columns]) & (pencil.jacobian != 0))
    if not links.size:
        return pencil
    graph = _Graph(field[pattern.rows[links]], field[pattern.columns[links]], field.max() + 1)
    entries, sizes = pencil.jacobian.copy(), np.abs(pencil.jacobian[links])
    typical, largest = np.abs(entries[pattern.diagonal]).mean() or 1.0, graph.largest(sizes)
    # A fit of the logarithms gives a start that is the same in all units, and exact if J can be symmetric.
    logs = graph.fit(np.log(typical / largest), np.bincount(graph.edge))
    norms = largest * np.sqrt(np.bincount(graph.edge, (sizes / largest[graph.edge]) ** 2))
    for _ in range(_NEWTON_STEPS):
        sizes = norms * np.exp(logs)
        step = graph.fit(-0.5, (sizes / sizes.max()) ** 2)
        step /= max(1, np.abs(step).max() / 2)
        logs += step
        if graph.is_small and np.abs(step).max() > 1e-2:
            continue
        entries[links] = pencil.jacobian[links] * np.exp(logs)[graph.edge]
        skew = np.abs(entries - entries.take(pattern.mirror)).max()
        if np.abs(largest * np.exp(logs) * step).max() <= 0.1 * skew + 1e-14 * typical:
            break
    entries[links] = pencil.jacobian[links] * np.exp(logs)[graph.edge]
    return replace(pencil, jacobian=entries)


class _Graph:
    """Directed links between `size` nodes. Those that join the same two nodes are one `edge`."""

    def __init__(self, tails: np.ndarray, heads: np.ndarray, size: int) -> None:
        codes, self.is_small = tails * np.intp(size) + heads, size <= _FEW
        if self.is_small:
            used = np.bincount(codes) > 0
            distinct, self.edge = np.flatnonzero(used), (np.cumsum(used) - 1)[codes]
        else:
            distinct, self.edge = np.unique(codes, return_inverse=True)
        self._tails, self._heads = np.divmod(distinct, size)
        self._size = size

    def largest(self, values: np.ndarray) -> np.ndarray:
        """For each edge, the greatest value of its links. A tiny one says nothing of units."""
        largest = np.zeros(len(self._tails))
        np.maximum.at(largest, self.edge, values)
        return largest

    def fit(self, rises: np.ndarray | float, weights: np.ndarray) -> np.ndarray:
        """Return for each edge the differences x[head] − x[tail] that come closest to `rises`, in least squares."""
        tails, heads, size, nodes = self._tails, self._heads, self._size, np.arange(self._size)
        flows = weights * rises
        degrees = np.bincount(tails, weights, size) + np.bincount(heads, weights, size)
        # The Laplacian is singular, for x is free up to a constant.
        entries = np.concatenate([-weights, -weights, degrees * (1 + 1e-13)])
        rows, columns = np.concatenate([tails, heads, nodes]), np.concatenate([heads, tails, nodes])
        if self.is_small:
            laplacian: Matrix = Dense(np.bincount(rows * size + columns, entries).reshape(size, size))
        else:
            laplacian = as_matrix(sp.coo_array((entries, (rows, columns)), (size, size)))
        x = laplacian.solve(np.bincount(heads, flows, size) - np.bincount(tails, flows, size))
        return x[heads] - x[tails]
