"""What a cycle solves: M u' = F(u, t) at given parameters, for many states at once."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Self

import numpy as np

from contfish.continuation.system import Operator
from contfish.linear.matrices import Matrix, diagonal
from contfish.records import PointRecord
from contfish.steady.base import SteadyProblem
from contfish.steady.equations import EquationsProblem, summary

LARGEST_DENSE = 400
"""The most unknowns at one time for dense blocks, whose cost is cubic in their number."""

_SPARSE = 150  # beyond so many unknowns, sparse elements are the faster


class VectorField(ABC):
    """The right-hand side of a cycle's equations. Methods take times × unknowns. The defaults suit a plain ODE."""

    steady: SteadyProblem
    """The steady states of the same equations, along the parameter that varies."""
    p: float
    others: Mapping[str, float]
    """Any other parameters that differ from the steady states' own, as the second one of a curve does."""
    operator: Operator
    """The equations at these parameters, for one state at a time."""
    parameters: Mapping[str, float]
    backward: np.ndarray
    """Whether each unknown is a costate."""
    mass: Matrix | None = None
    discount: float | None = None
    """None for a plain system."""
    period: float | None = None
    """That of the forcing; None if there is none."""

    @property
    def fields(self) -> np.ndarray:
        return self.steady.fields

    @property
    def is_sparse(self) -> bool:
        """Whether its cycles are solved with sparse elements, and have only their leading multipliers."""
        return len(self.fields) > _SPARSE and not (self.has_thresholds or self.steady.totals)

    @property
    def excess(self) -> str | None:
        """Why it has too many unknowns for cycles, if it has."""
        if self.is_sparse or len(self.fields) <= LARGEST_DENSE:
            return None
        return f"cycles with thresholds or conserved totals may have at most {LARGEST_DENSE} unknowns"

    @property
    def switches(self) -> np.ndarray:
        """The times at which the forcing jumps or has a kink, in periods, in order from 0 to 1."""
        return np.empty(0)

    @property
    def rigid(self) -> bool:
        """Whether the time mesh follows the forcing alone, and not the cycle's own features."""
        return False

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest valid value of each unknown."""
        return np.full(len(self.fields), -np.inf), np.full(len(self.fields), np.inf)

    @property
    def has_jumps(self) -> bool:
        """Whether a rate jumps at one of its thresholds."""
        return False

    @property
    def has_thresholds(self) -> bool:
        """Whether it has `signals`."""
        return False

    def signals(self, u: np.ndarray, t: np.ndarray, reaches: Mapping[str, float]) -> np.ndarray:
        """Times × the switching functions of its thresholds, given the `reaches` of a similar cycle."""
        raise NotImplementedError

    def reaches(self, u: np.ndarray, t: np.ndarray) -> dict[str, float]:
        """The sizes of the controls."""
        return {}

    def clearance(self, u: np.ndarray, t: np.ndarray) -> float:
        """How far the states keep to one side of every jump that no cycle can cross; negative if they do not."""
        return np.inf

    def bias(self, u: np.ndarray, t: np.ndarray) -> np.ndarray | None:
        """How the rates would change without their regularization, to first order; None if they have none."""
        return None

    @abstractmethod
    def at(self, p: float, others: Mapping[str, float] | None = None) -> Self:
        """The flow at another value of the parameter. It keeps its `others` unless it is given new ones."""

    @abstractmethod
    def rates(self, u: np.ndarray, t: np.ndarray | None) -> np.ndarray: ...

    @abstractmethod
    def jacobians(self, u: np.ndarray, t: np.ndarray) -> np.ndarray: ...

    def jacobian(self, u: np.ndarray, t: float) -> Matrix:
        """The Jacobian at one state and time, in the form that suits its pattern."""
        return self.operator.jacobian(u)

    @abstractmethod
    def series(self, u: np.ndarray, t: np.ndarray, extremes: bool = False) -> dict[str, np.ndarray]:
        """The values that a steady state reports, at each time. Those that are `extremes` over space cost more."""

    @abstractmethod
    def clocks(self) -> list[str]:
        """The series that may set t = 0, in order of preference."""

    def profiles(self, u: np.ndarray, t: np.ndarray) -> dict[str, np.ndarray]:
        return self.series(u, t)

    def objective(self, u: np.ndarray, t: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def local_jacobians(self, u: np.ndarray, t: np.ndarray) -> np.ndarray:
        """The Jacobians of the rates without transport, as times × places × fields × fields.

        Where many unknowns have no known places, each counts as one.
        """
        if not self.is_sparse:
            return self.jacobians(u, t)[:, None]
        return np.array([diagonal(self.jacobian(*each)) for each in zip(u, t, strict=True)])[:, :, None, None]

    def arrays(self, u: np.ndarray) -> dict[str, np.ndarray]:
        """The arrays that store one state as a steady one is stored, with its mesh."""
        return {"solution": u[None].copy()}

    def restored(self, record: PointRecord) -> Self:
        """The flow on the mesh of a point."""
        return self

    def carried(self, u: np.ndarray, other: Self) -> np.ndarray:
        """The states of another flow, on this one's mesh."""
        return u

    def spatial_errors(self, u: np.ndarray, slopes: np.ndarray, t: np.ndarray, frequency: float) -> np.ndarray:
        """The relative error that is made in each element of space, given u and its slopes in time."""
        return np.zeros(1)

    def refined(self, marked: np.ndarray, u: np.ndarray) -> Self | None:
        """The flow with the marked elements halved, and any that hide a mode of u; None if there are none."""
        return None


class EquationsFlow(VectorField):
    """The flow of a user's own Equations, which are evaluated one state at a time."""

    steady: EquationsProblem

    def __init__(self, steady: EquationsProblem, p: float, others: Mapping[str, float] | None = None) -> None:
        self.steady, self.p, self.others = steady, p, others or {}
        self.operator = steady.operator({**steady.changed(p), **others}) if others else steady.at(p)
        self.parameters = self.operator.parameters
        self.backward = np.zeros(len(self.fields), bool)

    def at(self, p: float, others: Mapping[str, float] | None = None) -> Self:
        return type(self)(self.steady, p, others or self.others)

    def rates(self, u: np.ndarray, t: np.ndarray | None) -> np.ndarray:
        return np.array([self.operator.residual(state) for state in u])

    def jacobians(self, u: np.ndarray, t: np.ndarray) -> np.ndarray:
        return np.array([self.operator.jacobian(state).dense() for state in u])

    def series(self, u: np.ndarray, t: np.ndarray, extremes: bool = False) -> dict[str, np.ndarray]:
        series = {"u": u.mean(axis=1), "u.norm": np.sqrt((u * u).mean(axis=1))}
        series |= {"u.min": u.min(axis=1), "u.max": u.max(axis=1)} if extremes else {}
        return series | dict(zip(self._components, u.T, strict=False))

    def clocks(self) -> list[str]:
        return [*self._components, "u", "u.norm"]

    @property
    def _components(self) -> list[str]:
        return [name for name in summary(np.zeros(len(self.fields))) if name[1:].isdigit()]
