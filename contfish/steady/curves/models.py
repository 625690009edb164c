"""The fold and Hopf curves of a model, on a mesh that meets the tolerance."""

from functools import cached_property
from itertools import product
from typing import Self, cast
from weakref import WeakKeyDictionary

import numpy as np

from contfish.continuation.curve import Curve
from contfish.continuation.system import Event, EventTests, Node, Place, Rejected
from contfish.records import End, PointKind, PointRecord
from contfish.space.discretization import Galerkin
from contfish.space.error import resolution
from contfish.space.error.resolution import Estimate
from contfish.space.outputs.quantities import Quantities
from contfish.steady.curves.augmented import Site
from contfish.steady.curves.problem import CurveProblem
from contfish.steady.problem import ModelProblem

_ROUNDING = 1e-13
# How far the differences in their tests blur these points.
_DIFFERENCED = {PointKind.CUSP: 1e-8, PointKind.BAUTIN: 1e-7}


class ModelCurve(CurveProblem):
    """A fold or Hopf curve of a model, with an error estimate and a mesh that adapts."""

    steady: ModelProblem

    def conservative(self, site: Site) -> bool:
        """Eigenvalues pair as μ and ρ − μ, so 0 meets its partner where the discount rate ρ vanishes."""
        if not self.steady.space.spec.objective:
            return False
        p, q = self.plane.limits, self.plane.bounds
        nudged = product((site.p - 1e-7 * p.width, site.p + 1e-7 * p.width), (-1e-7 * q.width, 1e-7 * q.width))
        discounts = [self._galerkin(value, site.q + change).discount for value, change in nudged]
        return min(discounts) <= np.ptp(discounts)

    def bound_at(self, record: PointRecord) -> End:
        """Why a leg has ended: as for any curve, or at a corner, where the set of constraints that bind changes."""
        end = super().bound_at(record)
        if end is not End.STATE_BOUND:
            return end
        problem, x = self.restore(record)
        site = problem.site(x)
        held, point, scale = problem.held(site.q), np.append(site.u, site.p), np.append(problem.sizes, 1.0)
        on_constraint = held.margin(point, scale) < ModelProblem.margin(cast(ModelProblem, held), point, scale)
        return End.CORNER if on_constraint else end

    def record(self, node: Node, indicators: EventTests, event: Event) -> PointRecord:
        record = super().record(node, indicators, event)
        if not self.steady.space.spec.domain:
            return record
        estimate = self._estimate(node, record, event)
        record = record.with_measures(error=estimate.error)
        self._estimates[record] = estimate
        return record

    def refined(self, node: Node, record: PointRecord) -> Self | None:
        if not resolution.adaptive(self.steady.space):
            return None
        site, estimate = self.site(node.x), self._estimates[record]
        marked = resolution.hides_modes(self._galerkin(site.p, site.q), site.u)
        if not estimate.error <= self.steady.settings.tolerance / 2 and not estimate.local.max() < _ROUNDING:
            marked |= self.steady.space.mesh.worst(estimate.local)
        space = resolution.refined(self.steady.space, marked)
        return self.on(self.steady.on(space)) if space else None

    @cached_property
    def _estimates(self) -> WeakKeyDictionary[PointRecord, Estimate]:
        return WeakKeyDictionary()

    @cached_property
    def _finer(self) -> "ModelCurve":
        return self.on(self.steady.on(self.steady.space.finer))

    def _galerkin(self, p: float, q: float) -> Galerkin:
        return cast(Galerkin, self._dynamics(self.plane.limits.clip(p), self.plane.bounds.clip(q)))

    @np.errstate(all="ignore")
    def _estimate(self, node: Node, record: PointRecord, event: Event) -> Estimate:
        """Estimate a point's error by how far one Newton step on a finer mesh would move it."""
        fine, mesh, site, plane = self._finer, self.steady.space.mesh, self.site(node.x), self.plane
        place, n = Place(self, node.x, node.tangent).on(fine), fine.states
        try:
            change = fine._correction(place, record, event)
        except Rejected:
            return Estimate(np.inf, np.ones(len(mesh.widths)))
        moved = place.x + change
        p, q = float(moved[-1]), plane.value(moved[n])
        # A field that is all but 0 is measured in its unit, and κ, which ends at 0, by a part of its own.
        states = change[:n] / np.maximum(resolution.resolvable_sizes(place.x[:n], fine.steady.fields), 1e-3)
        shift = max(
            abs(p - site.p) / plane.limits.typical(site.p),
            abs(q - site.q) / plane.bounds.typical(site.q),
            *np.abs(change[n + 1 : -1]) / (2 * np.maximum(place.x[n + 1 : -1], 1e-2)),
        )
        before, after = self._galerkin(site.p, site.q), fine._galerkin(p, q)
        both = Quantities(before, site.u[None]), Quantities(after, (moved[:n] * fine.sizes)[None])
        values = resolution.relative_change(*both, self.steady.settings.tolerance / 10)
        error = resolution.error_from(max(resolution.field_error(after, states), shift, values), before)
        local = mesh.local_errors(fine.steady.space.embedded(states[None])[0])
        error = error if np.isfinite(change).all() else np.inf
        return Estimate(float(error), np.maximum(local, shift * mesh.widths**2))

    def _correction(self, place: Place, record: PointRecord, event: Event) -> np.ndarray:
        """Newton's step: across the curve, or at the value that defines the point, or to the test's zero."""
        x, plane = place.x, self.plane
        self.arrive(x)
        curve = Curve(self, plane.limits, np.maximum(np.abs(x[:-1]).max(), np.ones(len(x) - 1)))
        normal = place.direction
        if record.kind == PointKind.AT:
            held = self.states if record.parameters[plane.q] in plane.wanted else len(x) - 1
            normal = curve.scale * (np.arange(len(x)) == held)
        elif record.kind == PointKind.BOGDANOV_TAKENS and self.units.rate is not None:
            normal = curve.scale * (np.arange(len(x)) == len(x) - 2)
        node = curve.node(x, normal)
        change = -node.solve(np.append(self.residual(x[:-1], node.p), 0.0))
        if not event.tests or not record.is_critical:
            return change

        def test(distance: float) -> float:
            there = x + change + distance * node.tangent
            there[-1] = plane.limits.clip(there[-1])
            return self.indicators(there, node.jacobian).tests[event.tests[0]]

        distance = -test(0.0) * 2e-4 / (test(1e-4) - test(-1e-4))
        return change + distance * node.tangent if abs(distance) > _DIFFERENCED.get(record.kind, 0.0) else change
