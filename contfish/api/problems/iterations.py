"""A simulation of a model with `next`, as an iteration of its map."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from contfish.api.inputs import arguments, limits, sources
from contfish.api.inputs.initial import start_of
from contfish.api.inputs.model import Model
from contfish.api.inputs.replays import PolicyRecord
from contfish.api.inputs.simulations import Simulation, SimulationOptions
from contfish.api.inputs.times import checked_times
from contfish.api.inputs.variants import Rules, rules_of, rules_with_laws
from contfish.discrete import outcomes
from contfish.discrete.feedback import feedback_of
from contfish.discrete.simulation import Feedback, Iteration
from contfish.discrete.step import PeriodMap, whole
from contfish.errors import InputError
from contfish.stochastic.noise import is_noisy

TOLERANCE, ENSEMBLE_TOLERANCE = 1e-7, 1e-4
_ALLOWANCE = 1e-4  # of a constraint's terms: a policy from a grid keeps to it no more closely
_MOST_ENTRIES = 100_000_000  # paths × quantities


def iteration(model: Model, options: SimulationOptions, is_ensemble: bool) -> Simulation:
    step, noisy = PeriodMap(model.spec, model.parameters), is_noisy(model.spec, model.parameters)
    tolerance = arguments.tolerance(options.tolerance, ENSEMBLE_TOLERANCE if noisy else TOLERANCE)
    times, (count, seed) = whole_times(options.times), limits.paths_and_seed(options.paths, options.seed)
    if count > (most := _MOST_ENTRIES // (len(step.inputs) + len(step.defined) + 2)):
        raise InputError(f"paths: at most {most:,} are supported for this model. Average over several seeds.")
    end, feedback = _end(step, options.time, times), _feedback(model, step, options.control, options.policy)
    run = Iteration(step, feedback, start_of(model, options.start), end, tolerance, count if noisy else 1, seed)
    run = replace(run, least=max(times or [0]), conditions=limits.watched(model, options.limit, _ALLOWANCE))
    if options.against is not None and not model.spec.objective:
        raise InputError(f"against: {model.spec.source} has no objective by which to compare policies.")
    rival = None if options.against is None else replace(run, feedback=_feedback(model, step, *options.rival))
    random = {"paths": run.paths, "seed": seed} if is_ensemble else {}
    origin = sources.origin_of(model, **options.settings(times, time=end, tolerance=tolerance, **random))
    if is_ensemble:
        return lambda say: outcomes.ensemble_record(run, rival, None if times is None else set(times), origin, say)
    return lambda say: outcomes.path_record(run, origin, say)


def whole_times(times: Iterable[float] | float | None) -> list[int] | None:
    return None if times is None else [whole(time, "times") for time in checked_times(times) or ()]


def _feedback(model: Model, step: PeriodMap, control: Rules, policy: PolicyRecord | None) -> Feedback:
    """The feedback rule of a run in periods.

    Each control takes its rule in `control`, else follows the `policy`, else takes its law.
    """
    return feedback_of(step, (rules_of if policy else rules_with_laws)(model, control), policy)


def _end(step: PeriodMap, time: Any, times: list[int] | None) -> int | None:
    """The last period of a run. None if the run goes on until the rest of its value is negligible."""
    discounted = bool(step.accounts) and bool((step.factors < 1).all())
    end = step.horizon if time is None else whole(arguments.number(time, "time"), "time")
    if time is not None and not 0 < (end or 0) <= (step.horizon or float("inf")):
        raise InputError(f"time: it must be positive, and not beyond a horizon, but is {time:g}.")
    if end is None and not discounted:
        if not times:
            raise InputError(
                f"time: it is needed, since {step.spec.source} has no positive discount that would end the run."
            )
        return times[-1]
    if times and end is not None and times[-1] > end:
        raise InputError(f"times: {times[-1]} lies beyond the end of the run, {end}.")
    return end
