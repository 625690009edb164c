"""A sequence of points, and why it ends where it does."""

from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Self

import numpy as np

from contfish.records.kinds import BranchKind
from contfish.records.origin import Origin
from contfish.records.point import PointRecord


class End(StrEnum):
    """Why a branch stops."""

    RANGE = "range"
    CLOSED = "closed"
    STOP = "stop"
    MAX_POINTS = "max-points"
    STATE_BOUND = "state-bound"
    UNBOUNDED = "unbounded"
    BRANCH_POINT = "branch-point"
    HOPF = "hopf"
    HOMOCLINIC = "homoclinic"
    SLIDING = "sliding"
    GRAZING = "grazing"
    BOGDANOV_TAKENS = "bogdanov-takens"
    BAUTIN = "bautin"
    RESONANCE = "resonance"
    SADDLE = "saddle"
    SPLIT = "split"
    CORNER = "corner"
    STARTS = "starts"
    TARGET = "target"
    PATH = "path"
    STALLED = "stalled"
    INTERRUPTED = "interrupted"

    @property
    def explanation(self) -> str:
        """What happened, and what to do about it."""
        return _EXPLANATIONS[self]


_EXPLANATIONS = {
    End.RANGE: "it reached the end of the parameter's range",
    End.CLOSED: "it came back to its start",
    End.STOP: "it met the stop condition",
    End.MAX_POINTS: "it has the greatest number of points allowed; raise max-points, or resume it",
    End.STATE_BOUND: "a state reached its min or max, beyond which the model is not valid",
    End.UNBOUNDED: "the solution grows without bound while the parameter stands still",
    End.BRANCH_POINT: "it meets another branch",
    End.HOPF: "the cycle shrinks to a steady state at a Hopf point",
    End.HOMOCLINIC: "the period grows without bound, as it does near a homoclinic orbit",
    End.SLIDING: "the cycle meets a threshold at which a rate jumps, and beyond this point it would slide along it",
    End.GRAZING: "the cycle touches a threshold at which the model switches, and cannot be followed across it",
    End.BOGDANOV_TAKENS: "it ends in a Bogdanov-Takens point, where the frequency is 0",
    End.BAUTIN: "the fold of cycles shrinks to a steady state at a Bautin point",
    End.RESONANCE: "the torus's two multipliers meet at 1 or -1, at a strong resonance",
    End.SADDLE: "a saddle of the orbit vanishes or ceases to be hyperbolic, as at a fold",
    End.SPLIT: "the orbit comes to rest at another steady state on its way, and splits in two",
    End.CORNER: "a constraint or a linear control's bound starts or ceases to bind, and the eigenvalues jump there",
    End.STARTS: "it reached an end of the family of starts",
    End.TARGET: "a target vanishes, or ceases to be a saddle point",
    End.PATH: "one of its two paths ceases to exist, as it does where the point meets a steady state",
    End.STALLED: "no step converged, however short; the model may be singular or undefined beyond",
    End.INTERRUPTED: "the run was stopped; start from this branch to resume it",
}
_PREFIXES = {BranchKind.STATES: "s", BranchKind.REACHABLE: "s", BranchKind.SWEEP: "w"}


@dataclass(frozen=True, eq=False)
class BranchRecord:
    """Points in their order along a curve or, for the kind `states`, from the best to the worst."""

    kind: BranchKind
    origin: Origin
    varied: tuple[str, ...] = ()
    """The parameters that change from point to point."""
    points: tuple[PointRecord, ...] = ()
    ends: tuple[End, ...] = ()
    """Why it stops at its first and at its last point. Empty for `states`."""
    warnings: tuple[str, ...] = ()
    label: str = ""

    @property
    def prefix(self) -> str:
        """The letter that its label starts with."""
        return _PREFIXES.get(self.kind, "b")

    @property
    def events(self) -> tuple[PointRecord, ...]:
        return tuple(point for point in self.points if point.is_event)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of its columns."""
        tables = (table for p in self.points for table in (p.parameters, p.values, p.measures))
        return tuple(dict.fromkeys(name for table in tables for name in table))

    def column(self, name: str) -> np.ndarray:
        """A parameter, value or measure at each point; NaN where a point lacks it."""
        return np.array([p.parameters.get(name, p.values.get(name, p.measures.get(name, np.nan))) for p in self.points])

    def measure(self, name: str) -> np.ndarray:
        """A measure at each point, even if the model has a name like it."""
        return np.array([p.measures.get(name, np.nan) for p in self.points])

    def labelled(self, label: str) -> Self:
        """Return it under `label`, with its points numbered from 1."""
        points = tuple(replace(p, label=f"{label}/pt{i}") for i, p in enumerate(self.points, 1))
        return replace(self, label=label, points=points)
