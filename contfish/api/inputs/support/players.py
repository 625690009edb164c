"""What may be asked of a model with players."""

from contfish.model.expressions.tree import names
from contfish.model.specification import Specification
from contfish.singular.rewriting import is_spread, linear_controls

_OPEN_LOOP = ("steady_states", "trace", "curve", "path", "optimal_path", "canonical_path")
_ANY_GAME = ("check", "sweep", "hjb", "simulate", "tune", "density")
_INSTEAD = "With --cooperative it takes the players' joint problem."


def refusal(spec: Specification, verb: str) -> str | None:
    if not spec.is_game or spec.discrete or verb in _ANY_GAME:
        return None
    if verb not in _OPEN_LOOP:
        return f"{verb} does not take rival players. {_INSTEAD}"
    linear = {name: spec.controls[name] for name, _ in linear_controls(spec)}
    bounding = {name for k in linear.values() for bound in (k.min, k.max) if bound for name in names(bound)}
    limited = {name for constraint in spec.constraints.values() for name in names(constraint.slack)}
    for feature, present in (
        ("a discount that depends on t or on the states", spec.has_moving_discount),
        ("cross-diffusion, or a diffusion that depends on the states", spec.has_nonlinear_transport),
        ("a linear control that acts all over a domain or along a shore", is_spread(spec)),
        ("a linear control whose bounds depend on a state", bounding & set(spec.states)),
        ("a linear control that stands in a constraint", limited & set(linear)),
        ("a horizon that is chosen", spec.objective and spec.objective.earliest),
    ):
        if present:
            return f"rival players cannot have {feature}. {_INSTEAD}"
    return None
