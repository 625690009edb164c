"""Prove where the leading eigenvalues of a pencil can lie, by tests of definiteness.

By Bendixson's theorem Re μ is at most the largest eigenvalue of the symmetric part of J, and |Im μ| at most that of
its skew part S/i. With reaction and diffusion alone, both are of the size of the reaction terms, however fine the
mesh. A current, or a coupling on the boundary, makes S grow with the mesh. Then diffusion is set against it: with
G = ±1 on each field and K the symmetric part of −GJ, an eigenvector with φ*Mφ = 1 has φ*Kφ ≤ |Re μ|, so

    |Im μ| ≤ (the largest eigenvalue of S/i − K) + |Re μ|.
"""

from typing import NamedTuple

import numpy as np

from contfish.linear.eigenvalues.inertia import is_definite
from contfish.linear.eigenvalues.pencil import Pencil, Weights

_RUNG = 1.2  # bounds are rounded up to a power of this
_ROUNDING = 1e-15  # of the greatest entry
_TIGHTENED = 6  # a bound that still holds is lowered at one search in so many
_SLACK = 0.03  # of a bound: each of the two parts of its margin. The next rung is seven times as much


class Enclosure:
    """The region that holds the leading eigenvalues. Its bounds carry over from one pencil to the next."""

    def __init__(self) -> None:
        self.right = self.scale = self._height = 0.0
        self._damped: bool | None = None
        self._backward, self._real, self._imaginary = False, _Ceiling(), _Ceiling()

    def fit(self, pencil: Pencil, limit: float) -> None:
        """Enclose the eigenvalues with Re μ ≤ `limit`, which may be infinite."""
        signs = _diffusion_signs(pencil)
        self._backward = bool(signs.min() < 0)
        if self._damped is None:
            guess = np.abs(pencil.jacobian - pencil.transpose).max() / 8  # at most half of Bendixson's bound
            self._damped = guess > 0 and _bounds(pencil, _damped_skew(pencil, signs), guess)
            self._imaginary = _Ceiling(guess)
        skew = _damped_skew(pencil, signs) if self._damped else 0.5j * (pencil.jacobian - pencil.transpose)
        self._height = self._imaginary.of(pencil, skew)
        if limit == np.inf:
            self.right = self._real.of(pencil, (pencil.jacobian + pencil.transpose) / 2)
        else:
            self.right = limit + 1e-6 * self._height
        self.scale = max(self._height, self.right, 1e-6 * pencil.norm) if self._damped else self._height

    def top(self, left: float) -> float:
        """The greatest |Im μ| that an eigenvalue with Re μ ≥ `left` can have."""
        if not self._damped:
            return self._height
        return self._height + max(-left, self.right if self._backward else 0.0)


class _Ceiling:
    """A positive upper bound b on the eigenvalues of Hermitian pencils (H, M) that change little from one to the next.

    A test of definiteness costs a factorization, so on a sparse pattern it is made with a diagonal margin D. If
    bM − H − D is definite, b also holds for each later H whose rows have changed by less than D in their absolute sums,
    since D less that change is semidefinite by Gershgorin's theorem.
    """

    def __init__(self, guess: float = 0.0) -> None:
        self._close, self._searches = guess, 0  # the bound that was last sought without a margin
        self._proved: _Proof | None = None
        self._slack = _SLACK  # less, after margins that have failed

    def of(self, pencil: Pencil, hermitian: np.ndarray) -> float:
        layout, proof = pencil.pattern.layout, self._proved
        if layout and proof and proof.weights is pencil.weights:
            change = layout.row_sums(hermitian - proof.hermitian)
            if (change <= proof.margin).all():
                return proof.bound
            # The margin goes where H has just changed, and is worth its test if it holds a few such changes.
            slack = self._slack * self._close
            if (steps := slack / change.mean()) > 2 and self._searches % _TIGHTENED:
                bound, margin, widened = _RUNG * self._close, steps * change + slack, hermitian.copy()
                widened[layout.diagonal] += margin
                if _bounds(pencil, widened, bound):
                    self._proved, self._searches = _Proof(pencil.weights, hermitian, margin, bound), self._searches + 1
                    return bound
                self._slack /= 2
        self._close = _least_bound(pencil, hermitian, self._close, tighten=self._searches % _TIGHTENED == 0)
        self._proved, self._searches = _Proof(pencil.weights, hermitian, 0.0, self._close), self._searches + 1
        return self._close


class _Proof(NamedTuple):
    """A test that has been passed: `bound`·M − H − diag(`margin`) is definite."""

    weights: Weights
    hermitian: np.ndarray
    margin: np.ndarray | float
    bound: float


def _diffusion_signs(pencil: Pencil) -> np.ndarray:
    """−1 on the fields that diffuse backward, as costates do."""
    fields = pencil.weights.fields
    return np.where(np.bincount(fields, pencil.jacobian[pencil.pattern.diagonal]) > 0, -1.0, 1.0)[fields]


def _damped_skew(pencil: Pencil, signs: np.ndarray) -> np.ndarray:
    """The entries of S/i − K, or of a real matrix with the same eigenvalues, whose factors cost a quarter.

    Between fields of opposite signs an entry is (1 ± i) times that of −K. If S has no others, as with one state and no
    current, turning the phase of the costates by π/4 makes all of them real.
    """
    skew, rows = (pencil.jacobian - pencil.transpose) / 2, signs.astype(np.int8).take(pencil.pattern.rows)
    alike = rows == rows.take(pencil.pattern.mirror)
    if np.abs(skew * alike).max() > _ROUNDING * pencil.norm:
        return np.asarray(1j * skew - pencil.damping(signs))
    skew *= 2**0.5
    return np.asarray(np.where(alike, pencil.jacobian, skew) * rows)


def _bounds(pencil: Pencil, hermitian: np.ndarray, value: float) -> bool:
    return is_definite(pencil.pattern.matrix(value * pencil.mass - hermitian))


def _least_bound(pencil: Pencil, hermitian: np.ndarray, guess: float, tighten: bool) -> float:
    """The least rung above the eigenvalues of (H, M), by bisection. A guess that holds is kept but to `tighten`."""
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
