"""The verb `simulate`, for a model with `next`."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from contfish.api.diffusions import described_control
from contfish.api.ensembles import PATHS
from contfish.api.inputs import arguments, limits, sources
from contfish.api.inputs.initial import StartStates, described
from contfish.api.inputs.replays import credited
from contfish.api.periods.inputs import feedback_of, start_of, whole_times
from contfish.api.recording import File, Progress, recording
from contfish.api.results.paths import Path
from contfish.api.results.policies import Ensemble, Policy
from contfish.discrete import outcomes
from contfish.discrete.simulation import Iteration
from contfish.discrete.step import PeriodMap, whole
from contfish.errors import InputError
from contfish.model.model import Model
from contfish.records import PathRecord
from contfish.stochastic.noise import is_noisy

TOLERANCE, ENSEMBLE_TOLERANCE = 1e-7, 1e-4
_ALLOWANCE = 1e-4  # of a constraint's terms: a policy from a grid keeps to it no more closely
_MOST_ENTRIES = 100_000_000  # paths × quantities


def simulate_periods(
    model: Model, start: StartStates, *, file: File = None, progress: Progress = None, **options: Any
) -> Path:
    """The options are those of `simulate`."""
    job = _PeriodSimulation(model, start, **options)
    with recording(file, progress) as recorder:
        record = job.record(recorder.say)
        policy = options.get("policy")
        record = recorder.put(credited(record, policy._record, model, start) if policy else record)
    return (Ensemble if record.kind == "ensemble" else Path)(record, model)


def simulated(model: Model, start: StartStates, statistics: bool = True, **options: Any) -> PathRecord:
    """The record of `simulate`, which is not stored. Without `statistics` an ensemble has no series, and is quicker."""
    job = _PeriodSimulation(model, start, **options)
    job.times = job.times if statistics else []
    return job.record(lambda text: None)


class _PeriodSimulation:
    """A simulation, with its arguments checked."""

    def __init__(
        self,
        model: Model,
        start: StartStates,
        control: Any = None,
        policy: Any = None,
        against: Any = None,
        limit: str | None = None,
        time: float | None = None,
        times: Iterable[float] | float | None = None,
        paths: int | None = None,
        seed: int | None = None,
        tolerance: float | None = None,
    ) -> None:
        step, noisy = PeriodMap(model.spec, model.parameters), is_noisy(model.spec, model.parameters)
        self.is_ensemble, self.times = noisy or isinstance(policy, Policy) or against is not None, whole_times(times)
        tolerance = arguments.tolerance(tolerance, ENSEMBLE_TOLERANCE if noisy else TOLERANCE)
        count, seed = (
            arguments.count(PATHS if paths is None else paths, "paths", 2),
            arguments.count(seed or 0, "seed", 0),
        )
        if count > (most := _MOST_ENTRIES // (len(step.inputs) + len(step.defined) + 2)):
            raise InputError(f"paths: at most {most:,} are supported for this model. Average over several seeds.")
        end, feedback = _end(step, time, self.times), feedback_of(model, step, control, policy)
        run = Iteration(step, feedback, start_of(model, start), end, tolerance, count if noisy else 1, seed)
        self.run = replace(run, least=max(self.times or [0]), conditions=limits.watched(model, limit, _ALLOWANCE))
        self.rival: Iteration | None = None
        settings = {"start": described(start), "control": described_control(control)}
        settings |= {"policy": policy.label if policy else None, "time": end, "tolerance": tolerance}
        settings |= {"paths": run.paths, "seed": seed} if self.is_ensemble else {}
        settings |= {name: given for name, given in (("limit", limit), ("times", self.times)) if given is not None}
        if against is not None:
            if not model.spec.objective:
                raise InputError(f"against: {model.spec.source} has no objective by which to compare policies.")
            rules, stored = (against, None) if isinstance(against, Mapping) else (None, against)
            self.rival = replace(run, feedback=feedback_of(model, step, rules, stored))
            settings["against"] = stored.label if stored else described_control(rules)
        self.origin = sources.origin_of(model, **settings)

    def record(self, say: Callable[[str], None]) -> PathRecord:
        if not self.is_ensemble:
            return outcomes.path_record(self.run, self.origin, say)
        times = None if self.times is None else set(self.times)
        return outcomes.ensemble_record(self.run, self.rival, times, self.origin, say)


def _end(step: PeriodMap, time: Any, times: list[int] | None) -> int | None:
    """None if the run goes on until the rest of its value is negligible."""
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
