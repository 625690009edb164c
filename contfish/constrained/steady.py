"""The steady states of a model with constraints, as a Problem whose equations change where one starts to bind."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self, cast
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from contfish.constrained.binding import FOLLOWED, Binding, BindingProblem
from contfish.constrained.rewriting import holder, restricted, restrictions, unconstrained
from contfish.constrained.slacks import Columns
from contfish.constrained.spectrum import finite_eigenvalues
from contfish.constrained.stiffening import pressed
from contfish.continuation.newton import damped_newton
from contfish.continuation.scales import own_scale
from contfish.continuation.system import Event, EventTests, MonitoredNode, Node, Operator, Place, Residual
from contfish.control.direct.inequalities import multiplier
from contfish.errors import InputError
from contfish.linear.matrices import Matrix, Solvable
from contfish.model.layout import PROFIT
from contfish.model.specification import DOMAIN, Specification
from contfish.records import End, PointKind, PointRecord
from contfish.singular.rewriting import is_spread, linear_controls, regularized, shown, with_fractions, without_zeros
from contfish.singular.spectrum import stable_half
from contfish.singular.steady import SingularProblem
from contfish.space.maxima import check_maxima
from contfish.space.meshing import first_space
from contfish.steady.base import STORED
from contfish.steady.problem import ModelProblem, Settings

WEIGHTS = "constraint_weights"
"""The array of a point that has the weight of each restriction, and then the costate that holds it."""

_ON = 1e-7  # the relative distance within which a point is where a constraint starts or ceases to bind
_CLEAR = 0.05  # a relative slack at the quadrature points that no dip between them would use up
_HOP = 1e-5  # how far beyond such a point a branch goes on, as a fraction of the parameter's range
_SOFTER = 8.0  # a stored penalty that is so many times too stiff for a branch is softened
_CHEAP = 1e-6  # the regularization at which the eigenvalues of a singular control are far beyond the finite ones


def constrained_problem(spec: Specification, settings: Settings) -> "ConstrainedProblem":
    """The steady Problem in which nothing binds. It has all restrictions, since a branch must keep its fields."""
    own = tuple(each for each in restrictions(spec) if not each.at_horizon)
    plain = without_zeros(unconstrained(spec), settings.parameter)
    written = restricted(plain, dict.fromkeys(own, 0.0))
    check_maxima((first := first_space(regularized(plain))).at({}))
    if is_spread(plain) or linear_controls(written) != linear_controls(plain):
        raise InputError(
            f"{spec.source}: with [constraints], steady states are not supported for a linear control that acts all "
            "over a domain or along a shore. Give it a convex cost."
        )
    first, space = first.entire, first.of(regularized(written)).entire
    if not linear_controls(plain):
        binding = Binding(**vars(settings), restrictions=own, free=ModelProblem(first, settings))
        return ConstrainedProblem(space, binding)
    free = SingularProblem(first.of(with_fractions(plain)), settings, first)
    binding = Binding(**vars(settings), restrictions=own, free=free)
    return _WithLinearControls(space.of(with_fractions(written)), binding, space)


class ConstrainedProblem(BindingProblem):
    """Steady states under constraints. Where none binds, the model without them does the work, to the same results."""

    _scale: np.ndarray | None = None
    """That of the branch, when it last asked for a margin."""
    _is_own = True
    """Whether its dynamics are those of its own parameters."""
    _zeros: tuple[Columns, Columns] | None = None
    """Values and profiles that hold the multipliers, if nothing binds. They are then the same at every point."""

    def residual(self, u: np.ndarray, p: float) -> np.ndarray:
        if not (self.settings.limits and self._is_free_at(p)):
            return super().residual(u, p)
        residual = u.copy()
        residual[self._own_unknowns] = self._free.residual(u[self._own_unknowns], p)
        return residual

    def jacobian(self, u: np.ndarray, p: float) -> Matrix:
        if not (self.settings.limits and self._is_free_at(p)):
            return super().jacobian(u, p)
        return _Padded(self._free.jacobian(u[self._own_unknowns], p), self._own_unknowns)

    def residual_near(self, x: np.ndarray) -> Residual:
        """Differences in the parameter must not reach across a penalty's kink, which lies as near as the breach."""
        if not self.weights[self._followed].any():
            return self.residual
        here = float(x[-1])

        def residual(u: np.ndarray, p: float) -> np.ndarray:
            base = self.residual(u, here)
            return base + (self.residual(u, here + (p - here) / FOLLOWED) - base) * FOLLOWED

        return residual

    def margin(self, x: np.ndarray, scale: np.ndarray) -> float:
        self._scale = scale
        prices = (x[i] / scale[i] for i in map(self._costate, np.flatnonzero(self.weights * self.exact).tolist()) if i)
        if not self.settings.limits and (least := min(prices, default=0.0)) < -_CLEAR:  # a search needs no more
            return float(least)
        own = _CLEAR if self._is_clear(x) else float(self.margins(x, scale).min(initial=np.inf))
        return min(super().margin(x, scale), own)

    def _is_clear(self, x: np.ndarray) -> bool:
        """Whether nothing binds or is near to it, as one quick look tells."""
        if self._binds:
            return False
        parameters = self.at(float(x[-1])).parameters
        if (key := np.append(x, [*parameters.values()]).tobytes()) not in self._cleared:
            if not self._gauge.clearance(parameters, x[:-1]) > _CLEAR:
                return False
            self._cleared.append(key)
        return True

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

    def indicators(self, x: np.ndarray, jacobian: Solvable) -> EventTests:
        if self._is_free_at(float(x[-1])):
            return self._free.indicators(x[self._own_entries], self._free_jacobian(x, jacobian))
        if not self._is_held:
            return super().indicators(x, jacobian)
        spectrum = self._held_spectrum(x, cast(Matrix, jacobian).dense())
        sizes = np.nan_to_num(np.abs(spectrum), posinf=0.0)
        noise = 1e-11 * (sizes + self.galerkin(float(x[-1])).discount) + 1e-15 * sizes.max(initial=0.0)
        return EventTests(spectrum.real, -noise, spectrum)

    def _is_free_at(self, p: float) -> bool:
        """Whether the free model can stand in: nothing binds, and no curve has moved a second parameter."""
        return not self._binds and (
            self._is_own or self._free.at(p).parameters.items() <= self.at(p).parameters.items()
        )

    def with_dynamics(self, at: Callable[[float], Operator]) -> Self:
        other = super().with_dynamics(at)
        other._is_own = False
        return other

    def _free_jacobian(self, x: np.ndarray, jacobian: Solvable) -> Matrix:
        if isinstance(jacobian, _Padded):
            return jacobian.inner
        return self._free.jacobian(x[:-1][self._own_unknowns], float(x[-1]))

    def _free_node(self, node: Node) -> Node:
        own, jacobian = self._own_entries, self._free_jacobian(node.x, node.jacobian)
        return Node(node.x[own], node.tangent[own], jacobian, node.sensitivity[own[:-1]], jacobian.solve)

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
        scale = own_scale(problem, x)
        if not problem._is_clear(x) and problem.margins(x, scale).min(initial=np.inf) < -_ON:
            return None
        return problem._with_prices(point, x, scale)

    @property
    def stretch(self) -> int:
        return 1 if self._binds else self._free.stretch

    def records(self, points: Sequence[MonitoredNode]) -> list[PointRecord]:
        if not (points and self._is_free_at(points[0].node.p)):
            return [self._completed(point, *self._bound_record(point)) for point in points]
        free = self._free.records([replace(point, node=self._free_node(point.node)) for point in points])
        return [self._completed(point, each, each) for point, each in zip(points, free, strict=True)]

    def refined(self, node: Node, record: PointRecord) -> Self | None:
        if not self._is_free_at(node.p):
            return super().refined(node, self._estimated.get(record, record))
        if (free := self._free.refined(self._free_node(node), self._estimated.get(record, record))) is None:
            return None
        finer = self.on(self.space.on(free.space.mesh).of(self.space.spec, self.space.kernel))
        finer._free = free  # it may differ in more than its mesh
        return finer

    def _completed(self, point: MonitoredNode, estimated: PointRecord, record: PointRecord) -> PointRecord:
        """Add the multipliers to a record, and make it an event if a constraint starts or ceases to bind there."""
        node, kind = point.node, point.event.kind
        on_branch = self.settings.limits and self._scale is not None and len(self._scale) == len(node.x)
        scale = cast(np.ndarray, self._scale) if on_branch else own_scale(self, node.x)
        record = self._with_prices(record, node.x, scale)
        near = on_branch and kind == PointKind.REGULAR and not self._is_clear(node.x)
        if near and len(met := self._met(node.x, scale)):
            names = {f"constraint.{self.settings.restrictions[i].name}": 1 for i in met}
            record = replace(record, kind=PointKind.CONSTRAINT, measures={**record.measures, **names})
        elif self.settings.limits and kind in (PointKind.REGULAR, PointKind.AT):
            record = self._firm(node, record)
        self._estimated[record] = estimated
        return record

    def _bound_record(self, point: MonitoredNode) -> tuple[PointRecord, PointRecord]:
        """The record of a point at which constraints bind: for the rewritten model, and in the model's own terms."""
        indicators, event = point.indicators, point.event
        # A Hopf point's Lyapunov coefficient is that of a system without constraints.
        (full,) = super().records([replace(point, event=Event()) if event.kind == PointKind.HOPF else point])
        measures = {**full.measures, **(event.measures if event.kind == PointKind.HOPF else {})}
        arrays = {**full.arrays, "solution": full.arrays["solution"][:, self._stored]}
        if self._is_held:
            count, ahead = len(indicators.positive - set(event.tests)), self._ahead(indicators)
            measures["defect"] = count - ahead if "family" not in measures or ahead else measures["defect"]
            leading = indicators.spectrum[min(ahead, count) : count + STORED]
            arrays["eigenvalues"] = leading[np.isfinite(leading)]
        parameters, values, profiles = shown(full.parameters), shown(full.values), shown(full.profiles)
        return full, PointRecord(event.kind, parameters, values, measures, profiles, arrays)

    def _with_prices(self, point: PointRecord, x: np.ndarray, scale: np.ndarray) -> PointRecord:
        """Add the multipliers at x to a record. A penalty's breach counts among the errors."""
        measures, profiles = dict(point.measures), dict(point.profiles)
        if self._binds or not self._zeros:
            (values, sizes, _), found = self._sized(x, scale), {}
            if "error" in measures:
                breaches = -self._gauge.slacks(values)[:, 0] / sizes * (self.weights > 0)
                measures["error"] = max(measures["error"], float(breaches.max(initial=0.0)))
            if self.space.spec.region or (profiles and any(DOMAIN in g.sites for g in self.settings.restrictions)):
                found = shown(self._gauge.profiles(self.galerkin(float(x[-1])).parameters, x[None, :-1]))
            self._zeros = None if self._binds else (values, found)
        else:
            values, found = self._zeros
        profiles |= {name: np.array(row.reshape(-1)) for name, row in found.items() if name not in profiles}
        costates = [x[place] if (place := self._costate(i)) is not None else 0.0 for i in range(len(self.weights))]
        arrays = {**point.arrays, WEIGHTS: np.array([self.weights, costates])}
        priced = self._priced(point.values, values)
        return replace(point, values=priced, measures=measures, profiles=profiles, arrays=arrays)

    def _priced(self, values: Mapping[str, float], gauged: Columns) -> dict[str, float]:
        """A point's values, with the multipliers put in before the profit."""
        prices = {multiplier(each.name) for each in self.settings.restrictions}
        own = {name: max(float(row[0]), 0.0) + 0.0 for name, row in gauged.items() if name.partition(".")[0] in prices}
        entries, place = list(values.items()), [*values].index(PROFIT)
        return dict(entries[:place]) | own | dict(entries[place:])

    def _firm(self, node: Node, gentle: PointRecord) -> PointRecord:
        """A point of a branch as it is under a stiff penalty. Where that is lost, as beside a fold, it is left."""
        if not self.weights[self._followed].any() or gentle.error <= self.settings.tolerance:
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

    def _ahead(self, indicators: EventTests) -> int:
        """How many eigenvalues of the reading a saddle point has on the right. Only a game's are not left out.

        With P players, n states and constraints of order q, that is P n − q of (P + 1) n − 2q.
        """
        spec = self.space.spec
        if not spec.is_game:
            return 0
        states = np.count_nonzero(self._moving[self.fields] & ~self.space.canonical.backward[self.fields])
        return (len(indicators.spectrum) + (len(spec.players) - 1) * int(states)) // 2

    def _met(self, x: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """The restrictions that start or cease to bind at x. One that has no slack and no price all along does not."""
        return np.flatnonzero(np.abs(self.margins(x, scale)) < _ON)

    @property
    def _is_held(self) -> bool:
        """Whether eigenvalues are wanted of a system whose index may be high."""
        return bool(self.settings.stability and self._binds and self.exact.any())

    @cached_property
    def _own_unknowns(self) -> np.ndarray:
        """A mask of the unknowns that the model has without its constraints."""
        return np.array(["<held" not in name for name in self.space.spec.unknowns])[self.fields]

    @cached_property
    def _free(self) -> ModelProblem:
        free = self.settings.free
        return free.on(self.space.of(free.space.spec, free.space.kernel))

    @cached_property
    def _binds(self) -> bool:
        return bool(self.weights.any())

    @cached_property
    def _own_entries(self) -> np.ndarray:
        """A mask of the model's own unknowns, and of the parameter after them."""
        return np.append(self._own_unknowns, True)

    @cached_property
    def _cleared(self) -> deque[bytes]:
        """The last points that were clear. A branch asks for the margins of a stretch, and then for its records."""
        return deque(maxlen=2 * self._free.stretch)

    @cached_property
    def _estimated(self) -> WeakKeyDictionary[PointRecord, PointRecord]:
        """The record that each was made from, to which its error estimate belongs."""
        return WeakKeyDictionary()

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
        """A mask of the fields that have dynamics of their own. A linear control's fraction has none."""
        return ~self.space.canonical.algebraic & np.array(["<share" not in name for name in self.space.spec.unknowns])


class _Padded:
    """A matrix among the `own` unknowns, and the identity among the others."""

    def __init__(self, inner: Matrix, own: np.ndarray) -> None:
        self.inner, self._own, self.size = inner, own, len(own)

    def solve(self, b: np.ndarray) -> np.ndarray:
        return self._with(b, self.inner.solve(b[self._own]))

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        return self._with(x, self.inner @ x[self._own])

    def dense(self) -> np.ndarray:
        whole = np.eye(self.size)
        whole[np.ix_(self._own, self._own)] = self.inner.dense()
        return whole

    def sparse(self) -> sp.csr_array:
        spread = sp.eye_array(self.size, format="csc")[:, self._own]
        return sp.csr_array(spread @ self.inner.sparse() @ spread.T + sp.diags_array(1.0 - self._own))

    def _with(self, whole: np.ndarray, part: np.ndarray) -> np.ndarray:
        whole = whole.astype(part.dtype)
        whole[self._own] = part
        return whole


class _WithLinearControls(ConstrainedProblem, SingularProblem):
    """Steady states under constraints, of a model with linear controls."""

    def _held_spectrum(self, x: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
        """The finite eigenvalues, and ρ/2 + i∞ for each control that fails Kelley's condition (`singular.spectrum`)."""
        exact, p = super()._held_spectrum(x, jacobian), float(x[-1])
        if self.space.spec.is_game:
            return exact
        fractions = ~self._own[self.fields] & ~self.space.canonical.backward[self.fields]
        beyond = self.jacobian(np.where(fractions, 2.0, x[:-1]), p).dense()
        weights = (jacobian - beyond) * np.outer(fractions, fractions)
        softened = super()._held_spectrum(x, jacobian - _CHEAP * weights)
        fast = np.abs(softened) > 10 * np.abs(exact).max(initial=0.0)
        failing = np.count_nonzero(fast & (softened.real >= 0)) * (len(softened) > len(exact))
        return np.append(np.full(failing, complex(self.galerkin(p).discount / 2, np.inf)), exact)
