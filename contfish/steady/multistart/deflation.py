"""The solutions that a search knows: telling them from new ones, and steering Newton's method away from them.

See Farrell, Birkisson and Funke (2015), SIAM Journal on Scientific Computing 37.
"""

import numpy as np

from contfish.steady.multistart.draws import row_sizes

SAME = 1e-6
"""Solutions that differ by less, relative to each field, are one."""
_STRONGEST = 10.0  # factor on a step, which would else be unbounded where deflation reverses it


class KnownSolutions:
    """The solutions that a search has met, of which the first so many are `valid`."""

    def __init__(self, solutions: list[np.ndarray], valid: int, fields: np.ndarray) -> None:
        self.rows = np.array(solutions)
        own = row_sizes(self.rows, fields)
        # A field that is 0 in one solution is measured by what it usually is.
        ordered, middle = np.sort(own, axis=0), len(own) // 2
        self._allowed = SAME * np.maximum(own, 1e-3 * (ordered[middle] + ordered[~middle]) / 2)
        sizes = own[:valid].max(axis=0, initial=0.0)
        self._sizes = np.where(sizes > 0, sizes, 1.0) * np.sqrt(len(fields))  # of each unknown, in a distance

    def hold(self, points: np.ndarray, errors: np.ndarray | None = None) -> np.ndarray:
        """Whether each row of `points` is one of them, within its errors."""
        allowed = self._allowed if errors is None else self._allowed + errors[:, None]
        return np.asarray((np.abs(self.rows - points[:, None]) <= allowed).all(axis=2).any(axis=1))

    def deflation(self, u: np.ndarray, step: np.ndarray) -> float:
        """The factor that turns Newton's step for F into that for F·Π(1 + 1/d²), with d the distance to each."""
        offsets = (u - self.rows) / self._sizes
        squares = (offsets**2).sum(axis=1)
        slope = -2 * (offsets @ (step / self._sizes) / (squares * (1 + squares))).sum()  # of the product's logarithm
        return float(np.clip(1 / (1 - slope), -_STRONGEST, _STRONGEST))
