"""The Monte Carlo side of the verb `simulate`."""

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
from contfish.api.inputs import arguments, sources
from contfish.api.inputs.initial import StartStates, described
from contfish.api.inputs.replays import credited
from contfish.api.recording import File, Progress, recording
from contfish.api.results.policies import Ensemble
from contfish.errors import InputError
from contfish.model.model import Model
from contfish.stochastic.diffusion import Diffusion
from contfish.stochastic.montecarlo.ensemble import Experiment
from contfish.stochastic.montecarlo.sampling import converged, prepared
from contfish.stochastic.noise import is_noisy
from contfish.stochastic.report import ensemble_record

TOLERANCE = 1e-4
PATHS = 10_000
_MOST_PATHS = 20_000_000


def monte_carlo(
    model: Model,
    start: StartStates,
    control: Control,
    policy: Any,
    against: Any,
    time: float | None,
    paths: int | None,
    seed: int | None,
    tolerance: float | None,
    file: File,
    progress: Progress,
) -> Ensemble:
    """Without noise there is one path, whatever is asked for."""
    model, tolerance = checked_ode(model, "simulate"), arguments.tolerance(tolerance, TOLERANCE)
    count, seed = arguments.count(PATHS if paths is None else paths, "paths", 2), arguments.count(seed or 0, "seed", 0)
    if count > _MOST_PATHS:
        raise InputError(f"paths: at most {_MOST_PATHS:,} are supported. Average over several seeds.")
    count = count if is_noisy(model.spec, model.parameters) else 1
    diffusion = diffusion_of(model, control, policy)
    end, endless = _end(diffusion, time, tolerance)
    table, x = table_of(diffusion, policy), start_of(model, diffusion, start)
    experiments = [Experiment(diffusion, table, x, end, endless, seed, valid=valid_range(diffusion, policy, x))]
    settings = {"control": described_control(control), "policy": policy.label if policy else None}
    if against is not None:
        if not model.spec.objective:
            raise InputError(f"against: {model.spec.source} has no objective by which to compare policies.")
        rules, stored = (against, None) if isinstance(against, Mapping) else (None, against)
        rival = diffusion_of(model, rules, stored)
        table = table_of(rival, stored)
        experiments.append(replace(experiments[0], diffusion=rival, table=table, valid=valid_range(rival, stored, x)))
        settings["against"] = stored.label if stored else described_control(rules)
    origin = sources.origin_of(
        model, start=described(start), **settings, time=time and end, paths=count, seed=seed, tolerance=tolerance
    )
    with recording(file, progress) as recorder:
        experiments = prepared(experiments, count, tolerance, recorder.say)
        samples, bias, met = converged(experiments, count, tolerance, recorder.say)
        notes = (
            [] if met else [f"the time step misses the tolerance {tolerance:g}, with an estimated bias of {bias:.1e}."]
        )
        record = ensemble_record(experiments[0], samples, bias, notes, origin)
        record = recorder.put(credited(record, policy._record, model, start) if policy else record)
    return Ensemble(record, model)


def _end(diffusion: Diffusion, time: Any, tolerance: float) -> tuple[float, bool]:
    """When to stop, and whether that stands for infinity."""
    source = diffusion.spec.source
    if time is not None:
        if not 0 < arguments.number(time, "time") <= diffusion.horizon:
            raise InputError(f"time: it must be positive, and not beyond a horizon, but is {time:g}.")
        return float(time), False
    if diffusion.horizon < np.inf:
        return diffusion.horizon, False
    if not diffusion.discount:
        raise InputError(f"time: it is needed, since {source} has no positive discount that would end the run.")
    return float(-np.log(min(tolerance, TOLERANCE)) / diffusion.discount), True
