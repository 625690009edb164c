"""What may be asked of a model with constraints or a chosen horizon."""

from contfish.model.specification import Specification


def refusal(spec: Specification, verb: str) -> str | None:
    if spec.discrete:
        return None
    if spec.constraints or (spec.objective and spec.objective.earliest):
        return f"{verb} does not take a model with [constraints] or a chosen horizon."
    return None
