"""The pattern that the matrices of one mesh share, and all that depends on it alone."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

if TYPE_CHECKING:
    from contfish.linear.sparse.planning import Plan

_REMEMBERED = 4
_recent: list["Layout"] = []


class Layout:
    """A symmetric pattern that holds the diagonal, by sorted rows. Entry `mirror[k]` is the transpose of entry k."""

    def __init__(self, pattern: sp.csr_array) -> None:
        self.size: int = pattern.shape[0]
        pattern = sp.csr_array(pattern + pattern.T + sp.eye_array(self.size, dtype=bool))
        pattern.sort_indices()
        self.pointers, self.columns = pattern.indptr.astype(np.int32), pattern.indices.astype(np.int32)
        self.rows = np.repeat(np.arange(self.size, dtype=np.int32), np.diff(self.pointers))
        self.mirror = self.matrix(np.arange(len(self.rows), dtype=np.int32)).tocsc().data
        self.diagonal = np.flatnonzero(self.rows == self.columns)
        self.width = int((self.rows - self.columns).max())
        self._parts: list[tuple[np.ndarray, np.ndarray, np.ndarray | None]] = []

    @cached_property
    def plan(self) -> "Plan":
        from contfish.linear.sparse.planning import planned  # numba is slow to import

        return planned(self.pointers, self.columns)

    def matrix(self, entries: np.ndarray) -> sp.csr_array:
        return sp.csr_array((entries, self.columns, self.pointers), (self.size, self.size))

    def scaled(self, entries: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The entries of diag(rows) A diag(columns)."""
        return entries * (np.repeat(rows, np.diff(self.pointers)) * columns.take(self.columns))

    def row_sums(self, entries: np.ndarray) -> np.ndarray:
        """The sum of the magnitudes in each row."""
        return np.add.reduceat(np.abs(entries), self.pointers[:-1])

    def is_symmetric(self, entries: np.ndarray, tolerance: float) -> bool:
        return bool(np.abs(entries - entries.take(self.mirror)).max() <= tolerance)

    def entries(self, matrix: sp.csr_array) -> np.ndarray | None:
        """The entries of a matrix in this layout; None if it has others."""
        if matrix.shape[0] != self.size:
            return None
        if _has_pattern(matrix, self.pointers, self.columns):
            return matrix.data
        if (places := self._places(matrix)) is None:
            return None
        entries = np.zeros(len(self.rows), matrix.dtype)
        np.add.at(entries, places, matrix.data)
        return entries

    def _places(self, matrix: sp.csr_array) -> np.ndarray | None:
        for pointers, columns, known in self._parts:
            if _has_pattern(matrix, pointers, columns):
                return known
        rows = np.repeat(np.arange(self.size), np.diff(matrix.indptr))
        numbers = self.matrix(np.arange(1, len(self.rows) + 1, dtype=np.int32))
        found = numbers[rows, matrix.indices] - 1 if matrix.nnz else rows
        places = found if found.min(initial=0) >= 0 else None
        self._parts = [(matrix.indptr.copy(), matrix.indices.copy(), places), *self._parts[:2]]
        return places


def laid_out(*matrices: sp.csr_array) -> tuple[Layout, list[np.ndarray]]:
    """A layout that holds these matrices, and their entries. One of the last few is taken if it fits closely."""
    count = max(matrix.nnz for matrix in matrices)
    for layout in _recent:
        if count <= len(layout.rows) <= 2 * (count + layout.size):
            entries = [found for matrix in matrices if (found := layout.entries(matrix)) is not None]
            if len(entries) == len(matrices):
                _remember(layout)
                return layout, entries
    first, *others = (sp.csr_array((np.ones(m.nnz, bool), m.indices, m.indptr), m.shape, copy=True) for m in matrices)
    _remember(layout := Layout(sum(others, first)))
    return layout, [found for matrix in matrices if (found := layout.entries(matrix)) is not None]


def _remember(layout: Layout) -> None:
    _recent[:] = [layout, *(other for other in _recent if other is not layout)][:_REMEMBERED]


def _has_pattern(matrix: sp.csr_array, pointers: np.ndarray, columns: np.ndarray) -> bool:
    return np.array_equal(matrix.indptr, pointers) and np.array_equal(matrix.indices, columns)
