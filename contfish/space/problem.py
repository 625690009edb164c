"""The steady states of a model, as a Problem for the engine."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self, cast
from weakref import WeakKeyDictionary

import numpy as np

from contfish.continuation.curve import Range, sensitivity
from contfish.continuation.steady import SteadyProblem, rounding
from contfish.continuation.system import Event, Node, Place, Reading
from contfish.errors import InputError
from contfish.linear.bordered import bordered
from contfish.linear.eigenvalues import eigenvectors, surplus
from contfish.linear.matrices import Dense, Matrix, Solvable, as_matrix
from contfish.model.specification import Specification
from contfish.records import PointRecord
from contfish.space import resolution, rings
from contfish.space.discretization import Discretization, Galerkin
from contfish.space.quantities import Quantities
from contfish.space.region import twolevel
from contfish.space.resolution import Estimate

_ROUNDING = 1e-13


@dataclass(frozen=True)
class Settings:
    tolerance: float
    stability: bool = True
    parameter: str | None = None
    limits: Range | None = None
    """The parameter's range. Without one, the error of a point is that at fixed parameters."""


class ModelProblem(SteadyProblem):
    def __init__(self, space: Discretization, settings: Settings) -> None:
        super().__init__(settings.parameter)
        self.space, self.settings, self.fields = space, settings, space.fields
        self._estimates: WeakKeyDictionary[PointRecord, Estimate] = WeakKeyDictionary()
        self._levels: twolevel.Levels | None = None

    def on(self, space: Discretization) -> Self:
        return self if space is self.space else type(self)(space, self.settings)

    def operator(self, changed: Mapping[str, float]) -> Galerkin:
        return self.space.at(changed)

    def galerkin(self, p: float) -> Galerkin:
        return cast(Galerkin, self.at(p))

    def reading(self, x: np.ndarray, jacobian: Solvable) -> Reading:
        """For a control problem, an eigenvalue that is not stable counts, even if it is not unstable."""
        spec, galerkin = self.space.spec, self.galerkin(float(x[-1]))
        if not self.settings.stability:
            return Reading()
        if not spec.objective:
            return super().reading(x, jacobian)
        if is_derived(spec):
            spectrum = self.tracker.strip(cast(Matrix, jacobian), galerkin.mass, galerkin.discount)
        else:
            spectrum = self.tracker.middle(cast(Matrix, jacobian), galerkin.mass, self.fields >= len(spec.states))
        # The eigenvalues that mirror these are left out, and are as large as the discount rate.
        noise = rounding(spectrum, cast(Matrix, jacobian), galerkin.mass) + 1e-11 * galerkin.discount
        return Reading(spectrum.real, -noise, spectrum)

    def margin(self, x: np.ndarray, scale: np.ndarray) -> float:
        galerkin = self.galerkin(float(x[-1]))
        low, high = galerkin.bounds
        margins = np.minimum(x[:-1] - low[self.fields], high[self.fields] - x[:-1]) / scale[:-1]
        margins[galerkin.frame.inlets] = np.inf
        return float(margins.min())

    def has_symmetry(self, x: np.ndarray) -> bool:
        return rings.turns_freely(self.galerkin(float(x[-1])), x[:-1])

    def values(self, u: np.ndarray, p: float) -> dict[str, float]:
        quantities = Quantities(self.galerkin(p), u[None])
        values = {name: float(value[0]) for name, value in quantities.values().items()}
        return values | ({"value": _value(quantities)} if self.space.spec.objective else {})

    def record(self, node: Node, reading: Reading, event: Event) -> PointRecord:
        spec, galerkin = self.space.spec, self.galerkin(node.p)
        quantities = Quantities(galerkin, node.u[None])
        count, extras, eigenvalues = self.stability(node, reading, event)
        if (family := int(event.measures.get("family", 0))) and (galerkin.discount or not spec.objective):
            # Rounding gives the zero eigenvalues of a continuum either sign. They are neither stable nor unstable.
            neutral = set(np.argsort(np.abs(reading.spectrum))[:family].tolist())
            count = len(set(reading.positive) - neutral) + (family if spec.objective else 0)
        measures: dict[str, float] = {}
        if spec.objective:
            ahead = 0 if is_derived(spec) else surplus(self.space.size)
            measures |= {"defect": count - ahead} if self.settings.stability else {}
            measures["value"] = _value(quantities)
            eigenvalues = eigenvalues[min(ahead, count) :]
        elif self.settings.stability:
            measures["unstable"] = count
        estimate = self._estimate(node, reading, event, quantities) if spec.domain else None
        record = PointRecord(
            event.kind,
            galerkin.parameters,
            {name: float(value[0]) for name, value in quantities.values().items()},
            measures | extras | ({"error": estimate.error} if estimate else {}),
            {name: np.array(profile.reshape(-1)) for name, profile in quantities.profiles().items()},
            {
                "solution": quantities.nodal[0].copy(),
                "eigenvalues": eigenvalues,
                **galerkin.frame.arrays,
            },
        )
        if estimate:
            self._estimates[record] = estimate
        return record

    def refined(self, node: Node, record: PointRecord) -> Self | None:
        if not resolution.adaptive(self.space):
            return None
        estimate = self._estimates[record]
        marked = np.zeros(len(self.space.mesh.widths), bool)
        if self.settings.stability:
            marked |= resolution.hides_modes(self.galerkin(node.p), node.u) | estimate.doubtful
        wanted = self.settings.tolerance / (1 if self.space.spec.region else 2)  # a region's error has its margin
        if not estimate.error <= wanted and not estimate.local.max() < _ROUNDING:
            marked |= resolution.worst(self.space.mesh, estimate.local)
        space = resolution.refined(self.space, marked)
        return self.on(space) if space else None

    def adopt(self, other: Self, x: np.ndarray) -> np.ndarray:
        if other.space.mesh == self.space.mesh:
            return x
        nodal = other.galerkin(float(x[-1])).nodal(x[None, :-1])
        return np.append(self.space.carried(nodal, other.space.mesh)[0], x[-1])

    def restore(self, record: PointRecord) -> tuple[Self, np.ndarray]:
        mesh, nodal = resolution.stored_mesh(record.arrays), record.arrays["solution"][None]
        problem = self.on(self.space.restored(mesh, record.parameters))
        if resolution.serves(problem.space, self.space):
            u = problem.space.restricted(nodal)[0]
        else:
            problem, u = self, self.space.carried(nodal, mesh)[0]
        x = np.append(u, record.parameters.get(self.parameter or "", 0.0))
        if self.parameter and "family" in record.measures and problem.has_symmetry(x):
            raise InputError(
                f"{record.label or self.space.spec.source}: the start is a pattern that can be turned round the "
                "domain, and continuing one is not supported yet. Start from a state that is the same all round, or "
                "trace a symmetric pattern on half of the domain, with closed ends."
            )
        return problem, x

    @cached_property
    def _finer(self) -> "ModelProblem":
        return self.on(self.space.finer)

    @np.errstate(all="ignore")
    def _estimate(self, node: Node, reading: Reading, event: Event, coarse: Quantities) -> Estimate:
        """One Newton step on a finer mesh tells how far the point would move there."""
        fine = self._finer
        place, limits = Place(self, node.x, node.tangent).on(fine), self.settings.limits
        x, change = place.x, self._correction(node, place, reading, event)
        sizes = resolution.resolvable_sizes(x[:-1], fine.fields)
        change[:-1] *= np.isfinite(sizes)
        local = fine.space.embedded((change[:-1] / sizes)[None])[0]
        errors = self.space.mesh.local_errors(local)
        if event.kind in ("hopf", "branch") and event.tests and limits:
            shift = self._crossing_shift(node, reading, event, fine, x + change, limits)
            change = change + shift * place.direction
            errors = np.maximum(errors, abs(shift) * self._roughness(node, reading.spectrum[event.tests[0]], x))
        moved = x + change
        p = limits.clip(moved[-1]) if limits else node.p
        error = max(
            resolution.field_error(fine.galerkin(node.p), change[:-1] / sizes),
            abs(change[-1]) / limits.typical(node.p) if limits else 0.0,
            resolution.relative_change(
                coarse, Quantities(fine.galerkin(p), moved[None, :-1]), self.settings.tolerance / 10
            ),
        )
        error = resolution.error_from(float(error), self.galerkin(node.p))
        if not np.isfinite(change).all():
            return Estimate(np.inf, errors)
        plain = self.space.spec.region and event.kind == "regular" and "family" not in event.measures
        return Estimate(error, errors, self._doubtful(node, reading, x + change) if plain else False)

    def _doubtful(self, node: Node, reading: Reading, x: np.ndarray) -> np.ndarray | bool:
        """A region's mesh may hold a state exactly, and still be too coarse for the sign of an eigenvalue near 0."""
        values = reading.spectrum[np.argsort(np.abs(reading.spectrum.real))]
        distances = np.abs(values.real)
        beyond = distances[distances > 10 * distances[:1].sum()]
        if not len(beyond) or (count := len(values) - len(beyond)) > 3 or not resolution.adaptive(self.space):
            return False
        count, crossing = int((np.abs(values[:count] - values[0]) <= 0.1 * abs(values[0])).sum()), values[0]
        if self._levels:
            change = self._perturbed(node, crossing, count, node.x, x, None)[1]
        else:
            fine = self._finer.galerkin(node.p)
            change = eigenvectors(fine.jacobian(x[:-1]), fine.mass, crossing)[0][0].real - crossing.real
        if not abs(change) > max(distances[0] / 3, self.settings.tolerance * beyond[0]):
            return False
        return resolution.worst(self.space.mesh, self._roughness(node, crossing, x))

    def _correction(self, node: Node, place: Place, reading: Reading, event: Event) -> np.ndarray:
        """Newton's step on the finer mesh, across the branch or, where the parameter is prescribed, at that one."""
        fine, u, p, limits = self._finer, place.x[:-1], node.p, self.settings.limits
        coarse, rate, b = node.jacobian, 0.0, np.append(-fine.residual(u, p), 0.0)
        sizes = resolution.resolvable_sizes(u, fine.fields)
        scale = np.append(np.where(np.isfinite(sizes), sizes, 1.0), limits.typical(p) if limits else 1.0)
        column, row = np.zeros(len(u)), np.append(np.zeros(len(u)), 1.0)
        if event.kind == "branch" or "family" in event.measures:  # singular: damp the neutral modes
            rate = 1e-2 * (np.sort(np.abs(reading.spectrum))[: len(event.tests) + 2].max(initial=0.0) or 1.0)
            coarse = self._damped(node.u, p, rate)
        elif limits and event.kind != "at":
            column, row = sensitivity(fine.residual, u, p, limits), place.direction / scale**2
        if self.space.spec.region and len(u) > twolevel.SMALL:
            self._levels = self._levels or twolevel.Levels(self.space, fine.galerkin(p), u)
            linearized = twolevel.Linearized(fine.galerkin(p), u, rate)
            if (step := self._levels.solve(coarse, linearized, column, row, b, scale)) is not None:
                return step
            self._levels = None
        jacobian = fine._damped(u, p, rate)
        return bordered(jacobian, column, row, scale)(b) if column.any() else np.append(jacobian.solve(b[:-1]), 0.0)

    def _roughness(self, node: Node, crossing: complex, x: np.ndarray) -> np.ndarray:
        """Each piece's part in the error of an eigenvalue. Its mode may be singular where the state is smooth."""
        mesh, fine = self.space.mesh, self._finer.galerkin(node.p)
        if not self._levels:
            return mesh.widths**2
        values, right, _ = eigenvectors(cast(Matrix, node.jacobian), self.galerkin(node.p).mass, crossing)
        waves = self._levels.short_waves(twolevel.Linearized(fine, x[:-1], 0.0), cast(Matrix, fine.mass), values, right)
        local = mesh.local_errors(np.hstack(list(fine.space.embedded(np.vstack([waves.real.T, waves.imag.T])))))
        return local / (local.max() + 1e-300)

    def _damped(self, u: np.ndarray, p: float, rate: float) -> Matrix:
        jacobian, mass = self.jacobian(u, p), self.galerkin(p).mass
        assert mass is not None
        return as_matrix(jacobian.sparse() - rate * mass.sparse()) if rate else jacobian

    def _crossing_shift(
        self, node: Node, reading: Reading, event: Event, fine: "ModelProblem", x: np.ndarray, limits: Range
    ) -> float:
        """How far along the tangent the finer mesh moves the place at which an eigenvalue crosses."""
        index = event.tests[0]
        crossing, noise = reading.spectrum[index], np.abs(np.broadcast_to(reading.threshold, len(reading.tests))[index])

        def growth(problem: ModelProblem, x: np.ndarray) -> float:
            p = limits.clip(float(x[-1]))
            return float(eigenvectors(problem.jacobian(x[:-1], p), problem.galerkin(p).mass, crossing)[0][0].real)

        h = 1e-5 if limits.low < node.p + 1e-5 * node.tangent[-1] < limits.high else -1e-5
        if self._levels:
            count = int(event.measures.get("multiplicity", 1))
            change, difference = self._perturbed(node, crossing, count, node.x + h * node.tangent, x, limits)
        else:
            change, difference = (growth(*at) - crossing.real for at in ((self, node.x + h * node.tangent), (fine, x)))
        slope = change / h
        return -difference / slope if abs(difference) > 1e-12 * abs(slope) + 10 * noise and slope else 0.0

    def _perturbed(
        self, node: Node, crossing: complex, count: int, ahead: np.ndarray, x: np.ndarray, limits: Range | None
    ) -> list[float]:
        """To first order, how much eigenvalues grow on the way `ahead`, and to x on the finer mesh, unassembled."""
        p, q = (limits.clip(float(each[-1])) if limits else node.p for each in (ahead, x))
        mass, there, fine = self.galerkin(node.p).mass, self.galerkin(p), self._finer.galerkin(q)
        assert self._levels is not None
        values, right, left = eigenvectors(cast(Matrix, node.jacobian), mass, crossing, count)
        loads = (
            there.jacobian(ahead[:-1]) @ right - cast(Matrix, there.mass) @ right * values,
            self._levels.refined_loads(twolevel.Linearized(fine, x[:-1], 0.0), cast(Matrix, fine.mass), values, right),
        )
        inertia = Dense(left.conj().T @ (cast(Matrix, mass) @ right))
        return [float(inertia.solve(left.conj().T @ load).trace().real) / count for load in loads]


def is_derived(spec: Specification) -> bool:
    """Whether the canonical system is Pontryagin's throughout, and so has a symmetric spectrum."""
    laws = (control.law for control in spec.controls.values())
    return not any(laws) and not any(state.costate_sources for state in spec.states.values())


def _value(quantities: Quantities) -> float:
    """That of staying for ever; NaN without discounting."""
    discount = quantities.galerkin.discount
    return float(quantities.objective[0]) / discount if discount > 0 else np.nan
