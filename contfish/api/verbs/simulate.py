"""The verb `simulate`."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from contfish.api.inputs import arguments, limits, sources
from contfish.api.inputs.initial import StartStates, described, read_initial
from contfish.api.inputs.replays import credited
from contfish.api.inputs.variants import check_rules, variant
from contfish.api.recording import File, Progress, recording
from contfish.api.results.paths import Path
from contfish.api.results.policies import Policy
from contfish.errors import InputError
from contfish.model.expressions.evaluation import evaluate
from contfish.model.expressions.tree import Expression, names
from contfish.model.model import Model
from contfish.records import Origin, PathRecord
from contfish.simulation.conditions import Condition
from contfish.simulation.convergence import converged
from contfish.simulation.feedback import closed_loop
from contfish.simulation.flow import Setup
from contfish.simulation.report import path_record, with_passages, with_players
from contfish.simulation.schedule import Schedule, schedule
from contfish.simulation.setups import setup_for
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
    limit: str | None = None,
    time: float | None = None,
    times: float | Iterable[float] | None = None,
    paths: int | None = None,
    seed: int | None = None,
    cooperative: bool = False,
    tolerance: float | None = None,
    file: File = None,
    progress: Progress = None,
) -> Path:
    """Follow a model in time, under a policy if it has controls.

    Each control takes its number or expression in `control`, else its course along `policy`, else its `law`, and is
    clipped to its bounds. A stock is absorbed at its `min`. A constraint that the policy breaks is reported.

    Parameters
    ----------
    model : Model
    start : dict or Point, optional
        The states at time 0. By default, the model's `initial`.
    control : dict, optional
        For each control, a number or an expression in the states and `t`.
    policy : Path or Policy, optional
        A path whose controls are followed in time, or a result of `hjb`.
    against : dict, Path or Policy, optional
        A second policy, to compare with on the same random paths.
    limit : str, optional
        A condition such as "B < 0.2 * K". `limit_risk` is the chance that it ever holds. It changes no path.
    time : float, optional
        When to stop. By default at the horizon, or when the rest of the discounted value is below the tolerance.
    times : sequence of float, optional
        The times to report at.
    paths, seed : int, optional
        With noise: the number of random paths, 10,000 by default, and the seed that decides them.
    cooperative : bool, optional
        In a game: whether the players are united. The policy is given, so it changes no value.
    tolerance : float, optional
        The relative error that is allowed.
    file : str or path, optional
        A result file to add to.
    progress : bool or callable, optional

    Returns
    -------
    Path
        With noise, under a result of `hjb` or with `against`, it is an `Ensemble`.

    Examples
    --------
    >>> import contfish as cf
    >>> decay = cf.Model(states={"x": {"rate": "-x", "initial": 1}})
    >>> path = cf.simulate(decay, limit="x < 0.5", times=[0, 0.5, 1])
    >>> path["x"].round(4).tolist(), path["limit.risk"].tolist()
    ([1.0, 0.6065, 0.3679], [0.0, 0.0, 1.0])
    """
    model = variant(model, cooperative=cooperative)
    if not isinstance(sources.checked(model, "simulate"), Model):
        raise InputError("simulate: Equations have no time; it takes a Model.")
    asked: dict[str, Any] = {"control": control, "policy": policy, "against": against, "limit": limit}
    asked |= {"time": time, "times": times, "paths": paths, "seed": seed, "tolerance": tolerance}
    if model.spec.discrete:
        from contfish.api.periods.simulate import simulate_periods

        return simulate_periods(model, start, **asked, file=file, progress=progress)
    if is_noisy(model.spec, model.parameters) or isinstance(policy, Policy) or against is not None:
        from contfish.api.ensembles import monte_carlo

        return monte_carlo(model, start, **asked, file=file, progress=progress)
    tolerance = sources.tolerance_for(model, tolerance, TOLERANCE)
    job = SimulationRequest.of(model, start, control, policy, limit, time, times, tolerance)
    origin = job.origin(policy=policy.label if policy else None)
    with recording(file, progress) as recorder:
        recorder.say("simulating")
        record = job.record(origin, recorder.say)
        record = recorder.put(credited(record, policy._record, model, start) if policy else record)
    return Path(record, model)


@dataclass(frozen=True, eq=False)
class SimulationRequest:
    """A simulation without noise, with its arguments checked."""

    model: Model
    setup: Setup
    accounts: dict[str, Setup]
    """The same with each player's objective."""
    conditions: dict[str, Condition]
    end: float | None
    times: np.ndarray | None
    settings: dict[str, Any]

    @classmethod
    def of(
        cls,
        model: Model,
        start: StartStates,
        control: Any,
        policy: Any,
        limit: str | None,
        time: Any,
        times: Any,
        tolerance: float,
    ) -> "SimulationRequest":
        end = _given_end(model, time)
        times = limits.reported_times(times, end)
        end = float(times[-1]) if end is None and times is not None and not _is_discounted(model) else end
        end = end_of(model, end)
        conditions = limits.watched(model, limit, limits.ALLOWANCE * max(tolerance, TOLERANCE))
        setup = setup_of(model, start, control, policy, conditions)
        accounts = {name: setup_of(model, start, control, policy, player=name) for name in model.spec.players}
        settings = {
            "start": described(start),
            "control": {name: text if isinstance(text, str) else float(text) for name, text in (control or {}).items()},
            **({} if limit is None else {"limit": limit}),
            **({} if times is None else {"times": times.tolist()}),
            "time": end,
            "tolerance": tolerance,
        }
        return cls(model, setup, accounts, conditions, end, times, settings)

    def origin(self, **further: Any) -> Origin:
        return sources.origin_of(self.model, **self.settings, **further)

    def record(self, origin: Origin, say: Callable[[str], None]) -> PathRecord:
        spec, tolerance = self.model.spec, self.settings["tolerance"]
        outcome = converged(self.setup, self.end, tolerance, say, 0.0 if self.times is None else self.times[-1])
        record = path_record(spec, outcome, origin)
        record = with_passages(record, outcome.run, self.conditions, self.end == _given_end(self.model, None))
        accounts = {name: converged(setup, self.end, tolerance, say) for name, setup in self.accounts.items()}
        return with_players(record, spec, accounts) if accounts else record


def setup_of(
    model: Model,
    start: StartStates,
    control: Any,
    policy: Any = None,
    watched: Mapping[str, Condition] | None = None,
    player: str | None = None,
) -> Setup:
    """Its value is that of the `player`, if one is named."""
    sources.refuse_noise(model)
    spec, rules = model.spec, rules_of(model, control)
    given = {**rules, **_schedules(model, policy, [name for name in spec.controls if name not in rules])}
    spec = replace(spec, objective=spec.players[player].objective) if player else spec
    initial = read_initial(model, first_space(closed_loop(spec, given)).at({}), start)
    return setup_for(spec, model.parameters, given, initial, watched)


def end_of(model: Model, time: Any) -> float | None:
    """None if the run goes on until the rest of its value is negligible."""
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


def rules_of(model: Model, control: Any) -> dict[str, Expression]:
    if control is not None and not isinstance(control, Mapping):
        raise InputError(f"control: expected a dict such as {{'k': '0.1 * v'}}, not {control!r}.")
    given = {
        str(n): r if isinstance(r, str) else arguments.number(r, f"control, {n}") for n, r in (control or {}).items()
    }
    check_rules(model, given)
    return {name: model.policy(name, rule, f"control, {name}") for name, rule in given.items()}


def _schedules(model: Model, policy: Any, controls: list[str]) -> dict[str, Schedule]:
    if policy is None:
        return {}
    if not isinstance(policy, Path):
        raise InputError(f"policy: expected a path, not {type(policy).__name__}. Expressions go in `control`.")
    if not controls:
        raise InputError(f"policy: {model.spec.source} has no control left for it to set.")
    return {name: schedule(model.spec, name, policy._record, model.parameters) for name in controls}
