"""Continue a path in a parameter."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from contfish.api.inputs import arguments, sources
from contfish.api.inputs.model import Model
from contfish.api.problems.stored_paths import (
    lack_of_solution,
    start_setting,
    unposed_feature,
    variation,
    with_arrays,
)
from contfish.api.recording import File, Progress, keeping, recording
from contfish.api.results.branches import Branch
from contfish.api.results.paths import Path
from contfish.api.verbs.steady.ranges import check_within
from contfish.continuation.branches.plan import BranchPlan
from contfish.continuation.branches.tracing import trace_through
from contfish.continuation.parameter import Range
from contfish.control.paths.horizon import time_anchors
from contfish.errors import ComputationError, InputError, ResultWarning
from contfish.model.parameters import resolve
from contfish.progress import Listener
from contfish.records import BranchKind, BranchRecord, PathKind, PathRecord
from contfish.records.checks import optimality
from contfish.singular.rewriting import linear_controls


def trace_path(
    path: Path,
    parameter: str,
    range: tuple[float, float],
    at: Any,
    stop: str | None,
    max_points: int,
    tolerance: float | None,
    file: File,
    progress: Progress,
) -> Branch:
    """The branch of paths through this one. It keeps the path's start, method and, by default, tolerance."""
    record, model = path._record, path._provenance.source
    assert isinstance(model, Model)
    if cause := lack_of_solution(record, model) or _obstacle(record):
        raise InputError(f"{record.label}: it cannot be continued, since {cause.rstrip('.')}.")
    name, ends = checked_range(model, parameter, range)
    check_within(record.label, name, record.parameters[name], ends)
    wanted, most = arguments.wanted(name, at, ends), arguments.count(max_points, "max_points")
    plan, own = BranchPlan(Range(*ends), wanted, arguments.condition(stop), most), record.origin.settings
    settings = {"ranges": {name: list(ends)}, "at": list(wanted), "stop": stop, "max_points": most}
    settings |= {"start": start_setting(record, model), "method": own.get("method")}
    origin = sources.origin_of(model, **settings, tolerance=arguments.tolerance(tolerance, own["tolerance"]))
    problem, x = variation(model, origin.settings, name, plan.limits).restore(record)
    with recording(file, progress) as recorder:
        run = partial(trace_through, problem, x, plan, sizes=problem.path(x).scale)
        branch = recorder.branch(BranchRecord(BranchKind.PATHS, origin, (name,)), run, hold=True)
        doubtful = record.kind == PathKind.CANONICAL and optimality(record) != "global"
        recorder.release(notes := tuple(_overtaken(branch, model, recorder.say)) if doubtful else ())
    return Branch(replace(branch, warnings=(*branch.warnings, *notes)), model)


def _overtaken(branch: BranchRecord, model: Model, say: Listener) -> Iterator[str]:
    """Say at which of its ends a branch's path is not the best, as happens beyond a Skiba point."""
    from contfish.api.verbs.optimal_path import optimal_path

    (name,), start = branch.varied, with_arrays(branch.origin.settings["start"])
    sign = model.spec.sign
    for point in (branch.points[0], branch.points[-1]):
        where, own = f"{name} = {point.parameters[name]:.7g}", point.value
        say(f"seeking a better path at {where}")
        try:
            with keeping(), warnings.catch_warnings():
                warnings.simplefilter("ignore", ResultWarning)  # they are about paths that are not reported
                best = optimal_path(model.with_parameters({name: point.parameters[name]}), start)
        except (InputError, ComputationError) as error:
            yield f"at {where} no better path could be sought: {error}"
            continue
        if best.value and sign * (best.value - own) > 10 * (point.error + (best.error or 0)) * abs(own):
            yield (
                f"at {where} another path is better, with the value {best.value:.7g} against {own:.7g}. "
                "The branch keeps to one target; skiba finds where the best one changes."
            )


def checked_range(model: Model, parameter: str, range: tuple[float, float]) -> tuple[str, tuple[float, float]]:
    if feature := unposed_feature(model.spec) or ("a linear control" if linear_controls(model.spec) else None):
        raise InputError(f"{model.spec.source}: the path of a model with {feature} cannot be continued. Use sweep.")
    name = arguments.parameter(parameter, model.parameters, model.spec.source)
    ends = arguments.limits(name, range)
    for end in ends if model.spec.objective and model.spec.objective.horizon else ():
        if not time_anchors(model.spec, resolve(model.spec, {name: end}))[-1] > 0:
            raise InputError(f"range of {name}: the horizon must be positive, and at {name} = {end:g} it is not.")
    return name, ends


def _obstacle(record: PathRecord) -> str | None:
    if record.kind == PathKind.OPTIMAL:
        return None if "stiffness" in record.arrays else f"{record.reason}. Write that end into the model as `final`"
    if record.target is None or record.target.is_cycle or record.target.family:
        return "it ends at no isolated steady state. Use sweep"
    return None
