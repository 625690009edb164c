"""Steady states of M u' = F(u): their stability, and what a change of it is called."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import lru_cache
from typing import Self, cast

import numpy as np

from contfish.continuation.lyapunov import first_lyapunov
from contfish.continuation.system import Event, Node, Operator, Reading
from contfish.linear.eigenvalues import Tracker
from contfish.linear.matrices import Matrix, Solvable, diagonal
from contfish.records import End, PointRecord

_EPSILON = float(np.finfo(float).eps)
_STORED = 12  # eigenvalues that are kept with a point, beyond those that are not stable


class SteadyProblem(ABC):
    """The steady states along one parameter. A subclass says what F is, and what is reported of u."""

    fields: np.ndarray

    def __init__(self, parameter: str | None) -> None:
        self.parameter = parameter
        self.tracker = Tracker()
        self.at = lru_cache(maxsize=4)(lambda p: self.operator({parameter: p} if parameter else {}))

    @abstractmethod
    def operator(self, changed: Mapping[str, float]) -> Operator:
        """The dynamics with some parameters changed."""

    @abstractmethod
    def values(self, u: np.ndarray, p: float) -> dict[str, float]:
        """All that is reported of a point and varies smoothly with it."""

    @abstractmethod
    def record(self, node: Node, reading: Reading, event: Event) -> PointRecord: ...

    @abstractmethod
    def restore(self, record: PointRecord) -> tuple[Self, np.ndarray]: ...

    def residual(self, u: np.ndarray, p: float) -> np.ndarray:
        return self.at(p).residual(u)

    def jacobian(self, u: np.ndarray, p: float) -> Matrix:
        return self.at(p).jacobian(u)

    def reading(self, x: np.ndarray, jacobian: Solvable) -> Reading:
        matrix, mass = cast(Matrix, jacobian), self.at(float(x[-1])).mass
        spectrum = self.tracker.leading(matrix, mass)
        return Reading(spectrum.real, rounding(spectrum, matrix, mass), spectrum)

    def event(self, reading: Reading, vanishing: tuple[int, ...], turn: str | None) -> Event | None:
        crossing = reading.spectrum[list(vanishing)]
        # Rounding splits a double real eigenvalue into a pair, by up to the root of its own size.
        oscillating = np.abs(crossing.imag) > 1e3 * np.abs(crossing.real) + 1e-7 * _typical(reading.spectrum)
        if turn is None and oscillating.all():
            frequency = float(np.abs(crossing.imag).max())
            return Event("hopf", vanishing, {"frequency": frequency, "multiplicity": (len(crossing) + 1) // 2})
        multiplicity = max(1, int((~oscillating).sum()))
        if turn == "fold" and multiplicity == 1:
            return Event("fold", vanishing)
        return Event("branch", vanishing, {"multiplicity": multiplicity})

    def margin(self, x: np.ndarray, scale: np.ndarray) -> float:
        return np.inf

    def has_symmetry(self, x: np.ndarray) -> bool:
        """Whether a continuous symmetry is known to move this solution, however regular its Jacobian looks."""
        return False

    def end(self, node: Node, record: PointRecord) -> End | None:
        return None

    def refined(self, node: Node, record: PointRecord) -> Self | None:
        return None

    def adopt(self, other: Self, x: np.ndarray) -> np.ndarray:
        return x

    def stability(self, node: Node, reading: Reading, event: Event) -> tuple[int, dict[str, float], np.ndarray]:
        """The count of positive tests, the event's measures, and the eigenvalues to keep."""
        positive = reading.positive - set(event.tests)
        measures = dict(event.measures)
        if event.kind == "hopf" and measures["multiplicity"] == 1:
            measures["lyapunov"] = first_lyapunov(self.at(node.p), node.u, self.fields, measures["frequency"])
        return len(positive), measures, reading.spectrum[: len(positive) + _STORED].astype(complex)


def isolated_node(problem: SteadyProblem, u: np.ndarray, p: float) -> Node:
    """The node of a solution that is not being followed: it has no tangent to speak of."""
    jacobian, nothing = problem.jacobian(u, p), np.zeros(len(u))
    return Node(np.append(u, p), np.append(nothing, 0.0), jacobian, nothing, jacobian.solve)


def rounding(spectrum: np.ndarray, jacobian: Matrix, mass: Matrix | None) -> np.ndarray:
    """The size below which an eigenvalue's real part cannot be told from 0."""
    sizes = np.abs(spectrum)
    largest = sizes.max(initial=0.0)
    if 2 * len(spectrum) < jacobian.size:  # the fast ones are left out, and show on the diagonal
        largest = max(largest, np.abs(diagonal(jacobian) / (1.0 if mass is None else diagonal(mass))).max())
    return 1e-11 * sizes + 4 * _EPSILON * largest


def _typical(spectrum: np.ndarray) -> float:
    """The size of the slowest few eigenvalues, which does not depend on a mesh."""
    return float(np.sort(np.abs(spectrum))[:3].max(initial=0.0))
