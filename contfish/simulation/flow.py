"""The ordinary differential equations of a simulation, for the nodal states and then the value so far.

An interval's mass matrix is lumped. On Gauss–Lobatto nodes that keeps the order, and leaves the Jacobian banded.
Algebraic fields are no part of y: they are solved for at each evaluation.
"""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Self, cast

import numpy as np
import scipy.sparse as sp

from contfish.kernels import pointwise
from contfish.kernels.calling import call, compiled
from contfish.model import layout
from contfish.model.expressions.evaluation import evaluate
from contfish.model.expressions.tree import Call, Expression, names
from contfish.model.specification import DOMAIN
from contfish.model.switching import BLUR, label_changes, labels
from contfish.simulation.feedback import ClosedLoop, absorption_name, profit_name
from contfish.simulation.ramps import RAMP
from contfish.simulation.schedule import Schedule
from contfish.space.discretization import Discretization, Galerkin
from contfish.space.initial import Initial
from contfish.space.interval.frame import LineFrame

_FEW = 120  # unknowns, up to which a Jacobian that algebraic fields have filled is held in full
_ROUNDING = 1e-6  # the fraction of the states' size by which an algebraic one may pass its bound


@dataclass(frozen=True)
class Setup:
    """All that decides a simulation: the closed loop, its start and its discount."""

    spec: ClosedLoop
    schedules: dict[str, Schedule]
    discount: float | None
    """None for a plain system."""
    initial: Initial
    salvage: tuple[float, Expression] | None = None
    """The horizon, and what is earned on reaching it."""

    @cached_property
    def labels(self) -> list[tuple[Call, set[str]]]:
        """The labels of its features that no schedule enters, each with what it depends on beside the parameters."""
        found = ((label, names(label) - {*self.spec.parameters, "pi"}) for label in labels(self.spec.written))
        return [(label, used) for label, used in found if used.isdisjoint(self.schedules)]


class Flow(Galerkin):
    """A closed loop on a mesh, as the right side of y' = f(t, y)."""

    def __init__(self, setup: Setup, space: Discretization, ramp: float) -> None:
        super().__init__(space, space.at({RAMP: ramp}).parameters)
        self.setup, self.names, self.ramp = setup, [*space.spec.states], ramp
        self.narrow_ramps = {
            gap: name for gap, name in setup.spec.widenings.items() if not names(gap) & {*setup.schedules}
        }
        """Those that have not been widened. See `Ramps`."""
        self.absorbed: dict[str, float] = {}
        """The time at which each absorbed stock reached its min."""
        fields, sites = [*space.spec.fields], space.spec.sites
        self._schedules = [(space.width + 2 + fields.index(name), given) for name, given in setup.schedules.items()]
        outputs = {site: layout.outputs(space.spec, site) for site in sites}
        earning = {site: len(outputs[site]) for site in sites if profit_name(site) in outputs[site]}
        self._sites = {
            site: (position, earning.get(site, 0))
            for position, site in enumerate(sites)
            if site in earning or site in space.sites
        }
        """For each that acts or earns: its position, and the number of its outputs if the last is what it earns."""
        lumped = self.frame.lumped_masses
        self._full_mass = self.mass if lumped is None else None
        masses = None if lumped is None else space.gathered(np.repeat(lumped[None, :, None], space.width, axis=2))[0]
        self._mobility = np.ones(space.size) if masses is None else 1 / masses

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """An algebraic state is not held within its own. Beyond them there are no rates: see `obstacle`."""
        low, high = self.space.bounds(self.parameters)
        algebraic = self.space.canonical.algebraic
        return np.where(algebraic, -np.inf, low), np.where(algebraic, np.inf, high)

    @cached_property
    def half_width(self) -> int | None:
        """The half-width of `packed_jacobian`. None where only `entire_jacobian` is sparse."""
        space = self.space
        if self._full_mass:
            return None
        if not space.condensed or space.size <= _FEW:
            return space.half_width
        return space.entire.half_width if (space.canonical.algebraic == space.canonical.uniform).all() else None

    @cached_property
    def inertia(self) -> sp.csr_array:
        """The mass matrix of `rates`."""
        return self._full_mass.sparse() if self._full_mass else sp.diags_array(1 / self._mobility).tocsr()

    def nodal(self, u: np.ndarray, t: np.ndarray | None = None) -> np.ndarray:
        """The nodal values. Without times, the algebraic fields are left at 0."""
        return self.embedded(u) if t is None else super().nodal(u, t)

    def obstacle(self, t: float, y: np.ndarray) -> str | None:
        """Why a run cannot go on from here, if its algebraic states are the cause."""
        space, times = self.space, np.array([t])
        names = [name for name, state in space.spec.states.items() if state.mass and not state.uniform]
        if not names:
            return None
        nodal = self.nodal(y[None, :-1], times)
        if beyond := self._beyond(nodal, -_ROUNDING):
            return f"{beyond}, beyond which the model is not valid"
        further = y[None, :-1] + 1e-6 * (t or 1.0) * np.nan_to_num(self.rates(t, y)[:-1])
        if np.isfinite(self.nodal(further, times * (1 + 1e-6))).all():
            return None
        listed = ", ".join(f"'{name}'" for name in names)
        return f"there the equations with mass = 0 cease to have a solution for {listed}"

    def _beyond(self, nodal: np.ndarray, slack: float) -> str | None:
        """The first algebraic state of an ODE that passes a bound by more than this fraction of the states' size."""
        if self.space.spec.domain:
            return None
        for word, sign, levels in zip(("min", "max"), (1, -1), self.space.bounds(self.parameters), strict=True):
            passed = self.space.canonical.algebraic & (sign * (levels - nodal[0, 0]) > slack * np.abs(nodal).max())
            if passed.any():
                return f"'{self.names[passed.argmax()]}' reaches its {word}"
        return None

    def dated(self, z: np.ndarray, t: np.ndarray, s: np.ndarray) -> np.ndarray:
        """A trial step may leave the bounds, beyond which the model need have no value."""
        width, (low, high) = self.space.width, self.bounds
        z[..., :width] = np.minimum(np.maximum(z[..., :width], low), high)
        if self._schedules:
            for first, last in pairwise([0, *np.flatnonzero(t[1:] != t[:-1]) + 1, len(t)]):
                self._schedule(z[first:last], t[first], s[first:last] if z.ndim == 2 else s)
        return super().dated(z, t, s)

    def _schedule(self, z: np.ndarray, t: float, s: np.ndarray) -> None:
        """Write the scheduled controls of one time into kernel inputs, at the reference places `s`."""
        for column, schedule in self._schedules:
            z[..., column] = schedule.at(t, s if self.space.spec.region else z[..., self.space.width])

    def absorb(self, state: int, t: float) -> None:
        self.absorbed[self.names[state]] = self.vector[[*self.parameters].index(absorption_name(self.names[state]))] = t
        self._mobility[self.space.index[0, state]] = 0.0

    def widen(self, name: str, width: float) -> None:
        self.vector[[*self.parameters].index(name)] = width
        self.narrow_ramps = {gap: other for gap, other in self.narrow_ramps.items() if other != name}

    def copied(self, ramp: float) -> Self:
        """A copy with other ramps.

        Stocks may be absorbed in it, and ramps widened, without that happening in this one.
        """
        other = copy(self)
        other.absorbed, other.vector, other._mobility = dict(self.absorbed), self.vector.copy(), self._mobility.copy()
        other.ramp = other.vector[[*self.parameters].index(RAMP)] = ramp
        return other

    def breaks(self, start: float, end: float) -> np.ndarray:
        """The times from `start` to `end` between which the equations are smooth in t."""
        timed = (label for label, used in self.setup.labels if used == {layout.TIME})
        found = [label_changes(timed, self.parameters, start, end), *(s.breaks for _, s in self._schedules)]
        inner = np.unique(np.concatenate(found))
        inner = inner[(inner > start + 1e-18 * end) & (inner < end * (1 - 4 * BLUR))]
        return np.array([start, *inner[np.diff(inner, prepend=start) > 4 * BLUR * inner], end])

    @cached_property
    def state_labels(self) -> list[Call]:
        """The labels whose changes are not known beforehand: they depend on a state, or on both t and the place."""
        moving = {layout.TIME, *self.names}
        return [label for label, used in self.setup.labels if used & moving and used != {layout.TIME}]

    @cached_property
    def node_places(self) -> np.ndarray:
        return self.places(self.space.mesh.nodes)

    def rates(self, t: float, y: np.ndarray) -> np.ndarray:
        """The rates of the nodal states, and last that of the discounted value."""
        space, rates, t = self.space, np.empty(len(y)), float(t)
        if space.spec.domain or space.condensed:
            loads, earnings = (self._condensed_loads if space.condensed else self._loads)(t, y[None, :-1])
            rates[:-1] = loads[0] * self._mobility
            if self._full_mass:
                rates[:-1] = self._full_mass.solve(rates[:-1])
        else:  # nothing is assembled
            self._input[0, : space.width] = y[:-1]
            earnings = self._evaluate(DOMAIN, t, self._input, rates[None, :-1])
        if self.absorbed:
            rates[:-1][self._mobility == 0] = 0.0
        rates[-1] = 0.0 if self.setup.discount is None else np.exp(-self.setup.discount * t) * earnings
        return rates

    def _loads(self, t: float, u: np.ndarray) -> tuple[np.ndarray, float]:
        """The right side of M u' = F(u) on a domain, and the rate of the objective."""
        nodal, sources, earnings = self.embedded(u), {}, 0.0
        for site in self._sites:
            z = self.frame.rules[site].inputs(nodal)[0]
            sources[site] = np.empty((len(z), self.space.width))
            earnings += self._evaluate(site, t, z, sources[site])
        return self.assembled(nodal, {site: sources[site] for site in self.space.sites}, np.array([t])), earnings

    def _condensed_loads(self, t: float, u: np.ndarray) -> tuple[np.ndarray, float]:
        """`_loads`, for a model with algebraic fields. Beyond their bounds there are no rates."""
        times, elimination = np.array([t]), self.space.elimination
        x, loads = elimination.completed(self, u, times)
        if self._beyond(nodal := self.entire_nodal(x), _ROUNDING):
            return u + np.nan, np.nan
        return loads[:, elimination.kept], self._earnings(nodal, times)[0]

    def _evaluate(self, site: str, t: float, z: np.ndarray, sources: np.ndarray) -> float:
        """Fill in the sources at a site's quadrature points, whose kernel inputs are `z`. Returns what it earns."""
        rule, (position, outputs) = self.frame.rules[site], self._sites[site]
        self._schedule(z, t, rule.points)
        address, job = self.space.kernel.address, layout.TASKS * position
        return _fill(sources, address, job, outputs, z, self.vector, *self.bounds, t, rule.weights)

    @cached_property
    def _input(self) -> np.ndarray:
        return self.inputs(np.zeros((1, 1, self.space.width)))[0].copy()

    def packed_jacobian(self, t: float, y: np.ndarray) -> np.ndarray:
        """The Jacobian in LAPACK's band storage. The value acts on nothing, so Newton's method does without its row.

        On a large mesh it also does without what acts through totals, whose rates do not grow with the mesh.
        """
        w, u, times = cast(int, self.half_width), y[None, :-1], np.array([t])
        packed = np.zeros((2 * w + 1, len(y)))
        if self.mass is None:
            i, j = np.indices((w + 1, w + 1))
            packed[w + i - j, j] = self.jacobians(u, times)[0]
        elif w != self.space.half_width:
            nodal = self.nodal(u, times)
            band = cast(LineFrame, self.frame).bands(self.terms(nodal, times, 1), self.fluxes(nodal, times, 1))
            packed[:, :-1] = band[0, : self.space.size].T
        else:
            packed[:, :-1] = self.bands(u, times)[0].T
        packed[:, :-1] *= self._mobility[self._band_rows]
        return np.where(np.isfinite(packed), packed, 0.0)

    def objective(self, u: np.ndarray, t: np.ndarray) -> np.ndarray:
        """The rate of profit or of cost, as it is written."""
        return np.concatenate([self._earnings(self.nodal(u[some], t[some]), t[some]) for some in self.batches(len(u))])

    def _earnings(self, nodal: np.ndarray, t: np.ndarray) -> np.ndarray:
        total = np.zeros(len(nodal))
        for site, (position, count) in self._sites.items():
            if not count:
                continue
            z = self.inputs(nodal, t, site)
            density = pointwise.outputs(self.space.kernel, position, z.reshape(-1, z.shape[-1]), self.vector, count)
            total += density[:, -1].reshape(len(z), -1) @ self.frame.rules[site].weights
        return total

    def salvage(self, t: float, y: np.ndarray) -> float:
        """What is earned, discounted, by a run that ends at t."""
        if self.setup.salvage is None or t != self.setup.salvage[0]:
            return 0.0
        z = self.inputs(self.nodal(y[None, :-1], np.array([t])), np.array([t]))[0]
        inputs = zip((*self.space.spec.unknowns, *layout.place_names(self.space.spec)), z.T, strict=True)
        density = evaluate(self.setup.salvage[1], {**self.parameters, **{name: row for name, row in inputs if name}})
        return float(np.exp(-(self.setup.discount or 0.0) * t) * (density * self.weights).sum())

    def sources_with(self, t: float, y: np.ndarray, state: int, level: float) -> np.ndarray:
        """At each node, a state's rate or else its inflow, if that state were at `level` there."""
        space, nodal = self.space, self.nodal(y[None, :-1], np.array([t]))[0].copy()
        nodal[:, state] = level
        s = space.mesh.nodes
        z = self.dated(np.hstack([nodal, self.node_places]), np.full(len(nodal), t), s)
        sources = pointwise.dynamics(space.kernel, 0, z, self.vector, space.width)[0][:, state]
        for site in (site for site in space.sites if site != DOMAIN):
            nodes = np.atleast_1d(space.nodes_on(site))
            inflow = pointwise.dynamics(space.kernel, space.sites[site], z[nodes], self.vector, space.width)[0][
                :, state
            ]
            sources[nodes] = np.where(inflow, inflow, sources[nodes])
        return sources[space.nodes[space.fields == state]]

    @cached_property
    def _band_rows(self) -> np.ndarray:
        w, size = cast(int, self.half_width), self.space.size
        return np.clip(np.arange(size) + np.arange(-w, w + 1)[:, None], 0, size - 1)


@compiled
def _fill(
    sources: np.ndarray, address: int, job: int, outputs: int, z: np.ndarray, p: np.ndarray,
    low: np.ndarray, high: np.ndarray, t: float, weights: np.ndarray,
) -> float:  # fmt: skip
    """Fill in the sources at each row of `z`. Returns the integral of the last of the kernel's `outputs`, if any."""
    m, total = len(low), 0.0
    out = np.empty(m + m * m + outputs)
    for i in range(len(z)):
        row = z[i]
        for f in range(m):
            row[f] = low[f] if row[f] < low[f] else high[f] if row[f] > high[f] else row[f]
        row[m + 1] = t
        call(address, job + layout.DYNAMICS, row, p, out)
        for f in range(m):
            sources[i, f] = out[f]
        if outputs:
            call(address, job + layout.OUTPUTS, row, p, out)
            total += weights[i] * out[outputs - 1]
    return total
