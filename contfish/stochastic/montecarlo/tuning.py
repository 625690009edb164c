"""The constants with which random paths have their best mean value, perhaps under a cap on a risk.

Every trial follows the same Brownian paths, so that the mean is a smooth function of the constants: this is sample
average approximation with common random numbers (Kim, Pasupathy and Henderson 2015).
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.optimize import minimize

from contfish.errors import ComputationError
from contfish.progress import Listener
from contfish.simulation.capped import Score, Trial, polished
from contfish.simulation.conditions import LIMIT
from contfish.simulation.tuning import ConstantSearch, Tuned, unkept
from contfish.stochastic.montecarlo.ensemble import sampled
from contfish.stochastic.montecarlo.estimates import Question, SampleEstimate, estimated
from contfish.stochastic.montecarlo.risks import risks_of, watching
from contfish.stochastic.montecarlo.sampling import first_level, pilot_paths

_SURVEY_PATHS = 512
_SURVEY_ACCURACY = 0.03  # so few paths place the best constants no better
_STENCIL = 0.05  # of each constant's size: wide enough that a rule's jumps average out over the paths
_TRUSTED = 4  # steps of the stencil, within which its quadratic must have its top
_GROUPS = 16  # of paths, for the jackknife
_FURTHER_LEVELS = 5
_SLACK = 10  # times the tolerance: a value is stationary in its constants, which need be known less well


@dataclass(frozen=True)
class Effort:
    """How a trial is run. Without an end and a level, each trial takes its own, or has no steps to choose."""

    paths: int
    end: float | None = None
    level: int | None = None


Outcomes = Callable[[dict[str, float], Effort], np.ndarray]
"""For given constants, a row with each path's gain, and one for each cap with each path's chance of that condition."""


def caps_for(conditions: Iterable[str], risk: float | None, paths: int) -> dict[str, float]:
    """The most that the risk of each condition may be. A constraint must hold on every path."""
    return {name: 0.5 / paths for name in conditions if name != LIMIT} | ({} if risk is None else {LIMIT: risk})


def tuned_estimate(
    pose: Callable[[dict[str, float]], Question],
    ranges: Mapping[str, tuple[float, float]],
    risk: float | None,
    paths: int,
    tolerance: float,
    say: Listener,
) -> tuple[Tuned, SampleEstimate]:
    """The best constants of a diffusion, and the estimate under them on the very paths and steps that chose them."""
    caps, settled = caps_for(pose({}).conditions, risk, paths), list[SampleEstimate]()

    def outcomes(constants: dict[str, float], effort: Effort) -> np.ndarray:
        question = pose(constants)
        experiment = replace(question.experiment, end=effort.end or question.experiment.end)
        level = first_level(experiment) if effort.level is None else effort.level
        capped = {name: question.conditions[name] for name in caps}
        experiment = watching(experiment, capped) if capped else experiment
        sample = sampled(experiment, effort.paths, level, lambda text: None, summarize=False)
        risks = risks_of(experiment, capped, sample) if capped else {}
        return np.array([sample.values, *(risks[n].chances if n in risks else 0 * sample.values for n in capped)])

    def settle(constants: dict[str, float]) -> Effort:
        settled.append(first := estimated(pose(constants), paths, tolerance, say))
        return Effort(paths, first.experiment.end, max(first.sample.level, first.risk_level))

    tuned, effort = NoisyTuning(outcomes, ranges, caps, say).best(paths, tolerance, settle)
    assert effort.level is not None
    like = replace(settled[0], sample=replace(settled[0].sample, level=effort.level), risk_level=effort.level)
    return tuned, estimated(pose(tuned.constants), paths, tolerance, say, like)


class NoisyTuning(ConstantSearch):
    """The search for the best constants of a rule under noise."""

    def __init__(
        self,
        outcomes: Outcomes,
        ranges: Mapping[str, tuple[float, float]],
        caps: Mapping[str, float],
        say: Listener,
    ) -> None:
        super().__init__(ranges, say)
        self._outcomes, self._caps = outcomes, caps

    def best(
        self, paths: int, tolerance: float, settle: Callable[[dict[str, float]], Effort] | None = None
    ) -> tuple[Tuned, Effort]:
        """A few paths survey the ranges. At the best that they find, `settle` chooses how all paths are run."""
        box, accuracy = self._box, _SLACK * tolerance
        x, failures = self._surveyed(self._means(Effort(min(paths, _SURVEY_PATHS))), _SURVEY_ACCURACY)
        effort = settle(self._named(x)) if settle else Effort(paths)
        x = self._kept(polished(self._means(effort), box, x, 0.1, accuracy / 3), effort)
        error, finer = self._errors(x, effort, accuracy)
        if finer != effort:
            x = self._kept(polished(self._means(finer), box, x, 0.02, accuracy / 3), finer)
        return self._tuned(x, error, np.inf, failures), finer

    def _score(self, means: np.ndarray) -> Score:
        """A risk rises steeply from next to nothing, and its logarithm is nearer to a quadratic."""
        caps = np.array([*self._caps.values()])
        return Score(float(means[0]), np.log((means[1:] + caps / 10) / (caps + caps / 10)))

    def _means(self, effort: Effort) -> Trial:
        @np.errstate(all="ignore")
        def score(constants: dict[str, float]) -> Score:
            if not np.isfinite(means := self._outcomes(constants, effort).mean(axis=1)).all():
                raise ComputationError("on some paths the objective has no finite value.")
            return self._score(means)

        return self._trial(score)

    def _kept(self, x: np.ndarray, effort: Effort) -> np.ndarray:
        """The constants, if they keep every cap."""
        if not self._caps:
            return x
        means = self._outcomes(self._named(x), effort).mean(axis=1)
        if (excesses := self._score(means).excesses).max() <= 0:
            return x
        name, risk = [*self._caps][excesses.argmax()], means[1 + excesses.argmax()]
        what = f"the risk of the limit at {self._caps[name]:g} or less" if name == LIMIT else f"the constraint '{name}'"
        advice = "" if name == LIMIT else " To allow some risk, state it as a limit in place of a constraint."
        raise unkept(what, f"a risk of {risk:.3g}", self._named(x), advice)

    @np.errstate(all="ignore")
    def _errors(self, x: np.ndarray, effort: Effort, accuracy: float) -> tuple[float | None, Effort]:
        """The constants' relative error from chance and from the step, and an effort at which the step's is small.

        Both come from quadratics through trials around x: the first by the jackknife over groups of paths.
        """
        box = self._box
        lengths = np.minimum(_STENCIL * box.sizes(x), np.minimum(x - box.low, box.high - x))
        if not (free := lengths > accuracy * box.sizes(x)).any():
            return 0.0, effort
        offsets, relative = _stencil(int(free.sum())), (lengths / box.sizes(x))[free]

        def around(how: Effort) -> np.ndarray:
            points = np.clip(x + offsets @ np.diag(lengths)[free], box.low, box.high)
            return np.array([self._outcomes(self._named(point), how) for point in points])

        def top(means: np.ndarray) -> np.ndarray:
            return relative * _top(offsets, [self._score(each) for each in means])

        outcomes, pilot, move = around(effort), replace(effort, paths=pilot_paths(effort.paths)), 0.0
        groups = np.array_split(outcomes, min(_GROUPS, effort.paths), axis=2)
        tops = np.array([top((outcomes.sum(2) - g.sum(2)) / (effort.paths - g.shape[2])) for g in groups])
        if not np.isfinite(chance := float(np.sqrt(len(groups) - 1) * tops.std(axis=0).max())):
            return None, effort
        # The pilot's own mean is far from the whole sample's, so only its changes with the step are used.
        offset, coarse = outcomes.mean(2) - outcomes[..., : pilot.paths].mean(2), top(outcomes.mean(2))
        for level in range(effort.level + 1, effort.level + _FURTHER_LEVELS) if effort.level is not None else ():
            means = offset + around(replace(pilot, level=level)).mean(2)
            fine = top(np.column_stack([means[:, 0], np.maximum(means[:, 1:], 0.0)]))
            if (move := float(np.abs(fine - coarse).max())) <= max(chance, accuracy):
                break
            effort, coarse = replace(effort, level=level), fine
        error = max(float(np.hypot(chance, move)), accuracy / 3)
        return error if np.isfinite(error) else None, effort


def _stencil(count: int) -> np.ndarray:
    """The centre, a step either way along each axis, and the same along the diagonal of each pair."""
    axes = np.eye(count)
    steps = np.vstack([axes, *(a + b for a, b in combinations(axes, 2))])
    return np.vstack([np.zeros(count), steps, -steps])


def _top(offsets: np.ndarray, scores: list[Score]) -> np.ndarray:
    """The best point within the limits of the quadratics through these scores. NaN if there is none nearby."""

    def powers(offset: np.ndarray) -> np.ndarray:
        return np.concatenate([[1.0], offset, np.outer(offset, offset)[np.triu_indices(len(offset))]])

    heights, count = np.array([[score.merit, *score.excesses] for score in scores]), offsets.shape[1]
    if not np.isfinite(heights).all() or not (spread := np.ptp(heights[:, 0])) > 1e-13 * abs(heights[0, 0]):
        return np.full(count, np.nan)
    heights[:, 0] = (heights[:, 0] - heights[0, 0]) / spread
    fitted = np.linalg.lstsq(np.array([powers(offset) for offset in offsets]), heights)[0]
    found = minimize(
        lambda offset: -powers(offset) @ fitted[:, 0],
        np.zeros(count),
        method="SLSQP",
        bounds=[(-_TRUSTED, _TRUSTED)] * count,
        constraints=[{"type": "ineq", "fun": lambda offset: -powers(offset) @ fitted[:, 1:]}] * (heights.shape[1] > 1),
        tol=1e-10,
    )
    return found.x if np.abs(found.x).max() < 0.99 * _TRUSTED else np.full(count, np.nan)
