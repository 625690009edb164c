"""The verb `tune`."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from contfish.api.inputs import arguments, limits, sources
from contfish.api.inputs.initial import StartStates, with_files_read
from contfish.api.inputs.model import Model
from contfish.api.inputs.simulations import SimulationOptions
from contfish.api.inputs.variants import new_names, variant, with_constants
from contfish.api.problems.simulations import TOLERANCE, end_of, setup_of, simulation
from contfish.api.recording import File, Progress, recording
from contfish.api.results.paths import Ensemble, Path, in_time
from contfish.errors import ComputationError, InputError
from contfish.model.specification import DOMAIN
from contfish.progress import Listener
from contfish.records import PathRecord
from contfish.simulation.conditions import sites_of
from contfish.simulation.tuning import RuleTrial, Tuned, Tuning
from contfish.stochastic.noise import is_noisy_within

Ranges = Mapping[str, tuple[float, float]]
Search = Callable[[Listener], tuple[Tuned, PathRecord]]
"""It takes a report of progress, and gives the best constants and the simulation under them."""

_EXACT = 1e-12  # the tolerance of runs in periods without noise, which then differ by rounding alone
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
) -> Path | Ensemble:
    """Find a policy's best constants, among those that keep the model's constraints.

    Parameters
    ----------
    model : Model
        Its objective is what the constants are chosen for.
    start : dict or Point, optional
        The states at time 0. By default, the model's `initial`.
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
    Path or Ensemble
        The simulation under the best constants, which are among its `parameters`.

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
    options = SimulationOptions(start, control, limit=limit, time=time, paths=paths, seed=seed, tolerance=tolerance)
    noisy = is_noisy_within(model.spec, ranges)
    if model.spec.discrete:
        search = _in_periods(model, options, ranges, risk, noisy)
    else:
        search = (_with_noise if noisy else _without_noise)(model, options, ranges, risk)
    with recording(file, progress) as recorder:
        tuned, record = search(recorder.say)
        best = model.with_parameters(tuned.constants)
        settings = {**record.origin.settings, "ranges": {name: list(ends) for name, ends in ranges.items()}}
        origin = replace(record.origin, settings=settings | ({} if risk is None else {"risk": risk}))
        record = replace(record, origin=origin, warnings=(*record.warnings, *tuned.warnings))
        record = record if tuned.error is None else record.with_measures(parameter_error=tuned.error)
        if loss and control and maximize is None:
            from contfish.api.verbs.losses import with_loss

            record = with_loss(record, best, start, control, recorder.say)
        record = recorder.put(record)
    return in_time(record, best)


def _without_noise(model: Model, options: SimulationOptions, ranges: Ranges, risk: float | None) -> Search:
    simulation(model, options)  # bad input is no failed run
    tolerance = sources.tolerance_for(model, options.tolerance, TOLERANCE)
    kept = limits.watched(model, None if risk is None else options.limit, tolerance / 10)
    start = with_files_read(model, options.start) if isinstance(options.start, Mapping) else options.start

    def pose(constants: dict[str, float]) -> RuleTrial:
        tried = model.with_parameters(constants)
        setup = setup_of(tried, start, options.control, watched=kept)
        return RuleTrial(setup, end_of(tried, options.time), kept, options.time is None)

    def search(say: Listener) -> tuple[Tuned, PathRecord]:
        tuned = Tuning(pose, ranges, model.spec.sign, say).best(tolerance)
        return tuned, simulation(model.with_parameters(tuned.constants), options)(say)

    return search


def _with_noise(model: Model, options: SimulationOptions, ranges: Ranges, risk: float | None) -> Search:
    from contfish.api.problems import ensembles
    from contfish.api.problems.policies import checked_ode
    from contfish.stochastic.montecarlo.estimates import Question
    from contfish.stochastic.montecarlo.tuning import tuned_estimate
    from contfish.stochastic.report import ensemble_record

    ensembles.question_of(checked_ode(model, "tune"), options)  # bad input is no failed run
    tolerance = arguments.tolerance(options.tolerance, ensembles.TOLERANCE)
    count, _ = limits.paths_and_seed(options.paths, options.seed)
    _check_resolved(risk, count)

    def pose(constants: dict[str, float]) -> Question:
        return ensembles.question_of(model.with_parameters(constants), options)

    def search(say: Listener) -> tuple[Tuned, PathRecord]:
        tuned, estimate = tuned_estimate(pose, ranges, risk, count, tolerance, say)
        origin = ensembles.origin_of(model.with_parameters(tuned.constants), options, estimate.experiment, count)
        return tuned, ensemble_record(estimate, origin)

    return search


def _in_periods(model: Model, options: SimulationOptions, ranges: Ranges, risk: float | None, noisy: bool) -> Search:
    from contfish.api.problems.iterations import ENSEMBLE_TOLERANCE, iteration
    from contfish.discrete.tuning import tuned_in_periods

    count, _ = limits.paths_and_seed(options.paths, options.seed)
    if noisy:
        _check_resolved(risk, count)
    accuracy = arguments.tolerance(options.tolerance, ENSEMBLE_TOLERANCE if noisy else TOLERANCE)

    def run(constants: dict[str, float], paths: int) -> PathRecord:
        asked = replace(options, paths=paths, tolerance=accuracy if noisy else _EXACT)
        return iteration(model.with_parameters(constants), asked, is_ensemble=noisy)(lambda text: None)

    def search(say: Listener) -> tuple[Tuned, PathRecord]:
        tuned = tuned_in_periods(run, model.spec, ranges, risk, count if noisy else None, accuracy, say)
        return tuned, run(tuned.constants, count)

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
    """The model with `maximize` as its objective. Of an objective that is set aside, the horizon stays."""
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
