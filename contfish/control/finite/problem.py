"""Paths to a deadline in a parameter, as a Problem for the engine."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Self, cast

import numpy as np

from contfish.bvp.bandsweep import Factors
from contfish.bvp.mesh import TimeMesh
from contfish.continuation.curve import Curve, Range
from contfish.continuation.system import Event, EventTests, Node, Place, Rejected
from contfish.control.finite.search import CLOSED
from contfish.control.finite.solving import sample_times, sharpened
from contfish.control.infinite import regions
from contfish.control.paths.finite import FiniteHorizonSystem, FiniteHorizonTrajectory
from contfish.control.paths.horizon import FiniteHorizon
from contfish.control.paths.remeshing import Lost, fits, solved_on
from contfish.records import End, PathRecord, PointRecord
from contfish.space.discretization import Discretization, Galerkin
from contfish.space.error import resolution
from contfish.space.initial import Initial
from contfish.space.quantities import Quantities
from contfish.space.region.reduced import Reduced

_ROUGHNESS = 5e-4  # what a new mesh aims at; it is renewed at five times this
_SPARE = 1e-9  # the relative length of a piece that is kept at the horizon, for a jump that may come into it


@dataclass(frozen=True)
class Variation:
    """What all the paths of a branch share."""

    space: Discretization
    initial: Callable[[Galerkin], Initial]
    """The start may follow the parameters. It raises Rejected where there is none."""
    parameter: str
    limits: Range
    tolerance: float

    def deadline(self, space: Discretization, p: float) -> FiniteHorizon:
        galerkin = space.at({self.parameter: p})
        return FiniteHorizon(galerkin, self.initial(galerkin))

    def restore(self, record: PathRecord | PointRecord) -> tuple["FiniteHorizonProblem", np.ndarray]:
        """A path has a finer time mesh than a branch needs."""
        arrays, p = record.arrays, record.parameters[self.parameter]
        space = self.space.on(resolution.stored_mesh(arrays))
        deadline = self.deadline(Reduced.through(space, arrays["solution"]) if space.spec.region else space, p)
        system = FiniteHorizonSystem(deadline, TimeMesh(arrays["breaks"]), arrays["stiffness"])
        course = system.path(deadline.space.restricted(arrays["solution"]).ravel())
        if isinstance(record, PathRecord):
            parts = np.clip(np.cbrt(course.roughness / _ROUGHNESS), 0.2, 1.0)
            for mesh in (system.mesh.redistributed(parts), system.mesh):
                with suppress(Lost):
                    course = solved_on(course, 1e-10, FiniteHorizonProblem(self, system.on(mesh)).system.mesh)
                    break
        problem = FiniteHorizonProblem(self, course.system)
        return problem, np.append(course.carried(problem.system), p)


class FiniteHorizonProblem:
    """Its time mesh stretches with the horizon, and with the times at which a coefficient jumps."""

    def __init__(self, variation: Variation, system: FiniteHorizonSystem) -> None:
        anchors = system.target.anchors
        self.variation, self._anchors = variation, _padded(anchors, len(anchors) + 2 * system.target.forced)
        self.system = replace(system, mesh=system.mesh.through(self._anchors))
        self.at = lru_cache(maxsize=8)(self._member)

    @cached_property
    def fields(self) -> np.ndarray:
        return self.system.fields

    def course(self, x: np.ndarray) -> FiniteHorizonTrajectory:
        return self.at(float(x[-1])).path(x[:-1])

    def residual(self, u: np.ndarray, p: float) -> np.ndarray:
        return self.at(p).residual(u, p)

    def jacobian(self, u: np.ndarray, p: float) -> Factors:
        return self.at(p).jacobian(u, p)

    def reading(self, x: np.ndarray, jacobian: object) -> EventTests:
        return EventTests()

    def event(self, reading: EventTests, vanishing: tuple[int, ...], turn: str | None) -> Event | None:
        return Event(turn) if turn else None

    def margin(self, x: np.ndarray, scale: np.ndarray) -> float:
        course = self.course(x)
        target = course.system.target
        low, high = (bound[target.fields] for bound in target.galerkin.bounds)
        v = course.states.reshape(-1, len(low))
        v = np.vstack([v, target.start, np.where(target.fixed, target.final, course.end)])
        return float((np.minimum(v - low, high - v) / scale[target.states]).min())

    def end(self, node: Node, record: PointRecord) -> End | None:
        """Where the final states go out of reach, the springs stretch and the costates soar."""
        return End.UNBOUNDED if self.course(node.x).gap > 10 * CLOSED else None

    def record(self, node: Node, reading: EventTests, event: Event) -> PointRecord:
        rough = self.course(node.x)
        course, error = self._measured(node, event)
        times = sample_times(course)
        samples = Quantities(course.system.target.galerkin, course.at(times), times)
        series = samples.values()
        profiles = samples.profiles() or {name: series[name] for name in series}
        measures = {"value": course.value, **course.player_measures, "error": error}
        spec = self.variation.space.spec
        if not (spec.is_game or any(state.costate_sources for state in spec.states.values())):
            measures["conjugate_points"] = course.system.jacobian(course.u, 1.0).conjugate_points
        galerkin = rough.system.target.galerkin
        arrays = {"solution": galerkin.nodal(rough.rows, rough.system.mesh.times), "breaks": rough.system.mesh.breaks}
        arrays |= {"stiffness": rough.system.stiffness, **galerkin.frame.arrays}
        summary = _summary(course, series)
        return PointRecord(event.kind, galerkin.parameters, summary, measures, {"t": times, **profiles}, arrays)

    def refined(self, node: Node, record: PointRecord) -> Self | None:
        course = self.course(node.x)
        system, wanted = course.system, _ROUGHNESS
        if richer := regions.enriched(course):
            return type(self)(self.variation, system.in_space(richer))
        if record.kind != "regular" and record.measures["error"] > self.variation.tolerance:
            wanted = course.roughness.max() / 10
        crowded = system.target.forced and len(system.target.anchors) >= len(self._anchors)
        if not (crowded or course.roughness.max() > 5 * wanted) or not fits(
            system.target.space, 8 * system.mesh.elements
        ):
            return None
        parts = np.clip(np.cbrt(course.roughness / wanted), 0.8, 4.0)
        mesh = (
            system.mesh.divided(np.ceil(parts).astype(int))
            if system.target.forced
            else system.mesh.redistributed(parts)
        )
        return type(self)(self.variation, system.on(mesh))

    def adopt(self, other: Self, x: np.ndarray) -> np.ndarray:
        return np.append(other.course(x).carried(self.at(float(x[-1]))), x[-1])

    def restore(self, record: PointRecord) -> tuple[Self, np.ndarray]:
        return cast(tuple[Self, np.ndarray], self.variation.restore(record))

    def _member(self, p: float) -> FiniteHorizonSystem:
        deadline = self.variation.deadline(self.system.target.space, p)
        if not deadline.horizon > 0:
            raise Rejected
        breaks = np.interp(self.system.mesh.breaks, self._anchors, _padded(deadline.anchors, len(self._anchors)))
        return replace(self.system, target=deadline, mesh=TimeMesh(breaks))

    def _measured(self, node: Node, event: Event) -> tuple[FiniteHorizonTrajectory, float]:
        """The path to the tolerance. At a fold the parameter must be free to move, on a mesh that is only halved."""
        course = self.course(node.x)
        with suppress(Lost):
            if event.kind in ("regular", "at"):
                result = sharpened(course, self.variation.tolerance)
                return cast(FiniteHorizonTrajectory, result.path), result.error
        halved = type(self)(self.variation, course.system.on(course.system.mesh.divided(2)))
        place, limits = Place(self, node.x, node.tangent).on(halved), self.variation.limits
        try:
            x = Curve(halved, limits, halved.course(place.x).scale).correct(place.x, place.direction)
        except Rejected:
            return course, np.inf
        moves = course.change_to(halved.course(x)), abs(x[-1] - node.p) / limits.typical(node.p)
        return course, max(moves)


def _padded(anchors: np.ndarray, count: int) -> np.ndarray:
    """Exactly that many, with spare ones just before the horizon."""
    spare = anchors[-1] * (1 - _SPARE * np.arange(count - len(anchors), 0, -1))
    return np.array([*anchors[:-1][: count - 1], *spare, anchors[-1]])


def _summary(course: FiniteHorizonTrajectory, series: Mapping[str, np.ndarray]) -> dict[str, float]:
    """Each quantity's mean over time, its first and last values, and its extremes among the samples."""
    mesh, summary = course.system.mesh, {}
    inside = Quantities(course.system.target.galerkin, course.rows, mesh.times).values(extremes=False)
    for name in (name for name in series if "." not in name):
        summary[name] = mesh.weights @ inside[name] / mesh.horizon
        summary |= {f"{name}.initial": series[name][0], f"{name}.final": series[name][-1]}
        summary[f"{name}.min"] = series.get(f"{name}.min", series[name]).min()
        summary[f"{name}.max"] = series.get(f"{name}.max", series[name]).max()
    return {name: float(value) for name, value in summary.items()}
