"""Split a block triangular pencil into its diagonal blocks, whose eigenvalues together are its own."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from contfish.linear.eigenvalues.pencil import Pencil
from contfish.linear.matrices import Sparse


def split(pencil: Pencil, small: int) -> tuple[np.ndarray, list[Pencil]]:
    """Return all eigenvalues of the blocks of at most `small` unknowns, and the larger blocks."""
    weights = pencil.weights
    if weights.count == 1:
        return np.empty(0), [pencil]
    (tails, heads, _), linked = weights.links, pencil.couplings > 0
    if _is_plainly_connected(pencil, linked):
        return np.empty(0), [pencil]
    graph = sp.coo_array((linked[linked], (tails[linked], heads[linked])), (weights.count, weights.count))
    count, labels = connected_components(graph, connection="strong")
    labels = labels[weights.fields]
    if count == 1:
        return np.empty(0), [pencil]
    sizes = np.bincount(labels)
    values = [_of_size(pencil, labels, sizes == size, size) for size in np.unique(sizes[sizes <= small])]
    large = [_restricted(pencil, labels == label) for label in np.flatnonzero(sizes > small)]
    return np.concatenate([np.empty(0), *values]), large


def _is_plainly_connected(pencil: Pencil, linked: np.ndarray) -> bool:
    """Whether each field is linked to all, or each unknown to the next. That spares a tenth of a branch on a line."""
    pattern = pencil.pattern
    if len(linked) == pencil.weights.count**2:
        return bool(linked.all())
    beside = np.concatenate([pattern.diagonal[:-1] + 1, pattern.diagonal[1:] - 1])
    return pattern.banded and len(linked) > pattern.size and bool(linked[beside].all())


def _of_size(pencil: Pencil, labels: np.ndarray, chosen: np.ndarray, size: int) -> np.ndarray:
    """Return the eigenvalues of the chosen blocks, which have one size and are solved as a stack."""
    rows, columns = pencil.pattern.rows, pencil.pattern.columns
    (unknowns,) = np.nonzero(chosen[labels])
    if size == 1:
        diagonal = pencil.pattern.diagonal[unknowns]
        return pencil.jacobian[diagonal] / pencil.mass[diagonal]
    place = np.empty(len(labels), int)
    place[unknowns[np.argsort(labels[unknowns], kind="stable")]] = np.arange(len(unknowns))
    inside = chosen[labels[rows]] & (labels[rows] == labels[columns])
    flat = place[rows[inside]] * size + place[columns[inside]] % size
    jacobians, masses = (
        np.bincount(flat, entries[inside], len(unknowns) * size).reshape(-1, size, size)
        for entries in (pencil.jacobian, pencil.mass)
    )
    return np.linalg.eigvals(np.linalg.solve(masses, jacobians)).ravel()


def _restricted(pencil: Pencil, kept: np.ndarray) -> Pencil:
    blocks = (pencil.pattern.sparse(entries).tocsr()[kept][:, kept] for entries in (pencil.jacobian, pencil.mass))
    return Pencil.of(*map(Sparse, blocks))
