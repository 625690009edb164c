"""One counted factorization for several symmetric matrices in a row.

Let B be negative on k directions. If B − P is positive semidefinite, and P has just k negative eigenvalues, so has B.
And rᵀP⁻¹r ≥ rᵀB⁻¹r ≥ 0 for any r orthogonal to those directions, since their Schur complements keep that order.
So P is taken a little below B, and stands for later matrices as long as their difference is diagonally dominant.
"""

from typing import NamedTuple

import numpy as np

from contfish.linear.eigenvalues.inertia import counted_factors
from contfish.linear.eigenvalues.pencil import PencilPattern
from contfish.linear.factors import LARGE
from contfish.linear.matrices import Solve
from contfish.linear.sparse.layout import Layout

_SHARE = 0.7  # of the room below a matrix, at most


class _Factored(NamedTuple):
    layout: Layout
    entries: np.ndarray
    negatives: int
    solve: Solve

    def serves(self, pattern: PencilPattern, entries: np.ndarray, negatives: int) -> bool:
        if pattern.layout is not self.layout or negatives != self.negatives:
            return False
        excess = entries - self.entries
        return bool((2 * excess.take(self.layout.diagonal) >= self.layout.row_sums(excess)).all())


class Minorant:
    def __init__(self) -> None:
        self._last: _Factored | None = None
        self._share = _SHARE

    def solver(self, pattern: PencilPattern, entries: np.ndarray, negatives: int, room: float) -> Solve | None:
        """That of a P for a matrix with at least so many negative eigenvalues; None if it has more.

        `room` is about how far its diagonal could be lowered before it gained another.
        """
        if self._last and self._last.serves(pattern, entries, negatives):
            return self._last.solve
        self.forget()
        if pattern.layout and pattern.size >= LARGE:  # other factors cost too little to be kept
            lowered = entries.copy()
            lowered[pattern.diagonal] -= self._share * room
            if solve := _if_counted(pattern, lowered, negatives):
                self._last = _Factored(pattern.layout, lowered, negatives, solve)
                self._share = min(1.1 * self._share, _SHARE)
                return solve
            self._share /= 2
        return _if_counted(pattern, entries, negatives)

    def forget(self) -> None:
        """Free the factors, before others are made."""
        self._last = None


def _if_counted(pattern: PencilPattern, entries: np.ndarray, negatives: int) -> Solve | None:
    count, solve = counted_factors(pattern.matrix(entries))
    return solve if count == negatives else None
