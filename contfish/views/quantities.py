"""Which of a result's quantities are worth showing, and in what range."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from contfish.errors import InputError, suggestion
from contfish.records import Origin


def require(name: str, known: Iterable[str]) -> None:
    """Refuse a name that is not among the `known` ones."""
    names = list(dict.fromkeys(known))
    if name not in names:
        hint = suggestion(name, names) or f" There are: {', '.join(names) or 'none'}."
        raise InputError(f"cannot plot '{name}': the results have no such quantity.{hint}")


def stem(name: str) -> str:
    """The quantity behind a value's name: `v` for `v.left`."""
    return name.partition(".")[0]


def model_table(origin: Origin, name: str) -> Mapping[str, Any]:
    """One of the model file's tables; empty if there is no such table, or no model."""
    return origin.model.tables.get(name, {}) if origin.model else {}


def minimizes(origin: Origin) -> bool:
    return bool(origin.model and origin.model.minimizes)


def is_discrete(origin: Origin) -> bool:
    return bool(origin.model and origin.model.is_discrete)


def is_game(origin: Origin) -> bool:
    """Whether its paths are Nash equilibria, and not optima."""
    return bool(origin.model and origin.model.is_game) or origin.settings.get("method") == "nash"


def states(origin: Origin, values: Collection[str]) -> list[str]:
    """For each state, the one of `values` that says most about it."""
    telling = [_telling_value(origin, state, values) for state in model_table(origin, "states")]
    components = [name for name in values if name[0] == "u" and name[1:].isdigit()]
    norm = [name for name in values if name == "u.norm"]
    return [name for name in telling if name in values] or components or norm or list(values)[:1]


def costates(origin: Origin, values: Collection[str]) -> list[str]:
    """The names of the costates; in a game, of each player's."""
    owners = ["", *(f"_{player}" for player in model_table(origin, "players"))]
    names = (f"lambda_{state}{owner}" for owner in owners for state in model_table(origin, "states"))
    return [name for name in names if name in values]


def controls(origin: Origin, values: Collection[str]) -> list[str]:
    return [name for name in model_table(origin, "controls") if name in values]


def definitions(origin: Origin, values: Collection[str]) -> list[str]:
    return [name for name in model_table(origin, "define") if name in values]


def multipliers(origin: Origin, values: Collection[str]) -> list[str]:
    """The names of the constraints' multipliers."""
    return [f"mu_{name}" for name in model_table(origin, "constraints") if f"mu_{name}" in values]


def flows(origin: Origin, values: Collection[str]) -> list[str]:
    """What may be a rate per unit of time, as the catch is, and so has a total."""
    return [*controls(origin, values), *definitions(origin, values), *earnings(values)]


def earnings(values: Collection[str]) -> list[str]:
    """The objective's rate, if there is an objective."""
    return [name for name in values if name == "profit"]


def _telling_value(origin: Origin, state: str, values: Collection[str]) -> str:
    """The state where a control acts on it, else its peak between fixed ends, else its mean."""
    fixed = model_table(origin, "states")[state].get("fixed", {})
    candidates = [f"{state}.{end}" for end in _controlled_ends(origin) if not {end, "boundary"} & set(fixed)]
    if fixed:
        candidates.append(f"{state}.max")
    return next((name for name in candidates if name in values), state)


def _controlled_ends(origin: Origin) -> list[str]:
    ends: list[str] = []
    for control in model_table(origin, "controls").values():
        on = control.get("on", [])
        ends += [on] if isinstance(on, str) else on
    return [name for end in ends for name in (("boundary", "left") if end == "boundary" else (end,))]


def is_spatial(profiles: Mapping[str, np.ndarray]) -> bool:
    """Whether the `x` of a point's profiles is a place. On the cycle of an ODE it may be a state."""
    return "x" in profiles and ("t" not in profiles or any(samples.ndim == 2 for samples in profiles.values()))


def span(samples: np.ndarray) -> tuple[float, float]:
    """The range to draw them in. What is constant but for rounding gets a wider one, so that it looks constant."""
    finite = samples[np.isfinite(samples)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
    slack = 0.0 if high - low > 1e-7 * abs(high) else 0.05 * abs(high) or 1.0
    return low - slack, high + slack
