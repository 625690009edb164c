"""The fixed sparsity pattern of a region's matrices, and where each cell's entries go in it."""

from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp
from numba import uintp

from contfish.geometry.tessellation import Cells
from contfish.kernels.calling import compiled
from contfish.linear.matrices import Dense, Matrix, Sparse
from contfish.space.numbering import Numbering

_DENSE = 300  # unknowns, up to which LAPACK beats a sparse factorization


class Pattern:
    """A matrix of one field is given by its entries: one for each pair of nodes that share a cell."""

    def __init__(self, numbering: Numbering, cells: Cells) -> None:
        self._numbering, self._size = numbering, len(numbering.free)
        count, local = cells.nodes.shape
        parts = np.ones(count * local, bool), cells.nodes.ravel(), local * np.arange(count + 1)
        incidence = sp.csr_array(parts, shape=(count, self._size), copy=True)
        pairs = sp.csr_array(incidence.T @ incidence)
        pairs.sort_indices()
        self._indices, self._pointers, self.entries = (
            pairs.indices.astype(np.int32),
            pairs.indptr.astype(np.int32),
            pairs.nnz,
        )
        self._slots: WeakKeyDictionary[Cells, np.ndarray] = WeakKeyDictionary()

    def summed(self, cells: Cells, products: np.ndarray) -> np.ndarray:
        """The entries, from cells × local nodes²."""
        if cells not in self._slots:
            self._slots[cells] = _slots(self._pointers, self._indices, np.ascontiguousarray(cells.nodes, np.int64))
        return _sums(self._slots[cells], products.ravel(), self.entries)

    def scalar(self, entries: np.ndarray) -> sp.csr_array:
        """Over all nodes."""
        return sp.csr_array((entries, self._indices, self._pointers), shape=(self._size, self._size))

    def transposed(self, entries: np.ndarray) -> np.ndarray:
        return entries[self._mirror]

    def matrix(self, blocks: np.ndarray) -> Matrix:
        """Over the unknowns, from fields × fields × entries."""
        order = self._order
        rows = self._padded(blocks.take(order.data), order)
        rows.has_canonical_format = True
        return Dense(rows.toarray()) if rows.shape[0] <= _DENSE else Sparse(rows)

    def diagonal(self, entries: np.ndarray) -> Matrix:
        """Over the unknowns, with these entries for each field and none between fields."""
        rows = for_each_field(self.scalar(entries), self._numbering.free, self._numbering.free)
        rows = self._padded(rows.data, rows)
        return Dense(rows.toarray()) if rows.shape[0] <= _DENSE else Sparse(rows)

    def _padded(self, entries: np.ndarray, pattern: sp.csr_array) -> sp.csr_array:
        """The matrix with an empty row and column for each total."""
        totals, size = len(self._numbering.totals), self._numbering.size
        pointers = np.pad(pattern.indptr, (0, totals), "edge") if totals else pattern.indptr
        return sp.csr_array((entries, pattern.indices, pointers), shape=(size, size))

    @cached_property
    def _mirror(self) -> np.ndarray:
        return sp.csr_array(self.scalar(np.arange(self.entries)).T).data

    @cached_property
    def _order(self) -> sp.csr_array:
        """The matrix over the unknowns that holds the place of each of its entries among the blocks."""
        width, free = self._numbering.width, self._numbering.free.ravel()
        places = np.arange(width * width * self.entries).reshape(width, width, -1).transpose(2, 0, 1)
        order = sp.bsr_array((places, self._indices, self._pointers), shape=(len(free), len(free))).tocsr()
        order = order if free.all() else order[free][:, free]
        order.sort_indices()
        return order


def for_each_field(matrix: sp.csr_array, rows: np.ndarray, columns: np.ndarray) -> sp.csr_array:
    """A matrix over nodes, as one over unknowns. Those are marked in `rows` and `columns`, as nodes × fields."""
    if (width := rows.shape[1]) > 1:
        matrix = sp.csr_array(sp.kron(matrix, sp.eye_array(width), "csr"))
    if not (rows.all() and columns.all()):
        matrix = matrix[rows.ravel()][:, columns.ravel()]
    parts = matrix.data, matrix.indices.astype(np.int32, copy=False), matrix.indptr.astype(np.int32, copy=False)
    return sp.csr_array(parts, shape=matrix.shape)


@compiled
def _slots(pointers: np.ndarray, indices: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """The entry of each pair of a cell's nodes, cell by cell."""
    count, local = nodes.shape
    slots, of_column = np.empty((count, local, local), np.int32), np.empty(len(pointers), np.int32)
    for cell in range(count):
        for a in range(local):
            for entry in range(pointers[nodes[cell, a]], pointers[nodes[cell, a] + 1]):
                of_column[indices[entry]] = entry
            for b in range(local):
                slots[cell, a, b] = of_column[nodes[cell, b]]
    return slots.ravel()


@compiled
def _sums(slots: np.ndarray, terms: np.ndarray, size: int) -> np.ndarray:
    sums = np.zeros(size)
    for i in range(len(slots)):
        sums[uintp(slots[i])] += terms[i]
    return sums
