"""The boundary-value problem of a path over a finite horizon.

A fixed end state is held by a spring, λ(T) = S'(v) − w·(v − final), which in the end is so stiff that
only rounding is left of the gap. So the Jacobian stays regular while every control rests on a bound, and an
end state that cannot be reached still has a solution: the path to the nearest one that can.

In a game one spring pulls on all who are bound by that end, so they put the same price on it: of the many
equilibria with a shared constraint, that is Rosen's (1965) normalized one.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from contfish.bvp.mesh import FIRST, LAST, TimeMesh, basis
from contfish.continuation.scales import field_sizes
from contfish.control.paths.horizon import FiniteHorizon
from contfish.control.paths.system import PathSystem, Trajectory
from contfish.model.expressions.tree import Number
from contfish.space.discretization import Discretization
from contfish.space.initial import Initial
from contfish.space.outputs.accounts import value_measures
from contfish.space.outputs.quantities import Quantities

RIGID = 1e10
"""The stiffness, relative to costate ÷ state, of a spring that leaves only rounding of a gap."""
_TIE = 3.0  # the same for a soft one
_FADED = 1e-12  # a state is measured against no less than this fraction of its greatest size
_SHORTEST = 1e-8  # relative to the horizon


@dataclass(frozen=True, eq=False)
class FiniteHorizonSystem(PathSystem):
    """It ignores p. `homotopy` and `pace` make easier problems of it, from which a Family leads to the true one."""

    target: FiniteHorizon  # type: ignore[assignment]
    mesh: TimeMesh
    stiffness: np.ndarray
    """w, for each state."""
    rest: np.ndarray | None = None
    """Constant unknowns, which solve the problem at a `homotopy` of 0: what they miss is added to each equation."""
    homotopy: float = 1.0
    pace: float = 1.0
    """The factor on all rates. A small one stands for a short horizon."""
    lift: np.ndarray | None = None
    """Added to each state's last costate, so that a soft spring leaves it short of a bound that it must not cross."""
    sizes: np.ndarray | None = None
    """Those of the unknowns, if their greatest is a poor scale for pivoting, as after growth over many decades."""

    @property
    def ends(self) -> list[Initial]:
        return [self.target.initial, self.target.finals]

    def on(self, mesh: TimeMesh) -> "FiniteHorizonSystem":
        return replace(self, mesh=mesh.through(self.target.anchors))

    def in_space(self, space: Discretization) -> "FiniteHorizonSystem":
        return replace(self, target=self.target.on(space), rest=None)

    def path(self, u: np.ndarray, p: float = 1.0) -> "FiniteHorizonTrajectory":
        return FiniteHorizonTrajectory(self, u)

    def start_at(self, p: float) -> np.ndarray:
        target = self.target
        return target.start if self.rest is None else self._blend(target.start, self.rest[target.states])

    def costates_at(self, v: np.ndarray) -> np.ndarray:
        if self.rest is None:
            return self._pull(v)
        missed = self.rest[self.target.costates] - self._pull(self.rest[self.target.states])
        return self._pull(v) + self._blend(0.0, missed)

    def sources(self, rows: np.ndarray) -> np.ndarray:
        galerkin, times = self.target.galerkin, self.mesh.times
        sources = galerkin.residuals(rows, times)
        if self.rest is not None and self.homotopy != 1:
            resting = np.tile(self.rest, (len(times) if self.target.forced else 1, 1))
            sources = sources - self._blend(0.0, galerkin.residuals(resting, times[: len(resting)]))
        return self.pace * sources

    def feedback(self, path: Trajectory) -> np.ndarray:
        target, end = self.target, path.states_at_breaks[-1]
        return target.price_slopes(end) - self._springs[:, None] * np.eye(len(end))[target.pairs]

    @cached_property
    def _springs(self) -> np.ndarray:
        return self.target.sign * self.target.alike(self.stiffness) * self.target.held

    def _pull(self, v: np.ndarray) -> np.ndarray:
        target = self.target
        lift = 0.0 if self.lift is None else target.alike(self.lift) * target.held
        return target.prices(v) + lift - self._springs * (v - target.final)[target.pairs]

    def _blend(self, true: np.ndarray | float, resting: np.ndarray) -> np.ndarray:
        return self.homotopy * true + (1 - self.homotopy) * resting


def tied_system(
    space: Discretization, initial: Initial, mesh: TimeMesh, rows: np.ndarray, gone: np.ndarray
) -> FiniteHorizonSystem:
    """For a model without a horizon, whose end is tied to the last of these rows of states and costates.

    On a domain these are means. The springs are soft, but for the stocks that are `gone`.
    """
    spec, (x, costates), (sizes, worths) = space.spec, np.split(rows[-1], 2), np.split(np.abs(rows).max(axis=0), 2)
    assert spec.objective is not None
    soft = _TIE * np.abs(costates) / np.maximum(np.abs(x), _FADED * sizes + 1e-300)
    finals = (
        None if state.mass else Number(float(level)) for state, level in zip(spec.states.values(), x, strict=True)
    )
    states = {name: replace(state, final=next(finals)) for name, state in spec.states.items()}
    spec = replace(spec, states=states, objective=replace(spec.objective, horizon=Number(mesh.horizon)))
    end, stiffness = FiniteHorizon(space.of(spec, space.kernel).at({}), initial), RIGID * worths / (sizes + 1e-300)
    return FiniteHorizonSystem(end, mesh, np.where(gone, stiffness, soft), lift=costates)


@dataclass(frozen=True, eq=False)
class FiniteHorizonTrajectory(Trajectory):
    """A vector of a FiniteHorizonSystem's unknowns, read as a function of time."""

    system: FiniteHorizonSystem

    @property
    def end(self) -> np.ndarray:
        return self.states_at_breaks[-1]

    @cached_property
    def end_costates(self) -> np.ndarray:
        """From the last element's own equations, since a stiff spring magnifies the rounding of the states."""
        system, target = self.system, self.system.target
        last = replace(system, mesh=TimeMesh(system.mesh.breaks[-2:]))
        with np.errstate(all="ignore"):
            change = last.mesh.weights @ last.sources(self.values[-1])[:, target.costates]
        return FIRST @ self.costates[-1] + target.unweighted(change)

    @cached_property
    def jumps(self) -> np.ndarray:
        jumps = super().jumps
        jumps[-1, self.system.target.costates] = LAST @ self.costates[-1] - self.end_costates
        return jumps

    @cached_property
    def sizes(self) -> np.ndarray:
        """A costate that is 0 gets the size that would make its stock as valuable as the others."""
        target = self.system.target
        if self.system.sizes is not None:
            return self.system.sizes
        largest = np.maximum(np.abs(self.rows).max(axis=0), np.abs(target.unknowns(target.start)))
        sizes = target.by_field(largest)
        states, costates = np.where(sizes[0] > 1e-14 * sizes[0].max(), sizes[0], target.sizes), sizes[1:]
        costates = np.maximum(costates, 1e-6 * ((states * costates).max() or 1.0) / states)
        return np.append(states, costates)[target.space.fields]

    @cached_property
    def moves(self) -> np.ndarray:
        return field_sizes(np.ptp(self.rows, axis=0), self.system.target.space.fields)

    @cached_property
    @np.errstate(all="ignore")
    def roughness(self) -> np.ndarray:
        """The discounted objective counts too, for it moves even on a turnpike.

        A control may be infinite at the horizon, so there is a length below which no element is coarse.
        """
        mesh, inside = self.system.mesh, np.array([0.3])
        drawn = (self._earnings[:-1] / mesh.weights).reshape(-1, 3) @ basis(inside)[0]
        missed = np.abs(self.discounted(self.at(times := mesh.spread(inside)), times) - drawn) * mesh.lengths
        objective = np.nan_to_num(missed / (np.abs(self._earnings).sum() or 1.0), posinf=0.0)
        return np.maximum(super().roughness, objective) * (mesh.lengths > _SHORTEST * mesh.horizon)

    @cached_property
    def distance(self) -> float:
        """The horizon never needs to grow."""
        return 0.0

    @cached_property
    def gap(self) -> float:
        """From the final states, relative to their sizes; on a domain, as a root mean square."""
        target = self.system.target
        relative = target.fixed * (self.end - target.final) / target.sizes[target.fields]
        return float(np.sqrt(target.product(relative, relative) / target.galerkin.length))

    @cached_property
    def gap_worth(self) -> float:
        """What the value gains, to first order, from ending beside the final states instead of on them."""
        target = self.system.target
        prices = target.sign * target.signs * target.held * (self.end_costates - target.prices(self.end))
        shadow = np.bincount(target.pairs, prices)
        return -self._last_discount * target.product(shadow, self.end - target.final)

    @cached_property
    def value(self) -> float:
        if self.system.target.space.spec.is_game:
            return value_measures(self.system.target.galerkin, self.accounts)["value"]
        return float(self._earnings.sum()) - self.gap_worth

    @cached_property
    def accounts(self) -> dict[str, float]:
        return self._accounts_with(
            self.system.target.salvages(self.end) if self.system.target.space.spec.players else {}
        )

    @property
    def gain(self) -> float:
        """The value, or minus a cost."""
        return self.system.target.sign * self.value

    @cached_property
    def value_scale(self) -> float:
        return max(
            abs(self.value), *map(abs, self.accounts.values()), 1e-2 * float(np.abs(self._earnings).sum()), 1e-300
        )

    def carried(self, system: PathSystem) -> np.ndarray:
        old, new = self.system.target, system.target
        rows = self.rows if system.mesh is self.system.mesh else self.at(system.mesh.times)
        return (rows if new.space is old.space else new.space.carried(old.galerkin.nodal(rows), old.space.mesh)).ravel()

    @cached_property
    def _earnings(self) -> np.ndarray:
        """Discounted: that of each Gauss point, and then the salvage value."""
        target, mesh = self.system.target, self.system.mesh
        rates = self.discounted(self.rows, mesh.times)
        return np.append(mesh.weights * rates, self._last_discount * target.salvage(self.end))

    def discounted(self, rows: np.ndarray, times: np.ndarray) -> np.ndarray:
        galerkin = self.system.target.galerkin
        return Quantities(galerkin, rows, times).objective * galerkin.discount_factor(times)

    @property
    def _last_discount(self) -> float:
        return float(self.system.target.galerkin.discount_factor(self.system.mesh.horizon))
