"""Choose the time step and the end of a Monte Carlo run, so that its bias is small beside its sampling error."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from contfish.errors import ComputationError
from contfish.model.switching import On, switches
from contfish.progress import Listener
from contfish.stochastic.montecarlo.ensemble import INTERVALS, Experiment, PathSample, sampled, standard_error

_MOST_STEPS = 204_800
_PILOT = 1000
_SCOUTS = 256
_AHEAD = 4  # times as long as the run itself
_MEANINGLESS = 20  # times the bias that is allowed
_CONFIRMED = 3  # levels on which a collapse must show
_ASTRAY = 0.01  # of the discounted gains


def prepared(experiments: Sequence[Experiment], paths: int, tolerance: float, say: Listener) -> list[Experiment]:
    """The experiments with one end and the same knots, so that they follow the same Brownian paths."""
    end = max(_far_enough(each, paths, tolerance, say) if each.endless else each.end for each in experiments)
    return aligned(experiments, end)


def aligned(experiments: Sequence[Experiment], end: float) -> list[Experiment]:
    """The experiments with this end, and with each other's knots."""
    ended = [replace(each, end=end) for each in experiments]
    knots = np.unique(np.concatenate([each.landings for each in ended]))
    return [replace(each, knots=knots) for each in ended]


def converged(
    experiments: Sequence[Experiment], paths: int, tolerance: float, say: Listener
) -> tuple[list[PathSample], float, bool]:
    """A sample of each, its bias, and whether all biases are within half a standard error or else the tolerance.

    A pilot follows some of the same Brownian paths with ever shorter steps, until that no longer changes the means.
    The bias is relative, and that of the value or, without one, of the final means.
    """
    pilot, first = pilot_paths(paths), max(map(first_level, experiments))
    coarse, excess, finest, collapses = np.array(np.nan), np.inf, finest_level(experiments[0]), []
    for level in range(first, finest + 1):
        samples = [sampled(each, pilot, level, say, summarize=False) for each in experiments]
        fine, sizes = _outcomes(samples, tolerance)
        with np.errstate(all="ignore"):
            allowed = np.maximum(standard_error(fine) * np.sqrt(pilot / paths) / 2, sizes) + 1e-300
            changes, coarse = np.abs((fine - coarse).mean(axis=1)), fine
            excess, biases = (changes / allowed).max(), tolerance * changes / (sizes + 1e-300)
        if settled := excess <= 1 or (level == finest and excess < _MEANINGLESS):
            samples = [sampled(each, paths, level, say) for each in experiments]
        if collapse := next(filter(None, map(_collapse, experiments, samples)), None):
            collapses.append(collapse)
        elif settled and np.isfinite(_outcomes(samples, tolerance)[0]).all():
            for each, sample in zip(experiments, samples, strict=True):
                _check_on_grid(each, sample)
            bias = biases[0] if experiments[0].diffusion.spec.objective else biases[:-1].max()
            return samples, float(bias), excess <= 1
        if len(collapses) == _CONFIRMED:
            raise ComputationError(collapses[-1])
        excess = np.inf if settled else excess
    if excess < np.inf and any(map(_may_pulse, experiments)):
        raise ComputationError(
            f"{experiments[0].diffusion.spec.source}: the model has a jump in a control, and the policy pulses "
            "across it faster than any step. Its value is a limit, which hjb gives. Simulate pulses of some length."
        )
    cause = "the means still depend on the step" if excess < np.inf else "a path blows up or leaves the model's domain"
    raise ComputationError(
        f"{experiments[0].diffusion.spec.source}: with {experiments[0].steps(finest)} steps up to t = "
        f"{experiments[0].end:g}, {cause}. Simulate less time, or give the states a min and a max."
    )


@np.errstate(all="ignore")
def _far_enough(experiment: Experiment, paths: int, tolerance: float, say: Listener) -> float:
    """The experiment's own end, or a later one if earnings start late or grow nearly as fast as they are discounted.

    A few paths look ahead. If they fail, as where a state overflows, they tell what they can.
    """
    for ahead in _AHEAD ** np.arange(1, 4):
        scout = replace(experiment, end=ahead * experiment.end)
        sample = sampled(scout, min(paths, _SCOUTS), first_level(scout), say, summarize=False)
        forecasts = sample.forecasts[np.logical_and.accumulate(np.isfinite(sample.forecasts))]
        if len(forecasts) <= INTERVALS / ahead:
            return experiment.end
        error = np.nan_to_num(standard_error(sample.values) * np.sqrt(len(sample.values) / paths), posinf=0)
        (moving,) = np.nonzero(np.abs(forecasts - forecasts[-1]) > max(tolerance * abs(forecasts[-1]), error / 4))
        needed = moving.max(initial=-1) + 2
        if needed <= 0.8 * len(forecasts) and (forecasts.any() or ahead > _AHEAD):
            return max(experiment.end, float(scout.end * needed / INTERVALS))
    raise ComputationError(
        f"{experiment.diffusion.spec.source}: the value has not settled by t = {scout.end:g}, so it may be infinite. "
        "Give a time."
    )


def _collapse(experiment: Experiment, sample: PathSample) -> str | None:
    """The message for a stock that has fallen to where the model has no value. Without a min, that is a pole at 0."""
    diffusion, start = experiment.diffusion, experiment.start
    for state in np.flatnonzero((sample.falls < np.inf) & (start > diffusion.bottoms)):
        t, x = sample.falls[state], np.where(np.arange(diffusion.n) == state, diffusion.bottoms, start)[None]
        there = diffusion.at(x, t, experiment.table.at(x, t))
        pole = np.isinf(there.rates).any() or np.isinf(there.gain).any()
        if pole or not (there.defined[0] or np.isfinite(sample.values).all()):
            what = "a rate or a noise" if np.isfinite(there.gain[0]) else "the objective"
            return (
                f"{diffusion.spec.source}: on some paths '{diffusion.states[state]}' collapses to {x[0, state]:g}, "
                f"first by t = {t:.4g}, where {what} has no finite value. Raise its min to what counts as extinct."
            )
    return None


def _may_pulse(experiment: Experiment) -> bool:
    found = switches(experiment.diffusion.spec) if experiment.valid is not None else []
    return any(On.CONTROLS in switch.on and switch.jump for switch in found)


def _check_on_grid(experiment: Experiment, sample: PathSample) -> None:
    diffusion, fractions = experiment.diffusion, sample.value_scales
    if experiment.valid is not None and fractions.max() > _ASTRAY:
        (low, high), name = experiment.valid[fractions.argmax()], diffusion.states[fractions.argmax()]
        raise ComputationError(
            f"{diffusion.spec.source}: the paths leave the policy's grid, which serves {name} from {low:.4g} to "
            f"{high:.4g}, for {fractions.max():.0%} of their value. Solve hjb for this start and these parameters."
        )


@np.errstate(all="ignore")
def _outcomes(samples: Sequence[PathSample], tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """Rows whose means must not depend on the step, and for each a bias that is too small to matter."""
    first, paths = samples[0], len(samples[0].values)
    negligible = tolerance * np.abs(first.values).mean()
    rows = [(first.values, negligible), *((first.values - other.values, negligible) for other in samples[1:])]
    rows += zip(first.final.T, tolerance * first.extents, strict=True)
    rows.append((1.0 * first.extinct, 1.5 / paths * (paths > 1)))  # a single extinction may come or go
    return np.array([row for row, _ in rows]), np.array([size for _, size in rows])


@np.errstate(all="ignore")
def first_level(experiment: Experiment) -> int:
    """Steps that are short beside the fastest rate at the start: longer ones may agree falsely."""
    diffusion, start = experiment.diffusion, experiment.start
    nudges = 1e-6 * np.where(start == 0, 1e-6, np.abs(start))
    x = np.vstack([start, start + np.diag(nudges)])
    rates = diffusion.at(x, 0.0, experiment.table.at(start[None], 0.0)).rates
    slopes = np.abs(np.diagonal(rates[1:] - rates[0]) / nudges)[start > diffusion.minima]
    longest = max(np.diff(knots).max() for knots in experiment.intervals)
    level = np.ceil(np.log2(max(np.nan_to_num(slopes, posinf=0).max(initial=0) * longest, 1)))
    return int(np.clip(level, 2 if diffusion.depends_on_time else 1, finest_level(experiment) - 2))


def finest_level(experiment: Experiment) -> int:
    return max(int(np.ceil(np.log2(_MOST_STEPS / experiment.steps(0)))), 4)


def pilot_paths(paths: int) -> int:
    return min(paths, max(_PILOT, paths // 10))
