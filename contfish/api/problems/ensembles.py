"""A simulation with noise, as an experiment of Monte Carlo."""

from dataclasses import replace

import numpy as np

from contfish.api.inputs import arguments, limits, sources
from contfish.api.inputs.initial import start_of
from contfish.api.inputs.model import Model
from contfish.api.inputs.simulations import Simulation, SimulationOptions
from contfish.api.problems.policies import checked_ode, diffusion_of
from contfish.errors import InputError
from contfish.records import Origin
from contfish.stochastic.diffusion import Diffusion
from contfish.stochastic.montecarlo.ensemble import Experiment
from contfish.stochastic.montecarlo.estimates import Question, estimated
from contfish.stochastic.noise import is_noisy
from contfish.stochastic.policies import table_of, valid_range
from contfish.stochastic.report import ensemble_record

TOLERANCE = 1e-4


def monte_carlo(model: Model, options: SimulationOptions) -> Simulation:
    """The simulation of an ensemble of paths. Without noise there is one path, whatever is asked for."""
    question = question_of(checked_ode(model, "simulate"), options)
    count = limits.paths_and_seed(options.paths, options.seed)[0] if is_noisy(model.spec, model.parameters) else 1
    origin = origin_of(model, options, question.experiment, count)
    return lambda say: ensemble_record(estimated(question, count, origin.settings["tolerance"], say), origin)


def question_of(model: Model, options: SimulationOptions) -> Question:
    tolerance, time, policy = arguments.tolerance(options.tolerance, TOLERANCE), options.time, options.policy
    (_, seed), x = limits.paths_and_seed(options.paths, options.seed), start_of(model, options.start)
    diffusion = diffusion_of(model, options.control, policy is not None, x)
    if time is not None and not 0 < arguments.number(time, "time") <= diffusion.horizon:
        raise InputError(f"time: it must be positive, and not beyond a horizon, but is {time:g}.")
    end = float(time) if time is not None else diffusion.horizon if diffusion.horizon < np.inf else None
    times = limits.reported_times(options.times, end)
    end, endless = (end, False) if end is not None else _open_end(diffusion, times, tolerance)
    table, valid = table_of(diffusion, policy), valid_range(diffusion, policy, x)
    experiment = Experiment(diffusion, table, x, end, endless, seed, valid=valid, times=times)
    question = Question(experiment, limits.watched(model, options.limit, limits.ALLOWANCE * max(tolerance, TOLERANCE)))
    return question if options.against is None else replace(question, rival=_rival(model, experiment, options))


def origin_of(model: Model, options: SimulationOptions, experiment: Experiment, paths: int) -> Origin:
    times = None if experiment.times is None else experiment.times.tolist()
    used = {"time": options.time and experiment.end, "paths": paths, "seed": experiment.seed}
    tolerance = arguments.tolerance(options.tolerance, TOLERANCE)
    return sources.origin_of(model, **options.settings(times, **used, tolerance=tolerance))


def _open_end(diffusion: Diffusion, times: np.ndarray | None, tolerance: float) -> tuple[float, bool]:
    """When to stop, and whether that stands for infinity."""
    last = 0.0 if times is None else float(times[-1])
    if diffusion.discount and all(each.discount for each in diffusion.players):
        return max(float(-np.log(min(tolerance, TOLERANCE)) / diffusion.discount), last), True
    if not last:
        source = diffusion.spec.source
        raise InputError(f"time: it is needed, since {source} has no positive discount that would end the run.")
    return last, False


def _rival(model: Model, experiment: Experiment, options: SimulationOptions) -> Experiment:
    spec = model.spec
    if not spec.objective:
        raise InputError(f"against: {spec.source} has no objective by which to compare policies.")
    if len({player.objective.discount for player in spec.players.values()}) > 1:
        raise InputError("against: the players' discounts differ, so no one value compares two policies.")
    rules, stored = options.rival
    rival = diffusion_of(model, rules, stored is not None, experiment.start)
    table = table_of(rival, stored)
    return replace(experiment, diffusion=rival, table=table, valid=valid_range(rival, stored, experiment.start))
