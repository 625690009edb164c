"""The boundary-value problem of a canonical path, as a System whose parameter moves the start."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from contfish.bvp import upwinding
from contfish.bvp.bandsweep import Factors, swept
from contfish.bvp.elements import piecewise
from contfish.bvp.ends import Separated
from contfish.bvp.mesh import FIRST, LAST, TimeMesh
from contfish.bvp.sweep import Blocks
from contfish.continuation.scales import field_sizes
from contfish.continuation.system import Residual
from contfish.control.paths.work import spend
from contfish.control.targets.saddle import Target
from contfish.space.discretization import Discretization
from contfish.space.initial import Initial
from contfish.space.outputs.accounts import discounts, earnings, value_measures
from contfish.space.outputs.quantities import Quantities

_OVERHEAD, _SEARCHED = 100, 2.0  # the work of a residual as such, and that of a control which has no closed form
_MINOR = 1e-3  # the fraction of the value scale below which a player's value is no measure of its error


class PathSystem:
    """The unknowns are times × those of the space. At p = 1 the start is `initial`, and at p = 0 `origin`.

    That is the target's own state, unless it is given. The equations are those of `contfish.bvp.upwinding`, each times
    its Gauss weight.
    """

    pace = 1.0
    """The factor on all rates."""

    def __init__(self, target: Target, initial: Initial, mesh: TimeMesh, origin: np.ndarray | None = None) -> None:
        self.target, self.initial, self.mesh = target, initial, target.suited(mesh)
        self.start = initial.unknowns(target.galerkin)[target.states]
        self.origin = target.u[target.states] if origin is None else origin

    @property
    def ends(self) -> list[Initial]:
        """The states that are prescribed."""
        return [self.initial]

    def on(self, mesh: TimeMesh) -> "PathSystem":
        system = copy(self)
        system.mesh = self.target.suited(mesh)
        return system

    def in_space(self, space: Discretization) -> "PathSystem":
        return self.towards(self.target.on(space))

    def towards(self, target: Target) -> "PathSystem":
        """`target` stands for the same one, on any mesh in space."""
        system, old, space = PathSystem(target, self.initial, self.mesh), self.target, target.space
        offset = np.zeros((1, old.space.size))
        offset[0, old.states] = self.origin - old.u[old.states]
        if offset.any():
            system.origin += space.carried(old.space.embedded(offset), old.space.mesh)[0, system.target.states]
        return system

    def path(self, u: np.ndarray, p: float = 1.0) -> "Trajectory":
        return Trajectory(self, u, p)

    def sources(self, rows: np.ndarray) -> np.ndarray:
        return self.target.galerkin.residuals(rows, self.mesh.times)

    @property
    def fields(self) -> np.ndarray:
        return np.tile(self.target.space.fields, 3 * self.mesh.elements)

    def start_at(self, p: float) -> np.ndarray:
        return p * self.start + (1 - p) * self.origin

    def costates_at(self, v: np.ndarray) -> np.ndarray:
        """At the horizon."""
        return self.target.costates_at(v)

    def feedback(self, path: "Trajectory") -> np.ndarray:
        """The derivative of `costates_at`, at the end of a path."""
        return path.destination.feedback

    def conditions(self, p: float) -> Separated:
        space = self.target.space
        return Separated(space.backward, self.start_at(p), self.costates_at)

    @np.errstate(all="ignore")
    def residual(self, u: np.ndarray, p: float) -> np.ndarray:
        spend((self.mesh.elements + _OVERHEAD) * (1 + _SEARCHED * sum(self.target.space.kernel.searched)))
        values, ends = u.reshape(self.mesh.elements, 3, -1), self.conditions(p)
        changes = upwinding.changes(values, ends.backward, upwinding.jumps(values, ends.backward, ends))
        changes *= self.mesh.element.weights[:, None]
        sources = self.sources(values.reshape(-1, values.shape[2]))
        return (changes.reshape(sources.shape) @ self.target.mass - self.mesh.weights[:, None] * sources).ravel()

    def residual_near(self, x: np.ndarray) -> Residual:
        """The term that holds p, by which the start enters the first element."""
        column, target = np.zeros(len(x) - 1), self.target
        entering = (self.start_at(0.0) - self.start_at(1.0)) @ target.mass[target.states]
        column[: 3 * len(entering)] = np.outer(FIRST, entering).ravel()
        return lambda u, p: (p - x[-1]) * column

    @np.errstate(all="ignore")
    def jacobian(self, u: np.ndarray, p: float) -> Factors:
        target, path = self.target, self.path(u, p)
        blocks = Blocks(target.mass, target.states, target.costates, path.sizes)
        bands = target.galerkin.bands(path.rows, self.mesh.times)
        return swept(blocks, bands, self.pace * self.mesh.lengths, self.feedback(path))


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A vector of a PathSystem's unknowns, read as a function of time."""

    system: PathSystem
    u: np.ndarray
    p: float = 1.0

    @property
    def rows(self) -> np.ndarray:
        return self.u.reshape(3 * self.system.mesh.elements, -1)

    @property
    def values(self) -> np.ndarray:
        """Elements × Gauss points × unknowns."""
        return self.u.reshape(self.system.mesh.elements, 3, -1)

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
    def destination(self) -> Target:
        return self.system.target.end_for(self.states_at_breaks[-1])

    @cached_property
    def sizes(self) -> np.ndarray:
        """That of each unknown's field, over the whole path and the whole way to its start."""
        target = self.system.target
        largest = np.abs(self.rows).max(axis=0)
        largest[target.states] = np.maximum(largest[target.states], np.abs(self.system.start))
        sizes = field_sizes(largest, target.space.fields)
        if not sizes[target.costates].all():
            largest[target.costates] = np.abs(target.costates_at(self.system.start))
            sizes = np.where(sizes > 0, sizes, field_sizes(largest, target.space.fields))
        real = (sizes > 1e-14 * sizes.max()) | (target.sizes > 0)  # the target's rounding errors have been cleared
        return np.where(real, sizes, sizes.max() or 1.0)

    @property
    def scale(self) -> np.ndarray:
        return np.tile(self.sizes, len(self.rows))

    @cached_property
    def jumps(self) -> np.ndarray:
        """Elements × unknowns: how far each element's polynomial misses the value that it is handed."""
        ends = self.system.conditions(self.p)
        return upwinding.jumps(self.values, ends.backward, ends)

    @cached_property
    def moves(self) -> np.ndarray:
        """How far each unknown's field moves."""
        target = self.system.target
        return field_sizes(np.abs(self.rows - target.u).max(axis=0), target.space.fields)

    @cached_property
    def roughness(self) -> np.ndarray:
        """Each element's jump, as a root mean square over space. It falls as the cube of the length.

        It is relative to each field's size or, if the field moves little, to how far it moves.
        """
        target = self.system.target
        relative = self.jumps / np.clip(3 * self.moves, 1e-3 * self.sizes, self.sizes)
        return np.sqrt(((relative @ target.mass) * relative).sum(axis=1) / target.galerkin.length)

    @cached_property
    def distance(self) -> float:
        """From the target at the horizon, relative to the size of each of its states."""
        target = self.destination
        sizes = np.maximum(target.sizes, 1e-2 * self.sizes)[target.states]
        return float(np.abs((self.states_at_breaks[-1] - target.u[target.states]) / sizes).max())

    @cached_property
    def _objective(self) -> np.ndarray:
        return Quantities(self.system.target.galerkin, self.rows, self.system.mesh.times).objective

    @cached_property
    def excess(self) -> float:
        """∫ e^(−ρt) (π − π̂) dt, to infinity: the value, less that of staying at the target."""
        target, mesh = self.system.target, self.system.mesh
        factor = target.galerkin.discount_factor
        tail = factor(mesh.horizon) * target.excess(self.states_at_breaks[-1])
        return float((mesh.weights * factor(mesh.times)) @ (self._objective - target.objective) + tail)

    @cached_property
    def value(self) -> float:
        """Without discounting, the excess stands in for it."""
        target = self.system.target
        if target.space.spec.is_game:
            return value_measures(target.galerkin, self.accounts)["value"]
        return self.excess + (target.objective / target.galerkin.discount if target.galerkin.discount > 0 else 0.0)

    @cached_property
    def accounts(self) -> dict[str, float]:
        """Each player's value, at its own discount. Without discounting there are none."""
        if not all(rho > 0 for rho in discounts(self.system.target.galerkin).values()):
            return {}
        return self._accounts_with(self.destination.earnings_after(self.states_at_breaks[-1], self.system.mesh.horizon))

    def _accounts_with(self, last: Mapping[str, float]) -> dict[str, float]:
        """`last` is what each player has at the horizon, before it is discounted."""
        galerkin, mesh = self.system.target.galerkin, self.system.mesh
        rates = earnings(galerkin, galerkin.nodal(self.rows, mesh.times), mesh.times) if last else {}
        return {
            name: float(
                mesh.weights * np.exp(-rho * mesh.times) @ rates[name] + np.exp(-rho * mesh.horizon) * last[name]
            )
            for name, rho in discounts(galerkin).items()
        }

    @property
    def player_measures(self) -> dict[str, float]:
        return {f"players.{name}": value for name, value in self.accounts.items()}

    def change_to(self, other: "Trajectory") -> float:
        """The greatest change of the value, or of any player's, relative. Rivals may each count in its own units."""
        least = self.value_scale * (_MINOR if self.system.target.space.spec.is_game else 1.0)
        changes = [(other.accounts[name] - value) / max(abs(value), least) for name, value in self.accounts.items()]
        return float(np.abs([(other.value - self.value) / self.value_scale, *changes]).max())

    @cached_property
    def value_scale(self) -> float:
        """What an error of the value is measured against: the value, unless gains and losses cancel in it."""
        target, mesh = self.system.target, self.system.mesh
        if (self.moves <= 1e-10 * self.sizes)[target.states].all():  # at rest, a value of 0 is mere rounding
            return max(abs(self.value), abs(target.excess((target.u + 1e-5 * self.sizes)[target.states])), 1e-300)
        weights = mesh.weights * target.galerkin.discount_factor(mesh.times)
        moved = float(weights @ np.abs(self._objective - target.objective))
        return max(abs(self.value), *map(abs, self.accounts.values()), 1e-2 * moved, 1e-300)

    def at(self, times: np.ndarray) -> np.ndarray:
        """Times × unknowns, continuous and of order 4. Beyond the horizon it is the linear approach."""
        target, mesh = self.system.target, self.system.mesh
        rows = piecewise(mesh.breaks, self._coefficients, times)
        if (late := times > mesh.horizon).any():
            rows[late] = target.approach(self.states_at_breaks[-1], times[late] - mesh.horizon)
        return rows

    @cached_property
    def _coefficients(self) -> np.ndarray:
        return upwinding.continuous(self.values, self.system.conditions(self.p).backward, self.jumps)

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
        if new is old:
            return rows.ravel()
        return (new.space.carried(old.space.embedded(rows - old.u), old.space.mesh) + new.u).ravel()
