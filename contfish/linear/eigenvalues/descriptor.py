"""Pencils J φ = μ M φ in which some unknowns are algebraic: their rows and columns of M are 0.

Their finite eigenvalues are those of a regular pencil on the differential unknowns, the Schur complement. That is full,
so it is formed only for the dense solver. Arnoldi's method solves with the whole sparse matrix instead.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from contfish.linear.eigenvalues.dense import require_finite
from contfish.linear.eigenvalues.pencil import Pencil, Weights
from contfish.linear.matrices import Matrix, Solve, Sparse, diagonal, fastest_rate, shifted

_MARGIN = 1.5
_DRIFT = 0.1  # of its frequency, by which an approximate eigenvalue's real part may be wrong


@dataclass(frozen=True, eq=False)
class CondensedPencil(Pencil):
    """The Schur complement of any pencil, as far as `Krylov` asks: it has the entries of M, but not those of J."""

    whole: tuple[Matrix, Matrix]
    differential: np.ndarray
    units: np.ndarray
    """Those of the differential unknowns, in which J is about balanced."""

    @staticmethod
    def of(jacobian: Matrix, mass: Matrix | None) -> "CondensedPencil":
        mass = mass or Sparse(sp.eye_array(jacobian.size))
        require_finite(jacobian @ np.ones(jacobian.size))
        kept = np.flatnonzero(diagonal(mass))
        inertia = Sparse(mass.sparse()[kept][:, kept])
        plain = Pencil.of(inertia, inertia).weights
        factors = shifted(jacobian, mass, 1e-6 * fastest_rate(jacobian, mass)).factors
        logs = np.log(factors.columns / factors.rows)[kept] / 2
        units = np.exp(np.bincount(plain.fields, logs - logs.mean()) / np.bincount(plain.fields))[plain.fields]
        units /= np.sqrt(diagonal(inertia))
        weights = Weights(plain.pattern, plain.pattern.scaled(units, plain.entries))
        return CondensedPencil(np.empty(0), weights, (jacobian, mass), kept, units)

    def inverse(self, shift: complex) -> Solve:
        matrix = shifted(*self.whole, shift)

        def solve(b: np.ndarray) -> np.ndarray:
            loads = np.zeros((matrix.size, *b.shape[1:]), b.dtype)
            loads[self.differential] = (b.T / self.units).T
            return np.asarray((matrix.solve(loads)[self.differential].T / self.units).T)

        return solve

    @cached_property
    def norm(self) -> float:
        return fastest_rate(*self.whole) or 1.0

    @cached_property
    def symmetric(self) -> bool:
        return False


class Sketch:
    """A region for the leading eigenvalues, from approximate ones with wide margins. It stands for an `Enclosure`.

    Bendixson's bounds grow with the mesh under cross-diffusion, and do not hold for a singular M.
    """

    def __init__(self) -> None:
        self.values = np.zeros(1, complex)
        self.right = self.scale = 0.0

    def fit(self, pencil: Pencil, limit: float) -> None:
        self.scale = max(float(np.sort(np.abs(self.values))[:6].max()), 1e-12 * pencil.norm)
        growth = max(float(self.values.real.max()), 0.0) if limit == np.inf else 0.0
        self.right = _MARGIN * growth + self.scale / 2 if limit == np.inf else limit + 1e-6 * self.scale

    def top(self, left: float) -> float:
        heights = np.abs(self.values.imag)
        real, drift = self.values.real, _DRIFT * heights
        near = (real >= _MARGIN * left - drift) & (real <= self.right + drift)
        return _MARGIN * float(heights[near].max(initial=0.0)) + self.scale / 2
