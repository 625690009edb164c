"""Steady states that are not isolated, as where a quantity is conserved. Dense, so for modest sizes."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from contfish.continuation.curve import Range
from contfish.continuation.newton import damped_newton
from contfish.continuation.scales import field_sizes
from contfish.continuation.steady import SteadyProblem

LARGEST = 400
_RANK = 1e-11  # a singular value below this, in a matrix that is scaled to 1, is rounding
_DUST = 1e-14  # and so is a field that has shrunk by this factor


class _Pseudoinverse:
    """Solves in the least-squares sense, with rows and columns scaled."""

    def __init__(self, matrix: np.ndarray, scale: np.ndarray) -> None:
        self.size, self._scale = len(scale), scale
        scaled = np.nan_to_num(matrix * scale, nan=0.0, posinf=0.0, neginf=0.0)
        self.rows = np.abs(scaled).max(axis=1)
        self._divisors = np.where(self.rows > 0, self.rows, 1.0)
        left, values, right = la.svd(scaled / self._divisors[:, None], lapack_driver="gesvd")
        rank = int((values > _RANK).sum())
        self._inverse = right[:rank].T / values[:rank] @ left[:, :rank].T
        self.null_space = right[rank:] * scale

    def solve(self, b: np.ndarray) -> np.ndarray:
        return self._scale * (self._inverse @ (b / self._divisors))


@dataclass(frozen=True)
class _LeastSquares:
    problem: SteadyProblem
    scale: np.ndarray

    @property
    def fields(self) -> np.ndarray:
        return self.problem.fields

    def residual(self, u: np.ndarray, p: float) -> np.ndarray:
        return self.problem.residual(u, p)

    def jacobian(self, u: np.ndarray, p: float) -> _Pseudoinverse:
        return _Pseudoinverse(self.problem.jacobian(u, p).dense(), self.scale)


def _system(problem: SteadyProblem, u: np.ndarray) -> _LeastSquares:
    sizes = field_sizes(u, problem.fields)
    return _LeastSquares(problem, np.where(sizes > 0, sizes, sizes.max() or 1.0))


def is_singular(problem: SteadyProblem, u: np.ndarray, p: float) -> bool:
    return len(u) <= LARGEST and len(_system(problem, u).jacobian(u, p).null_space) > 0


def nearest_solution(problem: SteadyProblem, guess: np.ndarray, p: float) -> np.ndarray | None:
    """Gauss–Newton, which converges to a continuum as Newton's method does to a point."""
    system = _system(problem, guess)
    if (u := damped_newton(system, guess, p, iterations=30).u) is None:
        return None
    # Least squares leave rounding in a field that is 0, beside which no residual would look small.
    for point in (u, np.where(field_sizes(u, problem.fields) < _DUST * system.scale, 0.0, u)):
        if (np.abs(problem.residual(point, p)) <= 1e-12 * _system(problem, point).jacobian(point, p).rows).all():
            return point
    return None


def dimension(problem: SteadyProblem, u: np.ndarray, p: float) -> int:
    """That of the continuum through u: how many null directions have solutions along them. A fold has none."""
    if len(u) > LARGEST:
        return 0
    system = _system(problem, u)
    count = 0
    for direction in system.jacobian(u, p).null_space:
        step = 1e-2 * direction / np.abs(direction / system.scale).max()
        others = (nearest_solution(problem, u + sign * step, p) for sign in (1, -1))
        moves = (np.abs((other - u) / system.scale).max() for other in others if other is not None)
        count += any(5e-3 < move < 2e-2 for move in moves)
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
    """For a continuum that spans decades: each step scales the fields that keep their sign."""
    u = a
    for _ in range(60):
        scaled = u * b > 0
        ratios = np.where(scaled, b, 1.0) / np.where(scaled, u, 1.0)
        scale = _system(problem, np.maximum(np.abs(u), np.abs(b))).scale
        distance = np.abs(np.where(scaled, np.log(ratios), (b - u) / scale)).max()
        if distance < 1e-3:
            return True
        share = min(1.0, 0.7 / distance)
        guess = np.where(scaled, u * ratios**share, u + share * (b - u))
        found = nearest_solution(problem, guess, p)
        sizes = _system(problem, guess).scale
        if found is None or np.linalg.norm((found - guess) / sizes) > 0.7 * np.linalg.norm((u - guess) / sizes):
            break
        u = found
    return False


def _joined_evenly(problem: SteadyProblem, a: np.ndarray, b: np.ndarray, p: float) -> bool:
    scale = _system(problem, np.maximum(np.abs(a), np.abs(b))).scale
    u: np.ndarray | None = a
    for _ in range(40):
        if u is None:
            break
        distance = np.abs((b - u) / scale).max()
        if distance < 1e-3:
            return True
        before, u = u, nearest_solution(problem, u + (b - u) * min(1.0, 0.2 / distance), p)
        if u is not None and not 1e-4 < np.abs((u - before) / scale).max() < 0.4:
            break
    return False
