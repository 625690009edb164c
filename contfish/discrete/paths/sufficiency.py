"""Whether a plan's costates support it against every other (Leitmann and Stalford 1971; Weitzman 1973).

If in each period its states and controls maximize gain + βλ(t+1)·next − λ(t)·x, and its end maximizes salvage − λ·x,
then the sum of those terms bounds the value of any other plan. That holds in particular where the problem is concave.
It is tested at many random states and controls, near and far.
"""

import numpy as np

from contfish.discrete.paths.plan import PeriodPlan

_PERIODS, _TRIALS = 40, 600
_SPREADS = (0.02, 0.3, 1.0, 3.0)
_ROUNDING = 1e-6


@np.errstate(all="ignore")
def is_supported(plan: PeriodPlan) -> bool:
    step, costates, random = plan.step, plan.costates, np.random.default_rng(0)
    assert costates is not None
    last = plan.periods - 1 if step.horizon is not None or plan.is_canonical else plan.periods // 2
    t = np.repeat(np.unique(np.geomspace(1, last + 1, _PERIODS).astype(int) - 1), _TRIALS)
    x = np.where((t == 0)[:, None], plan.x[0], np.clip(_moved(plan.x, t, step.low, random), step.low, step.high))
    low, high = np.hsplit(step.limits(x, t=t), 2)
    anywhere = low + (high - low) * random.random(low.shape)
    u = np.where(np.isfinite(anywhere) & (random.random(low.shape) < 0.3), anywhere, _moved(plan.u, t, low, random))
    u = np.clip(u, low, high)

    def terms(x: np.ndarray, u: np.ndarray) -> np.ndarray:
        later = step.factors[0] * costates[t + 1] * step.following(x, u, t)
        return np.hstack([step.gains(x, u, t), later, -costates[t] * x])

    following = step.following(x, u, t)
    slacks = step.compiled([each.slack for each in step.spec.constraints.values() if not each.at_horizon])(x, u, t)
    valid = ((step.low <= following) & (following <= step.high)).all(axis=1) & (slacks >= 0).all(axis=1)
    return not _beats(terms(x, u)[valid], terms(plan.x[t], plan.u[t])[valid]) and _end_is_supported(plan, random)


def _end_is_supported(plan: PeriodPlan, random: np.random.Generator) -> bool:
    step, t = plan.step, np.full(_TRIALS, plan.periods)
    if step.horizon is None or plan.costates is None:
        return True
    fixed = [state.final is not None for state in step.spec.states.values()]
    x = np.where(fixed, plan.x[-1], np.clip(_moved(plan.x, t, step.low, random), step.low, step.high))
    valid = ~(step.compiled([each.slack for each in step.spec.constraints.values()])(x, np.nan, t) < 0).any(axis=1)
    other, own = (np.hstack([step.salvages(each, t=t), -plan.costates[-1] * each]) for each in (x, plan.x[t]))
    return not _beats(other[valid], own[valid], float(np.abs(plan.gains).max(initial=0.0)))


def _moved(rows: np.ndarray, t: np.ndarray, low: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Random rows near those of the periods t: each entry is scaled about its floor, or shifted, or left as it is."""
    own, sizes = rows[t], np.abs(rows).max(axis=0)
    spreads = random.choice(_SPREADS, (len(t), 1))
    changes = spreads * random.standard_normal(own.shape) * (random.random(own.shape) < 0.8)
    changes = np.where(random.random((len(t), 1)) < 0.2, changes[:, :1], changes)
    scaled = low + (own - low) * np.exp(changes)
    shifted = own + changes * np.where(sizes > 0, sizes, 1.0)
    return np.where(np.isfinite(scaled) & (random.random((len(t), 1)) < 0.6), scaled, shifted)


def _beats(other: np.ndarray, own: np.ndarray, size: float = 0.0) -> bool:
    """Whether the sum of any row of terms is greater than the plan's own, by more than rounding."""
    allowed = _ROUNDING * (np.abs(other).sum(axis=1) + np.abs(own).sum(axis=1) + size)
    return bool((other.sum(axis=1) - own.sum(axis=1) > allowed).any())
