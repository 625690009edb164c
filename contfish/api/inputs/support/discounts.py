"""What may be asked of a model with a discount that depends on `t` or on the states."""

from contfish.model.specification import Specification

_AS_WRITTEN = ("simulate", "tune", "hjb", "density", "sweep", "reachable")
"""The verbs that need no equivalent problem with a constant discount."""


def refusal(spec: Specification, verb: str) -> str | None:
    if not spec.has_moving_discount:
        return None
    if spec.discrete:
        return "with `next`, the discount is constant. Make survival a state, and a factor of the profit."
    if verb in _AS_WRITTEN:
        return None
    obstacles = {
        "": verb in ("cycles", "check", "portrait"),
        " and several players": spec.is_game,
        " and [constraints]": bool(spec.constraints),
        " and a velocity": spec.has_current,
        " and written costates": any(state.costate_sources for state in spec.states.values()),
    }
    for obstacle, present in obstacles.items():
        if present:
            return f"{verb} does not take a model with a discount that depends on t or the states{obstacle}."
    return None
