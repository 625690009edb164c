"""One solution: a steady state, or a cycle."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from contfish.records.kinds import PointKind
from contfish.records.measures import Measure, Measured, MeasureGroup


@dataclass(frozen=True, eq=False)
class PointRecord(Measured):
    """A solved point, with what is reported of it and what is needed to restart from it."""

    kind: PointKind
    parameters: Mapping[str, float]
    values: Mapping[str, float]
    """States, costates, controls, definitions and profit, as in `v`, `v.left` and `v.max`; states first."""
    measures: Mapping[str, float] = field(default_factory=dict)
    """The table behind the attributes below. Each is absent where it has no meaning. Counts are ints."""
    profiles: Mapping[str, np.ndarray] = field(default_factory=dict)
    """Samples to plot: `x` and, at those places, each quantity that lives on the domain. Empty for an ODE."""
    arrays: Mapping[str, np.ndarray] = field(default_factory=dict)
    """Real, integer or complex arrays of any shape, which may change along a branch.

    `solution` (nodes × unknown fields), `eigenvalues`, and the mesh: `nodes`, `vertices`, `degree`, ….
    """
    label: str = ""

    defect = Measure(0)
    """Of a canonical system: how many stable directions it lacks to be a saddle point."""
    unstable = Measure(0)
    """Of a plain system: how many eigenvalues or multipliers are unstable."""
    family = Measure(0)
    """The dimension of the continuum of solutions that it belongs to."""
    multiplicity = Measure(1)
    """At a bifurcation: how many modes are critical."""
    period = Measure(0.0)
    """Of a cycle. 0 for a steady state."""
    frequency = Measure(0.0)
    """At a Hopf point: the imaginary part of the critical eigenvalues."""
    lyapunov = Measure(math.nan)
    """At a Hopf point: the first Lyapunov coefficient."""
    angle = Measure(math.nan)
    """At a torus bifurcation: the argument of the critical multipliers."""
    share = Measure(math.nan)
    """Of a start: its position on the line between two given starts, from 0 to 1."""
    beaten = Measure(0)
    """Of a target: 1 if it pays to leave it for another."""
    constraints = MeasureGroup("constraint")
    """1 for each constraint that starts or ceases to bind here."""

    @property
    def is_event(self) -> bool:
        return self.kind != PointKind.REGULAR

    @property
    def is_critical(self) -> bool:
        """Whether it is an event of the equations, such as a fold, and not just one that was asked for."""
        return self.kind != PointKind.REGULAR and self.kind != PointKind.AT

    @property
    def is_cycle(self) -> bool:
        return "period" in self.measures

    @property
    def has_defect(self) -> bool:
        """Whether it solves a canonical system, and its stability was computed."""
        return "defect" in self.measures

    @property
    def is_saddle(self) -> bool:
        """Whether it has the saddle-point property: a defect of 0."""
        return self.measures.get("defect") == 0

    @property
    def instability(self) -> int:
        """Its `defect` or its number of `unstable` modes, whichever it has."""
        return self.defect or self.unstable
