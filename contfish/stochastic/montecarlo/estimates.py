"""All that a Monte Carlo run is asked for, on one set of Brownian paths: values, comparisons and risks."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from contfish.progress import Listener
from contfish.simulation.conditions import Condition
from contfish.stochastic.montecarlo.ensemble import Experiment, PathSample, sampled
from contfish.stochastic.montecarlo.risks import Risk, risks_of, settled_level, watching
from contfish.stochastic.montecarlo.sampling import aligned, converged, prepared


@dataclass(frozen=True, eq=False)
class Question:
    """An experiment, with the conditions to watch and a policy to compare with."""

    experiment: Experiment
    conditions: Mapping[str, Condition] = field(default_factory=dict)
    rival: Experiment | None = None
    """With the policy to compare with."""

    @property
    def experiments(self) -> list[Experiment]:
        """Its own experiment, one with each player's objective, and the rival."""
        own = self.experiment
        players = [replace(own, diffusion=each) for each in own.diffusion.players]
        return [own, *players, *([self.rival] if self.rival else [])]


@dataclass(frozen=True, eq=False)
class SampleEstimate:
    """The samples that answer a `Question`, with their bias."""

    experiment: Experiment
    """With the end that was chosen."""
    sample: PathSample
    players: dict[str, PathSample]
    rival: PathSample | None
    risks: dict[str, Risk]
    risk_level: int
    bias: float
    warnings: tuple[str, ...]


def estimated(
    question: Question, paths: int, tolerance: float, say: Listener, like: SampleEstimate | None = None
) -> SampleEstimate:
    """The end and the steps are chosen for the tolerance, or are those of an estimate that it is `like`."""
    if like:
        experiments = aligned(question.experiments, like.experiment.end)
        samples = [sampled(each, paths, like.sample.level, say) for each in experiments]
        bias, level, notes = like.bias, like.risk_level, list(like.warnings)
    else:
        experiments = prepared(question.experiments, paths, tolerance, say)
        samples, bias, met = converged(experiments, paths, tolerance, say)
        level = samples[0].level
        notes = [] if met else [f"the time step misses the tolerance {tolerance:g} for some of the means."]
    risks = {}
    if question.conditions:
        watched = watching(experiments[0], question.conditions)
        if not like:
            level, met = settled_level(watched, paths, level, say)
            notes += ["the risk still depends on the time step, by more than its standard error."] * (not met)
        risks = risks_of(
            watched, question.conditions, sampled(watched, paths, level, say, summarize=False, course=True)
        )
    players = dict(zip(question.experiment.diffusion.spec.players, samples[1:], strict=False))
    rival = samples[-1] if question.rival else None
    return SampleEstimate(experiments[0], samples[0], players, rival, risks, level, bias, tuple(notes))
