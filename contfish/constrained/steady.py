"""The steady states of a model with constraints, as a Problem whose equations change where one starts to bind."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np

from contfish.constrained.rewriting import Restriction, holder, restricted, restrictions, unconstrained
from contfish.constrained.slacks import Columns, Gauge
from contfish.constrained.spectrum import finite_eigenvalues
from contfish.constrained.stiffening import own_scale, pressed
from contfish.continuation.newton import damped_newton
from contfish.continuation.system import Event, EventTests, Node, Place, Residual
from contfish.control.direct.inequalities import multiplier
from contfish.errors import InputError
from contfish.linear.matrices import Matrix, Solvable
from contfish.model.layout import PROFIT
from contfish.model.specification import DOMAIN, Specification
from contfish.records import End, PointRecord
from contfish.singular.rewriting import eased, is_spread, linear_controls, shown, with_shares, without_zeros
from contfish.singular.spectrum import stable_half
from contfish.singular.steady import SingularProblem
from contfish.space.easing import with_values
from contfish.space.error.resolution import Estimate
from contfish.space.interval.meshing import first_space
from contfish.space.maxima import check_maxima
from contfish.steady.problem import ModelProblem, Settings

WEIGHTS = "constraint_weights"
"""The array of a point that has the weight of each restriction, and then the costate that holds it."""

# Penalties, relative: the profit that a slack's whole size would cost.
_STIFF = 1e8
_ZONE = 1e5  # where one on the states binds in a zone, at whose edge lies a layer as wide as the inverse's fourth root
_FOLLOWED = 1e3  # for one on the states along a branch, whose steps would else leap over the breach

_ON = 1e-7  # the relative distance within which a point is where a constraint starts or ceases to bind
_HOP = 1e-5  # how far beyond such a point a branch goes on, as a share of the parameter's range
_LEVEL = 1e-4  # a slack that varies no more than this over the domain, relative, binds everywhere at once
_SOFTER = 8.0  # a stored penalty that is so many times too stiff for a branch is softened
_CHEAP = 1e-6  # the ease at which the eigenvalues of a singular control are far beyond the finite ones
_STORED = 12


@dataclass(frozen=True, kw_only=True)
class Binding(Settings):
    restrictions: tuple[Restriction, ...]
    free: ModelProblem
    """The steady states of the model without its constraints."""


def constrained_problem(spec: Specification, settings: Settings) -> "ConstrainedProblem":
    """The one in which nothing binds. All restrictions are written into it, since a branch must keep its fields."""
    own = tuple(each for each in restrictions(spec) if not each.at_horizon)
    plain = without_zeros(unconstrained(spec), settings.parameter)
    written = restricted(replace(plain, constraints=spec.constraints), dict.fromkeys(own, 0.0))
    check_maxima((first := first_space(eased(plain))).at({}))
    if is_spread(plain) or linear_controls(written) != linear_controls(plain):
        raise InputError(
            f"{spec.source}: with [constraints], steady states are not supported for a linear control that acts all "
            "over a domain or along a shore. Give it a convex cost."
        )
    first, space = first.entire, first.of(eased(written)).entire
    if not linear_controls(plain):
        return ConstrainedProblem(
            space, Binding(**vars(settings), restrictions=own, free=ModelProblem(first, settings))
        )
    free = SingularProblem(first.of(with_shares(plain)), settings, first)
    return _WithShares(space.of(with_shares(written)), Binding(**vars(settings), restrictions=own, free=free), space)


class ConstrainedProblem(ModelProblem):
    """Those restrictions bind that have a weight. A point is valid while their multipliers and the others' slacks are
    not negative."""

    settings: Binding
    _scale: np.ndarray | None = None
    """That of the branch, when it last asked for a margin."""
    _last: tuple[np.ndarray, tuple[Columns, np.ndarray, float]] | None = None

    @cached_property
    def weights(self) -> np.ndarray:
        parameters = self.space.at({}).parameters
        return np.array([parameters.get(each.weight, 0.0) for each in self.settings.restrictions])

    @cached_property
    def exact(self) -> np.ndarray:
        return np.array([each.exact for each in self.settings.restrictions], bool)

    def posed(self, values: Mapping[str, float] | None = None, **settings: Any) -> Self:
        """The same with other settings, and with these values of the model's parameters."""
        other = copy(self)
        other.settings = replace(self.settings, **settings)
        return other.on(with_values(self.space.of(self.space.spec, self.space.kernel), values or {}))

    def weighted(self, weights: np.ndarray) -> Self:
        own = zip(self.settings.restrictions, weights.tolist(), strict=True)
        values = {each.weight: w for each, w in own}
        return self if np.array_equal(weights, self.weights) else self.on(with_values(self.space, values))

    def residual_near(self, x: np.ndarray) -> Residual:
        """Differences in the parameter must not reach across a penalty's kink, which lies as near as the breach."""
        if not self.weights[self._followed].any():
            return self.residual
        here = float(x[-1])

        def residual(u: np.ndarray, p: float) -> np.ndarray:
            base = self.residual(u, here)
            return base + (self.residual(u, here + (p - here) / _FOLLOWED) - base) * _FOLLOWED

        return residual

    def margin(self, x: np.ndarray, scale: np.ndarray) -> float:
        self._scale = scale
        return min(super().margin(x, scale), float(self.margins(x, scale).min(initial=np.inf)))

    def margins(self, x: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """For each restriction: its relative slack or, if it binds, its relative multiplier or breach."""
        values, sizes, stake = self._sized(x, scale)
        margins = np.nan_to_num(self._gauge.slacks(values)[:, 0] / sizes, nan=-1.0)
        for i in np.flatnonzero(self.weights).tolist():
            if (place := self._costate(i)) is not None:
                margins[i] = x[place] / scale[place]
            else:
                stiff = margins[i] < 0 and not self._followed[i]
                margins[i] *= -self.weights[i] / self._unit(i, sizes, stake) if stiff else -1
        return margins

    def beyond(self, node: Node, sizes: np.ndarray, end: End) -> Place | End:
        """Go on with the constraint bound or let go, towards the side on which its margin is positive."""
        limits, scale = self.settings.limits, np.append(sizes[self.fields], 1.0)
        if end is not End.STATE_BOUND or not limits or not len(met := self._met(node.x, scale)):
            return end
        heading = np.sign(node.tangent[-1]) or 1.0
        for changed in [met, *met[:, None][: len(met) * (len(met) > 1)]]:
            weights = self.weights.copy()
            weights[changed] = np.where(weights[changed], 0.0, self.firm_weights(node.x, scale)[changed])
            problem = self.weighted(weights)
            hop = _HOP * limits.width * (100 if self._followed[changed].any() else 1)  # a breach grows but slowly
            for side in (heading, -heading):
                p = node.p + side * hop
                u = damped_newton(problem, node.u, p, 30).u if limits.low <= p <= limits.high else None
                if u is not None and problem.margin(x := np.append(u, p), scale) > -_ON / 100:
                    return Place(problem, x, side * np.eye(len(x))[-1])
        return end

    def firm_weights(self, x: np.ndarray, scale: np.ndarray, penalty: float | None = None) -> np.ndarray:
        """Those with which each would bind near x. An exact one's costate then has about the size in `scale`."""
        values, sizes, stake = self._sized(x, scale)
        spreads = (self._gauge.slacks(values, "max") - self._gauge.slacks(values))[:, 0] / sizes
        weights = np.empty(len(sizes))
        for i, each in enumerate(self.settings.restrictions):
            if each.exact:
                weights[i] = sizes[i] * self._unit(i, sizes, stake) / scale[cast(int, self._costate(i))]
            else:
                on_states = _FOLLOWED if self.settings.limits else _ZONE if spreads[i] > _LEVEL else _STIFF
                weights[i] = (penalty or (_STIFF if each.on_controls else on_states)) * self._unit(i, sizes, stake)
        return weights

    def reading(self, x: np.ndarray, jacobian: Solvable) -> EventTests:
        if self._is_free_at(float(x[-1])):
            u = x[:-1][self._own_unknowns]
            return self._free.reading(np.append(u, x[-1]), self._free.jacobian(u, float(x[-1])))
        if not self._is_held:
            return super().reading(x, jacobian)
        spectrum = self._held_spectrum(x, cast(Matrix, jacobian).dense())
        sizes = np.nan_to_num(np.abs(spectrum), posinf=0.0)
        noise = 1e-11 * (sizes + self.galerkin(float(x[-1])).discount) + 1e-15 * sizes.max(initial=0.0)
        return EventTests(spectrum.real, -noise, spectrum)

    def _is_free_at(self, p: float) -> bool:
        """Whether the free model can stand in: nothing binds, and no curve has moved a second parameter."""
        return not self.weights.any() and self._free.at(p).parameters.items() <= self.at(p).parameters.items()

    def _held_spectrum(self, x: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
        galerkin, moving = self.galerkin(float(x[-1])), self._moving[self.fields]
        mass = np.eye(len(moving)) if galerkin.mass is None else galerkin.mass.dense()
        values = finite_eigenvalues(jacobian, mass[np.ix_(moving, moving)], moving)
        paired = len(values) and not self.space.spec.is_game
        return stable_half(values, galerkin.discount) if paired else np.sort(values)[::-1]

    def values(self, u: np.ndarray, p: float) -> dict[str, float]:
        return self._priced(shown(super().values(u, p)), self._gauge.values(self.galerkin(p).parameters, u[None]))

    def freed(self, point: PointRecord) -> PointRecord | None:
        """A steady state of the model without its constraints, as one of this. None if it breaks one."""
        problem, x = self.restore(point)
        if problem.margins(x, scale := own_scale(problem, x)).min(initial=np.inf) < -_ON:
            return None
        return problem._with_prices(point, x, scale)

    def record(self, node: Node, reading: EventTests, event: Event) -> PointRecord:
        solved, full = self._plain_record(node, reading, event)
        on_branch = self.settings.limits and self._scale is not None and len(self._scale) == len(node.x)
        scale = cast(np.ndarray, self._scale) if on_branch else own_scale(self, node.x)
        record = self._with_prices(full, node.x, scale)
        if on_branch and event.kind == "regular" and len(met := self._met(node.x, scale)):
            names = {f"constraint.{self.settings.restrictions[i].name}": 1 for i in met}
            record = replace(record, kind="constraint", measures={**record.measures, **names})
        elif self.settings.limits and event.kind in ("regular", "at"):
            record = self._firm(node, record)
        if solved:
            self._estimates[record] = solved
        return record

    def _plain_record(self, node: Node, reading: EventTests, event: Event) -> tuple[Estimate | None, PointRecord]:
        """Its estimate, and the record without multipliers. Where nothing binds, they are the free model's."""
        if self._is_free_at(node.p):
            kept = np.append(self._own_unknowns, True)
            x, sensitivity = node.x[kept], node.sensitivity[kept[:-1]]
            jacobian = self._free.jacobian(x[:-1], node.p)
            full = self._free.record(Node(x, node.tangent[kept], jacobian, sensitivity, jacobian.solve), reading, event)
            return self._free._estimates.get(full), full
        # A Hopf point's Lyapunov coefficient is that of a system without constraints.
        full = super().record(node, reading, Event() if event.kind == "hopf" else event)
        measures = {**full.measures, **(event.measures if event.kind == "hopf" else {})}
        arrays = {**full.arrays, "solution": full.arrays["solution"][:, self._stored]}
        if self._is_held:
            count, ahead = len(reading.positive - set(event.tests)), self._ahead(reading)
            measures["defect"] = count - ahead if "family" not in measures or ahead else measures["defect"]
            leading = reading.spectrum[min(ahead, count) : count + _STORED]
            arrays["eigenvalues"] = leading[np.isfinite(leading)]
        own = PointRecord(
            event.kind, shown(full.parameters), shown(full.values), measures, shown(full.profiles), arrays
        )
        return self._estimates.get(full), own

    def _with_prices(self, point: PointRecord, x: np.ndarray, scale: np.ndarray) -> PointRecord:
        """With the multipliers at x. A penalty's breach counts among the errors."""
        (values, sizes, _), measures = self._sized(x, scale), dict(point.measures)
        if "error" in measures:
            breaches = -self._gauge.slacks(values)[:, 0] / sizes * (self.weights > 0)
            measures["error"] = max(measures["error"], float(breaches.max(initial=0.0)))
        profiles = dict(point.profiles)
        if self.space.spec.region or (profiles and any(DOMAIN in each.sites for each in self.settings.restrictions)):
            found = self._gauge.profiles(self.galerkin(float(x[-1])).parameters, x[None, :-1])
            profiles |= {name: np.array(row.reshape(-1)) for name, row in shown(found).items() if name not in profiles}
        costates = [x[place] if (place := self._costate(i)) is not None else 0.0 for i in range(len(self.weights))]
        arrays = {**point.arrays, WEIGHTS: np.array([self.weights, costates])}
        return replace(
            point, values=self._priced(point.values, values), measures=measures, profiles=profiles, arrays=arrays
        )

    def _priced(self, values: Mapping[str, float], gauged: Columns) -> dict[str, float]:
        """With the multipliers before the profit."""
        prices = {multiplier(each.name) for each in self.settings.restrictions}
        own = {name: max(float(row[0]), 0.0) + 0.0 for name, row in gauged.items() if name.partition(".")[0] in prices}
        entries, place = list(values.items()), [*values].index(PROFIT)
        return dict(entries[:place]) | own | dict(entries[place:])

    def _sized(self, x: np.ndarray, scale: np.ndarray) -> tuple[Columns, np.ndarray, float]:
        """See `Gauge.sized`. A branch asks for a point's margin and then for its record, so the last is kept."""
        parameters = self.galerkin(float(x[-1])).parameters
        key = np.concatenate([x, [*parameters.values()]])
        if self._last is None or not np.array_equal(self._last[0], key):
            self._last = key, self._gauge.sized(parameters, x[:-1], scale[:-1])
        return self._last[1]

    def _firm(self, node: Node, gentle: PointRecord) -> PointRecord:
        """A point of a branch as it is under a stiff penalty. Where that is lost, as beside a fold, it is left."""
        if not self.weights[self._followed].any() or gentle.measures.get("error", 0.0) <= self.settings.tolerance:
            return gentle
        fixed = self.posed(self.changed(node.p), parameter=None, limits=None, stability=False)
        if not (firm := pressed(fixed, np.append(node.u, 0.0), self.weights > 0)):
            return gentle
        arrays = {**firm.arrays, "eigenvalues": gentle.arrays["eigenvalues"]}
        return replace(firm, kind=gentle.kind, measures={**gentle.measures, **firm.measures}, arrays=arrays)

    def restore(self, record: PointRecord) -> tuple[Self, np.ndarray]:
        kept = record.arrays.get(WEIGHTS, np.empty((2, 0)))
        if kept.shape[1] != len(self.weights):  # it is a path's target, or a point of another model
            prices = np.array([record.values.get(multiplier(each.name), 0.0) for each in self.settings.restrictions])
            kept = np.array([prices * [each.exact for each in self.settings.restrictions], prices > 0])
        solution = np.zeros((len(record.arrays["solution"]), len(self._stored)))
        solution[:, self._stored] = record.arrays["solution"]
        for each, costate in zip(self.settings.restrictions, kept[1], strict=True):
            if each.exact:
                solution[:, self._names.index(holder(self.space.spec, each))] = costate
        whole = replace(record, arrays={**record.arrays, "solution": solution})
        problem, x = super(ConstrainedProblem, self.weighted(kept[0])).restore(whole)
        if self.settings.limits and problem.weights[~self.exact].any():
            firm = problem.firm_weights(x, own_scale(problem, x))
            softer = problem.weighted(np.where(~self.exact & (problem.weights > _SOFTER * firm), firm, problem.weights))
            if softer is not problem and (u := damped_newton(softer, x[:-1], float(x[-1])).u) is not None:
                return softer, np.append(u, x[-1])
        return problem, x

    def adopt(self, other: Self, x: np.ndarray) -> np.ndarray:
        x = super().adopt(other, x).copy()
        for i in np.flatnonzero(self.weights * other.weights).tolist():
            if (place := self._costate(i)) is not None:
                x[place] *= other.weights[i] / self.weights[i]
        return x

    def _ahead(self, reading: EventTests) -> int:
        """How many eigenvalues of the reading a saddle point has on the right. Only a game's are not left out.

        With P players, n states and constraints of order q, that is P n − q of (P + 1) n − 2q.
        """
        spec = self.space.spec
        if not spec.is_game:
            return 0
        states = np.count_nonzero(self._moving[self.fields] & (self.fields < self.space.states))
        return (len(reading.spectrum) + (len(spec.players) - 1) * int(states)) // 2

    def _met(self, x: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """The restrictions that start or cease to bind at x. One that has no slack and no price all along does not."""
        return np.flatnonzero(np.abs(self.margins(x, scale)) < _ON)

    def _unit(self, index: int, sizes: np.ndarray, stake: float) -> float:
        """The weight at which the whole size of a slack would cost about all of the profit."""
        rules = self.space.at({}).frame.rules
        extent = sum(rules[site].weights.sum() for site in self.settings.restrictions[index].sites)
        return float(stake / extent / max(sizes[index], 1e-100) ** 2)

    def _costate(self, index: int) -> int | None:
        """The unknown that holds an exact restriction."""
        name, unknowns = holder(self.space.spec, self.settings.restrictions[index]), self.space.spec.unknowns
        return int(np.flatnonzero(self.fields == unknowns.index(name))[0]) if name in unknowns else None

    @property
    def _is_held(self) -> bool:
        """Whether eigenvalues are wanted of a system whose index may be high."""
        return bool(self.settings.stability and self.weights.any() and self.exact.any())

    @cached_property
    def _followed(self) -> np.ndarray:
        """The restrictions that a branch takes under a gentle penalty."""
        return np.array([not (each.exact or each.on_controls) for each in self.settings.restrictions], bool)

    @cached_property
    def _own_unknowns(self) -> np.ndarray:
        """Those that the model has without its constraints."""
        return np.array(["<held" not in name for name in self.space.spec.unknowns])[self.fields]

    @cached_property
    def _free(self) -> ModelProblem:
        free = self.settings.free
        return free.on(self.space.of(free.space.spec, free.space.kernel))

    @cached_property
    def _gauge(self) -> Gauge:
        return Gauge(self.space, self.settings.restrictions)

    @cached_property
    def _names(self) -> list[str]:
        """The fields of the solutions that the base class records."""
        return [name for name in self.space.spec.unknowns if "<share" not in name]

    @cached_property
    def _stored(self) -> np.ndarray:
        """Which of those are the model's own."""
        return np.array(["<held" not in name for name in self._names])

    @cached_property
    def _moving(self) -> np.ndarray:
        """For each field, whether it has dynamics of its own. A linear control's share has none."""
        return ~self.space.algebraic & np.array(["<share" not in name for name in self.space.spec.unknowns])


class _WithShares(ConstrainedProblem, SingularProblem):
    """The same for a model with linear controls."""

    def _held_spectrum(self, x: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
        """With ρ/2 + i∞ for each singular control that fails Kelley's condition, as `singular.spectrum` explains."""
        exact, p = super()._held_spectrum(x, jacobian), float(x[-1])
        if self.space.spec.is_game:
            return exact
        shares = ~self._own[self.fields] & (self.fields < self.space.states)
        weights = (jacobian - self.jacobian(np.where(shares, 2.0, x[:-1]), p).dense()) * np.outer(shares, shares)
        softened = super()._held_spectrum(x, jacobian - _CHEAP * weights)
        fast = np.abs(softened) > 10 * np.abs(exact).max(initial=0.0)
        failing = np.count_nonzero(fast & (softened.real >= 0)) * (len(softened) > len(exact))
        return np.append(np.full(failing, complex(self.galerkin(p).discount / 2, np.inf)), exact)
