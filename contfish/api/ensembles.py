"""The Monte Carlo side of the verbs `simulate` and `tune`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from contfish.api.diffusions import (
    Control,
    checked_ode,
    described_control,
    diffusion_of,
    start_of,
    table_of,
    valid_range,
)
from contfish.api.inputs import arguments, limits, sources
from contfish.api.inputs.initial import StartStates, described
from contfish.api.inputs.replays import credited
from contfish.api.recording import File, Progress, recording
from contfish.api.results.policies import Ensemble
from contfish.errors import InputError
from contfish.model.model import Model
from contfish.stochastic.diffusion import Diffusion
from contfish.stochastic.montecarlo.ensemble import Experiment
from contfish.stochastic.montecarlo.estimates import Question, estimated
from contfish.stochastic.noise import is_noisy
from contfish.stochastic.report import ensemble_record

TOLERANCE = 1e-4
PATHS = 10_000
_MOST_PATHS = 20_000_000


def monte_carlo(
    model: Model,
    start: StartStates,
    *,
    control: Control,
    policy: Any,
    against: Any,
    limit: str | None,
    time: float | None,
    times: Any,
    paths: int | None,
    seed: int | None,
    tolerance: float | None,
    file: File,
    progress: Progress,
) -> Ensemble:
    """Without noise there is one path, whatever is asked for."""
    model, tolerance = checked_ode(model, "simulate"), arguments.tolerance(tolerance, TOLERANCE)
    count, seed = paths_and_seed(paths, seed)
    count = count if is_noisy(model.spec, model.parameters) else 1
    experiment = experiment_of(model, start, control, policy, time, times, seed, tolerance)
    question = Question(experiment, limits.watched(model, limit, limits.ALLOWANCE * max(tolerance, TOLERANCE)))
    settings: dict[str, Any] = {"control": described_control(control), "policy": policy.label if policy else None}
    if against is not None:
        question = replace(question, rival=_rival(model, experiment, against))
        settings["against"] = described_control(against) if isinstance(against, Mapping) else against.label
    settings |= {} if limit is None else {"limit": limit}
    settings |= {} if experiment.times is None else {"times": experiment.times.tolist()}
    settings |= {"time": time and experiment.end, "paths": count, "seed": seed, "tolerance": tolerance}
    origin = sources.origin_of(model, start=described(start), **settings)
    with recording(file, progress) as recorder:
        record = ensemble_record(estimated(question, count, tolerance, recorder.say), origin)
        record = recorder.put(credited(record, policy._record, model, start) if policy else record)
    return Ensemble(record, model)


def paths_and_seed(paths: Any, seed: Any) -> tuple[int, int]:
    count, seed = arguments.count(PATHS if paths is None else paths, "paths", 2), arguments.count(seed or 0, "seed", 0)
    if count > _MOST_PATHS:
        raise InputError(f"paths: at most {_MOST_PATHS:,} are supported. Average over several seeds.")
    return count, seed


def experiment_of(
    model: Model, start: StartStates, control: Control, policy: Any, time: Any, times: Any, seed: int, tolerance: float
) -> Experiment:
    x = start_of(model, start)
    diffusion = diffusion_of(model, control, policy, x)
    if time is not None and not 0 < arguments.number(time, "time") <= diffusion.horizon:
        raise InputError(f"time: it must be positive, and not beyond a horizon, but is {time:g}.")
    end = float(time) if time is not None else diffusion.horizon if diffusion.horizon < np.inf else None
    times = limits.reported_times(times, end)
    end, endless = (end, False) if end is not None else _open_end(diffusion, times, tolerance)
    table = table_of(diffusion, policy)
    return Experiment(diffusion, table, x, end, endless, seed, valid=valid_range(diffusion, policy, x), times=times)


def _open_end(diffusion: Diffusion, times: np.ndarray | None, tolerance: float) -> tuple[float, bool]:
    """When to stop, and whether that stands for infinity."""
    last = 0.0 if times is None else float(times[-1])
    if diffusion.discount and all(each.discount for each in diffusion.players):
        return max(float(-np.log(min(tolerance, TOLERANCE)) / diffusion.discount), last), True
    if not last:
        source = diffusion.spec.source
        raise InputError(f"time: it is needed, since {source} has no positive discount that would end the run.")
    return last, False


def _rival(model: Model, experiment: Experiment, against: Any) -> Experiment:
    spec = model.spec
    if not spec.objective:
        raise InputError(f"against: {spec.source} has no objective by which to compare policies.")
    if len({player.objective.discount for player in spec.players.values()}) > 1:
        raise InputError("against: the players' discounts differ, so no one value compares two policies.")
    rules, stored = (against, None) if isinstance(against, Mapping) else (None, against)
    rival = diffusion_of(model, rules, stored, experiment.start)
    table = table_of(rival, stored)
    return replace(experiment, diffusion=rival, table=table, valid=valid_range(rival, stored, experiment.start))
