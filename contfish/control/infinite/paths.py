"""An accurate path as a result: its measures, its samples, and whether it is admissible."""

from dataclasses import replace

import numpy as np

from contfish.bvp.mesh import TimeMesh
from contfish.control.infinite.accuracy import Accurate
from contfish.control.paths.switches import as_arrays
from contfish.control.paths.system import Trajectory
from contfish.control.targets.continuum import Member
from contfish.control.targets.cycle import Cycle
from contfish.control.targets.target import TargetTrajectory
from contfish.records import PathRecord, PointRecord
from contfish.space.outputs.quantities import Quantities
from contfish.steady.problem import is_derived

_SAMPLES = np.arange(3) / 3  # where each time element is reported


def recorded_to_target(header: PathRecord, result: Accurate, tolerance: float) -> PathRecord:
    """The record of a path to a target. Of a continuum, it shows the member at which it ends."""
    path = result.path
    assert isinstance(path, TargetTrajectory)
    target, measures = path.system.target, {"value": path.value}
    if target.galerkin.discount == 0:  # the objective then has a finite integral only if it is 0 at the target
        finite = abs(target.objective) * path.system.mesh.horizon <= 1e-9 * path.value_scale
        measures = {"excess": path.excess} | (measures if finite else {})
    measures |= {"distance": path.distance, "share": 1.0}
    times = _samples(path.system.mesh)
    if isinstance(cycle := path.destination, Cycle) and header.target:
        measures["phase"], times = cycle.elapsed, cycle.beside_switches(times)
        result = replace(result, error=result.error + _tail_error(path, cycle, header.target))
    record = recorded(replace(header, reason="it converges to the target", measures=measures), result, tolerance, times)
    if record.reached and header.target and isinstance(member := path.destination, Member):
        return replace(record, target=replace(member.recorded(tolerance), label=header.target.label))
    return record


def _samples(mesh: TimeMesh) -> np.ndarray:
    return np.append(mesh.spread(_SAMPLES), mesh.horizon)


def _tail_error(path: Trajectory, cycle: Cycle, point: PointRecord) -> float:
    """The error after the horizon: that of the cycle, and of the last step if costates are hand-written."""
    step = 0.0 if is_derived(cycle.space.spec) else cycle.worth(path.states_at_breaks[-1]) / path.value_scale
    return float(cycle.galerkin.discount_factor(path.system.mesh.horizon) * (point.error + abs(step)))


def recorded(header: PathRecord, result: Accurate, tolerance: float, times: np.ndarray | None = None) -> PathRecord:
    """Add the samples to a header that has its reason and its value, unless the path is not admissible."""
    path = result.path
    galerkin, mesh = path.system.target.galerkin, path.system.mesh
    times = _samples(mesh) if times is None else times
    rows = path.at(times)
    if breach := _breach(path, galerkin.nodal(rows, times), times, tolerance):
        return replace(header, reached=False, reason=breach, measures={"share": 1.0})
    samples = Quantities(galerkin, rows, times)
    arrays = {"solution": galerkin.nodal(path.rows, mesh.times), "times": mesh.times, "breaks": mesh.breaks}
    if regularization := [value for name, value in galerkin.parameters.items() if name not in header.parameters]:
        arrays["easing"] = np.array(regularization)
    errors = {"error": result.error} | ({} if result.sample_error is None else {"sample_error": result.sample_error})
    if result.smooth:
        errors |= {"error": max(errors.values()), "value_error": result.error}
    return replace(
        header,
        reached=True,
        measures={**header.measures, **path.player_measures, **errors, "horizon": mesh.horizon},
        series={"t": times, **samples.values()},
        profiles=samples.profiles(),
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
