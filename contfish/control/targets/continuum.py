"""A continuum of steady states as the target of paths. Each path ends at the member that its start selects.

A continuum of dimension d has d zero eigenvalues. If n − d others are stable, the paths to its members fill a
manifold of dimension n, as those to a saddle point do.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg as la

from contfish.continuation.newton import damped_newton
from contfish.continuation.scales import field_sizes
from contfish.control.paths.remeshing import Lost
from contfish.control.targets.saddle import GONE, NoSaddle, SaddlePoint
from contfish.control.targets.target import Target
from contfish.errors import ComputationError
from contfish.linear.matrices import Dense
from contfish.records import PointRecord
from contfish.space.discretization import Discretization, Galerkin
from contfish.steady import families
from contfish.steady.multistart.search import Solution
from contfish.steady.problem import ModelProblem, Settings
from contfish.steady.states import resolved

_NEUTRAL = 1e-4  # the fraction of the discount rate below which an eigenvalue may be a zero one
_SETTLED = 1e-9
_MOST_MOVES = 30


class Member(SaddlePoint):
    """One steady state of a continuum. Its linear picture holds for the states that select it."""

    def __init__(self, galerkin: Galerkin, u: np.ndarray, dimension: int) -> None:
        super().__init__(galerkin, u, edge=_NEUTRAL * galerkin.discount)
        self.dimension = dimension
        rates = sorted(la.eigvals(self._flow), key=abs)
        slowest = min((-rate.real for rate in rates[dimension:]), default=galerkin.discount)
        if not abs(rates[dimension - 1]) < _NEUTRAL * min(slowest, galerkin.discount):
            raise NoSaddle("the target lies on no continuum on the mesh of the path")
        left, _, right = la.svd(self._flow)
        left, right = left[:, -dimension:].T, right[-dimension:].T
        neutral = right @ np.linalg.solve(left @ right, left)
        self.shift = self._modes @ neutral @ self._amplitudes
        """Maps v − v̂ to the move along the continuum that is left of it when all else has decayed."""
        # No path to this member has a neutral part, so a rate may be made up for it that does no harm.
        self._flow = self._flow - 1.5 * slowest * neutral

    def recorded(self, tolerance: float) -> PointRecord:
        problem, solution = ModelProblem(self.space, Settings(tolerance)), Solution(self.u, self.dimension)
        if point := resolved(problem, solution):
            return point
        raise ComputationError(f"{self.space.spec.source}: the steady state at the end of a path cannot be resolved.")

    def moved_towards(self, v: np.ndarray) -> np.ndarray:
        """The steady state from which v has no neutral part, as this member sees it."""
        pull = np.zeros_like(self.mass)
        pull[:, self.states] = self.galerkin.discount * self.mass @ self.shift
        aim = self.u.copy()
        aim[self.states] = v
        u = damped_newton(_Pulled(self.galerkin, pull, aim), self.u, 0.0, iterations=40).u
        if u is None or not self.is_selected_by(v - u[self.states] + self.u[self.states], 1e3 * _SETTLED):
            raise NoSaddle("no member of the continuum was found for the path to end at")
        return u

    def is_selected_by(self, v: np.ndarray, slack: float = _SETTLED) -> bool:
        sizes = field_sizes(np.maximum(np.abs(v), np.abs(self.u[self.states])), self.space.fields[self.states])
        move = self.shift[self.states] @ (v - self.u[self.states])
        return bool((np.abs(move) <= slack * np.maximum(sizes, 1e-6 * sizes.max())).all())


@dataclass(frozen=True)
class _Pulled:
    """F(u) + pull·(aim − u) = 0. The pull acts along the continuum, where F cannot balance it, so both vanish."""

    galerkin: Galerkin
    pull: np.ndarray
    aim: np.ndarray

    @cached_property
    def fields(self) -> np.ndarray:
        return self.galerkin.space.fields

    def residual(self, u: np.ndarray, p: float) -> np.ndarray:
        return self.galerkin.residual(u) + self.pull @ (self.aim - u)

    def jacobian(self, u: np.ndarray, p: float) -> Dense:
        return Dense(self.galerkin.jacobian(u).dense() - self.pull)


class Continuum(Member):
    """A whole continuum, seen from one member. A path's last state selects the member that it ends at."""

    def __init__(self, galerkin: Galerkin, u: np.ndarray, dimension: int) -> None:
        super().__init__(galerkin, u, dimension)
        self._own = self._latest = Member(galerkin, u, dimension)

    @classmethod
    def through(cls, space: Discretization, nodal: np.ndarray, source: Discretization, dimension: int) -> "Continuum":
        """The continuum on `space` that belongs to a member on another mesh."""
        guess = space.carried(nodal[None], source.mesh)[0]
        problem = ModelProblem(space, Settings(1.0))
        if (u := guess if space.mesh == source.mesh else families.nearest_solution(problem, guess, 0.0)) is None:
            raise NoSaddle(GONE)
        return cls(space.at({}), u, dimension)

    def on(self, space: Discretization) -> "Continuum":
        nodal = self.galerkin.nodal(self.u[None])[0]
        return self if space is self.space else Continuum.through(space, nodal, self.space, self.dimension)

    def seen_from(self, v: np.ndarray) -> "Continuum":
        """The continuum seen from a valid member: the one that v selects in the linear picture, or else the nearest."""
        guess, problem = self.u.copy(), ModelProblem(self.space, Settings(1.0))
        guess[self.states] = v
        member, fraction = self._own, 1.0
        with suppress(Lost, np.linalg.LinAlgError):
            u = families.nearest_solution(problem, guess, 0.0)
            if u is not None and self._is_valid(u) and families.connected(problem, self.u, u, 0.0):
                member = Member(self.galerkin, u, self.dimension)
        first = member
        for _ in range(2 * _MOST_MOVES):
            self._latest, own = member, member.u[self.states]
            nearer = self._selected(own + fraction * (v - own))
            if not (nearer and self._is_valid(nearer.u)):
                fraction /= 8
            elif fraction == 1:
                return Continuum(self.galerkin, nearer.u, self.dimension)
            else:
                member, fraction = nearer, min(1.0, 4 * fraction)
        # The linear picture does not reach as far as v, and the way may have ended at its very edge.
        return Continuum(self.galerkin, first.u, self.dimension)

    def end_for(self, v: np.ndarray) -> Target:
        """The member that v selects. If there is none, any will do: the path then fails to come close to it."""
        return self._selected(v) or self._latest

    def costates_at(self, v: np.ndarray) -> np.ndarray:
        return self.end_for(v).costates_at(v)

    def approach(self, v: np.ndarray, times: np.ndarray) -> np.ndarray:
        return self.end_for(v).approach(v, times)

    def excess(self, v: np.ndarray) -> float:
        member = self.end_for(v)
        return member.excess(v) + (member.objective - self.objective) / self.galerkin.discount

    def _is_valid(self, u: np.ndarray) -> bool:
        low, high = (bound[self.space.fields] for bound in self.galerkin.bounds)
        slack = _SETTLED * np.abs(u).max()
        return bool(((low - slack <= u) & (u <= high + slack)).all())

    def _selected(self, v: np.ndarray) -> Member | None:
        """The member that v selects. The search begins at the last, since a path's end moves little between calls."""
        member = self._latest
        with suppress(Lost, np.linalg.LinAlgError):
            for _ in range(_MOST_MOVES if np.isfinite(v).all() else 0):
                if member.is_selected_by(v):
                    self._latest = member
                    return member
                member = Member(self.galerkin, member.moved_towards(v), self.dimension)
        return None
