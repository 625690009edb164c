"""The verb `tune`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from contfish.api.inputs import arguments, sources
from contfish.api.inputs.initial import StartStates, described
from contfish.api.recording import File, Progress, recording
from contfish.api.results.paths import Path
from contfish.api.verbs.simulate import TOLERANCE, end_of, setup_of
from contfish.errors import InputError
from contfish.model.expressions.parser import parse
from contfish.model.expressions.tree import names
from contfish.model.model import Model
from contfish.simulation.convergence import converged
from contfish.simulation.flow import Setup
from contfish.simulation.report import path_record
from contfish.simulation.tuning import Tuning


def tune(
    model: Model,
    start: StartStates = None,
    *,
    vary: Mapping[str, tuple[float, float]],
    control: Mapping[str, float | str] | None = None,
    maximize: str | None = None,
    time: float | None = None,
    tolerance: float | None = None,
    file: File = None,
    progress: Progress = None,
) -> Path:
    """The simulation under a policy's best constants, which are among its `parameters`.

    `vary` gives the range of each constant: a new name in `control`, or a parameter of the model. A model with no
    objective needs `maximize`, an expression whose integral over time is the value. The rest is as for `simulate`.
    """
    if not isinstance(sources.checked(model, "tune"), Model):
        raise InputError("tune: Equations have no time; it takes a Model.")
    ranges, tolerance = _ranges(vary), sources.tolerance_for(model, tolerance, TOLERANCE)
    model = _with_objective(_with_constants(model, ranges, control), maximize)
    assert model.spec.objective is not None

    def pose(constants: dict[str, float]) -> tuple[Setup, float | None]:
        tried = model.with_parameters(constants)
        return setup_of(tried, start, control), end_of(tried, time)

    pose({})  # so that bad input is refused, and not taken for a failure of every run
    with recording(file, progress) as recorder:
        tuned = Tuning(pose, ranges, -1 if model.spec.objective.minimize else 1, recorder.say).best(tolerance)
        best, (setup, end) = model.with_parameters(tuned.constants), pose(tuned.constants)
        origin = sources.origin_of(
            best,
            start=described(start),
            control={name: text if isinstance(text, str) else float(text) for name, text in (control or {}).items()},
            ranges={name: list(ends) for name, ends in ranges.items()},
            time=end,
            tolerance=tolerance,
        )
        record = path_record(best.spec, converged(setup, end, tolerance, recorder.say), origin)
        measures = {**record.measures, **({} if tuned.error is None else {"parameter_error": tuned.error})}
        record = recorder.put(replace(record, measures=measures, warnings=(*record.warnings, *tuned.warnings)))
    return Path(record, best)


def _ranges(vary: Any) -> dict[str, tuple[float, float]]:
    if not isinstance(vary, Mapping) or not vary:
        raise InputError("vary: give each constant that is to be tuned and its range, as in {'a': (0, 1)}.")
    return {name: arguments.limits(name, ends) for name, ends in vary.items()}


def _with_constants(model: Model, ranges: Mapping[str, tuple[float, float]], control: Any) -> Model:
    """The policy's new names become parameters."""
    rules = control.items() if isinstance(control, Mapping) else ()
    used = {name for key, rule in rules if isinstance(rule, str) for name in names(parse(rule, f"control, {key}"))}
    spec = model.spec
    free = used - {*spec.states, *spec.controls, *spec.definitions, *spec.fields}
    known = dict.fromkeys(sorted(free), 0.0) | model.parameters
    new = {
        name: sum(ranges[name]) / 2
        for name in ranges
        if arguments.parameter(name, known, "vary") not in spec.parameters
    }
    return Model(extends=model, parameters=new, name=model.name) if new else model


def _with_objective(model: Model, maximize: str | None) -> Model:
    place = model.spec.source
    if model.spec.objective and maximize is not None:
        raise InputError(f"maximize: {place} has an [objective] of its own. Leave it out, or change that.")
    if model.spec.objective:
        return model
    if maximize is None:
        example = next(iter([*model.spec.definitions, *model.spec.states]))
        raise InputError(f"{place}: it has no [objective], so say what to maximize over time, such as {example}.")
    try:
        return Model(extends=model, objective={"discount": 0, "profit": maximize}, name=model.name)
    except InputError as error:
        raise InputError("maximize" + str(error).partition("objective.profit")[2]) from None
