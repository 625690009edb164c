"""What may be asked of a model with totals, algebraic states or nonlinear transport."""

from contfish.model.specification import Specification
from contfish.singular.rewriting import linear_controls

_ON_A_GRID = ("hjb", "density", "reachable", "skiba", "portrait")
"""The verbs that take each state for an axis along which a start may lie anywhere."""

_PATHS = ("path", "optimal_path", "canonical_path")
_AS_DEFINITION = "Solve its equation for it, and write that in [define]."


def refusal(spec: Specification, verb: str) -> str | None:
    algebraic = [name for name, state in spec.states.items() if state.mass and not state.uniform]
    if algebraic and verb in _ON_A_GRID:
        return f"{verb} needs states that can start anywhere, but '{algebraic[0]}' has mass = 0. {_AS_DEFINITION}"
    if algebraic and any(state.noise for state in spec.states.values()):
        return f"noise does not go with a state that has mass = 0, as '{algebraic[0]}' has. {_AS_DEFINITION}"
    kinds = {"totals": spec.totals, "mass = 0": algebraic, "nonlinear transport": spec.has_nonlinear_transport}
    if not (kind := next((kind for kind, present in kinds.items() if present), None)):
        return None
    if verb not in ("simulate", "tune", "sweep") and (linear := linear_controls(spec)):
        return (
            f"{verb} does not take a linear control, as '{linear[0][0]}' is, in a model with {kind}. "
            "Give it a convex cost."
        )
    if verb in ("cycles", "curve") or (spec.region and verb in _PATHS):
        return f"{verb} does not take a model with {kind}{' on a region' * bool(spec.region)}."
    return None
