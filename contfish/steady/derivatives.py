"""Comparative statics: how a steady state, or an event on its branch, moves with each parameter.

By the implicit function theorem, from one factorization of the Jacobian J = F_u. Nothing is solved again: only F, J
and the reported values are differenced, along the tangents that the linearization gives.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from contfish.continuation.scales import field_sizes
from contfish.continuation.system import Rejected
from contfish.linear.bordered import bordered
from contfish.linear.eigenvalues import eigenvectors
from contfish.linear.matrices import weighted
from contfish.records import BranchRecord, PointKind, PointRecord
from contfish.records.discounting import restated_point
from contfish.steady.base import SteadyProblem

STEP = 2e-5
"""Of central differences, relative. Truncation and rounding then both leave about 1e-10."""
_NESTED_STEP = 2e-4  # of a difference of differences, which magnifies rounding twice
_AT_ZERO = 0.1  # the typical size of a parameter that is 0
_IMPERFECT = 1e-5  # a relative imperfection above this is no rounding error, and dissolves a branch point


@dataclass(frozen=True, eq=False)
class Direction:
    """A change of the unknowns, and of some parameters."""

    u: np.ndarray
    parameters: Mapping[str, float]

    def plus(self, factor: float, other: "Direction") -> "Direction":
        names = dict.fromkeys([*self.parameters, *other.parameters])
        changes = {n: self.parameters.get(n, 0.0) + factor * other.parameters.get(n, 0.0) for n in names}
        return Direction(self.u + factor * other.u, changes)


Function = Callable[[SteadyProblem, np.ndarray], Any]
"""Of a problem whose parameters are fixed, and of its unknowns."""


def slope(function: Callable[[float], Any], step: float, both_ways: bool = True) -> Any:
    """f'(0) by differences of second order: central or, at the edge of f's domain, one-sided. NaN where f(0) is."""
    ahead = function(step)
    if both_ways and np.isfinite(central := (ahead - function(-step)) / (2 * step)).all():
        return central
    here = function(0.0)
    if both_ways and np.isfinite(central)[np.isfinite(here)].all():
        return central
    for h in (step, -step):
        one_sided = (4 * (ahead if h > 0 else function(h)) - function(2 * h) - 3 * here) / (2 * h)
        if np.isfinite(one_sided)[np.isfinite(here)].all():
            return one_sided
    raise Rejected


def typical(value: float) -> float:
    """The change in a parameter over which a model may be expected to change by its own size."""
    return abs(value) or _AT_ZERO


class SteadyTangents:
    """The linearization at a regular steady state: du/dq = −J⁻¹ F_q."""

    def __init__(self, problem: SteadyProblem, u: np.ndarray, sizes: np.ndarray | None = None) -> None:
        """`problem` has no parameter that varies. `sizes` are typical of the unknowns, for any field that is 0 here."""
        self.problem, self.u, self.parameters = problem, u, problem.at(0.0).parameters
        own = field_sizes(u, problem.fields)
        self.sizes = own if sizes is None else np.maximum(own, 1e-2 * sizes)
        self.jacobian = problem.jacobian(u, 0.0)

    def tangent(self, name: str) -> Direction | None:
        """How the point moves with the named parameter; None if it does not persist."""
        return Direction(-self.jacobian.solve(self.sensitivity(name)), {name: 1.0})

    @np.errstate(all="ignore")
    def derivatives(self, name: str) -> dict[str, float]:
        """The derivative of each value in the named parameter. It raises Rejected where the model has none."""
        tangent = self.tangent(name)
        if tangent is None or not np.isfinite(tangent.u).all():
            raise Rejected
        slopes = self.along(lambda problem, u: np.array([*_values(problem, u).values()]), tangent)
        moved = {other: change for other, change in tangent.parameters.items() if other != name}
        return {key: float(each) + 0.0 for key, each in [*moved.items(), *zip(self.names, slopes, strict=True)]}

    @cached_property
    def names(self) -> list[str]:
        return list(_values(self.problem, self.u))

    def sensitivity(self, name: str) -> np.ndarray:
        """∂F/∂q."""
        return self.along(_residual, Direction(np.zeros(len(self.u)), {name: 1.0}))

    def along(self, function: Function, direction: Direction, step: float = STEP) -> Any:
        """The directional derivative. A parameter that is 0 is not made negative."""
        known, changes = self.sizes > 0, direction.parameters
        rates = [abs(change) / typical(self.parameters[name]) for name, change in changes.items()]
        rate = max([np.abs(direction.u[known] / self.sizes[known]).max(initial=0.0), *rates]) or 1.0
        from_zero = [change for name, change in changes.items() if change and not self.parameters[name]]

        def at(distance: float) -> Any:
            changed = {name: self.parameters[name] + distance * change for name, change in changes.items()}
            return function(held(self.problem, changed), self.u + distance * direction.u)

        return slope(at, np.copysign(step / rate, from_zero[0] if from_zero else 1.0), both_ways=not from_zero)


class EventTangents(SteadyTangents):
    """An event stays one as its branch's own parameter p moves too: F = 0, and a test function g = 0.

    Of the solutions of J du + F_p dp = −F_q, which differ by the branch's tangent, one has dg = 0.
    """

    test_step = STEP

    def __init__(self, problem: SteadyProblem, u: np.ndarray, own: str, sizes: np.ndarray | None = None) -> None:
        super().__init__(problem, u, sizes)
        self.own = own

    def tangent(self, name: str) -> Direction | None:
        particular = self._solved(-self.sensitivity(name), 0.0, {name: 1.0})
        return particular.plus(-self._rate(particular) / self._crossing, self._branch)

    def test(self, problem: SteadyProblem, u: np.ndarray) -> Any:
        """The real part vanishes at the event. Here, the one of the problem's own test functions that does."""
        return problem.indicators(np.append(u, 0.0), problem.jacobian(u, 0.0)).tests[self._vanishing]

    @cached_property
    def _vanishing(self) -> int:
        return int(np.abs(self.problem.indicators(np.append(self.u, 0.0), self.jacobian).tests).argmin())

    @cached_property
    def _branch(self) -> Direction:
        return self._solved(np.zeros(len(self.u)), 1.0, {})

    @cached_property
    def _crossing(self) -> float:
        return self._rate(self._branch)

    def _rate(self, direction: Direction) -> float:
        return np.real(self.along(self.test, direction, self.test_step))

    def _solved(self, load: np.ndarray, dp: float, others: Mapping[str, float]) -> Direction:
        return Direction(self.jacobian.solve(load - dp * self._column), {**others, self.own: dp})

    @cached_property
    def _column(self) -> np.ndarray:
        return self.sensitivity(self.own)


class HopfTangents(EventTangents):
    """The test is the Rayleigh quotient w*Jv / w*Mv, which is the critical eigenvalue to first order."""

    def __init__(
        self, problem: SteadyProblem, u: np.ndarray, own: str, frequency: float, sizes: np.ndarray | None = None
    ) -> None:
        super().__init__(problem, u, own, sizes)
        _, right, left = eigenvectors(self.jacobian, problem.at(0.0).mass, 1j * frequency)
        self._right, self._left = right[:, 0], left[:, 0]

    def test(self, problem: SteadyProblem, u: np.ndarray) -> Any:
        mass, v, w = problem.at(0.0).mass, self._right, self._left
        return np.vdot(w, problem.jacobian(u, 0.0) @ v) / np.vdot(w, weighted(mass, v))


class FoldTangents(EventTangents):
    """The linearization at a fold. With null vectors v and w the test is wᵀJv (Govaerts 2000); F_p and v border J."""

    def __init__(self, problem: SteadyProblem, u: np.ndarray, own: str, sizes: np.ndarray | None = None) -> None:
        super().__init__(problem, u, own, sizes)
        _, right, left = eigenvectors(self.jacobian, problem.at(0.0).mass, 0.0)
        self._scale = np.where(self.sizes > 0, self.sizes, self.sizes.max() or 1.0)
        self._right, self._left = right[:, 0] / np.abs(right[:, 0] / self._scale).max(), left[:, 0]

    def test(self, problem: SteadyProblem, u: np.ndarray) -> Any:
        return self._left @ (problem.jacobian(u, 0.0) @ self._right)

    @cached_property
    def _branch(self) -> Direction:
        return Direction(self._right, {self.own: 0.0})

    def _solved(self, load: np.ndarray, dp: float, others: Mapping[str, float]) -> Direction:
        solution = self._solve(np.append(load, 0.0))
        return Direction(solution[:-1], {**others, self.own: solution[-1]})

    @cached_property
    def _solve(self) -> Callable[[np.ndarray], np.ndarray]:
        return self._bordered(self._column, typical(self.parameters[self.own]))

    def _bordered(self, column: np.ndarray, size: float) -> Callable[[np.ndarray], np.ndarray]:
        row = np.append(self._right / self._scale**2, 0.0)
        return bordered(self.jacobian, column, row, np.append(self._scale, size))


class BranchPointTangents(FoldTangents):
    """A simple branch point, where [J, F_p] has the null vectors v and t. It persists if wᵀF_q = 0.

    It then stays one along the tangent z for which wᵀF''(z, v) = wᵀF''(z, t) = 0, as in Moore's system (1980).
    """

    def tangent(self, name: str) -> Direction | None:
        column, curvatures = self.sensitivity(name), self._curvatures
        unfolding = abs(curvatures[0, 1]) * typical(self.parameters[self.own])
        if abs(self._left @ column) * typical(self.parameters[name]) > _IMPERFECT * unfolding:
            return None
        particular = Direction(self._solve(np.append(-column, 0.0))[:-1], {name: 1.0})
        alpha, beta = np.linalg.solve(curvatures, -self._conditions(particular))
        return particular.plus(alpha, self._branch).plus(beta, self._other)

    @cached_property
    def _solve(self) -> Callable[[np.ndarray], np.ndarray]:
        """F_p lies in the range of J, so w takes its place as the border."""
        return self._bordered(self._left, np.abs(self.jacobian @ self._scale).max() or 1.0)

    @cached_property
    def _other(self) -> Direction:
        return Direction(self._solve(np.append(-self._column, 0.0))[:-1], {self.own: 1.0})

    @cached_property
    def _curvatures(self) -> np.ndarray:
        return np.column_stack([self._conditions(self._branch), self._conditions(self._other)])

    def _conditions(self, direction: Direction) -> np.ndarray:
        def along_other(problem: SteadyProblem, u: np.ndarray) -> float:
            there = SteadyTangents(problem, u)
            column = there.along(_residual, Direction(0 * u, {self.own: 1.0}), _NESTED_STEP)
            return self._left @ (there.jacobian @ self._other.u + column)

        return np.array([self._rate(direction), self.along(along_other, direction, _NESTED_STEP)])


def _values(problem: SteadyProblem, u: np.ndarray) -> Mapping[str, float]:
    """The values of a steady state, as they are reported."""
    return restated_point(PointRecord(PointKind.REGULAR, {}, problem.values(u, 0.0))).values


def _residual(problem: SteadyProblem, u: np.ndarray) -> np.ndarray:
    return problem.residual(u, 0.0)


def held(problem: SteadyProblem, changed: Mapping[str, float]) -> SteadyProblem:
    """A copy of the problem with its parameters fixed at other values. It ignores its p."""
    changed = {**problem.changed(0.0), **changed}
    other = problem.with_dynamics(lru_cache(maxsize=1)(lambda p: problem.operator(changed)))
    other.changed = lambda p: changed  # type: ignore[method-assign]
    return other


def sizes_along(branch: BranchRecord | None, fields: np.ndarray) -> np.ndarray | None:
    """The typical sizes of the fields beside an event, at which one of them may be 0."""
    solutions = [point.arrays["solution"] for point in (branch.points if branch else ()) if "solution" in point.arrays]
    sizes = np.median([np.abs(solution).max(axis=0) for solution in solutions], axis=0) if solutions else np.empty(0)
    return sizes[fields] if len(sizes) == fields.max() + 1 else None
