"""Whether a model has noise at all."""

from collections.abc import Mapping

import numpy as np

from contfish.model.expressions.evaluation import evaluate
from contfish.model.expressions.rewriting import ZERO, call, replaced
from contfish.model.expressions.tree import Expression, Name, names
from contfish.model.parameters import resolve
from contfish.model.specification import DOMAIN, Specification


def is_noisy(spec: Specification, parameters: Mapping[str, float]) -> bool:
    """Whether a noise or a shock has an effect at these parameters, at any of many values of all else."""
    noises = [state.noise for state in spec.states.values() if state.noise]
    calm: dict[Expression, Expression] = {Name(shock): ZERO for shock in spec.shocks}
    sources = [state.sources[DOMAIN] for state in spec.states.values()] if calm else []
    noises += [call("-", source, replaced(source, calm)) for source in sources]
    random = np.random.default_rng(0)
    others = sorted({name for noise in noises for name in names(noise)} - {*parameters})
    trials = {name: random.choice([-1, 1, 1], 512) * 10 ** random.uniform(-12, 12, 512) for name in others}
    return any(np.any(np.abs(evaluate(noise, {**trials, **parameters})) > 0) for noise in noises)


def is_noisy_within(spec: Specification, ranges: Mapping[str, tuple[float, float]]) -> bool:
    """Whether it has one for some parameters in these ranges: at their corners, on their sides or inside."""
    low, high = np.transpose([*ranges.values()])
    shares = np.random.default_rng(0).uniform(-0.5, 1.5, (64, len(ranges))).clip(0, 1)
    points = (dict(zip(ranges, point, strict=True)) for point in low + shares * (high - low))
    return any(is_noisy(spec, resolve(spec, point)) for point in points)
