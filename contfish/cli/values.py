"""Read the values of options: NAME=VALUE, NAME=LOW:HIGH and constant expressions."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from contfish.errors import InputError, suggestion

Texts = Sequence[str] | None
Parameters = Mapping[str, float]


def assignment(text: str, option: str, form: str = "NAME=VALUE") -> tuple[str, str]:
    name, _, value = (part.strip() for part in text.partition("="))
    if not name or not value:
        raise InputError(f"{option} {text}: expected {form}.")
    return name, value


def assignments(texts: Texts, option: str, form: str = "NAME=VALUE") -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts or ():
        name, value = assignment(text, option, form)
        if name in found:
            raise InputError(f"{option}: '{name}' is given twice.")
        found[name] = value
    return found


def settings(texts: Texts) -> dict[str, float | str]:
    """The parameters of `--set`, of which the last for a name holds. An expression stays one, to follow the others."""
    return {name: _plain(value) for name, value in (assignment(text, "--set") for text in texts or ())}


def rules(texts: Texts) -> dict[str, str] | None:
    """The rules of `--control`, by control."""
    return assignments(texts, "--control", "NAME=EXPRESSION") or None


def ranges(texts: Texts, parameters: Parameters, option: str = "--vary") -> dict[str, tuple[float, float]]:
    found = {}
    for name, value in assignments(texts, option, "NAME=LOW:HIGH").items():
        place, (low, _, high) = f"{option} {name}={value}", value.partition(":")
        if not low.strip() or not high.strip() or ":" in high:
            raise InputError(f"{place}: expected two ends, as in {name}=0:1. The steps between are chosen for you.")
        found[name] = constant(low, place, parameters), constant(high, place, parameters)
    return found


def wanted(texts: Texts, parameters: Parameters) -> dict[str, list[float]]:
    """The values of `--at`, by parameter."""
    found: dict[str, list[float]] = {}
    for text in texts or ():
        name, value = assignment(text, "--at")
        found.setdefault(name, []).append(constant(value, f"--at {text}", parameters))
    return found


def times(text: str | None, parameters: Parameters) -> list[float] | None:
    """The times of `--times`: LOW:HIGH:COUNT, or a list."""
    if text is None:
        return None
    from contfish.api.inputs.times import MOST_TIMES

    place, parts = f"--times {text}", [part.strip() for part in text.split(":")]
    if len(parts) == 1:
        return [constant(entry, place, parameters) for entry in text.split(",")]
    if len(parts) != 3 or not parts[2].isdecimal():
        raise InputError(f"{place}: expected LOW:HIGH:COUNT, as in 0:20:21, or a list A,B,C.")
    low, high = (constant(end, place, parameters) for end in parts[:2])
    if not (low < high and 2 <= float(parts[2]) <= MOST_TIMES):
        raise InputError(f"{place}: LOW must lie below HIGH, and the count be from 2 to {MOST_TIMES:,}.")
    steps = int(parts[2]) - 1
    return [low, *(float(f"{low + (high - low) * i / steps:.15g}") for i in range(1, steps)), high]


def constant(text: str, place: str, parameters: Parameters) -> float:
    """The value of an expression in `pi` and the parameters."""
    from contfish.model.expressions.evaluation import evaluate
    from contfish.model.expressions.parser import parse
    from contfish.model.expressions.tree import names

    expression = parse(text, place)
    for name in sorted(names(expression) - {*parameters, "pi"}):
        advice = suggestion(name, parameters) or " Give a finite number, or an expression in the parameters."
        raise InputError(f"{place}: unknown name '{name}'.{advice}")
    value = float(evaluate(expression, parameters))
    if not math.isfinite(value):
        raise InputError(f'{place}: "{text}" comes to {value}, which is not a finite number.')
    return value


def given(**options: Any) -> dict[str, Any]:
    """The options that were given. The others keep the verb's own defaults."""
    return {name: value for name, value in options.items() if value is not None}


def _plain(text: str) -> float | str:
    try:
        return float(text) if math.isfinite(float(text)) else text
    except ValueError:
        return text
