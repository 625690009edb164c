"""The verb `simulate`."""

from collections.abc import Mapping
from typing import Any

from contfish.api.inputs import arguments, sources
from contfish.api.inputs.initial import StartStates, described, read_initial
from contfish.api.inputs.replays import credited
from contfish.api.recording import File, Progress, recording
from contfish.api.results.paths import Path
from contfish.api.results.policies import Policy
from contfish.errors import InputError
from contfish.model.expressions.evaluation import evaluate
from contfish.model.expressions.tree import Expression
from contfish.model.model import Model
from contfish.simulation.convergence import converged
from contfish.simulation.feedback import closed_loop
from contfish.simulation.flow import Setup
from contfish.simulation.report import path_record
from contfish.simulation.schedule import Schedule, schedule
from contfish.space.interval.meshing import first_space
from contfish.stochastic.noise import is_noisy

TOLERANCE = 1e-5


def simulate(
    model: Model,
    start: StartStates = None,
    *,
    control: Mapping[str, float | str] | None = None,
    policy: Path | Policy | None = None,
    against: Mapping[str, float | str] | Path | Policy | None = None,
    time: float | None = None,
    paths: int | None = None,
    seed: int | None = None,
    tolerance: float | None = None,
    file: File = None,
    progress: Progress = None,
) -> Path:
    """Follow a model in time, under a policy if it has controls.

    Each control takes its number or expression in `control`, else its course along the path `policy`, else
    its `law`, and is clipped to its bounds. The start defaults to the model's `initial`. Without a `time`,
    it runs to the horizon, or until the rest of the discounted value is below the tolerance. A stock is absorbed
    at its `min`.

    With noise the result is an Ensemble of `paths` random paths (10,000 by default), which `seed` decides. The
    `policy` may be a result of `hjb`. `against` is a second policy, or a dict like `control`, to compare with
    on the same paths.
    """
    if not isinstance(sources.checked(model, "simulate"), Model):
        raise InputError("simulate: Equations have no time; it takes a Model.")
    if is_noisy(model.spec, model.parameters) or isinstance(policy, Policy) or against is not None:
        from contfish.api.ensembles import monte_carlo

        return monte_carlo(model, start, control, policy, against, time, paths, seed, tolerance, file, progress)
    spec, tolerance = model.spec, sources.tolerance_for(model, tolerance, TOLERANCE)
    end, setup = end_of(model, time), setup_of(model, start, control, policy)
    origin = sources.origin_of(
        model,
        start=described(start),
        control={name: text if isinstance(text, str) else float(text) for name, text in (control or {}).items()},
        policy=policy.label if policy else None,
        time=end,
        tolerance=tolerance,
    )
    with recording(file, progress) as recorder:
        recorder.say("simulating")
        record = path_record(spec, converged(setup, end, tolerance, recorder.say), origin)
        record = recorder.put(credited(record, policy._record, model, start) if policy else record)
    return Path(record, model)


def setup_of(model: Model, start: StartStates, control: Any, policy: Any = None) -> Setup:
    sources.refuse_noise(model)
    rules = _rules(model, control)
    schedules = _schedules(model, policy, [name for name in model.spec.controls if name not in rules])
    loop = closed_loop(model.spec, {**rules, **schedules})
    initial, objective = read_initial(model, first_space(loop).at({}), start), model.spec.objective
    if objective and objective.horizon and objective.salvage:
        salvage = float(evaluate(objective.horizon, model.parameters)), objective.salvage
        return Setup(loop, schedules, _discount(model), initial, salvage)
    return Setup(loop, schedules, _discount(model), initial)


def end_of(model: Model, time: Any) -> float | None:
    if time is None and (objective := model.spec.objective) and objective.horizon:
        return float(evaluate(objective.horizon, model.parameters))
    if time is None and not _discount(model):
        source = model.spec.source
        raise InputError(f"time: it is needed, since {source} has no positive discount that would end the run.")
    if time is not None and not arguments.number(time, "time") > 0:
        raise InputError(f"time: it must be positive, not {time:g}.")
    return None if time is None else float(time)


def _discount(model: Model) -> float | None:
    objective = model.spec.objective
    return float(evaluate(objective.discount, model.parameters)) if objective else None


def _rules(model: Model, control: Any) -> dict[str, Expression]:
    if control is not None and not isinstance(control, Mapping):
        raise InputError(f"control: expected a dict such as {{'k': '0.1 * v'}}, not {control!r}.")
    rules = {}
    for name, rule in (control or {}).items():
        place = f"control, {name}"
        rules[name] = model.policy(str(name), rule if isinstance(rule, str) else arguments.number(rule, place), place)
    return rules


def _schedules(model: Model, policy: Any, controls: list[str]) -> dict[str, Schedule]:
    if policy is None:
        return {}
    if not isinstance(policy, Path):
        raise InputError(f"policy: expected a path, not {type(policy).__name__}. Expressions go in `control`.")
    if not controls:
        raise InputError(f"policy: {model.spec.source} has no control left for it to set.")
    return {name: schedule(model.spec, name, policy._record, model.parameters) for name in controls}
