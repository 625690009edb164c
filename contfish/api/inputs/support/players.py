"""What may be asked of a model with players."""

from contfish.model.specification import Specification
from contfish.singular.rewriting import linear_controls

_OPEN_LOOP = ("steady_states", "trace", "curve", "path", "optimal_path", "canonical_path")
_ANY_GAME = ("check", "sweep")
_INSTEAD = "With --cooperative it takes the players' joint problem."


def refusal(spec: Specification, verb: str) -> str | None:
    if not spec.is_game or spec.discrete or verb in _ANY_GAME:
        return None
    if verb not in _OPEN_LOOP:
        return f"{verb} does not take rival players. {_INSTEAD}"
    if levers := linear_controls(spec):
        return (
            f"the Hamiltonians are linear in '{levers[0][0]}', and open-loop games with bang-bang or singular controls "
            f"are not supported. Give it diminishing returns or a convex cost. {_INSTEAD}"
        )
    for feature, present in (
        ("a discount that depends on t or on the states", spec.has_moving_discount),
        ("cross-diffusion, or a diffusion that depends on the states", spec.has_nonlinear_transport),
        ("a horizon that is chosen", spec.objective and spec.objective.earliest),
    ):
        if present:
            return f"rival players cannot have {feature}. {_INSTEAD}"
    return None
