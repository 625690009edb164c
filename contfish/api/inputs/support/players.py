"""What may be asked of a model with players."""

from contfish.model.specification import Specification


def refusal(spec: Specification, verb: str) -> str | None:
    if spec.is_game:
        return f"{verb} does not take a model with [players]."
    return None
