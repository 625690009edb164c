"""Choose the time step of a Monte Carlo run, so that its bias is small beside its sampling error."""

from collections.abc import Callable, Sequence

import numpy as np

from contfish.errors import ComputationError
from contfish.stochastic.ensemble import INTERVALS, Experiment, Sample, sampled, standard_error

_FINEST = 11
_PILOT = 1000
_MEANINGLESS = 20  # times the bias that is allowed


def converged(
    experiments: Sequence[Experiment], paths: int, tolerance: float, say: Callable[[str], None]
) -> tuple[list[Sample], bool]:
    """A sample of each, and whether every bias is within half a standard error or else the relative tolerance.

    A pilot follows some of the same Brownian paths with ever shorter steps, until that no longer changes the means.
    """
    pilot, first = min(paths, max(_PILOT, paths // 10)), max(map(_first_level, experiments))
    coarse, excess = np.array(np.nan), np.inf
    for level in range(first, _FINEST + 1):
        fine, sizes = _outcomes([sampled(each, pilot, level, say, summarize=False) for each in experiments], tolerance)
        with np.errstate(all="ignore"):
            allowed = np.maximum(standard_error(fine) * np.sqrt(pilot / paths) / 2, sizes) + 1e-300
            excess, coarse = (np.abs((fine - coarse).mean(axis=1)) / allowed).max(), fine
        if excess <= 1 or (level == _FINEST and excess < _MEANINGLESS):
            samples = [sampled(each, paths, level, say) for each in experiments]
            if np.isfinite(_outcomes(samples, tolerance)[0]).all():
                return samples, excess <= 1
            excess = np.inf
    cause = "the means still depend on the step" if excess < np.inf else "a path blows up or leaves the model's domain"
    raise ComputationError(
        f"{experiments[0].diffusion.spec.source}: with {INTERVALS * 2**_FINEST} steps up to t = "
        f"{experiments[0].end:g}, {cause}. Simulate less time, or give the states a min and a max."
    )


@np.errstate(all="ignore")
def _outcomes(samples: Sequence[Sample], tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """Rows whose means must not depend on the step, and for each a bias that is too small to matter."""
    first, paths = samples[0], len(samples[0].values)
    negligible = tolerance * np.abs(first.values).mean()
    rows = [(first.values, negligible), *((first.values - other.values, negligible) for other in samples[1:])]
    rows += zip(first.final.T, tolerance * first.extents, strict=True)
    rows.append((1.0 * first.extinct, 1.5 / paths * (paths > 1)))  # a single extinction may come or go
    return np.array([row for row, _ in rows]), np.array([size for _, size in rows])


@np.errstate(all="ignore")
def _first_level(experiment: Experiment) -> int:
    """Steps that are short beside a forcing and the fastest rate at the start: longer ones may agree falsely."""
    diffusion, start = experiment.diffusion, experiment.start
    nudges = 1e-6 * np.where(start == 0, 1e-6, np.abs(start))
    x = np.vstack([start, start + np.diag(nudges)])
    rates = diffusion.at(x, 0.0, experiment.table.at(start[None], 0.0)).rates
    slopes = np.abs(np.diagonal(rates[1:] - rates[0]) / nudges)[start > diffusion.minima]
    fastest = max(np.nan_to_num(slopes, posinf=0).max(initial=0), 8 / diffusion.period)
    level = np.ceil(np.log2(max(fastest * experiment.end / INTERVALS, 1)))
    return int(np.clip(level, 3 if diffusion.depends_on_time else 1, _FINEST - 2))
