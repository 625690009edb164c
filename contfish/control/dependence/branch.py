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
from contfish.continuation.newton import damped_newton
from contfish.continuation.parameter import Range
from contfish.continuation.scales import field_sizes
from contfish.continuation.system import Event, EventTests, Node, Place, Rejected
from contfish.control.dependence.restoring import Start, stored_space
from contfish.control.finite.search import CLOSED
from contfish.control.finite.solving import sample_times, unregularized
from contfish.control.infinite import regions
from contfish.control.infinite.accuracy import Accurate, accurate
from contfish.control.paths.finite import FiniteHorizon, FiniteHorizonTrajectory
from contfish.control.paths.remeshing import Lost, fits, solved_on
from contfish.control.paths.system import PathSystem, Trajectory
from contfish.control.targets.saddle import NoSaddle, SaddlePoint, Unsteerable
from contfish.records import End, PathRecord, PointKind, PointRecord
from contfish.space.discretization import Discretization, Galerkin
from contfish.space.error.resolution import stored_mesh
from contfish.space.outputs.quantities import Quantities
from contfish.space.parameters import with_values
from contfish.steady.problem import ModelProblem, Settings

Columns = Mapping[str, np.ndarray]

_ROUGHNESS = 5e-4  # what a new mesh aims at; it is renewed at five times this
_DISTANCE = 1e-4  # the same for the distance from the target at the last time, which may grow tenfold
_AHEAD = 1e-3  # of the range: a branch ends this near to where its target does
_NEAR = 0.3  # a steady state that has moved by more than this fraction of a field's size is another one
_SPARE = 1e-9  # the relative length of a piece that is kept at the horizon, for a jump that may come into it


@dataclass(frozen=True)
class Variation:
    """What all the paths of a branch share."""

    space: Discretization
    initial: Start
    """It raises Rejected where there is no start."""
    parameter: str
    limits: Range
    tolerance: float

    def restore(self, record: PathRecord | PointRecord) -> tuple["PathProblem", np.ndarray]:
        """The problem of a stored path or point of a branch, and its solution."""
        assert self.space.spec.objective is not None
        kind = FiniteHorizonProblem if self.space.spec.objective.horizon else InfiniteHorizonProblem
        system = kind.stored_system(self, record, space := stored_space(record, self.space))
        path = system.path(space.restricted(record.arrays["solution"]).ravel())
        if isinstance(record, PathRecord):  # its time mesh is finer than a branch needs, but serves if that is lost
            coarser = system.mesh.redistributed(np.clip(np.cbrt(path.roughness / _ROUGHNESS), 0.2, 1.0))
            for mesh in (coarser, system.mesh):
                with suppress(Lost):
                    path = solved_on(path, 1e-10, kind(self, system.on(mesh)).system.mesh)
                    break
        problem = kind(self, path.system)
        return problem, np.append(path.carried(problem.system), record.parameters[self.parameter])


class PathProblem(ABC):
    """The unknowns are those of a coarse time mesh. Each point is brought to the tolerance when it is recorded."""

    def __init__(self, variation: Variation, system: PathSystem) -> None:
        self.variation, self.system = variation, system
        self.at = lru_cache(maxsize=8)(self._member)

    @classmethod
    @abstractmethod
    def stored_system(cls, variation: Variation, record: PathRecord | PointRecord, space: Discretization) -> PathSystem:
        """That which a record solves, on its `stored_space`."""

    @abstractmethod
    def end(self, node: Node, record: PointRecord) -> End | None: ...

    @abstractmethod
    def _member(self, p: float) -> PathSystem:
        """The system at this parameter, with as many time elements. It raises Rejected if there is none."""

    @abstractmethod
    def _accurate(self, path: Trajectory) -> Accurate: ...

    @abstractmethod
    def _last_states(self, path: Trajectory) -> np.ndarray: ...

    @abstractmethod
    def _sample_times(self, path: Trajectory) -> np.ndarray: ...

    @abstractmethod
    def _means_and_ends(self, path: Trajectory, series: Columns) -> tuple[Mapping[str, float], Mapping[str, float]]:
        """Of each quantity: its mean over time, and its last value."""

    @abstractmethod
    def _end_arrays(self, system: PathSystem) -> dict[str, np.ndarray]:
        """What a record must keep of the end condition."""

    @abstractmethod
    def _next_system(self, path: Trajectory, roughness: float) -> PathSystem | None:
        """One that suits this path better, if its mesh is too far from that roughness or is otherwise unfit."""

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
        target = path.system.target
        low, high = (bound[target.space.fields[target.states]] for bound in target.galerkin.bounds)
        v = np.vstack([*path.states, path.states_at_breaks[0], self._last_states(path)])
        return float((np.minimum(v - low, high - v) / scale[target.states]).min())

    def record(self, node: Node, indicators: EventTests, event: Event) -> PointRecord:
        coarse, (path, error) = self.path(node.x), self._measured(node, event)
        times, galerkin = self._sample_times(path), path.system.target.galerkin
        samples = Quantities(galerkin, path.at(times), times)
        series, spec = samples.values(), galerkin.space.spec
        has_value = galerkin.discount > 0 or isinstance(path, FiniteHorizonTrajectory)
        measures = {"value": path.value if has_value else np.nan, **path.player_measures, "error": error}
        if not (spec.is_game or any(state.costate_sources for state in spec.states.values())):
            measures["conjugate_points"] = path.system.jacobian(path.u, 1.0).conjugate_points
        galerkin, mesh = coarse.system.target.galerkin, coarse.system.mesh
        arrays = {"solution": galerkin.nodal(coarse.rows, mesh.times), "breaks": mesh.breaks}
        arrays |= {**self._end_arrays(coarse.system), **galerkin.frame.arrays}
        values, profiles = _summary(series, *self._means_and_ends(path, series)), samples.profiles() or series
        return PointRecord(event.kind, galerkin.parameters, values, measures, {"t": times, **profiles}, arrays)

    def refined(self, node: Node, record: PointRecord) -> Self | None:
        path = self.path(node.x)
        missed = record.is_critical and record.error > self.variation.tolerance
        system = self._next_system(path, path.roughness.max() / 10 if missed else _ROUGHNESS)
        return type(self)(self.variation, system) if system else None

    def adopt(self, other: Self, x: np.ndarray) -> np.ndarray:
        return np.append(other.path(x).carried(self.at(float(x[-1]))), x[-1])

    def restore(self, record: PointRecord) -> tuple[Self, np.ndarray]:
        return cast(tuple[Self, np.ndarray], self.variation.restore(record))

    def _measured(self, node: Node, event: Event) -> tuple[Trajectory, float]:
        """The path to the tolerance. At a fold the parameter must be free to move, on a mesh that is only halved."""
        path, limits = self.path(node.x), self.variation.limits
        with suppress(Lost, NoSaddle):  # then its error is estimated as a fold's is
            if event.kind in (PointKind.REGULAR, PointKind.AT):
                result = self._accurate(path)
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
    """Its time mesh stretches with the horizon, and with the times at which a coefficient jumps."""

    system: PathSystem[FiniteHorizon]

    def __init__(self, variation: Variation, system: PathSystem) -> None:
        self._anchors = _padded(system.target.anchors, len(system.target.anchors) + 2 * system.target.forced)
        super().__init__(variation, replace(system, mesh=system.mesh.through(self._anchors)))

    @classmethod
    def stored_system(cls, variation: Variation, record: PathRecord | PointRecord, space: Discretization) -> PathSystem:
        end = _horizon_at(variation, space, record.parameters[variation.parameter])
        return end.pulling(record.arrays["stiffness"]).posed(TimeMesh(record.arrays["breaks"]))

    def end(self, node: Node, record: PointRecord) -> End | None:
        """Where the final states go out of reach, the springs stretch and the costates soar."""
        return End.UNBOUNDED if cast(FiniteHorizonTrajectory, self.path(node.x)).gap > 10 * CLOSED else None

    def _member(self, p: float) -> PathSystem:
        if not (end := _horizon_at(self.variation, self.system.target.space, p)).horizon > 0:
            raise Rejected
        breaks = np.interp(self.system.mesh.breaks, self._anchors, _padded(end.anchors, len(self._anchors)))
        return end.pulling(self.system.target.stiffness).posed(TimeMesh(breaks))

    def _accurate(self, path: Trajectory) -> Accurate:
        target = path.system.target
        pinned = path.system.in_space(with_values(target.space, target.galerkin.parameters))
        return unregularized(pinned.path(path.u), self.variation.tolerance)

    def _last_states(self, path: Trajectory) -> np.ndarray:
        end = cast(FiniteHorizon, path.system.target)
        return np.where(end.fixed, end.final, path.states_at_breaks[-1])

    def _sample_times(self, path: Trajectory) -> np.ndarray:
        return sample_times(cast(FiniteHorizonTrajectory, path))

    def _means_and_ends(self, path: Trajectory, series: Columns) -> tuple[Mapping[str, float], Mapping[str, float]]:
        mesh = path.system.mesh
        inside = Quantities(path.system.target.galerkin, path.rows, mesh.times).values(extremes=False)
        means = {name: mesh.weights @ column / mesh.horizon for name, column in inside.items()}
        return means, {name: column[-1] for name, column in series.items()}

    def _end_arrays(self, system: PathSystem) -> dict[str, np.ndarray]:
        return {"stiffness": self.system.target.stiffness}

    def _next_system(self, path: Trajectory, roughness: float) -> PathSystem | None:
        system, mesh, end = path.system, path.system.mesh, cast(FiniteHorizon, path.system.target)
        if richer := regions.enriched(path):
            return system.towards(end.at(Galerkin(richer, end.galerkin.parameters), end.initial))
        crowded = end.forced and len(end.anchors) >= len(self._anchors)
        if not (crowded or path.roughness.max() > 5 * roughness) or not fits(end.space, 8 * mesh.elements):
            return None
        parts = _parts(path, roughness)
        return system.on(mesh.divided(np.ceil(parts).astype(int)) if end.forced else mesh.redistributed(parts))


class InfiniteHorizonProblem(PathProblem):
    """Its target moves with the parameter, and its horizon grows as is needed to come near that."""

    def __init__(self, variation: Variation, system: PathSystem) -> None:
        super().__init__(variation, system)
        self._targets = {system.target.galerkin.parameters[variation.parameter]: system.target.u}
        """Those that have been found, of which the nearest is the guess for the next."""

    @classmethod
    def stored_system(cls, variation: Variation, record: PathRecord | PointRecord, space: Discretization) -> PathSystem:
        if isinstance(record, PathRecord):
            assert record.target is not None
            guess = space.carried(record.target.arrays["solution"][None], stored_mesh(record.target.arrays))[0]
        else:
            guess = space.restricted(record.arrays["target"])[0]
        p, mesh = record.parameters[variation.parameter], TimeMesh(record.arrays["breaks"])
        return _to_saddle(variation, space, guess, p, mesh)

    def end(self, node: Node, record: PointRecord) -> End | None:
        limits = self.variation.limits
        try:
            self.at(limits.clip(node.p + np.sign(node.tangent[-1]) * _AHEAD * limits.width))
        except Rejected:
            return End.TARGET
        return None

    def adopt(self, other: Self, x: np.ndarray) -> np.ndarray:
        self._targets |= other._targets
        return np.append(other.path(x).at(self.system.mesh.times), x[-1])

    def _member(self, p: float) -> PathSystem:
        guess = self._targets[min(self._targets, key=lambda known: abs(known - p))]
        system = _to_saddle(self.variation, self.system.target.space, guess, p, self.system.mesh)
        self._targets[p] = system.target.u
        return system

    def _accurate(self, path: Trajectory) -> Accurate:
        """Its parameters are first written into its model, so that a target on another mesh keeps them."""
        system, target = path.system, path.system.target
        galerkin = with_values(target.space, target.galerkin.parameters).at({})
        pinned = PathSystem(SaddlePoint(galerkin, target.u), system.initial, system.mesh)
        return accurate(pinned.path(path.u), self.variation.tolerance)

    def _last_states(self, path: Trajectory) -> np.ndarray:
        return path.system.target.u[path.system.target.states]

    def _sample_times(self, path: Trajectory) -> np.ndarray:
        return np.append(path.system.mesh.spread(np.arange(3) / 3), path.system.mesh.horizon)

    def _means_and_ends(self, path: Trajectory, series: Columns) -> tuple[Mapping[str, float], Mapping[str, float]]:
        target = path.system.target
        resting = {name: column[0] for name, column in Quantities(target.galerkin, target.u[None]).values().items()}
        return resting, resting

    def _end_arrays(self, system: PathSystem) -> dict[str, np.ndarray]:
        return {"target": system.target.galerkin.nodal(system.target.u[None])}

    def _next_system(self, path: Trajectory, roughness: float) -> PathSystem | None:
        system, mesh = path.system, path.system.mesh
        coarse, short = path.roughness.max() > 5 * roughness, path.distance > 10 * _DISTANCE
        if not (coarse or short) or not fits(system.target.space, 8 * mesh.elements):
            return None
        return system.on(path.lengthened(mesh.redistributed(_parts(path, roughness)) if coarse else mesh, _DISTANCE))


def _horizon_at(variation: Variation, space: Discretization, p: float) -> FiniteHorizon:
    galerkin = space.at({variation.parameter: p})
    return FiniteHorizon(galerkin, variation.initial(galerkin))


def _to_saddle(variation: Variation, space: Discretization, guess: np.ndarray, p: float, mesh: TimeMesh) -> PathSystem:
    """The system of the path to the saddle point near `guess`. It raises Rejected if there is none."""
    found = damped_newton(ModelProblem(space, Settings(1.0, parameter=variation.parameter)), guess, p, iterations=12)
    if (u := found.u) is None:
        raise Rejected(cast(Failure, found.failure))
    if (np.abs(u - guess) > _NEAR * field_sizes(guess, space.fields) + 1e-9 * np.abs(u).max()).any():
        raise Rejected
    galerkin = space.at({variation.parameter: p})
    try:
        return PathSystem(SaddlePoint(galerkin, u), variation.initial(galerkin), mesh)
    except (NoSaddle, Unsteerable):
        raise Rejected from None


def _parts(path: Trajectory, roughness: float) -> np.ndarray:
    """How many elements each should become."""
    return np.clip(np.cbrt(path.roughness / roughness), 0.8, 4.0)


def _padded(anchors: np.ndarray, count: int) -> np.ndarray:
    """Exactly that many, with spare ones just before the horizon."""
    spare = anchors[-1] * (1 - _SPARE * np.arange(count - len(anchors), 0, -1))
    return np.array([*anchors[:-1][: count - 1], *spare, anchors[-1]])


def _summary(series: Columns, means: Mapping[str, float], ends: Mapping[str, float]) -> dict[str, float]:
    """Each quantity's mean over time, its first and last values, and its extremes among the samples and the end."""
    summary: dict[str, float] = {}
    for name in (name for name in series if "." not in name):
        summary |= {name: means[name], f"{name}.initial": series[name][0], f"{name}.final": ends[name]}
        for part, extreme in (("min", np.min), ("max", np.max)):
            key = f"{name}.{part}" if f"{name}.{part}" in series else name
            summary[f"{name}.{part}"] = extreme(np.append(series[key], ends[key]))
    return {name: float(value) for name, value in summary.items()}
