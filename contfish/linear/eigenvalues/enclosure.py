"""Prove where the leading eigenvalues of a pencil can lie, by tests of definiteness.

By Bendixson's theorem Re μ is at most the largest eigenvalue of the symmetric part of J, and |Im μ| at most that of
its skew part S/i. With reaction and diffusion alone, both are of the size of the reaction terms, however fine the
mesh. A current, or a coupling on the boundary, makes S grow with the mesh. Then diffusion is set against it: with
G = ±1 on each field and K the symmetric part of −GJ, an eigenvector with φ*Mφ = 1 has φ*Kφ ≤ |Re μ|, so

    |Im μ| ≤ (the largest eigenvalue of S/i − K) + |Re μ|.
"""

import numpy as np

from contfish.linear.eigenvalues.inertia import is_definite
from contfish.linear.eigenvalues.pencil import Pencil

_RUNG = 1.2  # bounds are rounded up to a power of this
_ROUNDING = 1e-15  # of the greatest entry
_TIGHTENED = 6  # a bound that still holds is lowered at one point in so many


class Enclosure:
    """Keeps its bounds from one pencil to the next, as guesses."""

    def __init__(self) -> None:
        self.right = self.scale = self._height = 0.0
        self._damped: bool | None = None
        self._backward, self._fits = False, 0

    def fit(self, pencil: Pencil, limit: float) -> None:
        """Enclose the eigenvalues with Re μ ≤ `limit`, which may be infinite."""
        tighten, self._fits = self._fits % _TIGHTENED == 0, self._fits + 1
        signs = _diffusion_signs(pencil)
        self._backward = bool(signs.min() < 0)
        if self._damped is None:
            self._height = np.abs(pencil.jacobian - pencil.transpose).max() / 8  # at most half of Bendixson's bound
            self._damped = self._height > 0 and _bounds(pencil, _damped_skew(pencil, signs), self._height)
        skew = _damped_skew(pencil, signs) if self._damped else 0.5j * (pencil.jacobian - pencil.transpose)
        self._height = _ceiling(pencil, skew, self._height, tighten)
        if limit == np.inf:
            self.right = _ceiling(pencil, (pencil.jacobian + pencil.transpose) / 2, self.right, tighten)
        else:
            self.right = limit + 1e-6 * self._height
        self.scale = max(self._height, self.right, 1e-6 * pencil.norm) if self._damped else self._height

    def top(self, left: float) -> float:
        """The greatest |Im μ| that an eigenvalue with Re μ ≥ `left` can have."""
        if not self._damped:
            return self._height
        return self._height + max(-left, self.right if self._backward else 0.0)


def _diffusion_signs(pencil: Pencil) -> np.ndarray:
    """−1 on the fields that diffuse backward, as costates do."""
    fields = pencil.weights.fields
    return np.where(np.bincount(fields, pencil.jacobian[pencil.pattern.diagonal]) > 0, -1.0, 1.0)[fields]


def _damped_skew(pencil: Pencil, signs: np.ndarray) -> np.ndarray:
    """The entries of S/i − K, or of a real matrix with the same eigenvalues, whose factors cost a quarter.

    Between fields of opposite signs an entry is (1 ± i) times that of −K. If S has no others, as with one state and no
    current, turning the phase of the costates by π/4 makes all of them real.
    """
    skew, damping = (pencil.jacobian - pencil.transpose) / 2, pencil.damping(signs)
    opposed = signs.take(pencil.pattern.rows) != signs.take(pencil.pattern.columns)
    if np.abs(skew).max(where=~opposed, initial=0.0) > _ROUNDING * pencil.norm:
        return np.asarray(1j * skew - damping)
    return np.asarray(damping * np.where(opposed, -(2**0.5), -1.0))


def _bounds(pencil: Pencil, hermitian: np.ndarray, value: float) -> bool:
    return is_definite(pencil.pattern.matrix(value * pencil.mass - hermitian))


def _ceiling(pencil: Pencil, hermitian: np.ndarray, guess: float, tighten: bool) -> float:
    """Return a positive upper bound on the eigenvalues of (H, M). It is close, unless it is a guess that holds."""
    floor = 1e-12 * pencil.norm

    def bounds(rung: int) -> bool:
        return rung >= 0 and _bounds(pencil, hermitian, floor * _RUNG**rung)

    high = round(np.log(max(guess / floor, 1)) / np.log(_RUNG))
    low, stride = high - 1, 1
    while not bounds(high):
        low, high, stride = high, high + stride, 2 * stride
    if stride == 1 and (tighten or not guess):
        while bounds(low):
            low, high, stride = low - stride, low, 2 * stride
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if bounds(middle) else (middle, high)
    return floor * _RUNG**high
