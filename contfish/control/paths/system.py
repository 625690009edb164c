"""The boundary-value problem of a canonical path: a start, Pontryagin's equations, and a condition at the end.

It is the same for every kind of end. A `PathEnd` gives the last costates from the last states, and says what a path is
worth: the saddle points and cycles of `contfish.control.targets`, and the terminal condition of a finite horizon.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, Self, TypeVar

import numpy as np

from contfish.bvp.bandsweep import Factors, swept
from contfish.bvp.collocation import Collocation
from contfish.bvp.ends import Separated
from contfish.bvp.mesh import FIRST, LAST, TimeMesh
from contfish.bvp.sweep import Blocks
from contfish.continuation.system import Residual
from contfish.control.paths.work import spend
from contfish.space.discretization import Discretization, Galerkin
from contfish.space.initial import Initial
from contfish.space.outputs.accounts import discounts, earnings

_OVERHEAD, _SEARCHED = 100, 2.0  # the work of a residual as such, and that of a control which has no closed form
_MINOR = 1e-3  # the fraction of the value scale below which a player's value is no measure of its error

T = TypeVar("T", bound="Trajectory", covariant=True)
E = TypeVar("E", bound="PathEnd", covariant=True)


class PathEnd(ABC, Generic[T]):
    """The condition at the last time of a path, for a model at given parameters and on one mesh in space."""

    def __init__(self, galerkin: Galerkin) -> None:
        self.galerkin, self.space = galerkin, galerkin.space
        self.states, self.costates = np.flatnonzero(~self.space.backward), np.flatnonzero(self.space.backward)
        self.mass = np.eye(self.space.size) if galerkin.mass is None else galerkin.mass.dense()

    @abstractmethod
    def on(self, space: Discretization) -> "PathEnd[T]":
        """The same end on another mesh, or at the nearby parameters of that space's model."""

    @abstractmethod
    def costates_at(self, v: np.ndarray) -> np.ndarray:
        """The last costates of a path whose last states are v."""

    @abstractmethod
    def feedback_at(self, v: np.ndarray) -> np.ndarray:
        """The derivative of `costates_at`."""

    @abstractmethod
    def carried(self, rows: np.ndarray, other: Self) -> np.ndarray:
        """A guess for rows of unknowns, from those near the same end on another mesh or at other parameters."""

    @abstractmethod
    def trajectory(self, system: "PathSystem", u: np.ndarray, p: float) -> T:
        """The reading of a system's unknowns as a path to this kind of end."""

    def suited(self, mesh: TimeMesh) -> TimeMesh:
        """A time mesh, with any breaks added that this end needs."""
        return mesh

    def stretched(self, mesh: TimeMesh, other: Self) -> TimeMesh:
        """The time mesh for this end, from one that suits the same end at other parameters."""
        return self.suited(mesh)


@dataclass(frozen=True, eq=False)
class PathSystem(Generic[E]):
    """The equations of `contfish.bvp.collocation`, each times its Gauss weight, as a System.

    The unknowns are times × those of the space. The parameter p moves the start in a straight line, from the `origin`
    at p = 0 to `initial` at p = 1.
    """

    target: E
    initial: Initial
    mesh: TimeMesh
    """One that the end has `suited`."""
    origin: np.ndarray | None = None
    """States. Without them, p is ignored."""

    @cached_property
    def start(self) -> np.ndarray:
        return self.initial.unknowns(self.target.galerkin)[self.target.states]

    @property
    def fields(self) -> np.ndarray:
        return np.tile(self.target.space.fields, 3 * self.mesh.elements)

    def on(self, mesh: TimeMesh) -> Self:
        return replace(self, mesh=self.target.suited(mesh))

    def in_space(self, space: Discretization) -> Self:
        """The same problem on another mesh in space, or at the nearby parameters of that space's model."""
        return self.towards(self.target.on(space))

    def towards(self, target: PathEnd) -> Self:
        """The same problem, with an end that stands for its own on another mesh or at other parameters."""
        old, origin = self.target, self.origin
        if origin is not None:
            row = np.zeros((1, old.space.size))
            row[0, old.states] = origin
            origin = target.carried(row, old)[0, target.states]
        return replace(self, target=target, mesh=target.stretched(self.mesh, old), origin=origin)  # type: ignore[arg-type]

    def path(self: "PathSystem[PathEnd[T]]", u: np.ndarray, p: float = 1.0) -> T:
        return self.target.trajectory(self, u, p)

    def start_at(self, p: float) -> np.ndarray:
        return self.start if self.origin is None else p * self.start + (1 - p) * self.origin

    def conditions(self, p: float) -> Separated:
        return Separated(self.target.space.backward, self.start_at(p), self.target.costates_at)

    def collocation(self, rows: np.ndarray, p: float) -> Collocation:
        return Collocation(self.mesh, rows, self.target.space.backward, self.conditions(p))

    def sources(self, rows: np.ndarray, times: np.ndarray) -> np.ndarray:
        """F of M u' = F(u, t)."""
        return self.target.galerkin.residuals(rows, times)

    def bands(self, rows: np.ndarray) -> np.ndarray:
        """The derivatives of the `sources`, at the Gauss points."""
        return self.target.galerkin.bands(rows, self.mesh.times)

    @np.errstate(all="ignore")
    def residual(self, u: np.ndarray, p: float) -> np.ndarray:
        spend((self.mesh.elements + _OVERHEAD) * (1 + _SEARCHED * sum(self.target.space.kernel.searched)))
        mesh, rows = self.mesh, u.reshape(3 * self.mesh.elements, -1)
        changes = self.collocation(rows, p).changes.reshape(mesh.elements, 3, -1) * mesh.element.weights[:, None]
        sources = mesh.weights[:, None] * self.sources(rows, mesh.times)
        return (changes.reshape(rows.shape) @ self.target.mass - sources).ravel()

    def residual_near(self, x: np.ndarray) -> Residual:
        """The term that holds p, by which the start enters the first element."""
        column, target = np.zeros(len(x) - 1), self.target
        entering = (self.start_at(0.0) - self.start_at(1.0)) @ target.mass[target.states]
        column[: 3 * len(entering)] = np.outer(FIRST, entering).ravel()
        return lambda u, p: (p - x[-1]) * column

    @np.errstate(all="ignore")
    def jacobian(self, u: np.ndarray, p: float) -> Factors:
        target, path = self.target, self.target.trajectory(self, u, p)
        blocks = Blocks(target.mass, target.states, target.costates, path.sizes)
        return swept(blocks, self.bands(path.rows), self.mesh.lengths, target.feedback_at(path.end))


@dataclass(frozen=True, eq=False)
class Trajectory(ABC):
    """A vector of a PathSystem's unknowns, read as a function of time. `PathSystem.path` makes one."""

    system: PathSystem
    u: np.ndarray
    p: float = 1.0

    @property
    @abstractmethod
    def value(self) -> float:
        """The objective, with what the end is worth."""

    @property
    @abstractmethod
    def value_scale(self) -> float:
        """What an error of the value is measured against: the value, unless gains and losses cancel in it."""

    @property
    @abstractmethod
    def accounts(self) -> dict[str, float]:
        """Each player's value, at its own discount."""

    @property
    @abstractmethod
    def sizes(self) -> np.ndarray:
        """The size of each unknown's field, over the whole path."""

    @property
    @abstractmethod
    def moves(self) -> np.ndarray:
        """How far each unknown's field moves."""

    @property
    def distance(self) -> float:
        """How far it ends from where its end condition is exact, relative. Only one that is linearized can be off."""
        return 0.0

    def lengthened(self, mesh: TimeMesh, distance: float) -> TimeMesh:
        """A time mesh, made long enough to bring the path's own `distance` below this one."""
        return mesh

    @property
    def prescribed(self) -> list[Initial]:
        """The profiles of states that are given, which a mesh in space must be able to show."""
        return [self.system.initial]

    @property
    def rows(self) -> np.ndarray:
        """Gauss points × unknowns."""
        return self.u.reshape(3 * self.system.mesh.elements, -1)

    @property
    def values(self) -> np.ndarray:
        """Elements × Gauss points × unknowns."""
        return self.u.reshape(self.system.mesh.elements, 3, -1)

    @cached_property
    def collocation(self) -> Collocation:
        return self.system.collocation(self.rows, self.p)

    @cached_property
    def states(self) -> np.ndarray:
        return self.values[..., self.system.target.states]

    @cached_property
    def costates(self) -> np.ndarray:
        return self.values[..., self.system.target.costates]

    @cached_property
    def states_at_breaks(self) -> np.ndarray:
        return np.vstack([self.system.start_at(self.p), LAST @ self.states])

    @cached_property
    def end(self) -> np.ndarray:
        """The last states."""
        return LAST @ self.values[-1][:, self.system.target.states]

    @property
    def scale(self) -> np.ndarray:
        """The `sizes`, for each entry of u."""
        return np.tile(self.sizes, len(self.rows))

    @cached_property
    def local_errors(self) -> np.ndarray:
        """The error indicator of each element: its jump, as a root mean square over space.

        It falls as the cube of the length, and is relative to each field's size or, if that moves little, to its moves.
        """
        target = self.system.target
        relative = self.collocation.jumps / np.clip(3 * self.moves, 1e-3 * self.sizes, self.sizes)
        return np.sqrt(((relative @ target.mass) * relative).sum(axis=1) / target.galerkin.length)

    @property
    def player_measures(self) -> dict[str, float]:
        return {f"players.{name}": value for name, value in self.accounts.items()}

    def change_to(self, other: "Trajectory") -> float:
        """The greatest change of the value, or of any player's, relative. Rivals may each count in its own units."""
        least = self.value_scale * (_MINOR if self.system.target.space.spec.is_game else 1.0)
        changes = [(other.accounts[name] - value) / max(abs(value), least) for name, value in self.accounts.items()]
        return float(np.abs([(other.value - self.value) / self.value_scale, *changes]).max())

    def at(self, times: np.ndarray) -> np.ndarray:
        """Times × unknowns, continuous and of order 4."""
        return self.collocation(times)

    def apart(self, other: "Trajectory", times: np.ndarray) -> float:
        """The greatest difference of their states, relative to the sizes of its own."""
        own, theirs, rows = self.system.target, other.system.target, other.at(times)
        if theirs.space is not own.space:
            rows = own.space.carried(theirs.galerkin.nodal(rows, times), theirs.space.mesh)
        return float(np.abs((self.at(times) - rows) / self.sizes)[:, own.states].max())

    def carried(self, system: PathSystem) -> np.ndarray:
        """A guess for the same path on other meshes."""
        old, new = self.system.target, system.target
        rows = self.rows if system.mesh is self.system.mesh else self.at(system.mesh.times)
        return (rows if new is old else new.carried(rows, old)).ravel()

    def _accounts_with(self, last: Mapping[str, float]) -> dict[str, float]:
        """Each player's value, if `last` is what each has at the horizon before it is discounted."""
        galerkin, mesh = self.system.target.galerkin, self.system.mesh
        rates = earnings(galerkin, galerkin.nodal(self.rows, mesh.times), mesh.times) if last else {}
        return {
            name: float(
                mesh.weights * np.exp(-rho * mesh.times) @ rates[name] + np.exp(-rho * mesh.horizon) * last[name]
            )
            for name, rho in discounts(galerkin).items()
        }
