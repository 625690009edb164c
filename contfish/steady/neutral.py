"""Modes so nearly neutral that rounding would move the solution along them, as it does a front far from any wall.

Where the parameter does not drive such a mode, as when a symmetry keeps a front in the middle, it is pinned: Newton's
steps and the tangent are projected off it. Its eigenvalue keeps the sign that it had when that could last be told.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
import scipy.sparse as sp

from contfish.continuation.system import EventTests
from contfish.linear.matrices import Dense, Matrix, weighted

NEUTRAL = "neutral"
"""The array of a point that holds the `unstable` of its neutral modes."""

_GAP = 1e-5  # the ratio of a neutral mode's rate to the next
_MOST = 6


@dataclass(frozen=True)
class Neutral:
    """The nearly neutral modes that are pinned along a branch."""

    unstable: tuple[bool, ...]
    """For each mode, from the slowest: whether it was unstable when it was pinned."""

    def signed(self, indicators: EventTests) -> EventTests:
        """The reading in which those that have sunk into their errors keep these signs."""
        count, rates = len(self.unstable), np.abs(indicators.spectrum)
        slowest, threshold = np.argsort(rates), indicators.threshold + np.zeros(len(rates))
        band = 30 * threshold[slowest[0]] + 1e-9 * rates[slowest[min(count, len(rates) - 1)]]
        sunk = np.sort(slowest[:count][rates[slowest[:count]] < band])  # by decreasing real part
        threshold[sunk] = np.where(np.arange(len(sunk)) < sum(self.unstable[: len(sunk)]), -band, band)
        return replace(indicators, threshold=threshold)

    @classmethod
    def of_array(cls, array: np.ndarray | None) -> "Neutral | None":
        return None if array is None else cls(tuple(map(bool, array)))

    @classmethod
    def among(cls, eigenvalues: np.ndarray, known: "Neutral | None") -> "Neutral | None":
        """The few that lie far below all others. Known ones are let go later than they were taken up."""
        values, signs = eigenvalues[np.argsort(np.abs(eigenvalues))][: _MOST + 1], known.unstable if known else ()
        gaps = _GAP * np.where(np.arange(1, len(values)) == len(signs), 10, 1)
        counts = 1 + np.flatnonzero(np.abs(values[:-1]) < gaps * np.abs(values[1:]))
        if not len(counts) or np.abs(values[: counts[-1]].imag).max() > 1e-9 * abs(values[counts[-1]]):
            return None
        return cls((*signs, *(values.real[len(signs) :] > 0).tolist())[: counts[-1]])


class Pinned:
    """A Jacobian whose solves leave out its `count` slowest modes."""

    def __init__(self, free: Matrix, mass: Matrix | None, count: int) -> None:
        self.free, self.size, self._mass, self._count = free, free.size, mass, count

    @np.errstate(all="ignore")
    def solve(self, b: np.ndarray) -> np.ndarray:
        right, left = self._modes
        x = self.free.solve(b - weighted(self._mass, right) @ (left @ b))
        return x - right @ (left @ weighted(self._mass, x))

    def drive(self, load: np.ndarray) -> np.ndarray:
        """The rate at which a load moves the unknowns along those modes."""
        right, left = self._modes
        return right @ (left @ load)

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        return self.free @ x

    def dense(self) -> np.ndarray:
        return self.free.dense()

    def sparse(self) -> sp.csr_array:
        return self.free.sparse()

    @cached_property
    def _modes(self) -> tuple[np.ndarray, np.ndarray]:
        """Φ and Ψᵀ with ΨᵀMΦ = I, by inverse iteration."""
        factors, bases = cast(Dense, self.free).factors, []
        for transposed in (False, True):
            basis = np.random.default_rng(0).standard_normal((self.size, self._count))
            for _ in range(4):
                basis = np.linalg.qr(factors.solve(weighted(self._mass, basis), transposed))[0]
            bases.append(basis)
        right, left = bases
        return right, Dense(left.T @ weighted(self._mass, right)).solve(left.T)
