"""What may be asked of a model with totals, masses or nonlinear transport."""

from contfish.model.specification import Specification


def refusal(spec: Specification, verb: str) -> str | None:
    if spec.has_nonlinear_transport or any(state.mass for state in spec.states.values()):
        return f"{verb} does not take a model with totals, a mass or nonlinear transport."
    return None
