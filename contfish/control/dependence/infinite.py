"""Paths to a saddle point in a parameter, as a Problem for the engine. The target moves with the parameter."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self, cast

import numpy as np

from contfish.bvp.bandsweep import Factors
from contfish.bvp.mesh import TimeMesh
from contfish.continuation.curve import Curve, Range
from contfish.continuation.newton import damped_newton
from contfish.continuation.scales import field_sizes
from contfish.continuation.system import Event, EventTests, Node, Place, Rejected
from contfish.control.dependence.restoring import Start, stored_space
from contfish.control.infinite.accuracy import accurate
from contfish.control.infinite.homotopy import lengthened
from contfish.control.paths.remeshing import Lost, fits, solved_on
from contfish.control.paths.system import PathSystem, Trajectory
from contfish.control.targets.saddle import NoSaddle, Target, Unsteerable
from contfish.records import End, PathRecord, PointRecord
from contfish.space.discretization import Discretization
from contfish.space.easing import with_values
from contfish.space.error.resolution import stored_mesh
from contfish.space.quantities import Quantities
from contfish.steady.problem import ModelProblem, Settings, is_derived

_ROUGHNESS = 5e-4  # what a new mesh aims at; it is renewed at five times this
_DISTANCE = 1e-4  # the same for the distance from the target at the last time, which may grow tenfold
_AHEAD = 1e-3  # of the range: a branch ends this near to where its target does
_NEAR = 0.3  # a steady state that has moved by more than this share of a field's size is another one


@dataclass(frozen=True)
class InfiniteHorizonVariation:
    """What all the paths of a branch share."""

    space: Discretization
    initial: Start
    """It raises Rejected where there is no start."""
    parameter: str
    limits: Range
    tolerance: float

    def system(self, space: Discretization, guess: np.ndarray, p: float, mesh: TimeMesh) -> PathSystem:
        """To the saddle point near `guess`."""
        u = damped_newton(ModelProblem(space, Settings(1.0, parameter=self.parameter)), guess, p, iterations=12).u
        if u is None or (np.abs(u - guess) > _NEAR * field_sizes(guess, space.fields) + 1e-9 * np.abs(u).max()).any():
            raise Rejected
        galerkin = space.at({self.parameter: p})
        try:
            return PathSystem(Target(galerkin, u), self.initial(galerkin), mesh)
        except (NoSaddle, Unsteerable):
            raise Rejected from None

    def restore(self, record: PathRecord | PointRecord) -> tuple["InfiniteHorizonProblem", np.ndarray]:
        """A path has a finer time mesh than a branch needs."""
        arrays, p, space = record.arrays, record.parameters[self.parameter], stored_space(record, self.space)
        if isinstance(record, PathRecord):
            assert record.target is not None
            guess = space.carried(record.target.arrays["solution"][None], stored_mesh(record.target.arrays))[0]
        else:
            guess = space.restricted(arrays["target"])[0]
        system = self.system(space, guess, p, TimeMesh(arrays["breaks"]))
        path = system.path(space.restricted(arrays["solution"]).ravel())
        if isinstance(record, PathRecord):
            with suppress(Lost):  # the path's own mesh serves too
                parts = np.clip(np.cbrt(path.roughness / _ROUGHNESS), 0.2, 1.0)
                path = solved_on(path, 1e-10, system.mesh.redistributed(parts))
        return InfiniteHorizonProblem(self, path.system), np.append(path.u, p)


class InfiniteHorizonProblem:
    def __init__(self, variation: InfiniteHorizonVariation, system: PathSystem) -> None:
        self.variation, self.system = variation, system
        self._targets = {system.target.galerkin.parameters[variation.parameter]: system.target.u}
        """Those that have been found, of which the nearest is the guess for the next."""
        self.at = lru_cache(maxsize=8)(self._member)

    @cached_property
    def fields(self) -> np.ndarray:
        return self.system.fields

    def course(self, x: np.ndarray) -> Trajectory:
        return self.at(float(x[-1])).path(x[:-1])

    def residual(self, u: np.ndarray, p: float) -> np.ndarray:
        try:
            return self.at(p).residual(u, 1.0)
        except Rejected:
            return np.full(len(u), np.nan)

    def jacobian(self, u: np.ndarray, p: float) -> Factors:
        return self.at(p).jacobian(u, 1.0)

    def reading(self, x: np.ndarray, jacobian: object) -> EventTests:
        return EventTests()

    def event(self, reading: EventTests, vanishing: tuple[int, ...], turn: str | None) -> Event | None:
        return Event(turn) if turn else None

    def margin(self, x: np.ndarray, scale: np.ndarray) -> float:
        path = self.course(x)
        target = path.system.target
        low, high = (bound[target.space.fields[target.states]] for bound in target.galerkin.bounds)
        v = np.vstack([path.states.reshape(-1, len(low)), path.system.start, target.u[target.states]])
        return float((np.minimum(v - low, high - v) / scale[target.states]).min())

    def end(self, node: Node, record: PointRecord) -> End | None:
        limits = self.variation.limits
        try:
            self.at(limits.clip(node.p + np.sign(node.tangent[-1]) * _AHEAD * limits.width))
        except Rejected:
            return End.TARGET
        return None

    def record(self, node: Node, reading: EventTests, event: Event) -> PointRecord:
        rough = self.course(node.x)
        path, error = self._measured(node, event)
        target, mesh = path.system.target, path.system.mesh
        times = np.append(mesh.spread(np.arange(3) / 3), mesh.horizon)
        samples = Quantities(target.galerkin, path.at(times), times)
        series, resting = samples.values(), Quantities(target.galerkin, target.u[None]).values()
        measures = {"value": path.value if target.galerkin.discount > 0 else np.nan, "error": error}
        measures |= path.player_measures
        if is_derived(target.space.spec):
            measures["conjugate_points"] = path.system.jacobian(path.u, 1.0).conjugate_points
        galerkin = rough.system.target.galerkin
        arrays = {"solution": galerkin.nodal(rough.rows, rough.system.mesh.times), "breaks": rough.system.mesh.breaks}
        arrays |= {"target": galerkin.nodal(rough.system.target.u[None]), **galerkin.frame.arrays}
        profiles = {"t": times, **(samples.profiles() or series)}
        return PointRecord(event.kind, galerkin.parameters, _summary(series, resting), measures, profiles, arrays)

    def refined(self, node: Node, record: PointRecord) -> Self | None:
        path = self.course(node.x)
        system, wanted = path.system, _ROUGHNESS
        if record.kind not in ("regular", "at") and record.measures["error"] > self.variation.tolerance:
            wanted = path.roughness.max() / 10
        rough, short = path.roughness.max() > 5 * wanted, path.distance > 10 * _DISTANCE
        if not (rough or short) or not fits(system.target.space, 8 * system.mesh.elements):
            return None
        mesh = system.mesh.redistributed(np.clip(np.cbrt(path.roughness / wanted), 0.8, 4.0)) if rough else system.mesh
        return type(self)(self.variation, system.on(lengthened(path, mesh, _DISTANCE)))

    def adopt(self, other: Self, x: np.ndarray) -> np.ndarray:
        self._targets |= other._targets
        return np.append(other.course(x).at(self.system.mesh.times), x[-1])

    def restore(self, record: PointRecord) -> tuple[Self, np.ndarray]:
        return cast(tuple[Self, np.ndarray], self.variation.restore(record))

    def _member(self, p: float) -> PathSystem:
        guess = self._targets[min(self._targets, key=lambda known: abs(known - p))]
        system = self.variation.system(self.system.target.space, guess, p, self.system.mesh)
        self._targets[p] = system.target.u
        return system

    def _measured(self, node: Node, event: Event) -> tuple[Trajectory, float]:
        """The path to the tolerance. At a fold the parameter must be free to move, on a mesh that is only halved."""
        path, limits = self.course(node.x), self.variation.limits
        with suppress(Lost, NoSaddle):  # then its error is estimated as a fold's is
            if event.kind in ("regular", "at"):
                result = accurate(_pinned(path), self.variation.tolerance)
                return result.path, result.error
        halved = type(self)(self.variation, path.system.on(path.system.mesh.divided(2)))
        place = Place(self, node.x, node.tangent).on(halved)
        try:
            x = Curve(halved, limits, halved.course(place.x).scale).correct(place.x, place.direction)
        except Rejected:
            return path, np.inf
        moves = path.change_to(halved.course(x)), abs(x[-1] - node.p) / limits.typical(node.p)
        return path, max(moves)


def _pinned(path: Trajectory) -> Trajectory:
    """With its parameters written into its model, so that a target on another mesh keeps them."""
    system, target = path.system, path.system.target
    galerkin = with_values(target.space, target.galerkin.parameters).at({})
    return PathSystem(Target(galerkin, target.u), system.initial, system.mesh).path(path.u)


def _summary(series: dict[str, np.ndarray], resting: dict[str, np.ndarray]) -> dict[str, float]:
    """Each quantity at the target, which is its mean over all time; its first value; and its extremes."""
    summary: dict[str, float] = {}
    for name in (name for name in series if "." not in name):
        summary |= {name: resting[name][0], f"{name}.initial": series[name][0], f"{name}.final": resting[name][0]}
        for part, extreme in (("min", np.min), ("max", np.max)):
            key = f"{name}.{part}" if f"{name}.{part}" in series else name
            summary[f"{name}.{part}"] = extreme(np.append(series[key], resting[key]))
    return {name: float(value) for name, value in summary.items()}
