"""Refuse a problem that the HJB equation does not solve, before any work is done."""

import numpy as np

from contfish.errors import InputError
from contfish.model.expressions.tree import names
from contfish.stochastic.diffusion import Diffusion
from contfish.stochastic.hjb.constraints import outside


def check_posed(diffusion: Diffusion, start: np.ndarray) -> None:
    spec = diffusion.spec
    if not spec.objective:
        raise InputError(f"{spec.source}: it has no [objective], so it has no value. Use simulate or density.")
    for name, state in spec.states.items():
        if state.final:
            raise InputError(f"{spec.source}, states.{name}.final: hjb supports no final state. Use a salvage value.")
    for name, constraint in spec.constraints.items():
        if constraint.at_horizon:
            raise InputError(
                f"{spec.source}, constraints.{name}: hjb takes none at the horizon. Use a salvage, or path."
            )
    for name, (breaks,) in zip(diffusion.pure, outside(diffusion, start[None]), strict=True):
        if breaks and diffusion.r:
            raise InputError(f"start: it breaks the constraint '{name}' of {spec.source}.")
    if diffusion.is_game and spec.constraints:
        raise InputError(
            f"{spec.source}: hjb takes no [constraints] for rival players. Give the controls a min and a max."
        )
    if diffusion.horizon == np.inf and not all(each.discount > 0 for each in (diffusion, *diffusion.players)):
        raise InputError(
            f"{spec.source}: with no discounting and no horizon its value is not finite. "
            "Give it either, or use density for the mean profit in the long run."
        )
    if diffusion.horizon == np.inf and diffusion.depends_on_time:
        raise InputError(f"{spec.source}: it or its policy depends on t, so hjb needs an objective.horizon.")
    for c, name in enumerate(diffusion.free):
        if _is_endlessly_linear(diffusion, start, c) and not any(name in names(g) for g in diffusion.mixed.values()):
            raise InputError(
                f"{spec.source}, controls.{name}: the model is linear in it, so it needs both a min and a max."
            )


def unused_laws(diffusion: Diffusion) -> list[str]:
    return [
        f"the law of '{name}' uses a costate and is passed over: the control is the best one."
        for name in diffusion.free
        if diffusion.spec.controls[name].law
    ]


@np.errstate(all="ignore")
def _is_endlessly_linear(diffusion: Diffusion, start: np.ndarray, c: int) -> bool:
    """Whether it lacks a bound, while the rates, the variances and the gain are linear in it over forty decades."""
    x = np.where((start == diffusion.minima) | (start == 0), np.minimum(start + 0.37, diffusion.maxima), start)[None]
    k = diffusion.first_controls(x)
    bounds = diffusion.at(x, 0.0, k)
    if np.isfinite(bounds.high - bounds.low)[0, c]:
        return False
    for step in 10.0 ** np.arange(-20, 21, 4) * (1 if bounds.high[0, c] == np.inf else -1):
        response = diffusion.at(x.repeat(3, axis=0), 0.0, k + np.outer([0, step, 2 * step], np.eye(diffusion.r)[c]))
        terms = np.column_stack([response.rates, response.noises**2, response.gain])
        if not (np.abs([1, -2, 1] @ terms) <= 1e-10 * np.abs(terms).sum(axis=0)).all():
            return False
    return True
