"""Square matrices, dense, banded or sparse, that factor themselves on first use.

Entries and right-hand sides may be real or complex. A matrix does not copy its entries, which must
not change once it has been used. Solving never raises or warns: see `contfish.linear.factors`.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from contfish.linear.factors import Factors, band_product, factor_banded, factor_dense, factor_sparse

Solve = Callable[[np.ndarray], np.ndarray]
"""Maps a right-hand side, a vector or a matrix of columns, to the solution. It overwrites nothing."""

_ALWAYS_DENSE = 40  # up to this size no structure repays the search for it
_NARROW = 50  # up to this half-width a band solver beats a general sparse one, however empty the band


class Solvable(Protocol):
    """A square linear operator that can be inverted."""

    @property
    def size(self) -> int: ...

    def solve(self, b: np.ndarray, /) -> np.ndarray: ...


class Matrix(Solvable, Protocol):
    """A square matrix whose entries can be had."""

    def __matmul__(self, x: np.ndarray, /) -> np.ndarray: ...

    def dense(self) -> np.ndarray: ...

    def sparse(self) -> sp.csr_array: ...


class Dense:
    """A matrix stored in full."""

    def __init__(self, array: np.ndarray) -> None:
        self.array = _floating(np.asarray(array))
        self.size = len(self.array)

    @cached_property
    def factors(self) -> Factors:
        return factor_dense(self.array)

    def solve(self, b: np.ndarray) -> np.ndarray:
        return self.factors.solve(b)

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        return self.array @ x

    def dense(self) -> np.ndarray:
        return self.array

    def sparse(self) -> sp.csr_array:
        return sp.csr_array(self.array)


class Banded:
    """A matrix of half-width w, with entry (i, j) at `band[w + i - j, j]`, in Fortran order."""

    def __init__(self, band: np.ndarray) -> None:
        self.band = _floating(np.asfortranarray(band))
        self.size = self.band.shape[1]
        self.width = len(self.band) // 2

    @cached_property
    def factors(self) -> Factors:
        return factor_banded(self.band)

    def solve(self, b: np.ndarray) -> np.ndarray:
        return self.factors.solve(b)

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        if x.ndim == 1 and x.dtype == self.band.dtype == float:
            return band_product(self.band, x)
        return self._diagonals @ x

    def dense(self) -> np.ndarray:
        return self._diagonals.toarray()

    def sparse(self) -> sp.csr_array:
        return self._diagonals.tocsr()

    @cached_property
    def _diagonals(self) -> sp.dia_array:
        offsets = np.arange(self.width, -self.width - 1, -1)
        return sp.dia_array((np.ascontiguousarray(self.band), offsets), shape=(self.size, self.size))


class Sparse:
    """A matrix with few entries, in any pattern."""

    def __init__(self, matrix: Any) -> None:
        self._rows = _floating(sp.csr_array(matrix))
        self.size: int = self._rows.shape[0]

    @cached_property
    def factors(self) -> Factors:
        return factor_sparse(self._rows)

    def solve(self, b: np.ndarray) -> np.ndarray:
        return self.factors.solve(b)

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        return self._rows @ x

    def dense(self) -> np.ndarray:
        return self._rows.toarray()

    def sparse(self) -> sp.csr_array:
        return self._rows


def as_matrix(entries: Any) -> Dense | Banded | Sparse:
    """Wrap an array or a SciPy sparse matrix in the class that solves with it fastest."""
    is_sparse = sp.issparse(entries)
    entries = entries if is_sparse else np.atleast_2d(entries)
    size = entries.shape[0]
    count = entries.nnz if is_sparse else np.count_nonzero(entries)
    if size > _ALWAYS_DENSE and count < size * size / 3:
        triplets = _triplets(entries)
        width = int(np.abs(triplets.row - triplets.col).max(initial=0))
        if width < size / 4 and (width <= _NARROW or width * size < 2 * count):
            return Banded(to_band(triplets, width))
        if size > 150 and count < size * size / 20:
            return Sparse(entries)
    return Dense(entries.toarray() if is_sparse else entries)


def diagonal(matrix: Matrix) -> np.ndarray:
    return matrix.band[matrix.width] if isinstance(matrix, Banded) else matrix.sparse().diagonal()


class _Triplets(NamedTuple):
    row: np.ndarray
    col: np.ndarray
    data: np.ndarray
    shape: tuple[int, int]


def _triplets(entries: Any) -> _Triplets | sp.coo_array:
    """SciPy's own conversion checks more than it takes to factor a narrow band."""
    if not sp.issparse(entries) or entries.format not in ("csr", "csc"):
        return sp.coo_array(entries)
    indices, data = entries.indices[: entries.nnz], entries.data[: entries.nnz]
    outer = np.repeat(np.arange(entries.shape[0]), np.diff(entries.indptr))
    row, col = (outer, indices) if entries.format == "csr" else (indices, outer)
    return _Triplets(row, col, data, entries.shape)


def to_band(triplets: _Triplets | sp.coo_array, width: int) -> np.ndarray:
    """Return the storage of `Banded` for a matrix whose half-width is at most `width`."""
    height, size = 2 * width + 1, triplets.shape[0]
    flat = np.zeros(height * size, np.result_type(triplets.data, float))
    np.add.at(flat, width + triplets.row + (height - 1) * triplets.col.astype(np.intp), triplets.data)
    return flat.reshape((height, size), order="F")


def _floating(array: Any) -> Any:
    return array if array.dtype.char in "dD" else array.astype(complex if array.dtype.kind == "c" else float)
