"""Steady states that are not isolated, as where a quantity is conserved: continua of solutions.

They are solved for by the Gauss–Newton method, whose step is the shortest that solves the linearized equations
(Ben-Israel 1966, Journal of Mathematical Analysis and Applications 15). It is dense, so for modest sizes.
"""

from dataclasses import dataclass

import numpy as np

from contfish.continuation.newton import damped_newton
from contfish.continuation.parameter import Range
from contfish.continuation.scales import field_sizes
from contfish.continuation.scales import scale_of as scale_of
from contfish.steady.base import SteadyProblem

LARGEST = 400
"""The most unknowns for which continua are looked for."""

_RANK = 1e-11  # a singular value below this, in a matrix that is scaled to 1, is rounding
_DUST = 1e-14  # and so is a field that has shrunk by this factor
_SOLVED, _WAYPOINT = 1e-12, 1e-7  # the residual of a solution beside its terms, and of a point on the way to another
_PROBE = 1e-2  # how far along a null direction further solutions are looked for, relative to each field
_ARRIVED = 1e-3  # a walk that has come this near to its goal, relative to each field, is there


class Pseudoinverse:
    """The Moore–Penrose inverse of a matrix, or of each in a stack, once its rows and columns are scaled.

    `scale` is the size of each unknown. Entries that are not finite count as 0.
    """

    def __init__(self, matrix: np.ndarray, scale: np.ndarray) -> None:
        self.size, scaled = scale.shape[-1], matrix * scale[..., None, :]
        scaled[~np.isfinite(scaled)] = 0.0
        self.rows = np.abs(scaled).max(axis=-1)
        """The size of each equation's terms."""
        divisors = np.where(self.rows > 0, self.rows, 1.0)
        left, values, right = np.linalg.svd(scaled / divisors[..., None])
        right, kept = right * scale[..., None, :], values > _RANK
        left = left / np.where(kept, values, np.inf)[..., None, :] / divisors[..., None]
        self.array = (left @ right).swapaxes(-1, -2)
        self.null_space = right[~kept]

    def solve(self, b: np.ndarray) -> np.ndarray:
        return np.asarray(self.array @ b)


@dataclass(frozen=True)
class _LeastSquares:
    """The System on which Newton's method is Gauss–Newton."""

    problem: SteadyProblem
    scale: np.ndarray

    @property
    def fields(self) -> np.ndarray:
        return self.problem.fields

    def residual(self, u: np.ndarray, p: float) -> np.ndarray:
        return self.problem.residual(u, p)

    def jacobian(self, u: np.ndarray, p: float) -> Pseudoinverse:
        return Pseudoinverse(self.problem.jacobian(u, p).dense(), self.scale)


def _system(problem: SteadyProblem, u: np.ndarray) -> _LeastSquares:
    return _LeastSquares(problem, scale_of(u, problem.fields))


def is_singular(problem: SteadyProblem, u: np.ndarray, p: float) -> bool:
    return len(u) <= LARGEST and len(_system(problem, u).jacobian(u, p).null_space) > 0


def nearest_solution(problem: SteadyProblem, guess: np.ndarray, p: float, waypoint: bool = False) -> np.ndarray | None:
    """Gauss–Newton, which converges to a continuum as Newton's method does to a point.

    None if it does not converge, or only to a least residual that is not 0. A `waypoint` is solved for less closely.
    """
    system = _system(problem, guess)
    if (u := damped_newton(system, guess, p, 30, suffices=lambda u: waypoint).u) is None:
        return None
    # Least squares leave rounding in a field that is 0, beside which no residual would look small.
    dust, allowed = (_WAYPOINT, _WAYPOINT) if waypoint else (_DUST, _SOLVED)
    for point in (u, np.where(field_sizes(u, problem.fields) < dust * system.scale, 0.0, u)):
        terms = np.abs(problem.jacobian(point, p).dense() * scale_of(point, problem.fields))
        if (np.abs(problem.residual(point, p)) <= allowed * terms.max(axis=1, where=terms < np.inf, initial=0)).all():
            return point
    return None


def dimension(problem: SteadyProblem, u: np.ndarray, p: float) -> int:
    """The dimension of the continuum through u: how many null directions have solutions along them. A fold has none."""
    if len(u) > LARGEST:
        return 0
    system = _system(problem, u)
    count = 0
    for direction in system.jacobian(u, p).null_space:
        step = _PROBE * direction / np.abs(direction / system.scale).max()
        others = (nearest_solution(problem, u + sign * step, p) for sign in (1, -1))
        moves = (np.abs((other - u) / system.scale).max() for other in others if other is not None)
        count += any(_PROBE / 2 < move < 2 * _PROBE for move in moves)
    return count


def on_continuum(problem: SteadyProblem, x: np.ndarray, limits: Range) -> bool:
    """Whether the point x lies on a continuum that persists as the parameter changes, so that it has no one branch."""
    u, p = x[:-1], float(x[-1])
    if not is_singular(problem, u, p):
        return False
    moved = p + 1e-6 * limits.typical(p) * (1 if p - limits.low < limits.high - p else -1)
    near = nearest_solution(problem, u - _system(problem, u).jacobian(u, p).solve(problem.residual(u, moved)), moved)
    return near is not None and is_singular(problem, near, moved)


def connected(problem: SteadyProblem, a: np.ndarray, b: np.ndarray, p: float) -> bool:
    """Whether solutions lead from a to b in short steps."""
    return _joined_evenly(problem, a, b, p) or _joined_by_factors(problem, a, b, p)


def _joined_by_factors(problem: SteadyProblem, a: np.ndarray, b: np.ndarray, p: float) -> bool:
    """Walk from a to b in steps that scale the fields which keep their sign, as a continuum over decades needs."""
    u = a
    for _ in range(200):  # sixty decades
        scaled = u * b > 0
        ratios = np.where(scaled, b, 1.0) / np.where(scaled, u, 1.0)
        scale = scale_of(np.maximum(np.abs(u), np.abs(b)), problem.fields)
        distance = np.abs(np.where(scaled, np.log(ratios), (b - u) / scale)).max()
        if distance < _ARRIVED:
            return True
        fraction = min(1.0, 0.7 / distance)
        guess = np.where(scaled, u * ratios**fraction, u + fraction * (b - u))
        found = nearest_solution(problem, guess, p, waypoint=True)
        sizes = scale_of(guess, problem.fields)
        if found is None or np.linalg.norm((found - guess) / sizes) > 0.7 * np.linalg.norm((u - guess) / sizes):
            break
        u = found
    return False


def _joined_evenly(problem: SteadyProblem, a: np.ndarray, b: np.ndarray, p: float) -> bool:
    """Walk from a to b in steps of a fifth of a field's size, each brought back on to the solutions."""
    scale = scale_of(np.maximum(np.abs(a), np.abs(b)), problem.fields)
    u: np.ndarray | None = a
    for _ in range(40):
        if u is None:
            break
        distance = np.abs((b - u) / scale).max()
        if distance < _ARRIVED:
            return True
        before, u = u, nearest_solution(problem, u + (b - u) * min(1.0, 0.2 / distance), p, waypoint=True)
        if u is not None and not 1e-4 < np.abs((u - before) / scale).max() < 0.4:
            break
    return False
