"""Equilibrated LU factorizations that never raise or warn.

Each matrix is first scaled: see `contfish.linear.scaling`. Pivots that are exactly zero are then replaced by
rounding-level ones, which makes a solution huge along the null vector, but finite. A matrix that holds NaN or inf
gives NaN.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import isfinite
from typing import Protocol

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas, lapack
from scipy.sparse.linalg import splu

from contfish.linear.scaling import EPSILON, equilibrating
from contfish.linear.sparse.layout import laid_out

LARGE = 2000
"""From this size on a sparse matrix is factored by fronts. Below it, SuperLU is done before they are compiled."""

_THIN = 40  # beyond this half-width, LAPACK's blocked elimination is the faster


class Factors(Protocol):
    """The factors of S = diag(rows) A diag(columns)."""

    rows: np.ndarray
    columns: np.ndarray

    def solve(self, b: np.ndarray, transposed: bool = False) -> np.ndarray:
        """Return x with A x = b, or with Aᵀ x = b."""


@dataclass(slots=True)
class ScaledFactors:
    """Factors from a library, whose `substitute(b, t)` solves with S, or Sᵀ if t is 1."""

    substitute: Callable[[np.ndarray, int], np.ndarray]
    rows: np.ndarray
    columns: np.ndarray
    real: bool

    @np.errstate(all="ignore")
    def solve(self, b: np.ndarray, transposed: bool = False) -> np.ndarray:
        if self.real and b.dtype.kind == "c":
            return self.solve(b.real, transposed) + 1j * self.solve(b.imag, transposed)
        before, after = (self.columns, self.rows) if transposed else (self.rows, self.columns)
        if b.ndim == 2:
            before, after = before[:, None], after[:, None]
        return after * self.substitute(before * b, transposed) if b.size else before * b


@np.errstate(all="ignore")
def factor_dense(array: np.ndarray, scale: np.ndarray | None = None) -> ScaledFactors:
    """Factor a full matrix; `scale` is the typical size of each unknown, if known."""
    magnitudes = np.abs(array)
    if not isfinite(magnitudes.sum()) or not array.size:
        return _undefined(len(array))
    rows, columns = equilibrating(magnitudes.dot, magnitudes.T.dot, len(array), scale)
    real = array.dtype.kind != "c"
    getrf, getrs = (lapack.dgetrf, lapack.dgetrs) if real else (lapack.zgetrf, lapack.zgetrs)
    scaled = np.multiply(array, columns, order="F")
    scaled *= rows[:, None]
    lu, pivots, singular = getrf(scaled, 1)
    if singular:
        (zeros,) = np.nonzero(lu.diagonal() == 0)
        lu[zeros, zeros] = EPSILON
    return ScaledFactors(lambda b, transposed: getrs(lu, pivots, b, transposed, 1)[0], rows, columns, real)


def factor_banded(band: np.ndarray, balanced: bool = False) -> Factors:
    """Factor a matrix in the storage of `Banded`. One that is finite and `balanced` already is not scaled again."""
    if band.dtype.kind == "c" or not 1 < len(band) // 2 <= _THIN:
        return _by_lapack(band, balanced)
    from contfish.linear.banded import BandFactors  # numba is slow to import

    return BandFactors(np.ascontiguousarray(band.T), balanced=balanced)


@np.errstate(all="ignore")
def _by_lapack(band: np.ndarray, balanced: bool) -> Factors:
    w, size, real = len(band) // 2, band.shape[1], band.dtype.kind != "c"
    if balanced:
        rows = columns = np.ones(size)
    elif isfinite((magnitudes := np.abs(band)).sum()):
        times = partial(band_product, magnitudes)
        rows, columns = equilibrating(times, partial(times, transposed=True), size)
    else:
        return _undefined(size)
    if w == 1 and size > 2:
        return ScaledFactors(_tridiagonal(band, rows, columns), rows, columns, real)
    gbtrf, gbtrs = (lapack.dgbtrf, lapack.dgbtrs) if real else (lapack.zgbtrf, lapack.zgbtrs)
    work = np.zeros((3 * w + 1, size), band.dtype, order="F")
    work[w:] = band if balanced else band * columns * along_band(rows, w)
    lu, pivots, singular = gbtrf(work, w, w, overwrite_ab=1)
    if singular:
        lu[2 * w, lu[2 * w] == 0] = EPSILON
    return ScaledFactors(lambda b, transposed: gbtrs(lu, w, w, b, pivots, transposed)[0], rows, columns, real)


def _tridiagonal(band: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> Callable[[np.ndarray, int], np.ndarray]:
    """LAPACK's own routines for this case are several times as fast as those for any band."""
    gttrf, gttrs = (lapack.zgttrf, lapack.zgttrs) if band.dtype.kind == "c" else (lapack.dgttrf, lapack.dgttrs)
    above, on, below = (diagonal * columns for diagonal in band)
    lower, diagonal, upper, second, pivots, singular = gttrf(below[:-1] * rows[1:], on * rows, above[1:] * rows[:-1])
    if singular:
        diagonal[diagonal == 0] = EPSILON
    return lambda b, transposed: gttrs(lower, diagonal, upper, second, pivots, b, "NT"[transposed], 1)[0]


@np.errstate(all="ignore")
def factor_sparse(matrix: sp.csr_array) -> Factors:
    """Factor a sparse matrix: a large one by fronts, in the order that was found for its pattern."""
    size = matrix.shape[0]
    if not isfinite(np.abs(matrix.data).sum()):
        return _undefined(size)
    rows, columns = equilibrated(matrix)
    if size >= LARGE and (factors := _by_fronts(matrix, rows, columns)):
        return factors
    return _by_superlu(matrix, rows, columns)


def equilibrated(matrix: sp.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """The factors of its rows and of its columns that bring their absolute sums near 1."""
    magnitudes = sp.csr_array((np.abs(matrix.data), matrix.indices, matrix.indptr), matrix.shape)
    return equilibrating(magnitudes.dot, magnitudes.T.dot, matrix.shape[0])


def _by_fronts(matrix: sp.csr_array, rows: np.ndarray, columns: np.ndarray) -> Factors | None:
    from contfish.linear.sparse.elimination import Elimination, Unstable  # numba is slow to import

    layout, (entries,) = laid_out(matrix)
    real, both = entries.dtype == float, np.sqrt(rows * columns)
    symmetric = real and layout.is_symmetric(layout.scaled(entries, both, both), 8 * EPSILON)
    if symmetric:
        rows = columns = both
    try:
        elimination = Elimination(layout, entries, symmetric, (rows, columns))
    except Unstable:
        return None
    return ScaledFactors(elimination.substitute, rows, columns, real)


def _by_superlu(matrix: sp.csr_array, rows: np.ndarray, columns: np.ndarray) -> Factors:
    """SuperLU stops at a zero pivot, so the whole diagonal is nudged instead."""
    size, scaled = len(rows), matrix.tocsc(copy=True)
    scaled.data *= rows[scaled.indices] * np.repeat(columns, np.diff(scaled.indptr))
    # Minimum degree on A + Aᵀ halves the fill on meshes, but only while the pivots stay on the diagonal.
    on_diagonal = (np.abs(scaled.diagonal()) > 0.1 * abs(scaled).max(axis=0).toarray().ravel()).all()
    ordering, threshold = ("MMD_AT_PLUS_A", 0.1) if on_diagonal else ("COLAMD", 1)
    for nudge in (0, EPSILON, 16 * EPSILON, 256 * EPSILON):
        nudged = scaled + sp.diags_array(nudge * np.linspace(1, 2, size), format="csc") if nudge else scaled
        try:
            lu = splu(nudged, ordering, diag_pivot_thresh=threshold)
            break
        except RuntimeError:
            continue
    else:
        return _undefined(size)
    return ScaledFactors(lambda b, transposed: lu.solve(b, "NT"[transposed]), rows, columns, matrix.dtype == float)


def band_product(band: np.ndarray, x: np.ndarray, transposed: bool = False) -> np.ndarray:
    """Multiply a real vector by a real matrix in the storage of `Banded`, or by its transpose."""
    height, size = band.shape
    if height <= size:
        return blas.dgbmv(size, size, height // 2, height // 2, 1.0, band, x, trans=transposed)
    # The BLAS wrapper refuses a band that is taller than its matrix.
    padded = np.pad(band, ((0, 0), (0, height - size)))
    return band_product(padded, np.pad(x, (0, height - size)), transposed)[:size]


def along_band(values: np.ndarray, width: int) -> np.ndarray:
    """Return an array in the storage of `Banded` that holds `values[i]` all along row i."""
    padded = np.zeros(len(values) + 2 * width, values.dtype)
    padded[width : width + len(values)] = values
    return np.ndarray((2 * width + 1, len(values)), values.dtype, padded, strides=2 * padded.strides)


def _undefined(size: int) -> ScaledFactors:
    return ScaledFactors(lambda b, _: b * np.nan, np.ones(size), np.ones(size), real=True)
