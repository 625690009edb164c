"""Results under noise as records. docs/policies/noise.md lists their measures and arrays."""

from collections.abc import Iterator

import numpy as np

from contfish.errors import missed
from contfish.model.layout import TIME
from contfish.records import GridKind, GridRecord, Origin, PathKind, PathRecord
from contfish.simulation.conditions import LIMIT
from contfish.stochastic.diffusion import Diffusion
from contfish.stochastic.hjb.extrapolation import Answer
from contfish.stochastic.montecarlo.ensemble import QUANTILES, Experiment, PathSample, standard_error
from contfish.stochastic.montecarlo.estimates import SampleEstimate
from contfish.stochastic.stationary import StationaryLaw

_PLOTTED = 1025


def policy_record(diffusion: Diffusion, start: np.ndarray, answer: Answer, origin: Origin) -> GridRecord:
    solution, shape = answer.solution, answer.solution.grid.shape
    slices = [  # each just after its time, at which the model may jump
        diffusion.at(solution.grid.x, t * (1 + 1e-11) + 1e-300, k).out[
            :, [diffusion.columns[name] for name in diffusion.spec.controls]
        ]
        for t, k in zip(solution.times, solution.policies, strict=True)
    ]
    controls = np.moveaxis(np.array(slices), -1, 0).reshape(-1, len(slices), *shape)
    arrays = {
        TIME: solution.times,
        **dict(zip(diffusion.states, solution.grid.rows, strict=True)),
        "value": diffusion.sign * solution.value.reshape(shape),
        **dict(zip(diffusion.spec.controls, controls, strict=True)),
        **{f"{name}.start": x[None] for name, x in zip(diffusion.states, start, strict=True)},
        **{f"{name}.range": span for name, span in zip(diffusion.states, answer.spans, strict=True)},
    }
    if len(answer.switches):
        arrays["switch.stocks"], arrays["switch.errors"] = answer.switches.T.copy()
    if answer.errors is not None and answer.valid is not None:
        arrays["value.error"] = answer.errors.reshape(shape)
        arrays |= {f"{name}.valid": ends for name, ends in zip(diffusion.states, answer.valid, strict=True)}
    measures = {**answer.measures, **({"horizon": diffusion.horizon} if solution.steps else {})}
    grid = " × ".join(map(str, shape)) + " nodes" + (f" and {solution.steps} time steps" if solution.steps else "")
    limit = "" if solution.steps else " that is the limit of ever longer horizons"
    what = (
        f"feedback Nash equilibrium{limit}" if diffusion.is_game else "best policy" if diffusion.r else "given policy"
    )
    reason = f"the {what}, on {grid}."
    return GridRecord(GridKind.HJB, origin, diffusion.parameters, reason, measures, arrays, answer.warnings)


def ensemble_record(estimate: SampleEstimate, origin: Origin) -> PathRecord:
    experiment, sample, series = estimate.experiment, estimate.sample, dict(estimate.sample.series)
    diffusion, paths, steps = experiment.diffusion, len(sample.values), experiment.steps(sample.level)
    outcomes = {"extinction_risk": 1.0 * sample.extinct}
    if diffusion.spec.objective:
        outcomes["value"] = diffusion.sign * np.sum([s.values for s in estimate.players.values() or [sample]], axis=0)
        if not experiment.endless:
            outcomes["undiscounted"] = diffusion.sign * sample.undiscounted
        if estimate.rival:
            outcomes["difference"] = diffusion.sign * (sample.values - estimate.rival.values)
    if limit := estimate.risks.get(LIMIT):
        outcomes["limit_risk"], series["limit.risk"] = limit.chances, limit.course
    measures = {"paths": paths, "horizon": experiment.end, "error": estimate.bias}
    for name, entries in outcomes.items():
        measures[name] = float(entries.mean())
        measures["standard_error" if name == "value" else f"{name}_standard_error"] = float(standard_error(entries))
    for name, account in estimate.players.items():
        sign = diffusion.spec.players[name].objective.sign
        measures[f"players.{name}"] = sign * float(account.values.mean())
    broken = {name: float(risk.chances.mean()) for name, risk in estimate.risks.items() if name != LIMIT}
    measures |= {f"breach_risk.{name}": fraction for name, fraction in broken.items()}
    arrays = {name: entries for name, entries in outcomes.items() if name in ("value", "undiscounted")}
    arrays |= dict(zip(diffusion.states, sample.final.T, strict=True))
    reason = f"{paths} path{'s' * (paths > 1)} ran to t = {experiment.end:.7g} in {steps} steps."
    notes = (*estimate.warnings, *_held_back(sample), *_gone_astray(experiment, sample), *_breaches(estimate))
    return PathRecord(
        PathKind.ENSEMBLE, origin, diffusion.parameters, None, True, reason, measures, series, {}, arrays, notes
    )


def density_record(diffusion: Diffusion, law: StationaryLaw | None, reason: str, origin: Origin) -> GridRecord:
    """The state dies out if there is no law."""
    (name,) = diffusion.states
    measures: dict[str, float] = {"survives": int(law is not None)}
    arrays, notes, tolerance = {}, list[str](), origin.settings["tolerance"]
    if law:
        quantiles = {f"{name}.q{q:02}": float(np.interp(q / 100, law.cumulative, law.x)) for q in QUANTILES}
        measures |= {"error": law.error, **law.moments, **quantiles}
        notes += missed("it", law.error, tolerance)
        every = slice(None, None, len(law.x) // _PLOTTED + 1)
        arrays = {
            name: law.x[every],
            f"{name}.density": law.density[every],
            f"{name}.cumulative": law.cumulative[every],
        }
    return GridRecord(GridKind.DENSITY, origin, diffusion.parameters, reason, measures, arrays, tuple(notes))


def _gone_astray(experiment: Experiment, sample: PathSample) -> Iterator[str]:
    """Paths that leave a policy's grid too late to change the value, and yet show in the statistics."""
    if (late := sample.astray.max(axis=1) > 0.01).any():
        yield (
            f"from t = {experiment.intervals[late.argmax()][0]:.4g} on, paths leave the range that the policy's "
            "grid serves. That is too late to change the value, but the later states are not the best ones."
        )


def _breaches(estimate: SampleEstimate) -> Iterator[str]:
    for name, risk in estimate.risks.items():
        if name != LIMIT and risk.chances.sum() >= 0.5:
            experiment = estimate.experiment
            first = min(experiment.reports[risk.course * len(risk.chances) >= 0.5], default=experiment.end)
            fraction = f" on {100 * risk.chances.mean():.3g}% of the paths" * (len(risk.chances) > 1)
            yield f"the policy breaks the constraint '{name}'{fraction}, first by t = {first:.4g}."


def _held_back(sample: PathSample) -> Iterator[str]:
    if sample.held.any():
        yield (
            f"on {sample.held.sum()} of {len(sample.held)} paths a state reached its max, beyond which the model is "
            "not valid. It was held there, and the results rely on that."
        )
