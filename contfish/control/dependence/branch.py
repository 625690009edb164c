"""A path in a parameter, as a Problem for the engine: over a finite horizon, or to a saddle point that moves."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Self, cast

import numpy as np

from contfish.bvp.bandsweep import Factors
from contfish.bvp.mesh import TimeMesh
from contfish.continuation.curve import Curve
from contfish.continuation.failures import Failure
from contfish.continuation.parameter import Range
from contfish.continuation.system import Event, EventTests, Node, Place, Rejected
from contfish.control.dependence.restoring import Start, stored_space
from contfish.control.finite.search import CLOSED
from contfish.control.finite.solving import sample_times, unregularized
from contfish.control.infinite.accuracy import Accurate, accurate
from contfish.control.paths.finite import FiniteHorizon, FiniteHorizonTrajectory
from contfish.control.paths.remeshing import Lost, fits, solved_on
from contfish.control.paths.system import PathSystem, Trajectory
from contfish.control.paths.walk import OUTGROWN
from contfish.control.spaces.kinds import spaces_for
from contfish.control.targets.saddle import SaddlePoint
from contfish.records import End, PathRecord, PointKind, PointRecord
from contfish.space.discretization import Discretization, Galerkin
from contfish.space.error.resolution import stored_mesh
from contfish.space.outputs.quantities import Quantities
from contfish.space.parameters import with_values
from contfish.steady.nearby import solution_near
from contfish.steady.problem import ModelProblem, Settings

_LOCAL_ERROR = 5e-4  # what a new mesh aims at
_DISTANCE = 1e-4  # what it aims at for the distance from the target at the last time, which may grow tenfold
_AHEAD = 1e-3  # of the range: a branch ends this near to where its target does
_SPARE = 1e-9  # the relative length of a piece that is kept at the horizon, for a jump that may come into it


@dataclass(frozen=True)
class Variation:
    """What all the paths of a branch share."""

    space: Discretization
    initial: Start
    """The start at given parameters. It raises Rejected where there is none."""
    parameter: str
    limits: Range
    tolerance: float

    def restore(self, record: PathRecord | PointRecord) -> tuple["PathProblem", np.ndarray]:
        """The problem of a stored path or point of a branch, and its solution."""
        space, arrays, p = stored_space(record, self.space), record.arrays, record.parameters[self.parameter]
        kind: type[PathProblem] = FiniteHorizonProblem if "stiffness" in arrays else InfiniteHorizonProblem
        if "stiffness" in arrays:
            system: PathSystem = (
                self.horizon_at(space, p).pulling(arrays["stiffness"]).posed(TimeMesh(arrays["breaks"]))
            )
        else:
            saddle = record.target.arrays if isinstance(record, PathRecord) and record.target else None
            guess = (
                space.carried(saddle["solution"][None], stored_mesh(saddle))
                if saddle
                else space.restricted(arrays["target"])
            )
            system = self.to_saddle(space, guess[0], p, TimeMesh(arrays["breaks"]))
        path = system.path(space.restricted(record.arrays["solution"]).ravel())
        if isinstance(record, PathRecord):  # its time mesh is finer than a branch needs, but serves if that is lost
            coarser = system.mesh.redistributed(np.clip(np.cbrt(path.local_errors / _LOCAL_ERROR), 0.2, 1.0))
            for mesh in (coarser, system.mesh):
                with suppress(Lost):
                    path = solved_on(path, 1e-10, kind(self, system.on(mesh)).system.mesh)
                    break
        problem = kind(self, path.system)
        return problem, np.append(path.carried(problem.system), p)

    def horizon_at(self, space: Discretization, p: float) -> FiniteHorizon:
        galerkin = space.at({self.parameter: p})
        return FiniteHorizon(galerkin, self.initial(galerkin))

    def to_saddle(self, space: Discretization, guess: np.ndarray, p: float, mesh: TimeMesh) -> PathSystem:
        """The system of the path to the saddle point near `guess`. It raises Rejected if there is none."""
        if (u := solution_near(ModelProblem(space, Settings(1.0, parameter=self.parameter)), guess, p)) is None:
            raise Rejected(Failure.TARGET)
        galerkin = space.at({self.parameter: p})
        try:
            return PathSystem(SaddlePoint(galerkin, u), self.initial(galerkin), mesh)
        except Lost:
            raise Rejected(Failure.TARGET) from None


class PathProblem(ABC):
    """A branch of paths, whose unknowns are those of a coarse time mesh. Each record is brought to the tolerance."""

    def __init__(self, variation: Variation, system: PathSystem) -> None:
        self.variation, self.system = variation, system
        self.at = lru_cache(maxsize=8)(self._member)

    @abstractmethod
    def end(self, node: Node, record: PointRecord) -> End | None: ...

    @abstractmethod
    def _member(self, p: float) -> PathSystem:
        """The system at this parameter, with as many time elements. It raises Rejected if there is none."""

    def _unfit(self, path: Trajectory) -> bool:
        """Whether a path needs another time mesh, however smooth it is."""
        return path.distance > 10 * _DISTANCE

    @cached_property
    def fields(self) -> np.ndarray:
        return self.system.fields

    def path(self, x: np.ndarray) -> Trajectory:
        return self.at(float(x[-1])).path(x[:-1])

    def residual(self, u: np.ndarray, p: float) -> np.ndarray:
        try:
            return self.at(p).residual(u, 1.0)
        except Rejected:
            return np.full(len(u), np.nan)

    def jacobian(self, u: np.ndarray, p: float) -> Factors:
        return self.at(p).jacobian(u, 1.0)

    def indicators(self, x: np.ndarray, jacobian: object) -> EventTests:
        return EventTests()

    def event(self, indicators: EventTests, vanishing: tuple[int, ...], turn: PointKind | None) -> Event | None:
        return Event(turn) if turn else None

    def margin(self, x: np.ndarray, scale: np.ndarray) -> float:
        path = self.path(x)
        end = path.system.target
        low, high = (bound[end.space.fields[end.states]] for bound in end.galerkin.bounds)
        last = np.where(end.fixed, end.final, path.end) if isinstance(end, FiniteHorizon) else end.u[end.states]
        v = np.vstack([*path.states, path.system.start, last])
        return float((np.minimum(v - low, high - v) / scale[end.states]).min())

    def record(self, node: Node, indicators: EventTests, event: Event) -> PointRecord:
        coarse, (path, error) = self.path(node.x), self._measured(node, event)
        galerkin, mesh, finite = (
            path.system.target.galerkin,
            path.system.mesh,
            isinstance(path, FiniteHorizonTrajectory),
        )
        times = sample_times(path) if isinstance(path, FiniteHorizonTrajectory) else mesh.divided(3).breaks
        samples = Quantities(galerkin, path.at(times), times)
        series, spec = samples.values(), galerkin.space.spec
        measures = {
            "value": path.value if finite or galerkin.discount > 0 else np.nan,
            **path.player_measures,
            "error": error,
        }
        if not (spec.is_game or any(state.costate_sources for state in spec.states.values())):
            measures["conjugate_points"] = path.system.jacobian(path.u, 1.0).conjugate_points
        end, mesh = coarse.system.target, coarse.system.mesh
        arrays = {"solution": end.galerkin.nodal(coarse.rows, mesh.times), "breaks": mesh.breaks}
        arrays |= {"stiffness": end.stiffness} if finite else {"target": end.galerkin.nodal(end.u[None])}
        profiles, arrays = {"t": times, **(samples.profiles() or series)}, arrays | end.galerkin.frame.arrays
        return PointRecord(event.kind, end.galerkin.parameters, _summary(path, series), measures, profiles, arrays)

    def refined(self, node: Node, record: PointRecord) -> Self | None:
        system, end, mesh = (path := self.path(node.x)).system, path.system.target, path.system.mesh
        if isinstance(end, FiniteHorizon) and (richer := spaces_for(end.space).enriched(path)):
            richer_end = end.at(Galerkin(richer, end.galerkin.parameters), end.initial)
            return type(self)(self.variation, system.towards(richer_end))
        missed = record.is_critical and record.error > self.variation.tolerance
        local_error = path.local_errors.max() / 10 if missed else _LOCAL_ERROR
        coarse = path.local_errors.max() > OUTGROWN * local_error
        if not (coarse or self._unfit(path)) or not fits(end.space, 8 * mesh.elements):
            return None
        if coarse:  # the breaks about a jump in time must stay
            parts = np.clip(np.cbrt(path.local_errors / local_error), 0.8, 4.0)
            mesh = mesh.divided(parts) if end.space.spec.depends_on_time else mesh.redistributed(parts)
        return type(self)(self.variation, system.on(path.lengthened(mesh, _DISTANCE)))

    def adopt(self, other: Self, x: np.ndarray) -> np.ndarray:
        return np.append(other.path(x).carried(self.at(float(x[-1]))), x[-1])

    def restore(self, record: PointRecord) -> tuple[Self, np.ndarray]:
        return cast(tuple[Self, np.ndarray], self.variation.restore(record))

    def _measured(self, node: Node, event: Event) -> tuple[Trajectory, float]:
        """The path to the tolerance. At a fold the parameter must be free to move, on a mesh that is only halved."""
        path, limits = self.path(node.x), self.variation.limits
        with suppress(Lost):  # then its error is estimated as a fold's is
            if event.kind in (PointKind.REGULAR, PointKind.AT):
                result = _accurate(path, self.variation.tolerance)
                return result.path, result.error
        halved = type(self)(self.variation, path.system.on(path.system.mesh.divided(2)))
        place = Place(self, node.x, node.tangent).on(halved)
        try:
            x = Curve(halved, limits, halved.path(place.x).scale).correct(place.x, place.direction)
        except Rejected:
            return path, np.inf
        moves = path.change_to(halved.path(x)), abs(x[-1] - node.p) / limits.typical(node.p)
        return path, max(moves)


class FiniteHorizonProblem(PathProblem):
    """A branch whose time mesh stretches with the horizon, and with the times at which a coefficient jumps."""

    def __init__(self, variation: Variation, system: PathSystem) -> None:
        self._anchors = _padded(system.target.anchors, len(system.target.anchors) + 2 * system.target.forced)
        super().__init__(variation, replace(system, mesh=system.mesh.through(self._anchors)))

    def end(self, node: Node, record: PointRecord) -> End | None:
        """The end of a branch whose final states go out of reach: the springs stretch, and the costates soar."""
        return End.UNBOUNDED if cast(FiniteHorizonTrajectory, self.path(node.x)).gap > 10 * CLOSED else None

    def _member(self, p: float) -> PathSystem:
        if not (end := self.variation.horizon_at(self.system.target.space, p)).horizon > 0:
            raise Rejected
        breaks = np.interp(self.system.mesh.breaks, self._anchors, _padded(end.anchors, len(self._anchors)))
        return end.pulling(self.system.target.stiffness).posed(TimeMesh(breaks))

    def _unfit(self, path: Trajectory) -> bool:
        """Whether jumps in time have taken up the spare pieces."""
        return path.system.target.forced and len(path.system.target.anchors) >= len(self._anchors)


class InfiniteHorizonProblem(PathProblem):
    """A branch whose target moves with the parameter. Its horizon grows as is needed to come near that."""

    def __init__(self, variation: Variation, system: PathSystem) -> None:
        super().__init__(variation, system)
        self._targets = {system.target.galerkin.parameters[variation.parameter]: system.target.u}
        """The saddle points that have been found, of which the nearest is the guess for the next."""

    def end(self, node: Node, record: PointRecord) -> End | None:
        limits = self.variation.limits
        try:
            self.at(limits.clip(node.p + np.sign(node.tangent[-1]) * _AHEAD * limits.width))
        except Rejected as rejected:
            return End.STARTS if rejected.failure is Failure.START else End.TARGET
        return None

    def adopt(self, other: Self, x: np.ndarray) -> np.ndarray:
        self._targets |= other._targets
        return np.append(other.path(x).at(self.system.mesh.times), x[-1])

    def _member(self, p: float) -> PathSystem:
        guess = self._targets[min(self._targets, key=lambda known: abs(known - p))]
        system = self.variation.to_saddle(self.system.target.space, guess, p, self.system.mesh)
        self._targets[p] = system.target.u
        return system


def _accurate(path: Trajectory, tolerance: float) -> Accurate:
    """Refine a path. Its parameters are first written into its model, so that they hold on any other mesh."""
    end = path.system.target
    pinned = path.system.in_space(with_values(end.space, end.galerkin.parameters)).path(path.u)
    return (unregularized if isinstance(end, FiniteHorizon) else accurate)(pinned, tolerance)


def _padded(anchors: np.ndarray, count: int) -> np.ndarray:
    """Exactly `count` anchors, with spare ones just before the horizon."""
    spare = anchors[-1] * (1 - _SPARE * np.arange(count - len(anchors), 0, -1))
    return np.array([*anchors[:-1][: count - 1], *spare, anchors[-1]])


def _summary(path: Trajectory, series: Mapping[str, np.ndarray]) -> dict[str, float]:
    """The values of a point: each quantity's mean over time, its first and last values, and its extremes."""
    end, mesh = path.system.target, path.system.mesh
    if isinstance(end, FiniteHorizon):
        inside = Quantities(end.galerkin, path.rows, mesh.times).values(extremes=False)
        means = {name: mesh.weights @ column / mesh.horizon for name, column in inside.items()}
        ends = {name: column[-1] for name, column in series.items()}
    else:
        means = ends = {name: column[0] for name, column in Quantities(end.galerkin, end.u[None]).values().items()}
    summary: dict[str, float] = {}
    for name in (name for name in series if "." not in name):
        summary |= {name: means[name], f"{name}.initial": series[name][0], f"{name}.final": ends[name]}
        for part, extreme in (("min", np.min), ("max", np.max)):
            key = f"{name}.{part}" if f"{name}.{part}" in series else name
            summary[f"{name}.{part}"] = extreme(np.append(series[key], ends[key]))
    return {name: float(value) for name, value in summary.items()}
