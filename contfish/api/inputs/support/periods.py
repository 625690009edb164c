"""What may be asked of a model with `next`."""

from contfish.model.specification import Specification


def refusal(spec: Specification, verb: str) -> str | None:
    if spec.discrete:
        return f"{verb} does not take a model with `next`."
    return None
