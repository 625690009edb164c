"""The stationary HJB equation along a parameter, as a Problem for the continuation engine.

F(V, p) = max over the controls of (gain + generator·V) − ρV, and its Jacobian is the best policy's generator less ρ.
The engine follows it on a coarse grid. Each point that it reports is then refined to the tolerance.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Self

import numpy as np

from contfish.continuation.system import Event, EventTests, Node
from contfish.linear.matrices import Matrix, as_matrix
from contfish.records import End, PointKind, PointRecord
from contfish.stochastic.diffusion import Diffusion
from contfish.stochastic.hjb.bellman import Equation
from contfish.stochastic.hjb.chain import Chain
from contfish.stochastic.hjb.domains import framed
from contfish.stochastic.hjb.extrapolation import Answer
from contfish.stochastic.hjb.refinement import solved

_COARSE = 1e-2


class StationaryProblem:
    """The unknowns are V at the nodes, each as a fraction of its size at the first point. `starts` depends on p."""

    def __init__(
        self, diffusion: Diffusion, parameter: str, starts: Callable[[float], np.ndarray], tolerance: float
    ) -> None:
        self._parameter, self._starts, self._tolerance = parameter, starts, tolerance
        frame, first, _ = framed(diffusion, starts(diffusion.parameters[parameter]), _COARSE, _quiet)
        self._frame, self._first, self._k = frame, first, first.policies[0]
        self._sizes = np.abs(first.value) + frame.size(first)
        self._equation = lru_cache(maxsize=4)(
            lambda p: Equation(diffusion.with_parameter(parameter, p), first.grid, frame.start)
        )
        self.fields = np.zeros(first.grid.size, int)

    def solution(self, p: float) -> np.ndarray:
        """The unknowns and p."""
        equation = self._equation(p)
        found = equation.stationary(self._first.policies[0])
        self._k = found.policies[0]
        return np.append(found.value / self._sizes, p)

    def residual(self, u: np.ndarray, p: float) -> np.ndarray:
        chain, gain, discount = self._best(u, p)
        return gain + chain.applied(u * self._sizes) - discount * u * self._sizes

    def jacobian(self, u: np.ndarray, p: float) -> Matrix:
        chain, _, discount = self._best(u, p)
        return as_matrix(chain.generator(discount) * self._sizes)

    def record(self, node: Node, indicators: EventTests, event: Event) -> PointRecord:
        diffusion, start = self._equation(node.p).diffusion, self._starts(node.p)
        return _point_record(event.kind, diffusion, start, solved(diffusion, start, self._tolerance, _quiet))

    def restore(self, record: PointRecord) -> tuple[Self, np.ndarray]:
        return self, self.solution(record.parameters[self._parameter])

    # The solution is unique, so there are no events, and nothing ends the branch but its range.

    def indicators(self, x: np.ndarray, jacobian: object) -> EventTests:
        return EventTests()

    def event(self, indicators: EventTests, vanishing: tuple[int, ...], turn: PointKind | None) -> Event | None:
        return None

    def margin(self, x: np.ndarray, scale: np.ndarray) -> float:
        return np.inf

    def end(self, node: Node, record: PointRecord) -> End | None:
        return None

    def refined(self, node: Node, record: PointRecord) -> Self | None:
        return None

    def adopt(self, other: Self, x: np.ndarray) -> np.ndarray:
        return x

    def _best(self, u: np.ndarray, p: float) -> tuple[Chain, np.ndarray, np.ndarray]:
        equation = self._equation(p)
        diffusion, value = equation.diffusion, u * self._sizes
        for _ in range(2):
            self._k = equation.improved(value, 0.0, self._k)
        response = diffusion.at(equation.grid.x, 0.0, self._k)
        return equation.chain(response), response.gain, equation.discount(0.0, np.inf)[0]


def _quiet(text: str) -> None:
    pass


def _point_record(kind: PointKind, diffusion: Diffusion, start: np.ndarray, answer: Answer) -> PointRecord:
    """The record of a point, whose values are those at the start."""
    grid, policy = answer.solution.grid, answer.solution.policies[0]
    there = diffusion.at(start[None], 0.0, grid.interpolated(policy, list(start[:, None])))
    values = dict(zip(diffusion.states, start.tolist(), strict=True))
    values |= {name: float(entries[0]) for name, entries in diffusion.reported(there).items()}
    return PointRecord(kind, diffusion.parameters, values, answer.measures, arrays={"solution": start[None]})
