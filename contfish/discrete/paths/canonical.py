"""Canonical paths to a fixed point: the discrete maximum principle as a boundary value problem.

The start fixes the first states. The last period lies in the stable subspace of the target's pencil (Beyn 1990).
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from contfish.canonical.agents import agents
from contfish.continuation.newton import damped_newton
from contfish.discrete import multipliers
from contfish.discrete.paths.plan import PeriodPlan
from contfish.discrete.step import PeriodMap
from contfish.linear.matrices import Matrix, as_matrix
from contfish.records import PointRecord
from contfish.space.discretization import Galerkin
from contfish.space.outputs.quantities import Quantities

_SHORTEST = 4e-3  # step of the start towards where it is wanted, as a fraction of the way
_MOST_ENTRIES = 4e6  # periods × unknowns² of one period
_LEAST_PERIODS = 6
_SINGULAR = 1e-11
_NEWTON_STEPS = 15


class SaddleFixedPoint:
    """A fixed point of defect 0, with the paths that lead to it."""

    def __init__(self, step: PeriodMap, galerkin: Galerkin, point: PointRecord, accuracy: float) -> None:
        """Paths end within the relative distance `accuracy`."""
        self.step, self.galerkin, self.point, self.accuracy = step, galerkin, point, accuracy
        self.z, self.factor = point.arrays["solution"][0], 1 - galerkin.discount
        self.roles = multipliers.Roles.of(galerkin.space.spec, galerkin.space.spec)
        self.signs = np.repeat([agent.sign for agent in agents(step.spec)], step.n)
        now, following = multipliers.pencil(galerkin.jacobians(self.z[None])[0], self.roles, self.factor)
        rows, columns = multipliers.balancing(now, following)
        *_, alpha, beta, _, basis = la.ordqz(rows * following * columns, rows * now * columns, "iuc", "complex")
        stable = basis[:, : step.n]
        self.unstable = la.svd(np.hstack([stable.real, stable.imag]))[0][:, step.n :].T / columns
        """Rows that vanish on the stable subspace."""
        self.is_steerable = bool(la.svdvals(stable[: step.n]).min() > _SINGULAR)
        """Whether that subspace holds all states nearby. It does not if one grows that no control acts on."""
        slowest = float(np.clip(np.abs(alpha[: step.n] / beta[: step.n]).max(), 1e-3, 1 - 1e-9))
        self.most = int(_MOST_ENTRIES / len(self.z) ** 2)
        self.periods = min(_LEAST_PERIODS + step.n + int(np.log(accuracy) / np.log(slowest)), self.most)

    def reached_from(self, start: np.ndarray) -> PeriodPlan | float:
        """The path that is met as the start moves in a straight line from the target's own state.

        If there is none, the fraction of the way that the start could be moved.
        """
        z, fraction, length = np.tile(self.z, (self.periods, 1)), 0.0, 1.0
        equations, slope = PathEquations(self, self.z[: self.step.n], start), 0 * z
        while fraction < 1 and length > _SHORTEST and self.is_steerable:
            ahead = min(fraction + length, 1.0)
            if (solved := equations.solved(z + (ahead - fraction) * slope, ahead)) is None:
                length = (ahead - fraction) / 3
                continue
            z, fraction, length, slope = solved, ahead, 2 * length, (solved - z) / (ahead - fraction)
            if self._distance(z) > np.sqrt(self.accuracy) and 2 * len(z) <= self.most:
                z, slope = self._padded(z, 2 * len(z)), np.vstack([slope, 0 * slope])
        return (self._finished(equations, z) if fraction == 1 else None) or fraction

    def near(self, guess: PeriodPlan, start: np.ndarray) -> PeriodPlan | None:
        """The path that Newton's method reaches from a plan with costates, taken up to its nearest approach."""
        assert guess.costates is not None
        if not self.is_steerable:
            return None
        count = int(guess.distances(self.point)[:-1].argmin()) + 1
        z = np.hstack([guess.x[:count], self.signs * guess.costates[1 : count + 1]])[: self.most]
        return self._finished(PathEquations(self, start, start), self._padded(z, min(count + self.periods, self.most)))

    def _finished(self, equations: "PathEquations", guess: np.ndarray) -> PeriodPlan | None:
        """Solve for the path with as many periods as it takes to arrive. None if it does not, or leaves the bounds."""
        z = equations.solved(guess, 1.0)
        while z is not None and self._distance(z) > self.accuracy and len(z) < self.most:
            z = equations.solved(self._padded(z, min(2 * len(z), self.most)), 1.0)
        if z is None or self._distance(z) * self.factor ** len(z) > np.sqrt(self.accuracy):
            return None
        step, (nows, nexts) = self.step, equations.sides(z)
        x, costates = np.hsplit(np.vstack([nows, nexts[-1]]), [step.n])
        slack = 1e-9 * np.abs(x).max(axis=0)
        if ((x < step.low - slack) | (x > step.high + slack)).any():
            return None
        outputs = Quantities(self.galerkin, z).values()
        u = np.reshape([outputs[name] for name in step.spec.controls], (step.m, len(z))).T
        plan = PeriodPlan(step, np.clip(x, step.low, step.high), u, self.signs * costates, self.point, lasts=True)
        far = np.flatnonzero(plan.distances(self.point) > self.accuracy)
        return plan.resized(min(max(far.max(initial=0) + 2, _LEAST_PERIODS), len(z)))

    def _padded(self, z: np.ndarray, periods: int) -> np.ndarray:
        return np.vstack([z, np.tile(self.z, (periods - len(z), 1))])

    def _distance(self, z: np.ndarray) -> float:
        sizes = np.abs(np.vstack([z, self.z])).max(axis=0) + 1e-300
        return float((np.abs(z[-1] - self.z) / sizes)[: self.step.n].max())


@dataclass(frozen=True, eq=False)
class PathEquations:
    """A System in z(t) = (x(t), λ(t+1)). Its parameter moves the start from `origin` to `start`."""

    saddle: SaddleFixedPoint
    origin: np.ndarray
    start: np.ndarray
    periods: int = 0

    @property
    def fields(self) -> np.ndarray:
        return np.tile(np.arange(len(self.saddle.z)), self.periods)

    def solved(self, guess: np.ndarray, fraction: float) -> np.ndarray | None:
        """Solve by Newton's method. None if it fails, or if its step vanishes only where the equations are steep."""
        system, guess = replace(self, periods=len(guess)), guess.copy()
        guess[0, : len(self.start)] = self.origin + fraction * (self.start - self.origin)
        if (u := damped_newton(system, guess.ravel(), fraction, _NEWTON_STEPS).u) is None:
            return None
        nows, nexts = self.sides(z := u.reshape(guess.shape))
        sizes = np.abs(nows).max(axis=0)
        return z if (np.abs(nexts[:-1] - nows[1:]) <= 1e-6 * sizes + 1e-12 * sizes.max()).all() else None

    def sides(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(x(t), λ(t)) and (x(t+1), λ(t+1)), in each period."""
        rates, states = self.saddle.galerkin.residuals(z), self.saddle.roles.states
        return np.where(states, z, z - rates), np.where(states, z + rates / self.saddle.factor, z)

    def residual(self, u: np.ndarray, p: float) -> np.ndarray:
        saddle, z = self.saddle, u.reshape(self.periods, -1)
        (nows, nexts), start = self.sides(z), self.origin + p * (self.start - self.origin)
        links = (nexts[:-1] - nows[1:]).ravel()
        return np.concatenate([z[0, : len(start)] - start, links, saddle.unstable @ (z[-1] - saddle.z)])

    def jacobian(self, u: np.ndarray, p: float) -> Matrix:
        saddle, width, count = self.saddle, len(self.saddle.z), self.periods - 1
        jacobians = saddle.galerkin.jacobians(u.reshape(self.periods, -1))
        nows, nexts = multipliers.pencil(jacobians, saddle.roles, saddle.factor)
        blocks = np.stack([nexts[:-1], -nows[1:]], axis=1).reshape(-1, width, width)
        columns = (np.arange(count)[:, None] + [0, 1]).ravel()
        links = sp.bsr_array((blocks, columns, 2 * np.arange(count + 1)), (count * width, len(u)))
        end = sp.hstack([sp.csr_array((len(saddle.unstable), count * width)), sp.csr_array(saddle.unstable)])
        return as_matrix(sp.vstack([sp.eye_array(len(self.start), len(u)), links.tocsr(), end], format="csr"))
