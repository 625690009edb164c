"""What may be asked of a model with `next`."""

from contfish.model.specification import Specification

_INSTEAD = {
    "density": "Use simulate, whose statistics settle on those of the stationary law.",
    "portrait": "Use simulate, and plot one state over another.",
    "reachable": "Use path with a final state, which says if that is out of reach.",
}
_OF_POINTS = ("steady_states", "trace", "curve", "cycles", "canonical_path", "check")
"""The verbs that need the canonical system in closed form."""


def refusal(spec: Specification, verb: str) -> str | None:
    if not spec.discrete:
        return None
    if verb in _INSTEAD:
        return f"{verb} does not take a model with `next`. {_INSTEAD[verb]}"
    if spec.objective and spec.objective.earliest:
        return "with `next`, the horizon cannot be chosen. Give it as a parameter, and sweep over that."
    if verb in ("simulate", "tune", "sweep", "hjb"):
        return None
    if spec.constraints and (verb in _OF_POINTS or spec.is_game):
        advice = "Use hjb" if spec.is_game else "Use path or hjb"
        return f"{verb} does not take `next` together with [constraints]. {advice}, or bound the controls instead."
    if spec.is_game and len({player.objective.discount for player in spec.players.values()}) > 1:
        return "with `next`, the players of an open-loop game share one discount. hjb lets each have its own."
    if spec.depends_on_time and verb in (*_OF_POINTS[:-1], "skiba"):
        return f"it depends on t, so it has no fixed points for {verb}. Use simulate or path."
    return None
