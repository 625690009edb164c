"""The steady states of a model, as a Problem for the engine."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self, cast
from weakref import WeakKeyDictionary

import numpy as np

from contfish.continuation.parameter import Range
from contfish.continuation.system import Event, EventTests, MonitoredNode, Node
from contfish.errors import InputError
from contfish.linear.eigenvalues import surplus
from contfish.linear.matrices import Matrix, Solvable
from contfish.model.expressions.tree import Number
from contfish.model.parameters import resolve
from contfish.model.specification import Specification
from contfish.records import PointRecord
from contfish.space.discretization import Discretization, Galerkin, stretches
from contfish.space.error import resolution
from contfish.space.error.estimator import Estimator
from contfish.space.error.resolution import Estimate
from contfish.space.mesh import AnyMesh
from contfish.space.meshing import first_space
from contfish.space.outputs.accounts import free_splits, steady_values
from contfish.space.outputs.quantities import Quantities
from contfish.steady import rings
from contfish.steady.base import SteadyProblem, rounding
from contfish.steady.conserved.holding import Totals
from contfish.steady.conserved.totals import HeldGalerkin
from contfish.steady.imperfection import mesh_imperfection
from contfish.steady.neutral import Neutral
from contfish.steady.sketching import Sketcher

_ROUNDING = 1e-13  # a relative error that no finer mesh would lessen
_STRETCH = 8  # points on a mesh that are recorded together
_STRETCH_UNKNOWNS = 8000  # of all those points. Beyond it, arithmetic outweighs the overhead that they would share
_CRITICAL = 0.02  # the ratio of the two slowest rates below which a branch point may be near
_IMPERFECTION = "imperfection"


@dataclass(frozen=True)
class Settings:
    """What is asked of a model's steady states, on whichever mesh."""

    tolerance: float
    stability: bool = True
    parameter: str | None = None
    limits: Range | None = None
    """The parameter's range. Without one, the error of a point is that at fixed parameters."""
    estimated: bool = True
    """Whether points get their errors. A mesh that adapts needs them."""
    totals: Totals | None = None
    """The conserved totals that are held."""
    neutral: Neutral | None = None


class ModelProblem(SteadyProblem):
    """The steady states of a model on one mesh, with their stability, values and errors."""

    def __init__(self, space: Discretization, settings: Settings) -> None:
        super().__init__(settings.parameter, settings.totals, settings.neutral)
        self.space, self.settings, self.fields = space, settings, space.fields
        self._estimates: WeakKeyDictionary[PointRecord, Estimate] = WeakKeyDictionary()
        self._hidden: WeakKeyDictionary[Node, np.ndarray] = WeakKeyDictionary()
        self.imperfection: np.ndarray | None = None
        """A load that is taken off F, near a branch point that this mesh would unfold."""
        self._examined = np.inf  # the slowest rate at which such a point was last looked for
        self._clear = 0  # points in a row that lay far from any

    def on(self, space: Discretization) -> Self:
        return self if space is self.space else type(self)(space, self.settings)

    def operator(self, changed: Mapping[str, float]) -> Galerkin:
        return HeldGalerkin(self.space, self.totals, changed) if self.totals else self.space.at(changed)

    def holding(self, totals: Totals | None, neutral: Neutral | None = None) -> Self:
        if totals is self.totals and neutral == self.neutral:
            return self
        return type(self)(self.space, replace(self.settings, totals=totals, neutral=neutral))

    def residual(self, u: np.ndarray, p: float) -> np.ndarray:
        residual = self.at(p).residual(u)
        return residual if self.imperfection is None else residual - self.imperfection

    def reaches(self, p: float) -> bool:
        return not self.space.moving_mesh or self.space.moving_mesh.reaches(resolve(self.space.spec, self.changed(p)))

    def afresh(self, p: float) -> Self:
        values = {name: Number(value) for name, value in self.changed(p).items()}
        spec = replace(self.space.spec, parameters={**self.space.spec.parameters, **values})
        return self.on(first_space(spec) if self.space.condensed else first_space(spec).entire)

    def room(self, p: float) -> float:
        moving_mesh = self.space.moving_mesh
        return moving_mesh.narrowest(resolve(self.space.spec, self.changed(p))) if moving_mesh else np.inf

    def galerkin(self, p: float) -> Galerkin:
        return cast(Galerkin, self.at(p))

    def indicators(self, x: np.ndarray, jacobian: Solvable) -> EventTests:
        """The real parts of the leading eigenvalues. For a control problem, one that is merely not stable counts."""
        spec, galerkin = self.space.spec, self.galerkin(float(x[-1]))
        if not self.settings.stability:
            return EventTests()
        if spec.has_nonlinear_transport or self.space.canonical.algebraic.any():
            self.tracker.sketch = partial(self._sketcher.at, galerkin, x[:-1])
        if not spec.objective:
            return super().indicators(x, jacobian)
        if self._derived_throughout:
            spectrum = self.tracker.strip(cast(Matrix, jacobian), galerkin.mass, galerkin.discount, self.space.fields)
        else:
            spectrum = self.tracker.middle(cast(Matrix, jacobian), galerkin.mass, self._costates)
        # The eigenvalues that mirror these are left out, and are as large as the discount rate.
        noise = rounding(spectrum, cast(Matrix, jacobian), galerkin.mass) + 1e-11 * galerkin.discount
        return EventTests(spectrum.real, -noise, spectrum)

    def margin(self, x: np.ndarray, scale: np.ndarray) -> float:
        galerkin = self.galerkin(float(x[-1]))
        u, (low, high) = x[:-1], (bound[self.space.fields] for bound in galerkin.bounds)
        if len(inlets := galerkin.frame.inlets):
            inlets = np.isin(self.space.elimination.kept, inlets) if self.space.condensed else inlets
            low[inlets], high[inlets] = -np.inf, np.inf
        margins = np.minimum(u - low, high - u) / scale[:-1]
        return float(margins[margins.argmin()])

    def has_symmetry(self, x: np.ndarray) -> bool:
        return rings.turns_freely(self.galerkin(float(x[-1])), x[:-1])

    def values(self, u: np.ndarray, p: float) -> dict[str, float]:
        quantities = Quantities(galerkin := self.galerkin(p), u[None])
        values = {name: float(value[0]) for name, value in quantities.values().items()}
        return values | (_worth(galerkin, quantities, 0) if self.space.spec.objective else {})

    @property
    def stretch(self) -> int:
        """Steps that ran ahead are lost when the mesh changes, and each holds its factors."""
        spec = self.space.spec
        singly = type(self).record is not ModelProblem.record  # `records` would pass over such a method
        if singly or spec.region or self.space.moving_mesh or (spec.domain and not self._is_plain):
            return 1
        return max(1, min(_STRETCH if spec.domain else 4 * _STRETCH, _STRETCH_UNKNOWNS // self.space.size))

    def record(self, node: Node, indicators: EventTests, event: Event) -> PointRecord:
        return self.records([MonitoredNode(node, indicators, event)])[0]

    def records(self, points: Sequence[MonitoredNode]) -> list[PointRecord]:
        galerkins = [self.galerkin(point.node.p) for point in points]
        parts = stretches(galerkins)
        return [record for part, joint in parts for record in self._together(points[part], galerkins[part], joint)]

    def _together(
        self, points: Sequence[MonitoredNode], galerkins: Sequence[Galerkin], joint: Galerkin
    ) -> Iterator[PointRecord]:
        """The records of points that `joint` evaluates at once. `galerkins` are their own."""
        nodes, estimates = [point.node for point in points], list[Estimate]()
        quantities = Quantities(joint, u := np.array([node.u for node in nodes]))
        if self.space.spec.domain and self.settings.estimated:
            all_indicators, events = [point.indicators for point in points], [point.event for point in points]
            estimates = self._estimator.estimates(nodes, all_indicators, events, quantities)
        if len(points) > 1 and self.settings.stability and resolution.adaptive(self.space):
            self._hidden.update(zip(nodes, resolution.hides_modes(joint, u), strict=True))
        values, profiles = quantities.values(), quantities.profiles()
        rows = np.array([*values.values()], float).T.tolist()
        kept = self.kept_arrays() | ({} if self.imperfection is None else {_IMPERFECTION: self.imperfection})
        for i, (point, galerkin) in enumerate(zip(points, galerkins, strict=True)):
            measures, eigenvalues = self._measures(point, galerkin, quantities, i)
            if estimates:
                measures["error"] = max(estimates[i].error, self.totals.error if self.totals else 0.0)
            own = {name: np.array(each[i] if each.ndim > 1 else each).reshape(-1) for name, each in profiles.items()}
            arrays = {"solution": quantities.nodal[i].copy(), "eigenvalues": eigenvalues, **galerkin.frame.arrays}
            reported = dict(zip(values, rows[i], strict=True))
            record = PointRecord(point.event.kind, galerkin.parameters, reported, measures, own, arrays | kept)
            if estimates:
                self._estimates[record] = estimates[i]
            yield record

    def _measures(
        self, point: MonitoredNode, galerkin: Galerkin, quantities: Quantities, row: int
    ) -> tuple[dict[str, float], np.ndarray]:
        """The point's stability, its value and its event's measures, and the eigenvalues to keep."""
        spec, indicators = self.space.spec, point.indicators
        count, extras, eigenvalues = self.stability(point.node, indicators, point.event)
        if (family := int(point.event.measures.get("family", 0))) and (galerkin.discount or not spec.objective):
            # Rounding gives the zero eigenvalues of a continuum either sign. They are neither stable nor unstable.
            neutral = set(np.argsort(np.abs(indicators.spectrum))[:family].tolist())
            count = len(set(indicators.positive) - neutral) + (family if spec.objective else 0)
        if not spec.objective:
            return {"unstable": count, **extras} if self.settings.stability else extras, eigenvalues
        if splits := free_splits(galerkin, point.node.u):
            extras["family"] = extras.get("family", 0) + splits
        ahead = 0 if self._derived_throughout else surplus(self._costates)
        defect = {"defect": count - ahead} if self.settings.stability else {}
        return {**defect, **_worth(galerkin, quantities, row), **extras}, eigenvalues[min(ahead, count) :]

    def refined(self, node: Node, record: PointRecord) -> Self | None:
        """Along a branch, that may also be the same mesh with a mode pinned, or with its imperfection taken off."""
        if not (self.settings.limits and self._is_plain):
            return self._on_finer_mesh(node, record)
        if not self.space.spec.objective and (neutral := self.neutral_at(node, record)) != self.neutral:
            return self.holding(self.totals, neutral)
        if self.space.spec.domain and not self.neutral and (other := self._for_branch_point(node, record)):
            return other
        finer = self._on_finer_mesh(node, record)
        if finer and self.imperfection is not None:
            return finer._perfected(finer.adopt(self, node.x)) or finer
        return finer

    def _for_branch_point(self, node: Node, record: PointRecord) -> Self | None:
        """The problem without the mesh's imperfection as one real eigenvalue nears 0, and with it again afterwards."""
        slowest, following = np.sort(np.append(np.abs(record.arrays["eigenvalues"]), [np.inf, np.inf]))[:2]
        if not slowest < 5 * _CRITICAL * following < np.inf:
            self._examined, self._clear = np.inf, self._clear + 1
            return None if self.imperfection is None or self._clear < 3 else self._less(None)
        slowest, self._clear = max(slowest, 1e-6 * following), 0
        if self.imperfection is not None or not slowest < min(_CRITICAL * following, self._examined / 30):
            return None
        self._examined = slowest
        return self._perfected(node.x)

    def _perfected(self, x: np.ndarray) -> Self | None:
        assert self.settings.limits is not None
        load = mesh_imperfection(self, self.on(self.space.finer), x, self.settings.limits)
        return None if load is None else self._less(load)

    def _less(self, imperfection: np.ndarray | None) -> Self:
        problem = type(self)(self.space, self.settings)
        problem.imperfection = imperfection
        return problem

    def _on_finer_mesh(self, node: Node, record: PointRecord) -> Self | None:
        if not resolution.adaptive(self.space):
            return None
        estimate = self._estimates[record]
        marked = np.zeros(len(self.space.mesh.widths), bool)
        if self.settings.stability:
            marked |= self.hides_modes(node) | estimate.doubtful
        wanted = self.settings.tolerance / (1 if self.space.spec.region else 2)  # a region's error has its margin
        if not estimate.error <= wanted and not estimate.local.max() < _ROUNDING:
            marked |= self.space.mesh.worst(estimate.local)
        space = resolution.refined(self.space, marked)
        return self.on(space) if space else None

    def hides_modes(self, node: Node) -> np.ndarray:
        """The pieces of the mesh that are too coarse for an unstable wave."""
        return self._hidden[node] if node in self._hidden else resolution.hides_modes(self.galerkin(node.p), node.u)

    def adopt(self, other: Self, x: np.ndarray) -> np.ndarray:
        p, alike = float(x[-1]), other.space.moving_mesh is self.space.moving_mesh
        if alike and other.space.mesh == self.space.mesh:
            return x
        source, target = (problem.space.mesh if alike else problem._mesh_at(p) for problem in (other, self))
        nodal = source.carry(other.galerkin(p).nodal(x[None, :-1]), target)
        return np.append(self.space.restricted(nodal)[0], p)

    def _mesh_at(self, p: float) -> AnyMesh:
        """The mesh with its vertices where they lie at p, if it reaches there."""
        moving_mesh, galerkin = self.space.moving_mesh, self.galerkin(p)
        moved = moving_mesh and moving_mesh.reaches(galerkin.parameters)
        return resolution.stored_mesh(galerkin.frame.arrays) if moved else self.space.mesh

    def restore(self, record: PointRecord) -> tuple[Self, np.ndarray]:
        mesh, nodal = resolution.stored_mesh(record.arrays), record.arrays["solution"][None]
        p = record.parameters.get(self.parameter or "", 0.0)
        if self.parameter and self.space.spec.region and not self.reaches(p):
            return self.afresh(p).restore(record)
        problem = self.on(self.space.restored(mesh, record.parameters))
        if resolution.serves(problem.space, self.space):
            u = problem.space.restricted(nodal)[0]
        else:
            problem, u = self, self.space.carried(nodal, mesh)[0]
        x = np.append(u, p)
        if self.parameter and record.family and problem.has_symmetry(x):
            raise InputError(
                f"{record.label or self.space.spec.source}: the start is a pattern that can be turned round the "
                "domain, and continuing one is not supported yet. Start from a state that is the same all round, or "
                "trace a symmetric pattern on half of the domain, with closed ends."
            )
        if not (self.settings.limits and self._is_plain):
            return problem.holding(problem.totals_through(record, x)), x
        problem = problem.holding(problem.totals_through(record, x), self.neutral_of(record))
        load = record.arrays.get(_IMPERFECTION) if len(u) == len(record.arrays.get(_IMPERFECTION, ())) else None
        return problem if load is problem.imperfection else problem._less(load), x

    @property
    def _is_plain(self) -> bool:
        """Whether its records are those of the model's own equations, which a subclass may have rewritten."""
        return (type(self).record, type(self).records) == (ModelProblem.record, ModelProblem.records)

    @cached_property
    def _derived_throughout(self) -> bool:
        return is_derived(self.space.spec)

    @cached_property
    def _costates(self) -> np.ndarray:
        """The unknowns of those that have a mass."""
        return self.space.backward & ~self.space.massless

    @cached_property
    def _sketcher(self) -> Sketcher:
        return Sketcher(self.space)

    @cached_property
    def _estimator(self) -> Estimator:
        return Estimator(self, self.on(self.space.finer), self.settings.tolerance, self.settings.limits)


def is_derived(spec: Specification) -> bool:
    """Whether the canonical system is Pontryagin's throughout, and so has a symmetric spectrum."""
    laws = (control.law for control in spec.controls.values())
    return not spec.is_game and not any(laws) and not any(state.costate_sources for state in spec.states.values())


def _worth(galerkin: Galerkin, quantities: Quantities, row: int) -> dict[str, float]:
    """The value of staying for ever at one of the solutions, and each player's; NaN without discounting."""
    if quantities.spec.players:
        return steady_values(galerkin, {name: rates[row:] for name, rates in quantities.accounts.items()})
    return {"value": float(quantities.objective[row]) / galerkin.discount if galerkin.discount > 0 else np.nan}
