"""J and M on one symmetric pattern, where sums, transposes and scalings are plain array operations."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from contfish.linear.eigenvalues.dense import require_finite
from contfish.linear.factors import factor_banded
from contfish.linear.matrices import Banded, Matrix, Solve, Sparse, is_narrow, to_band
from contfish.linear.sparse.layout import Layout, laid_out


@dataclass(frozen=True)
class PencilPattern:
    """The place of each entry. Entry `mirror[k]` is the transpose of entry k."""

    size: int
    rows: np.ndarray
    columns: np.ndarray
    mirror: np.ndarray
    diagonal: np.ndarray
    layout: Layout | None = None
    """None stands for the storage of `Banded`."""

    @property
    def banded(self) -> bool:
        return self.layout is None

    def matrix(self, entries: np.ndarray) -> Banded | Sparse:
        if self.layout is None:
            return Banded(entries.reshape((-1, self.size), order="F"))
        return Sparse(self.layout.matrix(entries))

    def times(self, entries: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The product of a matrix with many vectors."""
        matrix = copy(self._compressed)  # a new one would check its indices again
        matrix.data = entries
        return matrix @ columns

    def scaled(self, scale: np.ndarray, *matrices: np.ndarray) -> list[np.ndarray]:
        """The entries of diag(scale) A diag(scale), for those of each A."""
        if self.layout:
            return [self.layout.scaled(entries, scale, scale) for entries in matrices]
        factors = scale.take(self.rows) * scale.repeat(len(self.rows) // self.size)
        return [entries * factors for entries in matrices]

    @cached_property
    def _compressed(self) -> sp.csr_array | sp.csc_array:
        zeros = np.broadcast_to(0.0, len(self.rows))
        if self.layout:
            return self.layout.matrix(zeros)
        starts = np.arange(self.size + 1) * (len(zeros) // self.size)
        return sp.csc_array((zeros, self.rows, starts), (self.size, self.size))

    def sparse(self, entries: np.ndarray) -> sp.sparray:
        """The matrix without its zeros."""
        if self.layout:
            matrix = self.layout.matrix(entries).copy()
            matrix.eliminate_zeros()
            return matrix
        (kept,) = entries.nonzero()
        return sp.coo_array((entries[kept], (self.rows[kept], self.columns[kept])), (self.size, self.size))


@dataclass(frozen=True)
class Pencil:
    """The entries of J and M in J φ = μ M φ."""

    pattern: PencilPattern
    jacobian: np.ndarray
    mass: np.ndarray

    @staticmethod
    def of(jacobian: Matrix, mass: Matrix | None) -> "Pencil":
        if isinstance(jacobian, Banded) and (mass is None or isinstance(mass, Banded)):
            pencil = _banded(jacobian.band, np.ones((1, jacobian.size)) if mass is None else mass.band)
        else:
            weights = sp.eye_array(jacobian.size, format="csr") if mass is None else mass.sparse()
            pencil = _sparse(jacobian.sparse(), weights)
        require_finite(pencil.jacobian)
        require_finite(pencil.mass)
        return pencil

    def normalized(self) -> "Pencil":
        """Return the pencil with the same eigenvalues whose M has a unit diagonal."""
        diagonal = self.mass[self.pattern.diagonal]
        if (diagonal == 1).all():
            return self
        return Pencil(self.pattern, *self.pattern.scaled(1 / np.sqrt(diagonal), self.jacobian, self.mass))

    def shifted(self, shift: complex) -> Banded | Sparse:
        """Return J − shift·M."""
        return self.pattern.matrix(self.jacobian - shift * self.mass)

    def inverse(self, shift: complex) -> Solve:
        """Return a solver with J − shift·M, for a balanced pencil."""
        matrix = self.shifted(shift)
        return factor_banded(matrix.band, balanced=True).solve if isinstance(matrix, Banded) else matrix.solve

    @cached_property
    def transpose(self) -> np.ndarray:
        return self.jacobian.take(self.pattern.mirror)

    @cached_property
    def norm(self) -> float:
        """The largest entry of J, which in a normalized, balanced pencil sets the rounding level."""
        return float(np.abs(self.jacobian).max()) or 1.0

    @cached_property
    def lumped(self) -> bool:
        """Whether M is diagonal."""
        return bool(np.count_nonzero(self.mass != 0) == self.pattern.size)

    @cached_property
    def fields(self) -> np.ndarray:
        """A number for each unknown, which is the same for those that M links."""
        if self.lumped:
            return np.arange(self.pattern.size)
        return connected_components(self.pattern.sparse(self.mass), directed=False)[1]

    def damping(self, signs: np.ndarray) -> np.ndarray:
        """The symmetric part of −diag(signs) J. It is bounded below if each sign is that of its field's diffusion."""
        return (self.jacobian * signs.take(self.pattern.rows) + self.transpose * signs.take(self.pattern.columns)) / -2

    @cached_property
    def symmetric(self) -> bool:
        tolerance = 1e-13 * np.abs(self.jacobian.take(self.pattern.diagonal)).max()
        if self.pattern.layout:
            return self.pattern.layout.is_symmetric(self.jacobian, tolerance)
        return bool(np.abs(self.jacobian - self.transpose).max() <= tolerance)


def _banded(jacobian: np.ndarray, mass: np.ndarray) -> Pencil:
    height, size = max(len(jacobian), len(mass)), jacobian.shape[1]
    pattern, corners = _band_pattern(height // 2, size)

    def entries(band: np.ndarray) -> np.ndarray:
        if margin := (height - len(band)) // 2:
            flat = np.zeros(height * size)
            flat.reshape((height, size), order="F")[margin:-margin] = band
        else:
            flat = band.flatten("F")
        flat[corners] = 0
        return flat

    return Pencil(pattern, entries(jacobian), entries(mass))


@lru_cache(maxsize=4)
def _band_pattern(width: int, size: int) -> tuple[PencilPattern, np.ndarray]:
    """Return the pattern of band storage, and its unused corners, which are said to be on the diagonal."""
    height = 2 * width + 1
    columns, offsets = np.divmod(np.arange(height * size), height)
    rows = columns + offsets - width
    (corners,) = np.nonzero((rows < 0) | (rows >= size))
    rows[corners] = columns[corners]
    mirror = rows * height + width + columns - rows
    mirror[corners] = corners
    return PencilPattern(size, rows, columns, mirror, np.arange(size) * height + width), corners


def _sparse(jacobian: sp.csr_array, mass: sp.csr_array) -> Pencil:
    layout, entries = laid_out(jacobian, mass)
    if is_narrow(layout.size, len(layout.rows), layout.width):
        return _banded(*(to_band(_without_zeros(matrix), layout.width) for matrix in (jacobian, mass)))
    return Pencil(
        PencilPattern(layout.size, layout.rows, layout.columns, layout.mirror, layout.diagonal, layout), *entries
    )


def _without_zeros(matrix: sp.sparray) -> sp.coo_array:
    triplets = sp.coo_array(matrix, copy=True)
    triplets.eliminate_zeros()
    return triplets
