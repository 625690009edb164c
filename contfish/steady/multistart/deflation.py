"""The solutions that a search knows: telling them from new ones, and steering Newton's method away from them.

See Farrell, Birkisson and Funke (2015), SIAM Journal on Scientific Computing 37.
"""

import numpy as np

from contfish.steady.multistart.draws import row_sizes

SAME = 1e-6
"""Solutions that differ by less, relative to each field, are one."""
_STRONGEST = 10.0  # factor on a step, which would else be unbounded where deflation reverses it


class KnownSolutions:
    """Some solutions, of which the first so many are `valid`."""

    def __init__(self, solutions: list[np.ndarray], valid: int, fields: np.ndarray) -> None:
        self.solutions, self.rows = solutions, np.array(solutions)
        own = row_sizes(self.rows, fields)
        # A field that is 0 in one solution is measured by what it usually is.
        ordered, middle = np.sort(own, axis=0), len(own) // 2
        self._allowed = SAME * np.maximum(own, 1e-3 * (ordered[middle] + ordered[~middle]) / 2)
        sizes = own[:valid].max(axis=0, initial=0.0)
        self.sizes = np.where(sizes > 0, sizes, 1.0) * np.sqrt(len(fields))
        """The scale of each unknown in the distance from them."""

    def hold(self, points: np.ndarray, errors: np.ndarray | None = None) -> np.ndarray:
        """For each row of `points`, whether it is one of them within its errors."""
        allowed = self._allowed if errors is None else self._allowed + errors[:, None]
        return np.asarray((np.abs(self.rows - points[:, None]) <= allowed).all(axis=2).any(axis=1))

    def deflation(self, u: np.ndarray, step: np.ndarray) -> float:
        offsets = (u - self.rows) / self.sizes
        return deflation_factor((offsets**2).sum(axis=1), offsets @ (step / self.sizes))


def deflation_factor(squares: np.ndarray, slopes: np.ndarray) -> float:
    """Newton's step for F·Π(1 + 1/d²) is this multiple of F's, where d is the distance to each known solution.

    `squares` are the d², and `slopes` half their derivatives along F's step. Screening compiles this function.
    """
    slope = 0.0
    for i in range(len(squares)):
        slope -= 2 * slopes[i] / (squares[i] * (1 + squares[i]))
    return min(max(1 / (1 - slope), -_STRONGEST), _STRONGEST)
