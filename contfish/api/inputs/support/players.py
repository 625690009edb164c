"""What may be asked of a model with players."""

from contfish.model.specification import Specification

_OPEN_LOOP = ("check",)


def refusal(spec: Specification, verb: str) -> str | None:
    if spec.is_game and verb not in _OPEN_LOOP:
        return f"{verb} does not take a model with [players]."
    return None
