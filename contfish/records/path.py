"""A canonical path, or the report that a target was not reached."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from contfish.records.kinds import PathKind
from contfish.records.measures import Measure, Measured, MeasureGroup
from contfish.records.origin import Origin
from contfish.records.point import PointRecord

ON, OFF, TOUCH = 2, 3, 4
"""In the rows of a constraint's `switches.NAME`: it starts to bind, ceases to, or binds for an instant."""
_REGIMES = {-1: "min", 0: "interior", 1: "max", ON: "on", OFF: "off", TOUCH: "touch"}


@dataclass(frozen=True, eq=False)
class PathRecord(Measured):
    """A solution in time. One that was not reached has no value and no samples."""

    kind: PathKind
    origin: Origin
    parameters: Mapping[str, float]
    target: PointRecord | None
    """It keeps the label that it had where it came from."""
    reached: bool
    reason: str
    """Why it ended as it did, in a sentence."""
    measures: Mapping[str, float] = field(default_factory=dict)
    """The table behind the attributes below. Each is absent where it has no meaning."""
    series: Mapping[str, np.ndarray] = field(default_factory=dict)
    """`t` and, at those times, each of a point's values."""
    profiles: Mapping[str, np.ndarray] = field(default_factory=dict)
    """`x` and, as times × places, each quantity that lives on the domain. Empty for an ODE."""
    arrays: Mapping[str, np.ndarray] = field(default_factory=dict)
    """The discrete solution and its meshes in space and time."""
    warnings: tuple[str, ...] = ()
    label: str = ""

    horizon = Measure(math.nan)
    """The time of its last sample."""
    share = Measure(0.0)
    """How far the start was moved from the target's state to the one asked for, from 0 to 1."""
    distance = Measure(math.nan)
    """From the target at the end, relative."""
    phase = Measure(math.nan)
    """The time on a target cycle at which it ends."""
    excess = Measure(math.nan)
    """Without discounting: what it earns beyond its target's rate of profit."""
    simulated = Measure(math.nan)
    """The value that its controls earn in a forward simulation."""
    direct = Measure(0)
    """1 for a policy of the direct search that could not be refined to a canonical path."""
    sweeps = Measure(0)
    """Of coordinate descent."""
    checks = MeasureGroup("check")
    """The figure of each check, which `records.checks` judges."""
    responses = MeasureGroup("response")
    """What each player's best response to the others' controls gains, relative."""
    nearest = MeasureGroup("nearest")
    """The nearest end that was found, if the final states are out of reach."""

    # Of a simulation or an ensemble
    extinction = Measure(math.nan)
    """The first time at which a state reached its min."""
    extinction_risk = Measure(0.0)
    limit_time = Measure(math.nan)
    """The first time at which the limit holds."""
    limit_risk = Measure(0.0)
    breaches = MeasureGroup("breach")
    """For each constraint that is broken, the first time at which it is."""
    breach_risks = MeasureGroup("breach_risk")

    # Of a tuned rule
    parameter_error = Measure(math.nan)
    """Of its constants, relative."""
    best_value = Measure(math.nan)
    """That of the best policy of any form."""
    loss = Measure(math.nan)
    loss_error = Measure(math.nan)
    relative_loss = Measure(math.nan)

    @property
    def is_simulated(self) -> bool:
        """Whether it follows a given policy."""
        return self.kind in (PathKind.SIMULATION, PathKind.ENSEMBLE)

    @property
    def is_optimized(self) -> bool:
        """Whether it was sought as an optimum, or as an equilibrium of a game."""
        return self.kind in (PathKind.CANONICAL, PathKind.OPTIMAL)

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
    """The regimes by name, from rows of a time or a place, and the number of the regime that begins there."""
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
    sign = 1 if path.origin.model.minimizes else -1
    if not path.reached:
        return 1, -path.share
    if math.isnan(path.excess) or path.target is None:
        return 0, sign * path.value
    return 0, -path.target.values["profit"], sign * path.excess
