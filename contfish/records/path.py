"""A canonical path, or the report that a target was not reached."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from contfish.records.origin import Origin
from contfish.records.point import PointRecord

ON, OFF, TOUCH = 2, 3, 4
"""In the rows of a constraint's `switches.NAME`: it starts to bind, ceases to, or binds for an instant."""
_REGIMES = {-1: "min", 0: "interior", 1: "max", ON: "on", OFF: "off", TOUCH: "touch"}


@dataclass(frozen=True, eq=False)
class PathRecord:
    """A solution in time. One that was not reached has no value and no samples."""

    kind: str
    """`canonical`, `optimal` over a finite horizon, or `simulation` for the response to a given policy."""
    origin: Origin
    parameters: Mapping[str, float]
    target: PointRecord | None
    """It keeps the label that it had where it came from."""
    reached: bool
    reason: str
    """Why it ended as it did, in a sentence."""
    measures: Mapping[str, float] = field(default_factory=dict)
    """Numbers about the path as a whole. Each is absent where it has no meaning.

    `value`, `error` (estimated, relative), `distance` (from the target at the end, relative), `horizon`,
    and `share`: how far the start was moved from the target's state to the one asked for, from 0 to 1.
    """
    series: Mapping[str, np.ndarray] = field(default_factory=dict)
    """`t` and, at those times, each of a point's values."""
    profiles: Mapping[str, np.ndarray] = field(default_factory=dict)
    """`x` and, as times × places, each quantity that lives on the domain. Empty for an ODE."""
    arrays: Mapping[str, np.ndarray] = field(default_factory=dict)
    """The discrete solution and its meshes in space and time."""
    warnings: tuple[str, ...] = ()
    label: str = ""

    @property
    def prefix(self) -> str:
        """The letter that its label starts with."""
        return "p"

    def labelled(self, label: str) -> Self:
        return replace(self, label=label)


def switches(record: PathRecord) -> dict[str, list[tuple[float, str]]]:
    """For each control, the times at which it meets or leaves a bound, and where it is from then on.

    For each constraint, those at which it goes `on` or `off`, or has a `touch`.
    """
    return {
        name.removeprefix("switches."): named_regimes(rows)
        for name, rows in record.arrays.items()
        if name.startswith("switches.")
    }


def named_regimes(rows: np.ndarray) -> list[tuple[float, str]]:
    """From rows of a time or a place, and the number of the regime that begins there."""
    return [(float(where), _REGIMES[int(regime)]) for where, regime in rows]


def jumps(record: PathRecord) -> dict[str, list[tuple[float, float]]]:
    """For each constraint, the instants at which it has a price of its own, and those prices."""
    return {
        name.removeprefix("jumps."): [(float(time), float(amount)) for time, amount in rows]
        for name, rows in record.arrays.items()
        if name.startswith("jumps.")
    }


def rank(path: PathRecord) -> tuple[float, ...]:
    """The lower, the better. Without discounting, the target's profit comes first, then what is gained on the way."""
    assert path.origin.model is not None
    sign, measures = 1 if path.origin.model.minimizes else -1, path.measures
    if not path.reached:
        return 1, -measures.get("share", 0.0)
    if "excess" not in measures or path.target is None:
        return 0, sign * measures["value"]
    return 0, -path.target.values["profit"], sign * measures["excess"]


def switching_stocks(policy: PathRecord) -> list[tuple[float, float]]:
    """Those of a result of the HJB equation, rising, each with its relative error."""
    if "switch.stocks" in policy.arrays:
        return list(zip(policy.arrays["switch.stocks"].tolist(), policy.arrays["switch.errors"].tolist(), strict=True))
    return [(policy.measures["switch"], policy.measures["switch_error"])] if "switch" in policy.measures else []
