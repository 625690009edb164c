"""Find a branch point that a small imperfection has unfolded into two branches which pass close to each other.

With b a load along the critical mode, the solutions of F(u, p) = s · b form a surface over that mode's amplitude and p.
The branches are its contour s = 0. At its saddle, s is the imperfection: F − s · b has a true branch point there (Moore
1980, Numerical Functional Analysis and Optimization 2).
"""

from dataclasses import dataclass

import numpy as np

from contfish.continuation.parameter import Range, sensitivity
from contfish.continuation.scales import field_sizes, scale_of
from contfish.continuation.system import Rejected
from contfish.linear.bordered import bordered
from contfish.linear.matrices import Solve, diagonal, weighted
from contfish.linear.vectors import max_norm
from contfish.steady.base import SteadyProblem

_REACH = 0.3  # how far from the given point a saddle is sought
_STEP = 1e-4  # of the differences for the surface's curvature


@dataclass(frozen=True)
class Saddle:
    """A saddle of the surface s, which is the branch point of F − s · b."""

    x: np.ndarray
    mode: np.ndarray
    """The critical mode, about as large as the solution."""
    imperfection: float
    """s, as a rate."""
    curvature: float
    """The root of minus the determinant of the second derivatives of s."""


class Surface:
    """The surface s near a point of a branch, over the amplitude of a critical mode and the parameter."""

    def __init__(self, problem: SteadyProblem, x: np.ndarray, mode: np.ndarray, limits: Range) -> None:
        self._problem, self._limits, self._x = problem, limits, x
        self._scale = np.append(scale_of(x[:-1], problem.fields), limits.typical(float(x[-1])))
        self._mode = mode / max_norm(mode / self._scale[:-1])
        self.load = weighted(problem.at(float(x[-1])).mass, self._mode)
        weights = self.load / self._scale[:-1] ** 2
        self._amplitude = np.append(weights / (weights @ self._mode), 0.0)

    def height(self) -> float:
        """s above the given point, to first order."""
        return float(self._solver(self._x)(np.append(-self._residual(self._x), 0.0))[-1])

    @np.errstate(all="ignore")
    def saddle(self) -> Saddle | None:
        """The saddle, by Newton's method on the gradient of s. None at a fold, or on a perfect branch."""
        try:
            return self._newton() if self._is_level() else None
        except (Rejected, np.linalg.LinAlgError):
            return None

    def _newton(self) -> Saddle | None:
        x, s = self._x, 0.0
        for _ in range(12):
            solve = self._solver(x)
            moves, slopes = self._tangents(x, solve)
            steps = _STEP * np.array([1, -1 if 2 * x[-1] > self._limits.low + self._limits.high else 1])
            beside = (x + step * move for step, move in zip(steps, moves, strict=True))
            hessian = (np.array([self._tangents(y, self._solver(y))[1] for y in beside]) - slopes) / steps[:, None]
            shift = -np.linalg.solve(hessian.T, slopes)
            x, s = x + shift @ moves, s + shift @ slopes
            if not (max_norm((x - self._x) / self._scale) < _REACH and self._limits.clip(x[-1]) == x[-1]):
                return None
            for _ in range(3):
                change = solve(np.append(s * self.load - self._residual(x), 0.0))
                x, s = x + np.append(change[:-1], 0.0), s + change[-1]
            if max_norm(shift) < 1e-6:
                determinant = float(np.linalg.det(hessian))
                return Saddle(x, self._mode, s, (-determinant) ** 0.5) if determinant < 0 else None
        return None

    def _is_level(self) -> bool:
        """Whether a small part of ∂F/∂p lies along the load. At a fold much does, and with exact symmetry none."""
        u, p = self._x[:-1], float(self._x[-1])
        column = sensitivity(self._problem.residual, u, p, self._limits) * self._scale[-1]
        slope = self._solver(self._x)(np.append(-column, 0.0))[-1]
        rows = field_sizes(diagonal(self._problem.jacobian(u, p)), self._problem.fields) * self._scale[:-1] + 1e-300
        return bool(1e-9 < np.abs(slope * self.load / rows).sum() / np.abs(column / rows).sum() < 0.5)

    def _tangents(self, x: np.ndarray, solve: Solve) -> tuple[np.ndarray, np.ndarray]:
        """How the point, and how s, change with the amplitude and with p."""
        column = sensitivity(self._problem.residual, x[:-1], float(x[-1]), self._limits) * self._scale[-1]
        moves = np.array([solve(np.append(0 * column, 1.0)), solve(np.append(-column, 0.0))])
        slopes = moves[:, -1].copy()
        moves[:, -1] = 0.0, self._scale[-1]
        return moves, slopes

    def _residual(self, x: np.ndarray) -> np.ndarray:
        return self._problem.residual(x[:-1], float(x[-1]))

    def _solver(self, x: np.ndarray) -> Solve:
        """The solver for the changes of u and s, at a given change of the amplitude."""
        jacobian = self._problem.jacobian(x[:-1], float(x[-1]))
        return bordered(jacobian, -self.load, self._amplitude, np.append(self._scale[:-1], 1.0))
