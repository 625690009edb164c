"""A model under a given policy, as a simulation: without noise, by Monte Carlo, or period by period."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from contfish.api.inputs import arguments, limits, sources
from contfish.api.inputs.initial import StartStates, read_initial
from contfish.api.inputs.model import Model
from contfish.api.inputs.replays import PolicyRecord
from contfish.api.inputs.simulations import Simulation, SimulationOptions
from contfish.api.inputs.variants import rules_of
from contfish.errors import InputError
from contfish.model.expressions.evaluation import evaluate
from contfish.model.expressions.tree import names
from contfish.progress import Listener
from contfish.records import GridRecord, PathRecord
from contfish.simulation.conditions import Condition
from contfish.simulation.convergence import converged
from contfish.simulation.feedback import closed_loop
from contfish.simulation.flow import Setup
from contfish.simulation.report import path_record, with_passages, with_players
from contfish.simulation.schedule import Schedule, schedule
from contfish.simulation.setups import setup_for
from contfish.space.meshing import first_space
from contfish.stochastic.noise import is_noisy

TOLERANCE = 1e-5


def simulation(model: Model, options: SimulationOptions) -> Simulation:
    """The simulation that is asked for: an ensemble if there is noise, a feedback from hjb, or a second policy."""
    is_ensemble = is_noisy(model.spec, model.parameters) or isinstance(options.policy, GridRecord)
    is_ensemble |= options.against is not None
    if model.spec.discrete:
        from contfish.api.problems.iterations import iteration

        return iteration(model, options, is_ensemble)
    if is_ensemble:
        from contfish.api.problems.ensembles import monte_carlo

        return monte_carlo(model, options)
    return _without_noise(model, options)


def simulated_until(record: PathRecord, model: Model, start: StartStates, end: float) -> PathRecord:
    """A stored simulation under rules, run again from its `start` to a later time."""
    settings = record.origin.settings
    options = SimulationOptions(start, settings.get("control") or None, time=end, tolerance=settings["tolerance"])
    return simulation(model, options)(lambda text: None).labelled(record.label)


def _without_noise(model: Model, options: SimulationOptions) -> Simulation:
    tolerance, end = sources.tolerance_for(model, options.tolerance, TOLERANCE), _given_end(model, options.time)
    times = limits.reported_times(options.times, end)
    last = 0.0 if times is None else float(times[-1])
    end = end_of(model, last if end is None and times is not None and not _is_discounted(model) else end)
    conditions = limits.watched(model, options.limit, limits.ALLOWANCE * max(tolerance, TOLERANCE))
    given = options.start, options.control, options.policy
    setup = setup_of(model, *given, conditions)
    players = {name: setup_of(model, *given, player=name) for name in model.spec.players}
    settings = options.settings(None if times is None else times.tolist(), time=end, tolerance=tolerance)

    def run(say: Listener) -> PathRecord:
        outcome = converged(setup, end, tolerance, say, last)
        record = path_record(model.spec, outcome, sources.origin_of(model, **settings))
        record = with_passages(record, outcome.run, conditions, end == _given_end(model, None))
        accounts = {name: converged(own, end, tolerance, say) for name, own in players.items()}
        return with_players(record, model.spec, accounts) if accounts else record

    return run


def setup_of(
    model: Model,
    start: StartStates,
    control: Any,
    policy: PolicyRecord | None = None,
    watched: Mapping[str, Condition] | None = None,
    player: str | None = None,
) -> Setup:
    """The closed loop, start and objective of a run. Its value is that of the `player`, if one is named."""
    sources.refuse_noise(model)
    spec, rules = model.spec, rules_of(model, control)
    given = {**rules, **_schedules(model, policy, [name for name in spec.controls if name not in rules])}
    spec = replace(spec, objective=spec.players[player].objective) if player else spec
    initial = read_initial(model, first_space(closed_loop(spec, given)).at({}), start)
    return setup_for(spec, model.parameters, given, initial, watched)


def end_of(model: Model, time: Any) -> float | None:
    """The time at which a run ends. None if the run goes on until the rest of its value is negligible."""
    if (end := _given_end(model, time)) is None and not _is_discounted(model):
        source = model.spec.source
        raise InputError(f"time: it is needed, since {source} has no positive discount that would end the run.")
    return end


def has_own_end(model: Model) -> bool:
    """Whether its value needs no `time`."""
    return _given_end(model, None) is not None or _is_discounted(model)


def _given_end(model: Model, time: Any) -> float | None:
    if time is None and (objective := model.spec.objective) and objective.horizon:
        return float(evaluate(objective.horizon, model.parameters))
    if time is not None and not arguments.number(time, "time") > 0:
        raise InputError(f"time: it must be positive, not {time:g}.")
    return None if time is None else float(time)


def _is_discounted(model: Model) -> bool:
    """Whether each objective's discount is positive, or moves."""
    spec, known = model.spec, model.parameters
    objectives = [spec.objective, *(player.objective for player in spec.players.values())]
    return all(
        each and (names(each.discount) - {*known, "pi"} or evaluate(each.discount, known)) for each in objectives
    )


def _schedules(model: Model, policy: PolicyRecord | None, controls: list[str]) -> dict[str, Schedule]:
    if policy is None:
        return {}
    assert isinstance(policy, PathRecord)
    if not controls:
        raise InputError(f"policy: {model.spec.source} has no control left for it to set.")
    return {name: schedule(model.spec, name, policy, model.parameters) for name in controls}
