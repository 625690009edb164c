"""What may be asked of a model with a discount that depends on `t` or on the states."""

from contfish.model.specification import Specification


def refusal(spec: Specification, verb: str) -> str | None:
    if spec.has_moving_discount:
        return f"{verb} does not take a model with a discount that depends on t or the states."
    return None
