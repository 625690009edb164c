"""The verb `tune`."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from contfish.api.inputs import arguments, limits, sources
from contfish.api.inputs.initial import StartStates, described
from contfish.api.inputs.variants import new_names, variant, with_constants
from contfish.api.recording import File, Progress, recording
from contfish.api.results.paths import Path
from contfish.api.results.policies import Ensemble
from contfish.api.verbs.simulate import TOLERANCE, SimulationRequest, end_of, setup_of
from contfish.errors import ComputationError, InputError
from contfish.model.model import Model
from contfish.model.specification import DOMAIN
from contfish.records import PathRecord
from contfish.simulation.capped import Score
from contfish.simulation.conditions import sites_of
from contfish.simulation.tuning import ConstantSearch, RuleTrial, Tuned, Tuning
from contfish.stochastic.noise import is_noisy

Ranges = Mapping[str, tuple[float, float]]
Search = Callable[[Callable[[str], None]], tuple[Tuned, PathRecord]]
"""It takes a report of progress, and gives the best constants and the simulation under them."""

_FEWEST_CROSSINGS = 10  # paths on which the limit may hold: with fewer, the risk is known to no better than a third


def tune(
    model: Model,
    start: StartStates = None,
    *,
    vary: Ranges,
    control: Mapping[str, float | str] | None = None,
    maximize: str | None = None,
    limit: str | None = None,
    risk: float | None = None,
    loss: bool = True,
    time: float | None = None,
    paths: int | None = None,
    seed: int | None = None,
    cooperative: bool = False,
    tolerance: float | None = None,
    file: File = None,
    progress: Progress = None,
) -> Path:
    """Find a policy's best constants, among those that keep the model's constraints.

    Parameters
    ----------
    model : Model
    start : dict or Point, optional
    vary : dict
        The range of each constant: a new name in `control`, or a parameter of the model.
    control : dict, optional
        For each control, a rule that may use the constants.
    maximize : str, optional
        An expression whose undiscounted integral over time is the value, in place of the model's objective.
    limit : str, optional
        A condition such as "B < 0.2 * K", whose risk is reported.
    risk : float, optional
        The most that this risk may be. Without noise, the limit may then never hold.
    loss : bool, optional
        Whether to find the best policy too, and report what the rules in `control` lose against it.
    time, paths, seed, cooperative, tolerance, file, progress
        As for `simulate`. With noise, every trial follows the same random paths.

    Returns
    -------
    Path
        The simulation under the best constants, which are among its `parameters`. With noise it is an `Ensemble`.

    Examples
    --------
    >>> import contfish as cf
    >>> model = cf.load("logistic_proportional", r=1)
    >>> best = cf.tune(model, {"x": 0.75}, vary={"p": (0, 1)}, maximize="h", time=20)
    >>> round(best.parameters["p"], 4)
    0.5419
    """
    model = variant(model, cooperative=cooperative)
    if not isinstance(sources.checked(model, "tune"), Model):
        raise InputError("tune: Equations have no time; it takes a Model.")
    ranges, risk = _ranges(model, control, vary), _checked_risk(limit, risk)
    middles = {name: sum(ends) / 2 for name, ends in ranges.items()}
    model = _with_objective(with_constants(model, control, middles), maximize)
    settings: dict[str, Any] = {"ranges": {name: list(ends) for name, ends in ranges.items()}}
    settings |= {} if risk is None else {"risk": risk}
    if model.spec.discrete:
        search = _in_periods(model, start, control, limit, time, paths, seed, tolerance, settings)
    elif is_noisy(model.spec, model.parameters) or is_noisy(model.spec, model.parameters | middles):
        search = _with_noise(model, start, control, limit, time, paths, seed, tolerance, settings)
    else:
        search = _without_noise(model, start, control, limit, time, tolerance, settings)
    with recording(file, progress) as recorder:
        tuned, record = search(recorder.say)
        best = model.with_parameters(tuned.constants)
        measures = {**record.measures, **({} if tuned.error is None else {"parameter_error": tuned.error})}
        record = replace(record, measures=measures, warnings=(*record.warnings, *tuned.warnings))
        if loss and control and maximize is None:
            from contfish.api.losses import with_loss

            record = with_loss(record, best, start, control, recorder.say)
        record = recorder.put(record)
    return (Ensemble if record.kind == "ensemble" else Path)(record, best)


def _without_noise(
    model: Model, start: StartStates, control: Any, limit: Any, time: Any, tolerance: Any, settings: dict[str, Any]
) -> Search:
    tolerance = sources.tolerance_for(model, tolerance, TOLERANCE)
    SimulationRequest.of(model, start, control, None, limit, time, None, tolerance)  # bad input is no failed run
    kept = limits.watched(model, limit if "risk" in settings else None, tolerance / 10)

    def pose(constants: dict[str, float]) -> RuleTrial:
        tried = model.with_parameters(constants)
        return RuleTrial(setup_of(tried, start, control, watched=kept), end_of(tried, time), kept, time is None)

    def search(say: Callable[[str], None]) -> tuple[Tuned, PathRecord]:
        sign = -1 if model.spec.objective and model.spec.objective.minimize else 1
        tuned = Tuning(pose, settings["ranges"], sign, say).best(tolerance)
        job = SimulationRequest.of(
            model.with_parameters(tuned.constants), start, control, None, limit, time, None, tolerance
        )
        return tuned, job.record(job.origin(**settings), say)

    return search


def _with_noise(
    model: Model,
    start: StartStates,
    control: Any,
    limit: Any,
    time: Any,
    paths: Any,
    seed: Any,
    tolerance: Any,
    settings: dict[str, Any],
) -> Search:
    from contfish.api import ensembles
    from contfish.api.diffusions import checked_ode, described_control
    from contfish.stochastic.montecarlo.estimates import Question
    from contfish.stochastic.montecarlo.tuning import tuned_estimate
    from contfish.stochastic.report import ensemble_record

    model, tolerance = checked_ode(model, "tune"), arguments.tolerance(tolerance, ensembles.TOLERANCE)
    (count, seed), risk = ensembles.paths_and_seed(paths, seed), settings.get("risk")
    _check_resolved(risk, count)
    conditions = limits.watched(model, limit, limits.ALLOWANCE * max(tolerance, ensembles.TOLERANCE))

    def pose(constants: dict[str, float]) -> Question:
        tried = model.with_parameters(constants)
        return Question(ensembles.experiment_of(tried, start, control, None, time, None, seed, tolerance), conditions)

    pose({})  # bad input is no failed run

    def search(say: Callable[[str], None]) -> tuple[Tuned, PathRecord]:
        tuned, estimate = tuned_estimate(pose, settings["ranges"], risk, count, tolerance, say)
        given = {"start": described(start), "control": described_control(control), **settings}
        given |= {} if limit is None else {"limit": limit}
        given |= {"time": time and estimate.experiment.end, "paths": count, "seed": seed, "tolerance": tolerance}
        return tuned, ensemble_record(estimate, sources.origin_of(model.with_parameters(tuned.constants), **given))

    return search


def _in_periods(
    model: Model,
    start: StartStates,
    control: Any,
    limit: Any,
    time: Any,
    paths: Any,
    seed: Any,
    tolerance: Any,
    settings: dict[str, Any],
) -> Search:
    from contfish.api import ensembles
    from contfish.api.periods.simulate import simulated
    from contfish.stochastic.montecarlo.tuning import Effort, NoisyTuning, caps_for

    (count, seed), risk = ensembles.paths_and_seed(paths, seed), settings.get("risk")
    sign = -1 if model.spec.objective and model.spec.objective.minimize else 1
    kept = model.spec.constraints
    if noisy := is_noisy(model.spec, model.parameters):
        _check_resolved(risk, count)
    accuracy = arguments.tolerance(tolerance, ensembles.TOLERANCE if noisy else TOLERANCE)

    def run(constants: dict[str, float], paths: int) -> PathRecord:
        asked = {"control": control, "time": time, "paths": paths, "seed": seed, "limit": limit}
        return simulated(model.with_parameters(constants), start, **asked, tolerance=accuracy if noisy else 1e-12)

    def outcomes(constants: dict[str, float], effort: Effort) -> np.ndarray:
        record = run(constants, effort.paths)
        values, shares = record.arrays["value"], [record.measures.get(f"breach_risk.{name}", 0.0) for name in kept]
        chances = [] if risk is None else [record.arrays["limit_risk"]]
        return np.array([sign * values, *np.outer(shares, np.ones(len(values))), *chances])

    def score(constants: dict[str, float]) -> Score:
        measures = run(constants, count).measures
        breaches = [1.0 for name in measures if name.startswith("breach.")]
        return Score(sign * measures["value"], np.array([*breaches, 0.0 if risk is None else measures["limit_risk"]]))

    def search(say: Callable[[str], None]) -> tuple[Tuned, PathRecord]:
        if noisy:
            tuned, _ = NoisyTuning(outcomes, settings["ranges"], caps_for(kept, risk, count), say).best(count, accuracy)
        else:
            tuned = ConstantSearch(settings["ranges"], say).exact(score, accuracy)
        record = run(tuned.constants, count)
        return tuned, replace(record, origin=replace(record.origin, settings={**record.origin.settings, **settings}))

    with suppress(ComputationError):  # bad input is no failed run, and the search tells of those
        run({}, 2)
    return search


def _check_resolved(risk: float | None, paths: int) -> None:
    if risk is not None and risk * paths < _FEWEST_CROSSINGS:
        advice = f"Give at least {_FEWEST_CROSSINGS / risk:,.0f} paths." if risk else "Allow some, such as 0.01."
        raise InputError(f"risk: {paths:,} random paths cannot show that a risk is {risk:g}. {advice}")


def _ranges(model: Model, control: Any, vary: Any) -> dict[str, tuple[float, float]]:
    if not isinstance(vary, Mapping) or not vary:
        raise InputError("vary: give each constant that is to be tuned and its range, as in {'a': (0, 1)}.")
    known = dict.fromkeys(sorted(new_names(model, control)), 0.0) | model.parameters
    return {arguments.parameter(name, known, "vary"): arguments.limits(name, ends) for name, ends in vary.items()}


def _checked_risk(limit: Any, risk: Any) -> float | None:
    if risk is None:
        return None
    if limit is None:
        raise InputError('risk: it is the chance of a limit. Give that too, such as "B < 0.2 * K".')
    if not 0 <= arguments.number(risk, "risk") < 1:
        raise InputError(f"risk: it is a probability below 1, such as 0.05 for 5%, and cannot be {risk:g}.")
    return float(risk)


def _with_objective(model: Model, maximize: str | None) -> Model:
    """Of an objective that is set aside, the horizon stays."""
    spec = model.spec
    if maximize is None and not spec.objective:
        example = next(iter([*spec.definitions, *spec.states]))
        raise InputError(f"{spec.source}: it has no [objective], so say what to maximize over time, such as {example}.")
    if maximize is None:
        if len({player.objective.discount for player in spec.players.values()}) > 1:
            raise InputError(f"{spec.source}: the players' discounts differ, so say what to maximize over time.")
        return model
    sites = sites_of(spec, model.condition(maximize, "maximize"))
    profit = maximize if sites == (DOMAIN,) or spec.region else dict.fromkeys(sites, maximize)
    tables = model.record().tables
    kept = {key: entry for key, entry in tables.get("objective", {}).items() if key == "horizon"}
    replaced = {**tables, "objective": {"discount": 0, "profit": profit, **kept}}
    aside = {key: entry for key, entry in replaced.items() if key not in ("players", "cooperative")}
    try:
        return Model.from_record(replace(model.record(), tables=aside))
    except InputError as error:
        raise InputError("maximize" + (str(error).partition("objective.profit")[2] or f": {error}")) from None
