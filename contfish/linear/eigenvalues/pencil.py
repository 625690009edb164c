"""J and M on one symmetric pattern, where sums, transposes and scalings are plain array operations."""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple, cast
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from contfish.linear.eigenvalues.dense import require_finite
from contfish.linear.factors import factor_banded
from contfish.linear.matrices import Banded, Matrix, Solve, Sparse, is_narrow, to_band
from contfish.linear.sparse.layout import Layout, laid_out


@dataclass(frozen=True, eq=False)
class PencilPattern:
    """The place of each entry. Entry `mirror[k]` is the transpose of entry k."""

    size: int
    rows: np.ndarray
    columns: np.ndarray
    mirror: np.ndarray
    diagonal: np.ndarray
    layout: Layout | None = None
    """None stands for the storage of `Banded`."""
    corners: np.ndarray | None = None
    """The places in that storage which lie outside the matrix."""

    @property
    def banded(self) -> bool:
        return self.layout is None

    def matrix(self, entries: np.ndarray) -> Banded | Sparse:
        if self.layout is None:
            return Banded(entries.reshape((-1, self.size), order="F"))
        return Sparse(self.layout.matrix(entries))

    def entries(self, matrix: Matrix) -> np.ndarray | None:
        """The entries of a matrix on this pattern; None if it is stored otherwise, or has others."""
        if self.layout:
            return None if isinstance(matrix, Banded) else self.layout.entries(matrix.sparse())
        fits = isinstance(matrix, Banded) and matrix.band.size <= len(self.rows)
        return self.of_band(cast(Banded, matrix).band) if fits else None

    def of_band(self, band: np.ndarray) -> np.ndarray:
        """The entries of a band that is no wider."""
        entries = np.zeros((self.size, height := len(self.rows) // self.size))
        entries[:, (height - len(band)) // 2 : (height + len(band)) // 2] = band.T
        entries.put(cast(np.ndarray, self.corners), 0.0)
        return entries.ravel()

    def scaled(self, scale: np.ndarray, entries: np.ndarray) -> np.ndarray:
        """The entries of diag(scale) A diag(scale)."""
        return entries * (scale.take(self.rows) * scale.take(self.columns))

    def sparse(self, entries: np.ndarray) -> sp.sparray:
        """The matrix without its zeros."""
        if self.layout:
            matrix = self.layout.matrix(entries).copy()
            matrix.eliminate_zeros()
            return matrix
        (kept,) = entries.nonzero()
        return sp.coo_array((entries[kept], (self.rows[kept], self.columns[kept])), (self.size, self.size))


class Links(NamedTuple):
    """The edges of the graph of the fields, which a matrix may couple."""

    tails: np.ndarray
    heads: np.ndarray
    of_entries: np.ndarray
    """The edge to which each entry belongs."""


@dataclass(frozen=True, eq=False)
class Weights:
    """The entries of M, and all that depends on it alone. Along a branch it seldom changes."""

    pattern: PencilPattern
    entries: np.ndarray

    @cached_property
    def normalizing(self) -> tuple[np.ndarray, np.ndarray, "Weights"] | None:
        """The factors of the unknowns and entries that give M a unit diagonal, and that M. None if it has one."""
        if ((diagonal := self.entries[self.pattern.diagonal]) == 1).all():
            return None
        factors = self.pattern.scaled(scale := 1 / np.sqrt(diagonal), np.ones(1))
        entries = self.entries * factors
        entries[self.pattern.diagonal] = 1.0
        return scale, factors, Weights(self.pattern, entries)

    @cached_property
    def lumped(self) -> bool:
        """Whether M is diagonal."""
        return bool(np.count_nonzero(self.entries) == self.pattern.size)

    @cached_property
    def matrix(self) -> Banded | Sparse:
        """M, for products. A sparse one is without the zeros between its fields."""
        return self.pattern.matrix(self.entries) if self.pattern.banded else Sparse(self.pattern.sparse(self.entries))

    @cached_property
    def fields(self) -> np.ndarray:
        """A number for each unknown, which is the same for those that M links."""
        if self.lumped:
            return np.arange(self.pattern.size)
        return np.asarray(connected_components(self.pattern.sparse(self.entries), directed=False)[1])

    @cached_property
    def count(self) -> int:
        """The number of fields."""
        return int(self.fields.max()) + 1

    @cached_property
    def links(self) -> Links:
        """An edge for each pair of fields or, if those are more, for each entry."""
        tails, heads, count = self.fields.take(self.pattern.rows), self.fields.take(self.pattern.columns), self.count
        if count**2 > len(tails):
            return Links(tails, heads, np.arange(len(tails)))
        return Links(*np.divmod(np.arange(count**2), count), tails.astype(np.intp) * count + heads)


_WEIGHTS = WeakKeyDictionary[Matrix, Weights]()


@dataclass(frozen=True, eq=False)
class Pencil:
    """The entries of J and M in J φ = μ M φ."""

    jacobian: np.ndarray
    weights: Weights
    unshifted: Solve | None = field(default=None, kw_only=True)
    """Solves with J, if that is sparse and its factors exist already, as they do at a point of a branch."""

    @staticmethod
    def of(jacobian: Matrix, mass: Matrix | None) -> "Pencil":
        known = None if mass is None else _WEIGHTS.get(mass)
        if known is None or (entries := known.pattern.entries(jacobian)) is None:
            pattern, entries, weights = _on_one_pattern(jacobian, mass)
            require_finite(weights)
            known = Weights(pattern, weights)
            if mass is not None:
                _WEIGHTS[mass] = known
        require_finite(entries)
        factored = isinstance(jacobian, Sparse) and jacobian.is_factored
        return Pencil(entries, known, unshifted=jacobian.solve if factored else None)

    @property
    def pattern(self) -> PencilPattern:
        return self.weights.pattern

    @property
    def mass(self) -> np.ndarray:
        return self.weights.entries

    @property
    def normalized(self) -> "Pencil":
        """The pencil with the same eigenvalues whose M has a unit diagonal."""
        if not (found := self.weights.normalizing):
            return self
        scale, factors, weights = found
        return self.rescaled(self.jacobian * factors, weights, scale, scale)

    def rescaled(self, entries: np.ndarray, weights: Weights, rows: np.ndarray, columns: np.ndarray) -> "Pencil":
        """The pencil of diag(rows) J diag(columns), which has these `entries`."""
        if not (solve := self.unshifted):
            return Pencil(entries, weights)
        return Pencil(entries, weights, unshifted=lambda b: (solve((b.T / rows).T).T / columns).T)

    def shifted(self, shift: complex) -> Banded | Sparse:
        """Return J − shift·M."""
        return self.pattern.matrix(self.jacobian - shift * self.mass)

    def inverse(self, shift: complex) -> Solve:
        """Return a solver with J − shift·M, for a balanced pencil."""
        if self.unshifted and not shift:
            return self.unshifted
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
    def couplings(self) -> np.ndarray:
        """The Frobenius norm of J's entries on each of the `Weights.links`."""
        links = self.weights.links
        squares = np.square(self.jacobian / self.norm)
        return self.norm * np.sqrt(np.bincount(links.of_entries, squares, len(links.tails)))

    def damping(self, signs: np.ndarray) -> np.ndarray:
        """The symmetric part of −diag(signs) J. It is bounded below if each sign is that of its field's diffusion."""
        signed = self.jacobian * (signs / -2).take(self.pattern.rows)
        return np.asarray(signed + signed.take(self.pattern.mirror))

    @cached_property
    def symmetric(self) -> bool:
        tolerance = 1e-13 * np.abs(self.jacobian.take(self.pattern.diagonal)).max()
        return bool(np.abs(self.jacobian - self.transpose).max() <= tolerance)


def _on_one_pattern(jacobian: Matrix, mass: Matrix | None) -> tuple[PencilPattern, np.ndarray, np.ndarray]:
    """A pattern that holds both, and the entries of each."""
    if isinstance(jacobian, Banded) and (mass is None or isinstance(mass, Banded)):
        bands = [jacobian.band, np.ones((1, jacobian.size)) if mass is None else mass.band]
    else:
        matrices = jacobian.sparse(), sp.eye_array(jacobian.size, format="csr") if mass is None else mass.sparse()
        layout, (entries, weights) = laid_out(*matrices)
        if not is_narrow(layout.size, len(layout.rows), layout.width):
            pattern = PencilPattern(layout.size, layout.rows, layout.columns, layout.mirror, layout.diagonal, layout)
            return pattern, entries, weights
        bands = [to_band(_without_zeros(matrix), layout.width) for matrix in matrices]
    pattern = _band_pattern(max(map(len, bands)) // 2, jacobian.size)
    return pattern, pattern.of_band(bands[0]), pattern.of_band(bands[1])


@lru_cache(maxsize=4)
def _band_pattern(width: int, size: int) -> PencilPattern:
    """The pattern of band storage. Its unused corners are said to be on the diagonal."""
    height = 2 * width + 1
    columns, offsets = np.divmod(np.arange(height * size), height)
    rows = columns + offsets - width
    (corners,) = np.nonzero((rows < 0) | (rows >= size))
    rows[corners] = columns[corners]
    mirror = rows * height + width + columns - rows
    mirror[corners] = corners
    return PencilPattern(size, rows, columns, mirror, np.arange(size) * height + width, corners=corners)


def _without_zeros(matrix: sp.sparray) -> sp.coo_array:
    triplets = sp.coo_array(matrix, copy=True)
    triplets.eliminate_zeros()
    return triplets
