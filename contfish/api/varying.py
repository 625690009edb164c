"""Continue a path over a finite horizon in a parameter."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from contfish.api.deadlines import space_for
from contfish.api.inputs import arguments, sources
from contfish.api.inputs.initial import read_initial
from contfish.api.recording import File, Progress, recording
from contfish.api.results.branches import Branch
from contfish.api.results.paths import Path
from contfish.api.verbs.trace import check_within
from contfish.continuation.branches.leg import BranchPlan
from contfish.continuation.branches.tracing import trace_through
from contfish.continuation.curve import Range
from contfish.continuation.system import Problem, Rejected
from contfish.control.finite.horizon import time_anchors
from contfish.control.finite.problem import Variation
from contfish.errors import InputError
from contfish.model.model import Model
from contfish.model.parameters import resolve
from contfish.records import BranchRecord, PathRecord
from contfish.space.discretization import Galerkin
from contfish.space.initial import Initial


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
    if record.kind != "optimal" or not isinstance(model, Model):
        raise InputError(f"{record.label}: only the optimal path over a finite horizon can be continued, for now.")
    if not record.reached:
        raise InputError(f"{record.label}: it cannot be continued, since {record.reason}.")
    if "direct" in record.measures:
        raise InputError(
            f"{record.label}: it cannot be continued, since it is the rival's policy and no canonical path."
        )
    if "stiffness" not in record.arrays:
        raise InputError(f"{record.label}: {record.reason}. To continue it, write that end into the model as `final`.")
    name, ends = checked_range(model, parameter, range)
    check_within(record.label, name, record.parameters[name], ends)
    wanted, most = arguments.wanted(name, at, ends), arguments.count(max_points, "max_points")
    course, own = BranchPlan(Range(*ends), wanted, arguments.condition(stop), most), record.origin.settings
    settings = {"ranges": {name: list(ends)}, "at": list(wanted), "stop": stop, "max_points": most}
    settings |= {"start": _start(record, model), "method": own["method"]}
    origin = sources.origin_of(model, **settings, tolerance=arguments.tolerance(tolerance, own["tolerance"]))
    problem, x = _variation(model, origin.settings, name, course.limits).restore(record)
    with recording(file, progress) as recorder:
        run = partial(trace_through, problem, x, course, sizes=problem.course(x).scale)
        return Branch(recorder.branch(BranchRecord("paths", origin, (name,)), run), model)


def checked_range(model: Model, parameter: str, range: tuple[float, float]) -> tuple[str, tuple[float, float]]:
    if not (model.spec.objective and model.spec.objective.horizon):
        raise InputError(f"{model.spec.source}: only a path over a finite horizon can be continued, for now.")
    name = arguments.parameter(parameter, model.parameters, model.spec.source)
    ends = arguments.limits(name, range)
    for end in ends:
        if not time_anchors(model.spec, resolve(model.spec, {name: end}))[-1] > 0:
            raise InputError(f"range of {name}: the horizon must be positive, and at {name} = {end:g} it is not.")
    return name, ends


def path_problem(record: BranchRecord, model: sources.Source, name: str, limits: Range) -> Problem:
    assert isinstance(model, Model)
    return _variation(model, record.origin.settings, name, limits).restore(record.points[0])[0]


def _variation(model: Model, settings: Mapping[str, Any], name: str, limits: Range) -> Variation:
    start = {state: np.array(value) if isinstance(value, list) else value for state, value in settings["start"].items()}

    def initial(galerkin: Galerkin) -> Initial:
        try:
            return read_initial(model, galerkin, start)
        except InputError:
            raise Rejected from None

    return Variation(space_for(model, settings["method"]), initial, name, limits, settings["tolerance"])


def _start(record: PathRecord, model: Model) -> dict[str, Any]:
    """An expression goes on following the parameters. What came from data or a point is read off the path."""
    given = record.origin.settings["start"]
    given = given if isinstance(given, Mapping) else dict.fromkeys(model.spec.states, "data")

    def stored(name: str) -> Any:
        if model.spec.domain:
            return np.column_stack([record.profiles["x"], record.profiles[name][0]]).tolist()
        return float(record.series[name][0])

    return {
        name: stored(name) if value == "data" or str(value).startswith("@") else value for name, value in given.items()
    }
