"""Choose the time step of a Monte Carlo run, so that its bias is small beside its sampling error."""

from collections.abc import Callable

import numpy as np

from contfish.errors import ComputationError
from contfish.stochastic.ensemble import INTERVALS, Experiment, Sample, sampled, standard_error

_FINEST = 11
_PILOT = 1000
_MEANINGLESS = 20  # times the bias that is allowed


def converged(experiment: Experiment, paths: int, tolerance: float, say: Callable[[str], None]) -> tuple[Sample, bool]:
    """The sample, and whether its bias is within half a standard error, or else within the relative tolerance.

    A pilot follows some of the same Brownian paths with ever shorter steps, until that no longer changes the means.
    """
    pilot, first = min(paths, max(_PILOT, paths // 10)), _first_level(experiment)
    coarse, excess = sampled(experiment, pilot, first, say, summarize=False), np.inf
    for level in range(first + 1, _FINEST + 1):
        fine = sampled(experiment, pilot, level, say, summarize=False)
        with np.errstate(all="ignore"):
            sampling = standard_error(fine.outcomes) * np.sqrt(pilot / paths)
            sizes = np.abs(fine.outcomes).mean(axis=1) + np.concatenate([[0], 1e-2 * np.abs(experiment.start), [0]])
            allowed = np.maximum(sampling / 2, tolerance * sizes) + 1e-300
            allowed[-1] = max(allowed[-1], 1.5 / pilot * (pilot > 1))  # a single extinction may come or go
            excess = (np.abs((fine.outcomes - coarse.outcomes).mean(axis=1)) / allowed).max()
        if excess <= 1:
            sample = sampled(experiment, paths, level, say)
            if np.isfinite(sample.outcomes).all():
                return sample, True
        coarse = fine
    if excess < _MEANINGLESS and np.isfinite((sample := sampled(experiment, paths, _FINEST, say)).outcomes).all():
        return sample, False
    cause = (
        "the means still depend on the step" if np.isfinite(excess) else "a path blows up or leaves the model's domain"
    )
    raise ComputationError(
        f"{experiment.diffusion.spec.source}: with {INTERVALS * 2**_FINEST} steps up to t = {experiment.end:g}, "
        f"{cause}. Simulate less time, or give the states a min and a max."
    )


@np.errstate(all="ignore")
def _first_level(experiment: Experiment) -> int:
    """Steps that are short beside the fastest rate at the start, and beside a forcing: longer ones may agree falsely."""
    diffusion, start = experiment.diffusion, experiment.start
    nudges = 1e-6 * np.where(start == 0, 1e-6, np.abs(start))
    x = np.vstack([start, start + np.diag(nudges)])
    rates = diffusion.at(x, 0.0, experiment.table.at(start[None], 0.0)).rates
    slopes = np.abs(np.diagonal(rates[1:] - rates[0]) / nudges)[start > diffusion.minima]
    fastest = max(np.nan_to_num(slopes, posinf=0).max(initial=0), 8 / diffusion.period)
    level = np.ceil(np.log2(max(fastest * experiment.end / INTERVALS, 1)))
    return int(np.clip(level, 3 if diffusion.depends_on_time else 1, _FINEST - 2))
