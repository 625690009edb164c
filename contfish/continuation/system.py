"""What the engine asks of the equations that it follows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol, Self, runtime_checkable

import numpy as np

from contfish.continuation.failures import Failure
from contfish.linear.matrices import Matrix, Solvable, Solve
from contfish.records import End, PointKind, PointRecord

Residual = Callable[[np.ndarray, float], np.ndarray]


class System(Protocol):
    """F(u, p) = 0, for a vector u and one parameter p. Outside its domain F is NaN.

    One that is dear may also have `residual_near(x)`: a cheaper Residual with the same first derivatives at x.
    """

    @property
    def fields(self) -> np.ndarray:
        """The number of each unknown's field, from 0. The unknowns of a field share a unit."""

    def residual(self, u: np.ndarray, p: float) -> np.ndarray: ...

    def jacobian(self, u: np.ndarray, p: float) -> Solvable: ...


class Operator(Protocol):
    """The dynamics M u' = F(u), at given parameters."""

    @property
    def parameters(self) -> Mapping[str, float]: ...

    @property
    def mass(self) -> Matrix | None:
        """The matrix M; None stands for the identity."""

    def residual(self, u: np.ndarray) -> np.ndarray: ...

    def jacobian(self, u: np.ndarray) -> Matrix: ...


class Dynamics(Protocol):
    """The dynamics at any parameters."""

    def operator(self, changed: Mapping[str, float]) -> Operator: ...


@dataclass(frozen=True, eq=False)
class Node:
    """A solution, with the linearization there. `x` and `tangent` hold u, then p."""

    x: np.ndarray
    tangent: np.ndarray
    jacobian: Solvable
    sensitivity: np.ndarray
    """∂F/∂p."""
    solve: Solve
    """Solves with [∂F/∂u, ∂F/∂p] and a last row that is close to the tangent."""

    @property
    def u(self) -> np.ndarray:
        return self.x[:-1]

    @property
    def p(self) -> float:
        return float(self.x[-1])


@dataclass(frozen=True, eq=False)
class EventTests:
    """Test functions at a point. Each is continuous along a branch, and changes sign at an event.

    For stability they are the real parts of the eigenvalues, in decreasing order. That list may be cut
    short, at a different place from point to point, as long as all that is left out is negative.
    """

    tests: np.ndarray = field(default_factory=lambda: np.empty(0))
    threshold: np.ndarray | float = 0.0
    """A test counts as positive above this, which lies at the level of its rounding error."""
    spectrum: np.ndarray = field(default_factory=lambda: np.empty(0, complex))
    """The eigenvalues or multipliers behind the tests."""

    @cached_property
    def positive(self) -> frozenset[int]:
        return frozenset((self.tests > self.threshold).nonzero()[0].tolist())

    @cached_property
    def gap(self) -> float:
        """The gap about the imaginary axis between the real parts. 0 if one side is empty, or it is mere rounding."""
        count, tests = len(self.positive), self.tests
        if not 0 < count < len(tests) == len(self.spectrum):
            return 0.0
        gap = float(tests[count - 1] - tests[count])
        return gap if gap > 100 * np.abs(self.threshold + 0 * tests)[count - 1 : count + 1].max() else 0.0


@dataclass(frozen=True)
class Event:
    """The kind of a point, and what is known of it from the way that it was found."""

    kind: PointKind = PointKind.REGULAR
    tests: tuple[int, ...] = ()
    """The tests that vanish here."""
    measures: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class MonitoredNode:
    """A node, with its test functions and the kind of point that it is."""

    node: Node
    indicators: EventTests
    event: Event = Event()


class Problem(System, Protocol):
    """A System whose solutions are results: it tells their stability, their accuracy and their values.

    It may also be `Batched`, `Branching`, `Seamed` or `Piecewise`. If it has a true `extrapolates`, each step is
    predicted from two points: its equations must then stay as they are along a branch, and its corrector must leave no
    mode alone. If it has `renewed(node, record)`, that is asked as `refined` is, but after a step has been accepted: it
    gives a discretization that will serve the next step better, such as a coarser one, or None.
    """

    def indicators(self, x: np.ndarray, jacobian: Solvable) -> EventTests: ...

    def event(self, indicators: EventTests, vanishing: tuple[int, ...], turn: PointKind | None) -> Event | None:
        """Name the point at which these tests vanish; None if it is no event.

        `turn` is `fold` or `branch` if the parameter turns back there, and says which of the two it is.
        """

    def margin(self, x: np.ndarray, scale: np.ndarray) -> float:
        """How far the point lies within the model's bounds, relative to `scale`; negative beyond them."""

    def end(self, node: Node, record: PointRecord) -> End | None:
        """A reason of the problem's own to stop at this point."""

    def record(self, node: Node, indicators: EventTests, event: Event) -> PointRecord: ...

    def refined(self, node: Node, record: PointRecord) -> Self | None:
        """A discretization that suits the point better; None if this one will do, or is the best there is."""

    def adopt(self, other: Self, x: np.ndarray) -> np.ndarray:
        """Carry a point over from another discretization of the same problem."""

    def restore(self, record: PointRecord) -> tuple[Self, np.ndarray]:
        """The discretization on which a point of this problem was solved, and the point."""


@dataclass(frozen=True, eq=False)
class Place:
    """A point and a direction of about unit length, on the discretization that they belong to."""

    problem: Problem
    x: np.ndarray
    direction: np.ndarray

    def on(self, problem: Problem) -> "Place":
        if problem is self.problem:
            return self
        x, ahead = (problem.adopt(self.problem, self.x + step * self.direction) for step in (0.0, 1e-6))
        return Place(problem, x, (ahead - x) / 1e-6)


@runtime_checkable
class Batched(Protocol):
    """A Problem whose records change nothing for later steps, which may therefore run ahead of them."""

    @property
    def stretch(self) -> int:
        """How many points are best recorded together."""

    def records(self, points: Sequence[MonitoredNode]) -> list[PointRecord]: ...

    def revalued(self, record: PointRecord, x: np.ndarray) -> PointRecord:
        """The record of a point nearby with the parameters and values of x, which cost far less than its own record."""


@runtime_checkable
class Branching(Problem, Protocol):
    """A Problem that knows its critical modes and its continua, so that a whole diagram of it can be traced."""

    @property
    def parameter(self) -> str | None: ...

    @property
    def repeatability(self) -> float:
        """The length within which two solves of one solution agree."""

    def null_space(self, u: np.ndarray, p: float, count: int) -> np.ndarray:
        """Columns that span the kernel of ∂F/∂u at a branch point of this multiplicity."""

    def has_symmetry(self, x: np.ndarray) -> bool:
        """Whether a continuous symmetry is known to move this solution, however regular its Jacobian looks."""

    def is_isolated(self, point: PointRecord, known: PointRecord) -> bool:
        """Whether a solution starts a branch of the diagram that holds the `known` one, and lies on no continuum."""


@runtime_checkable
class Seamed(Protocol):
    """A Problem whose discretization ends at some values of p: see `contfish.continuation.branches.seams`."""

    def reaches(self, p: float) -> bool:
        """Whether this discretization serves at p. If not, there is a seam on the way."""

    def afresh(self, p: float) -> Problem:
        """A discretization that does."""

    def room(self, p: float) -> float:
        """How far p lies from a seam, in a measure of the problem's own."""


@runtime_checkable
class Piecewise(Protocol):
    """A Problem whose equations change at borders along a branch. Its `margin` or its `end` stops a leg at each."""

    def beyond(self, node: Node, sizes: np.ndarray, end: End) -> Place | End:
        """The place from which a leg goes on after this end, or why it cannot. `sizes` are those of the fields."""


class Rejected(Exception):
    """A step did not converge, or strayed from the branch. A shorter one may do."""

    def __init__(self, failure: Failure = Failure.STRAYED) -> None:
        super().__init__(failure)
        self.failure = failure
