"""What a path over an infinite horizon ends at, and the value of such a path."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from contfish.bvp.mesh import TimeMesh
from contfish.continuation.scales import field_sizes
from contfish.control.paths.system import PathEnd, PathSystem, Trajectory
from contfish.space.discretization import Discretization
from contfish.space.outputs.accounts import discounts, value_measures
from contfish.space.outputs.quantities import Quantities
from contfish.steady.problem import is_derived


class Target(PathEnd["TargetTrajectory"]):
    """The end of paths on one mesh in space. Near it they obey λ − λ̂ = P (v − v̂), which closes a finite horizon.

    This is the projection boundary condition of Beyn (1990), with the stable subspace as a graph over the states.
    """

    u: np.ndarray
    """v̂ and λ̂."""
    sizes: np.ndarray
    """The size of each unknown's field: what distances from the target are measured against."""
    feedback: np.ndarray
    """P."""

    @property
    @abstractmethod
    def rates(self) -> np.ndarray:
        """The rates at which paths approach it, from the slowest. Their real parts are negative."""

    @property
    @abstractmethod
    def objective(self) -> float:
        """The mean rate of profit or of cost at the target."""

    @abstractmethod
    def on(self, space: Discretization) -> "Target":
        """This target on another mesh, or at nearby parameters. Raises NoSaddle."""

    @abstractmethod
    def staying(self, times: np.ndarray) -> np.ndarray:
        """Times × unknowns on the path that starts at the target."""

    @abstractmethod
    def approach(self, v: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Times × unknowns on the linear path from v."""

    @abstractmethod
    def excess(self, v: np.ndarray) -> float:
        """∫ e^(−ρt) (π − π̂) dt along the linear path from v, where π̂ is the `objective`."""

    @abstractmethod
    def earnings_after(self, v: np.ndarray, time: float) -> dict[str, float]:
        """Each player's value on the linear path that leaves v at this time, in the current value of that time."""

    @property
    def is_planar(self) -> bool:
        """Whether Pontryagin's system is a flow in the plane. The paths from each side are then parts of one orbit."""
        return self.space.size == 2 and is_derived(self.space.spec) and not self.space.spec.depends_on_time

    @property
    def longest_element(self) -> float:
        """A time element that still follows the slowest mode, even if that oscillates."""
        return max(2 / abs(self.rates[0]), 0.03 / -self.rates[0].real)

    def end_for(self, v: np.ndarray) -> "Target":
        """The member of a continuum, or the phase of a cycle, at which the linear path from v ends."""
        return self

    def costates_at(self, v: np.ndarray) -> np.ndarray:
        return self.u[self.costates] + self.feedback @ (v - self.u[self.states])

    def feedback_at(self, v: np.ndarray) -> np.ndarray:
        return self.end_for(v).feedback

    def carried(self, rows: np.ndarray, other: "Target") -> np.ndarray:
        """Rows of unknowns that lie as far from this target as the given ones do from the other."""
        return self.space.carried(other.space.embedded(rows - other.u), other.space.mesh) + self.u

    def trajectory(self, system: PathSystem, u: np.ndarray, p: float) -> "TargetTrajectory":
        return TargetTrajectory(system, u, p)


@dataclass(frozen=True, eq=False)
class TargetTrajectory(Trajectory):
    """A path over an infinite horizon. After its last time it is the linear approach to its target."""

    system: PathSystem[Target]

    @cached_property
    def destination(self) -> Target:
        """The member of a continuum, or the phase of a cycle, at which it ends."""
        return self.system.target.end_for(self.end)

    @cached_property
    def sizes(self) -> np.ndarray:
        """The size of each unknown's field, over the whole path and the whole way to its start."""
        target = self.system.target
        largest = np.abs(self.rows).max(axis=0)
        largest[target.states] = np.maximum(largest[target.states], np.abs(self.system.start))
        sizes = field_sizes(largest, target.space.fields)
        if not sizes[target.costates].all():
            largest[target.costates] = np.abs(target.costates_at(self.system.start))
            sizes = np.where(sizes > 0, sizes, field_sizes(largest, target.space.fields))
        real = (sizes > 1e-14 * sizes.max()) | (target.sizes > 0)  # the target's rounding errors have been cleared
        return np.where(real, sizes, sizes.max() or 1.0)

    @cached_property
    def moves(self) -> np.ndarray:
        target = self.system.target
        return field_sizes(np.abs(self.rows - target.u).max(axis=0), target.space.fields)

    @cached_property
    def distance(self) -> float:
        """The distance from the target at the horizon, relative to the size of each of its states."""
        target = self.destination
        sizes = np.maximum(target.sizes, 1e-2 * self.sizes)[target.states]
        return float(np.abs((self.end - target.u[target.states]) / sizes).max())

    def lengthened(self, mesh: TimeMesh, distance: float) -> TimeMesh:
        """A mesh long enough for the slowest mode to bring the path within this distance of the target."""
        if self.distance <= distance:
            return mesh
        target = self.destination
        longer = np.log(self.distance / distance) / -target.rates[0].real
        return mesh.extended(mesh.horizon + longer, target.longest_element)

    @cached_property
    def excess(self) -> float:
        """∫ e^(−ρt) (π − π̂) dt, to infinity: the value, less that of staying at the target."""
        target, mesh = self.system.target, self.system.mesh
        factor = target.galerkin.discount_factor
        tail = factor(mesh.horizon) * target.excess(self.end)
        return float((mesh.weights * factor(mesh.times)) @ (self._objective - target.objective) + tail)

    @cached_property
    def value(self) -> float:
        """The objective over all time. Without discounting, the excess stands in for it."""
        target = self.system.target
        if target.space.spec.is_game:
            return value_measures(target.galerkin, self.accounts)["value"]
        return self.excess + (target.objective / target.galerkin.discount if target.galerkin.discount > 0 else 0.0)

    @cached_property
    def accounts(self) -> dict[str, float]:
        """Each player's value, at its own discount. Without discounting there are none."""
        if not all(rho > 0 for rho in discounts(self.system.target.galerkin).values()):
            return {}
        return self._accounts_with(self.destination.earnings_after(self.end, self.system.mesh.horizon))

    @cached_property
    def value_scale(self) -> float:
        target, mesh = self.system.target, self.system.mesh
        if (self.moves <= 1e-10 * self.sizes)[target.states].all():  # at rest, a value of 0 is mere rounding
            return max(abs(self.value), abs(target.excess((target.u + 1e-5 * self.sizes)[target.states])), 1e-300)
        weights = mesh.weights * target.galerkin.discount_factor(mesh.times)
        moved = float(weights @ np.abs(self._objective - target.objective))
        return max(abs(self.value), *map(abs, self.accounts.values()), 1e-2 * moved, 1e-300)

    def at(self, times: np.ndarray) -> np.ndarray:
        target, mesh = self.system.target, self.system.mesh
        rows = super().at(times)
        if (late := times > mesh.horizon).any():
            rows[late] = target.approach(self.end, times[late] - mesh.horizon)
        return rows

    @cached_property
    def _objective(self) -> np.ndarray:
        return Quantities(self.system.target.galerkin, self.rows, self.system.mesh.times).objective
