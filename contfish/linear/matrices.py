"""Square matrices, dense, banded or sparse, that factor themselves on first use.

Entries and right-hand sides may be real or complex. A matrix does not copy its entries, which must
not change once it has been used. Solving never raises or warns: see `contfish.linear.factors`.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp

from contfish.linear.borders import border_of, factor_with_border
from contfish.linear.factors import LARGE, Factors, band_product, factor_banded, factor_dense, factor_sparse

Solve = Callable[[np.ndarray], np.ndarray]
"""Maps a right-hand side, a vector or a matrix of columns, to the solution. It overwrites nothing."""

_ALWAYS_DENSE = 40  # up to this size no structure repays the search for it
_SPARSE = (150, 0.05), (400, 0.15)  # beyond each size, the fill below which SuperLU beats LAPACK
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

    factored: Callable[..., Factors] = staticmethod(factor_dense)
    """Factors an array of this kind, optionally with the typical size of each unknown."""

    def __init__(self, array: np.ndarray) -> None:
        self.array = _floating(np.asarray(array))
        self.size = len(self.array)

    @cached_property
    def factors(self) -> Factors:
        return self.factored(self.array)

    def like(self, array: np.ndarray) -> "Dense":
        """A matrix of other entries that is factored in the same way."""
        return Dense(array)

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
        if x.ndim == 1 and self.band.dtype == float and x.dtype == complex:
            return self @ x.real + 1j * (self @ x.imag)
        return self._diagonals @ x

    def dense(self) -> np.ndarray:
        height, size = self.band.shape
        skewed = np.zeros((size, size + height), self.band.dtype)
        skewed[:, :height] = self.band.T
        # Read in rows that are one shorter, each column of the matrix has moved down by its own number.
        columns = skewed.ravel()[: size * (size + height - 1)].reshape(size, -1)
        return columns[:, self.width : self.width + size].T.copy()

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
        if border := border_of(self._rows):
            return factor_with_border(self._rows, border, lambda core: as_matrix(core).factors)
        return factor_sparse(self._rows)

    @property
    def is_factored(self) -> bool:
        return "factors" in vars(self)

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
    count = int(entries.nnz if is_sparse else np.count_nonzero(entries))
    if size > _ALWAYS_DENSE and count < size * size / 3:
        compressed = entries if is_sparse and entries.format in ("csr", "csc") else sp.csr_array(entries)
        width, places = _band_places(compressed)
        if is_narrow(size, count, width):
            return Banded(_filled(places, compressed.data[: len(places)], width, size))
        if size > LARGE or any(size > least and count < fill * size**2 for least, fill in _SPARSE):
            return Sparse(entries)
    return Dense(entries.toarray() if is_sparse else entries)


def with_borders(matrix: Matrix, rows: np.ndarray, columns: np.ndarray) -> Sparse:
    """The matrix with its last rows and columns, which are empty, set to these. Each is borders × its size."""
    size = matrix.size - len(rows)
    top = sp.hstack([matrix.sparse()[:size, :size], sp.csr_array(columns[:, :size].T)], "csr")
    return Sparse(sp.vstack([top, sp.csr_array(rows)], "csr"))


def is_narrow(size: int, count: int, width: int) -> bool:
    """Whether a matrix with `count` entries and this half-width is best stored as a band."""
    return width < size / 4 and (width <= _NARROW or width * size < 2 * count)


def diagonal(matrix: Matrix) -> np.ndarray:
    if isinstance(matrix, Banded):
        return matrix.band[matrix.width]
    return (matrix.array if isinstance(matrix, Dense) else matrix.sparse()).diagonal()


def weighted(mass: Matrix | None, x: np.ndarray) -> np.ndarray:
    """M x, where None stands for the identity."""
    return x if mass is None else mass @ x


def has_algebraic(mass: Matrix | None) -> bool:
    """Whether some unknowns have no mass."""
    return mass is not None and not diagonal(mass).all()


def shifted(jacobian: Matrix, mass: Matrix | None, shift: complex) -> Dense | Banded | Sparse:
    """J − shift · M."""
    if isinstance(jacobian, Dense):
        return jacobian.like(jacobian.array - shift * (np.eye(jacobian.size) if mass is None else mass.dense()))
    return as_matrix(jacobian.sparse() - shift * (sp.eye_array(jacobian.size) if mass is None else mass.sparse()))


def fastest_rate(jacobian: Matrix, mass: Matrix | None) -> float:
    """About the greatest eigenvalue of J φ = μ M φ in magnitude, from the diagonals."""
    rates, weights = np.abs(diagonal(jacobian)), np.ones(jacobian.size) if mass is None else diagonal(mass)
    if not weights.all():  # each algebraic unknown adds its term of the Schur complement
        entries, responses = abs(jacobian.sparse()), np.zeros(len(rates))
        np.divide(1.0, rates, out=responses, where=(weights == 0) & (rates > 0))
        rates = rates + entries.multiply(entries.T) @ responses
    return float(np.abs(rates[weights != 0] / weights[weights != 0]).max(initial=0.0))


def to_band(triplets: sp.coo_array, width: int) -> np.ndarray:
    """Return the storage of `Banded` for a matrix whose half-width is at most `width`."""
    places = width + triplets.row + 2 * width * triplets.col.astype(np.intp)
    return _filled(places, triplets.data, width, triplets.shape[0])


def _band_places(matrix: Any) -> tuple[int, np.ndarray]:
    """The half-width of a compressed matrix, and where each of its entries goes in the storage of `Banded`."""
    outer = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    inner = matrix.indices[: len(outer)].astype(np.intp)
    rows, columns = (outer, inner) if matrix.format == "csr" else (inner, outer)
    width = int(np.abs(rows - columns).max(initial=0))
    return width, width + rows + 2 * width * columns


def _filled(places: np.ndarray, values: np.ndarray, width: int, size: int) -> np.ndarray:
    flat = np.zeros((2 * width + 1) * size, np.result_type(values, float))
    np.add.at(flat, places, values)
    return flat.reshape((-1, size), order="F")


def _floating(array: Any) -> Any:
    return array if array.dtype.char in "dD" else array.astype(complex if array.dtype.kind == "c" else float)
