"""Hold conserved totals at those of a start, which picks isolated steady states out of a continuum.

With the laws C and the fields' means m(u), one equation of each law's pivot gains the term −gain · C(m(u) − m₀). It
vanishes wherever the totals are right, so the dynamics there are unchanged, and each eigenvalue 0 of a total becomes a
negative one. This is Wielandt's deflation (Saad 2011, Numerical Methods for Large Eigenvalue Problems, chapter 4).
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.linalg import qr

from contfish.continuation.system import Operator
from contfish.linear.eigenvalues import Tracker
from contfish.linear.matrices import Dense, Matrix, as_matrix, fastest_rate, shifted
from contfish.steady.conserved.laws import Conservation

SURPLUS = "surplus"
"""The array of a point that holds the `surplus` of its totals."""

_DENSE = 150


@dataclass(frozen=True, eq=False)
class Totals:
    """The conservation laws of some equations, and the values at which their totals are held."""

    conservation: Conservation
    start: Callable[[Mapping[str, float]], np.ndarray]
    """The mean of each field at the model's start, with some parameters changed."""
    surplus: np.ndarray
    """What is added to those means, for a branch through a point that has other totals."""
    error: float = 0.0
    """The relative error of those means, where the start jumps within the cells of a region."""

    def __len__(self) -> int:
        return len(self.conservation)

    def through(self, means: np.ndarray, changed: Mapping[str, float]) -> "Totals":
        return self.with_surplus(means - self.start(changed))

    def with_surplus(self, surplus: np.ndarray) -> "Totals":
        return self if np.array_equal(surplus, self.surplus) else replace(self, surplus=surplus)


class Holding:
    """An Operator with its totals held."""

    def __init__(self, free: Operator, fields: np.ndarray, totals: Totals, changed: Mapping[str, float]) -> None:
        self.free, self.parameters, conservation = free, free.parameters, totals.conservation
        written, pivots = conservation.laws(changed), conservation.pivots
        laws = conservation.gains[:, None] * written
        if not np.isin(pivots, present := np.unique(fields)).all():  # an algebraic one has been eliminated
            pivots = present[qr(np.nan_to_num(written[:, present]), mode="r", pivoting=True)[1][: len(pivots)]]
            laws = Dense(written[:, pivots]).solve(laws)
        self._rows = np.array([np.flatnonzero(fields == pivot)[-1] for pivot in pivots])
        self._weights = laws[:, fields] * mean_weights(free.mass, fields)
        self._start = (totals.start(changed) + totals.surplus)[fields]

    @property
    def mass(self) -> Matrix | None:
        return self.free.mass

    def residual(self, u: np.ndarray) -> np.ndarray:
        return self.held_rates(self.free.residual(u), u)

    def jacobian(self, u: np.ndarray) -> Matrix:
        matrix = self.free.jacobian(u)
        if isinstance(matrix, Dense) or matrix.size <= _DENSE:
            return Dense(self.held_jacobians(matrix.dense()))
        places = sp.csr_array((np.ones(len(self._rows)), (self._rows, range(len(self._rows)))), self._weights.T.shape)
        return as_matrix(matrix.sparse() - places @ sp.csr_array(self._weights))

    def held_rates(self, free: np.ndarray, u: np.ndarray) -> np.ndarray:
        """The rates with the totals held, from those of the free equations, at one state or at many."""
        held = free.copy()
        held[..., self._rows] -= (u - self._start) @ self._weights.T
        return held

    def held_jacobians(self, free: np.ndarray) -> np.ndarray:
        held = free.copy()
        held[..., self._rows, :] -= self._weights
        return held


def mean_weights(mass: Matrix | None, fields: np.ndarray) -> np.ndarray:
    """The weight of each unknown in the mean of its field. An algebraic one holds no stock, and has none."""
    weights = np.ones(len(fields)) if mass is None else mass @ np.ones(len(fields))
    sums = np.bincount(fields, weights)[fields]
    return weights / np.where(sums != 0, sums, 1.0)


def leading_but_totals(tracker: Tracker, jacobian: Matrix, mass: Matrix | None, count: int) -> np.ndarray:
    """The leading eigenvalues of the free equations, without the 0 that each of `count` totals has."""
    if jacobian.size <= _DENSE:
        values = tracker.leading(jacobian, mass)
    else:  # a shift keeps the zeros from passing for the few stable eigenvalues that are wanted
        shift = 1e-13 * fastest_rate(jacobian, mass)
        values = tracker.leading(shifted(jacobian, mass, -shift), mass) - shift
    values = values[np.argsort(np.abs(values), kind="stable")]
    zeros, rest = values[:count], values[count:].copy()
    # At a fold one more eigenvalue joins these in a Jordan block, of which only the trace is accurate.
    if len(rest) and abs((trace := rest[0] + zeros.sum()).imag) <= 1e-3 * abs(rest[0].imag):
        rest[0] = trace.real
    return np.sort(rest)[::-1]
