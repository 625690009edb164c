"""Measures: the numbers about a result as a whole, such as its value and its error.

A record keeps them in its table `measures`, which is stored and shown as it is. Code reads them as the typed attributes
that the record's class declares, as in `point.error`, and changes them by `with_measures`.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Generic, Self, TypeVar, cast

Number = TypeVar("Number", int, float)

PLAYERS = "players."
"""What the name of a player's value begins with, among measures and their derivatives."""


class Measure(Generic[Number]):
    """The entry of `measures` that has this attribute's name, or `absent` if there is none."""

    def __init__(self, absent: Number) -> None:
        self._absent: Number = absent

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, record: Any, owner: type) -> Number:
        return cast(Number, self) if record is None else record.measures.get(self._name, self._absent)

    def entries(self, number: float) -> dict[str, float]:
        return {self._name: number}


class MeasureGroup:
    """The entries `PREFIX.NAME` of `measures`, by NAME: one for each player, constraint or check."""

    def __init__(self, prefix: str) -> None:
        self._prefix = f"{prefix}."

    def __get__(self, record: Any, owner: type) -> dict[str, float]:
        if record is None:
            return cast(dict[str, float], self)
        members = (name for name in record.measures if name.startswith(self._prefix))
        return {name.removeprefix(self._prefix): float(record.measures[name]) for name in members}

    def entries(self, numbers: Mapping[str, float]) -> dict[str, float]:
        return {self._prefix + name: number for name, number in numbers.items()}


class Measured:
    """The measures that points, paths and functions of the states have in common."""

    measures: Mapping[str, float]

    value = Measure(math.nan)
    """Of the objective. NaN for a plain system, a path that was not reached, and staying on without discounting."""
    error = Measure(0.0)
    """Estimated, and relative. 0 where nothing is discretized."""
    players = MeasureGroup(PLAYERS.rstrip("."))
    """Each player's value."""

    @property
    def has_value(self) -> bool:
        """Whether it reports a `value`, even if that is NaN."""
        return "value" in self.measures

    def with_measures(self, **numbers: float | Mapping[str, float]) -> Self:
        """A copy in which these are set, as in `path.with_measures(error=1e-8, checks={"rival": 0.0})`."""
        measures = dict(self.measures)
        for name, entry in numbers.items():
            measures |= getattr(type(self), name).entries(entry)
        return replace(cast(Any, self), measures=measures)
