"""The end of a path over a finite horizon, and the value of such a path.

A fixed end state is held by a spring, λ(T) = S'(v) − w·(v − final), which in the end is so stiff that
only rounding is left of the gap. So the Jacobian stays regular while every control rests on a bound, and an
end state that cannot be reached still has a solution: the path to the nearest one that can.

In a game one spring pulls on all who are bound by that end, so they put the same price on it: of the many
equilibria with a shared constraint, that is Rosen's (1965) normalized one.
"""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from contfish.bvp.collocation import Collocation
from contfish.bvp.mesh import FIRST, TimeMesh, basis
from contfish.canonical.agents import agents, bound_states
from contfish.continuation.scales import field_sizes
from contfish.control.paths.horizon import Salvage, time_anchors
from contfish.control.paths.system import PathEnd, PathSystem, Trajectory
from contfish.model.expressions.tree import Number
from contfish.space.discretization import Discretization, Galerkin
from contfish.space.initial import Initial, Profile
from contfish.space.outputs.accounts import value_measures
from contfish.space.outputs.quantities import Quantities

RIGID = 1e10
"""The stiffness, relative to costate ÷ state, of a spring that leaves only rounding of a gap."""
_TIE = 3.0  # the stiffness of a soft one
_FADED = 1e-12  # a state is measured against no less than this fraction of its greatest size
_SHORTEST = 1e-8  # the length, relative to the horizon, below which no element counts as coarse


class FiniteHorizon(PathEnd["FiniteHorizonTrajectory"]):
    """The terminal condition: transversality, and a spring for each final state. It has no springs until `pulling`."""

    def __init__(self, galerkin: Galerkin, initial: Initial) -> None:
        super().__init__(galerkin)
        spec, self.initial = self.space.spec, initial
        self.anchors = time_anchors(spec, galerkin.parameters)
        self.horizon, self.sign, self.forced = float(self.anchors[-1]), spec.sign, spec.depends_on_time
        self.salvage = Salvage(galerkin, self.horizon)
        self.fields = self.space.fields[self.states]
        self.start = initial.unknowns(galerkin)[self.states]
        self.finals = Initial([Profile.of_expression(galerkin, s.final or Number(0)) for s in spec.states.values()])
        self.final = self.finals.unknowns(galerkin)[self.states]
        self.fixed = np.array([state.final is not None for state in spec.states.values()])[self.fields]
        self.pairs, self.signs, self.held = self._costate_roles()
        """For each costate: the place of its state among the states, the sign of its agent's objective, and whether it
        is the price of a final value."""
        self.stiffness = self.lift = np.zeros(len(spec.states))
        """For each state: w, and what is added to its last costate, so that a soft spring can pull without a gap."""
        self.pivots: np.ndarray | None = None
        """The sizes of the unknowns, if their greatest is a poor scale, as it is after growth over many decades."""

    def pulling(self, stiffness: np.ndarray, lift: np.ndarray | None = None) -> "FiniteHorizon":
        """The same end with these springs."""
        other = copy(self)
        other.stiffness, other.lift = stiffness, np.zeros(len(stiffness)) if lift is None else lift
        return other

    def at(self, galerkin: Galerkin, initial: Initial) -> "FiniteHorizon":
        """The same springs, at other parameters or on another mesh."""
        other = FiniteHorizon(galerkin, initial).pulling(self.stiffness, self.lift)
        other.pivots = self.pivots
        return other

    def on(self, space: Discretization) -> "FiniteHorizon":
        return self if space is self.space else self.at(space.at({}), self.initial)

    def posed(self, mesh: TimeMesh) -> PathSystem["FiniteHorizon"]:
        return PathSystem(self, self.initial, mesh)

    def trajectory(self, system: PathSystem, u: np.ndarray, p: float) -> "FiniteHorizonTrajectory":
        return FiniteHorizonTrajectory(system, u, p)

    def suited(self, mesh: TimeMesh) -> TimeMesh:
        return mesh.through(self.anchors)

    def stretched(self, mesh: TimeMesh, other: "FiniteHorizon") -> TimeMesh:
        """A mesh whose breaks move with the anchors or, if their number changes, with the horizon."""
        if np.array_equal(self.anchors, other.anchors):
            return mesh
        if len(self.anchors) == len(other.anchors):
            return TimeMesh(np.interp(mesh.breaks, other.anchors, self.anchors))
        return self.suited(TimeMesh(mesh.breaks * self.horizon / other.horizon))

    def carried(self, rows: np.ndarray, other: "FiniteHorizon") -> np.ndarray:
        return rows if self.space is other.space else self.space.carried(other.galerkin.nodal(rows), other.space.mesh)

    def costates_at(self, v: np.ndarray) -> np.ndarray:
        pull = self.alike(self.lift) - self.sign * self.alike(self.stiffness) * (v - self.final)[self.pairs]
        return self.prices(v) + self.held * pull

    def feedback_at(self, v: np.ndarray) -> np.ndarray:
        springs = self.sign * self.alike(self.stiffness) * self.held
        return self.unweighted(self.salvage.hessian(v)) - springs[:, None] * np.eye(len(v))[self.pairs]

    def prices(self, v: np.ndarray) -> np.ndarray:
        """The gradient of the salvage value: the costates of free end states."""
        return self.unweighted(self.salvage.gradient(v))

    def alike(self, levels: np.ndarray) -> np.ndarray:
        """The costates at which all agents value each state at its level. The last axis has one for each field."""
        return self.sign * self.signs * levels[..., self.fields[self.pairs]]

    def by_field(self, u: np.ndarray) -> np.ndarray:
        """The greatest size of each field: a row for the states, and one for each agent. An algebraic one has 0."""
        sizes = np.zeros(self.space.width)
        np.maximum.at(sizes, self.space.fields, np.abs(u))
        return sizes.reshape(-1, self.space.states)

    def by_state(self, costates: np.ndarray) -> np.ndarray:
        """The greatest size of each state's costates."""
        sizes = np.zeros(len(self.states))
        np.maximum.at(sizes, self.pairs, np.abs(costates))
        return sizes

    @cached_property
    def sizes(self) -> np.ndarray:
        """The size of each state: the greater of its start and its end or, if both are 0, that of the others."""
        sizes = self.by_field(self.unknowns(np.maximum(np.abs(self.start), np.abs(self.final))))[0]
        return np.where(sizes > 0, sizes, sizes.max() or 1.0)

    def unknowns(self, states: np.ndarray, costates: np.ndarray | float = 0.0) -> np.ndarray:
        u = np.empty(self.space.size)
        u[self.states], u[self.costates] = states, costates
        return u

    def unweighted(self, load: np.ndarray) -> np.ndarray:
        """M⁻¹ load, for the costates."""
        return self._inverse_mass @ load

    def product(self, a: np.ndarray, b: np.ndarray) -> float:
        """∫ Σ a·b dx, for two vectors that have an entry for each state."""
        return float(a @ self.mass[np.ix_(self.states, self.states)] @ b)

    @cached_property
    def _inverse_mass(self) -> np.ndarray:
        return np.linalg.inv(self.mass[np.ix_(self.costates, self.costates)])

    def _costate_roles(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        spec, owners = self.space.spec, self.space.canonical.agent[self.space.fields[self.costates]]
        bound = np.array([[name in bound_states(spec, each) for name in spec.states] for each in agents(spec)])
        pairs = np.empty(len(owners), int)
        for owner in range(len(bound)):
            pairs[owners == owner] = np.arange(len(self.states))
        signs = self.space.canonical.signs
        return pairs, signs[owners], self.fixed[pairs] & bound[owners, self.fields[pairs]]


def tied_system(
    space: Discretization, initial: Initial, mesh: TimeMesh, rows: np.ndarray, gone: np.ndarray
) -> PathSystem[FiniteHorizon]:
    """The problem of a model without a horizon, whose end is tied to the last of these rows of states and costates.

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
    return end.pulling(np.where(gone, stiffness, soft), costates).posed(mesh)


@dataclass(frozen=True, eq=False)
class FiniteHorizonTrajectory(Trajectory):
    """A path over a finite horizon."""

    system: PathSystem[FiniteHorizon]

    @property
    def prescribed(self) -> list[Initial]:
        return [self.system.initial, self.system.target.finals]

    @cached_property
    def end_costates(self) -> np.ndarray:
        """The last costates, from the last element's equations: a stiff spring magnifies the states' rounding."""
        system, target = self.system, self.system.target
        with np.errstate(all="ignore"):
            change = (
                system.mesh.weights[-3:] @ system.sources(self.values[-1], system.mesh.times[-3:])[:, target.costates]
            )
        return FIRST @ self.costates[-1] + target.unweighted(change)

    @cached_property
    def collocation(self) -> Collocation:
        ends = replace(self.system.conditions(self.p), costates_at=lambda v: self.end_costates)
        return Collocation(self.system.mesh, self.rows, ends.backward, ends)

    @cached_property
    def sizes(self) -> np.ndarray:
        """The size of each unknown's field. A costate that is 0 gets one that makes its stock as dear as the rest."""
        target = self.system.target
        if target.pivots is not None:
            return target.pivots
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
    def local_errors(self) -> np.ndarray:
        """Each element's jump, or its error in the discounted objective, which moves even on a turnpike.

        A control may be infinite at the horizon, so there is a length below which no element is coarse.
        """
        mesh, inside = self.system.mesh, np.array([0.3])
        drawn = (self._earnings[:-1] / mesh.weights).reshape(-1, 3) @ basis(inside)[0]
        missed = np.abs(self.discounted(self.at(times := mesh.spread(inside)), times) - drawn) * mesh.lengths
        objective = np.nan_to_num(missed / (np.abs(self._earnings).sum() or 1.0), posinf=0.0)
        return np.maximum(super().local_errors, objective) * (mesh.lengths > _SHORTEST * mesh.horizon)

    @cached_property
    def gap(self) -> float:
        """The distance from the final states, relative to their sizes; on a domain, as a root mean square."""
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
        return self._accounts_with(self.system.target.salvage.accounts(self.end))

    @property
    def gain(self) -> float:
        """The value, or minus a cost."""
        return self.system.target.sign * self.value

    @cached_property
    def value_scale(self) -> float:
        return max(
            abs(self.value), *map(abs, self.accounts.values()), 1e-2 * float(np.abs(self._earnings).sum()), 1e-300
        )

    @cached_property
    def _earnings(self) -> np.ndarray:
        """The discounted earnings of each Gauss point, and then the salvage value."""
        target, mesh = self.system.target, self.system.mesh
        rates = self.discounted(self.rows, mesh.times)
        return np.append(mesh.weights * rates, self._last_discount * target.salvage.value(self.end))

    def discounted(self, rows: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The rate of the objective at these times, in present value."""
        galerkin = self.system.target.galerkin
        return Quantities(galerkin, rows, times).objective * galerkin.discount_factor(times)

    @property
    def _last_discount(self) -> float:
        return float(self.system.target.galerkin.discount_factor(self.system.mesh.horizon))
