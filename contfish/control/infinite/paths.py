"""The canonical paths from one start to one saddle point, as results."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from contfish.bvp.mesh import TimeMesh
from contfish.control.bangbang.limit import sharp
from contfish.control.checks.canonical import checked
from contfish.control.infinite.accuracy import Accurate
from contfish.control.infinite.coarse import rough_targets, working_space
from contfish.control.infinite.homotopy import Report, Shortfall, StartHomotopy, leap, resting
from contfish.control.paths.remeshing import Lost
from contfish.control.paths.spans import reported
from contfish.control.paths.system import Trajectory
from contfish.control.switches import as_arrays
from contfish.control.targets.continuum import Member
from contfish.control.targets.cycle import Cycle
from contfish.control.targets.saddle import NoSaddle, Target, Unsteerable
from contfish.control.targets.spiral import spiral
from contfish.errors import ComputationError
from contfish.records import PathRecord, PointRecord
from contfish.space.discretization import Discretization
from contfish.space.error import resolution
from contfish.space.initial import Initial
from contfish.steady import rings
from contfish.steady.problem import is_derived

_SAMPLES = np.arange(3) / 3  # where each time element is reported

LOST = Shortfall(1.0, "the path that it led to does not survive on a finer mesh")


@dataclass(frozen=True)
class Journey:
    header: PathRecord
    """The result but for its outcome. Its target is a saddle point."""
    space: Discretization
    """The model on its first mesh."""
    initial: Initial
    tolerance: float
    report: Report
    check: bool = False

    @property
    def point(self) -> PointRecord:
        assert self.header.target is not None
        return self.header.target

    def straight(self) -> PathRecord:
        """The first path that is met as the start moves in a straight line from the target's own state."""
        if self._turns_freely:
            reason = "paths to a pattern that can be turned round a periodic domain are not supported yet"
            return replace(self.header, reason=reason, measures={"share": 0.0}, warnings=(f"{reason}.",))
        shortfall = None
        try:
            for target in self.targets():
                walk = StartHomotopy(start := resting(target, self.initial), self.report)
                if (path := leap(start) or spiral(start)) and (record := self.finished(path)):
                    return record
                if (path := next(walk.arrivals(), None)) and (record := self.finished(path)):
                    return record
                shortfall = LOST if path else walk.shortfall
                if shortfall and shortfall.final:
                    break
        except Unsteerable:
            reason = "a state that no control acts on there grows away from the target, as an absent species may"
            return replace(self.header, reason=reason, measures={"share": 0.0})
        if shortfall is None:
            raise ComputationError(
                f"no path to {self.point.label or 'this target'} can be computed: "
                "it is too close to a bifurcation, or needs a finer mesh than a path can have."
            )
        return self.unreached(shortfall)

    @property
    def _turns_freely(self) -> bool:
        if "family" not in self.point.measures:
            return False
        own = self.space.on(resolution.stored_mesh(self.point.arrays))
        return rings.turns_freely(own.at({}), own.restricted(self.point.arrays["solution"][None])[0])

    def targets(self) -> Iterator[Target]:
        if self._turns_freely:
            return iter(())
        return rough_targets(self.point, self.space, self.initial)

    def finished(self, rough: Trajectory) -> PathRecord | None:
        """The accurate path that belongs to a rough one; None if there is none."""
        try:
            if (space := working_space(self.space, rough.system.target.space)) is not rough.system.target.space:
                system = rough.system.in_space(space)
                rough = system.path(rough.carried(system))  # it is solved along with its first new time mesh
            result = sharp(rough, self.tolerance)
        except (Lost, NoSaddle):
            return None
        record, path = _reached(self.header, result, self.tolerance), result.path
        if record.reached and isinstance(member := path.destination, Member):
            record = replace(record, target=replace(member.recorded(self.tolerance), label=self.point.label))
        if not (self.check and record.reached):
            return record
        return checked(record, path.system.target.space, self.initial, result.conjugate_points)

    def unreached(self, shortfall: Shortfall) -> PathRecord:
        percent = np.floor(1e4 * shortfall.share) / 100
        reason = f"the start could be moved {percent:g}% of the way from the target's own state; {shortfall.cause}"
        return replace(self.header, reason=reason, measures={"share": shortfall.share})


def _reached(header: PathRecord, result: Accurate, tolerance: float) -> PathRecord:
    path = result.path
    target, measures = path.system.target, {"value": path.value}
    if target.galerkin.discount == 0:  # the objective then has a finite integral only if it is 0 at the target
        finite = abs(target.objective) * path.system.mesh.horizon <= 1e-9 * path.stake
        measures = {"excess": path.excess} | (measures if finite else {})
    measures |= {"distance": path.distance, "share": 1.0}
    times = _samples(path.system.mesh)
    if isinstance(cycle := path.destination, Cycle) and header.target:
        measures["phase"], times = cycle.elapsed, cycle.beside_switches(times)
        result = replace(result, error=result.error + _tail_error(path, cycle, header.target))
    return recorded(replace(header, reason="it converges to the target", measures=measures), result, tolerance, times)


def _samples(mesh: TimeMesh) -> np.ndarray:
    return np.append(mesh.spread(_SAMPLES), mesh.horizon)


def _tail_error(path: Trajectory, cycle: Cycle, point: PointRecord) -> float:
    """That of the cycle itself. A costate that is written by hand need not be the worth of the last step to it."""
    step = 0.0 if is_derived(cycle.space.spec) else cycle.worth(path.states_at_breaks[-1]) / path.stake
    return float(np.exp(-cycle.galerkin.discount * path.system.mesh.horizon) * (point.measures["error"] + abs(step)))


def recorded(header: PathRecord, result: Accurate, tolerance: float, times: np.ndarray | None = None) -> PathRecord:
    """Add the samples to a header that has its reason and its value, unless the path is not admissible."""
    path = result.path
    galerkin, mesh = path.system.target.galerkin, path.system.mesh
    times = _samples(mesh) if times is None else times
    rows = path.at(times)
    if breach := _breach(path, galerkin.nodal(rows, times), times, tolerance):
        return replace(header, reached=False, reason=breach, measures={"share": 1.0})
    values, profiles = reported(galerkin, rows, times)
    arrays = {"solution": galerkin.nodal(path.rows, mesh.times), "times": mesh.times, "breaks": mesh.breaks}
    if easing := [value for name, value in galerkin.parameters.items() if name not in header.parameters]:
        arrays["easing"] = np.array(easing)
    errors = {"error": result.error} | ({} if result.sample_error is None else {"sample_error": result.sample_error})
    if result.smooth:
        errors |= {"error": max(errors.values()), "value_error": result.error}
    return replace(
        header,
        reached=True,
        measures={**header.measures, **path.player_measures, **errors, "horizon": mesh.horizon},
        series={"t": times, **values},
        profiles=profiles,
        arrays=arrays | galerkin.frame.arrays | as_arrays(result.switches),
        warnings=result.warnings + shortcomings(result.error, tolerance),
    )


def shortcomings(error: float, tolerance: float) -> tuple[str, ...]:
    """The warning of a path that misses the tolerance."""
    missed = f"its estimated error of {error:.1e} misses the tolerance {tolerance:g}; it can be refined no more."
    return () if error <= tolerance else (missed,)


def _breach(path: Trajectory, nodal: np.ndarray, times: np.ndarray, tolerance: float) -> str | None:
    """Say where the path leaves a state's bounds by more than its meshes can account for."""
    galerkin = path.system.target.galerkin
    spec, (low, high) = galerkin.space.spec, galerkin.bounds
    for i, name in enumerate(spec.states):
        values = nodal[:, :, i]
        for word, beyond in (("min", low[i] - values.min(axis=1)), ("max", values.max(axis=1) - high[i])):
            slack = (np.sqrt(tolerance) if spec.domain else tolerance) * np.abs(values).max() + 2 * max(beyond[0], 0)
            if (beyond > slack).any():
                last = max(np.flatnonzero(beyond[: np.argmax(beyond > slack)] <= 0), default=0)
                when = np.interp(0.0, beyond[last : last + 2], times[last : last + 2])
                return f"the canonical path is not admissible: {name} crosses its {word} at about t = {when:.3g}"
    return None
