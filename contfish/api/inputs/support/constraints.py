"""What may be asked of a model with constraints or a chosen horizon."""

from contfish.model.specification import DOMAIN, Specification
from contfish.model.switching import On, switches

_PATHS = ("optimal_path", "path", "skiba")
_STEADY = ("steady_states", "trace", "curve")
_TAKEN = {*_PATHS, *_STEADY, "hjb", "simulate", "tune", "density", "sweep", "check"}
"""The verbs that take constraints."""
_CHOOSING = {*_PATHS, *_STEADY, "sweep", "check"}
"""Those that take a chosen horizon, or have no use for a horizon."""
_INSTEAD = {"canonical_path": " Use optimal_path, which is `contfish path` with no target."}


def refusal(spec: Specification, verb: str) -> str | None:
    chosen = spec.objective and spec.objective.earliest
    if spec.discrete or not (spec.constraints or chosen):
        return None
    if chosen and verb not in _CHOOSING:
        return f"{verb} does not take a horizon that is chosen. Give objective.horizon one value."
    if spec.constraints and verb not in _TAKEN:
        return f"{verb} does not take a model with [constraints].{_INSTEAD.get(verb, '')}"
    if verb in _PATHS or (verb in _STEADY and spec.constraints):
        return _obstacle(spec, verb)
    return None


def _obstacle(spec: Specification, verb: str) -> str | None:
    """What keeps the maximum principle from being extended to this model's constraints or chosen horizon."""
    what = "[constraints]" if spec.constraints else "a chosen horizon"
    if not (spec.objective and spec.controls):
        return f"{verb} has no use for {what} without controls and an [objective]."
    if any(k.law for k in spec.controls.values()) or any(state.costate_sources for state in spec.states.values()):
        return f"a written law or costate knows no multipliers, so it cannot be combined with {what}. Leave it out."
    if verb in _STEADY:
        return None
    if not spec.domain and any(state.mass for state in spec.states.values()):
        return f"{verb} does not take {what} in an ODE with a `mass`. Solve for that state in [define]."
    for name, constraint in spec.constraints.items():
        if constraint.at_horizon and DOMAIN not in constraint.sites:
            return (
                f"constraints.{name}: at the horizon, write a boundary's value as a total, as in mean(v, left) >= 0.5."
            )
    if spec.objective.earliest and any(s.on == On.TIME and (s.jump or spec.domain) for s in switches(spec)):
        return "a horizon cannot be chosen where a coefficient switches in t. Compare fixed horizons with sweep."
    return None
