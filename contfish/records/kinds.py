"""The kinds of results and of points. Each is the string that is stored and shown."""

from enum import StrEnum
from typing import Self


class _Kind(StrEnum):
    __repr__ = str.__repr__

    @classmethod
    def _missing_(cls, value: object) -> Self | None:
        """The file format fixes no list of kinds, so a file may hold one that this version does not know."""
        if not isinstance(value, str):
            return None
        unknown = str.__new__(cls, value)
        unknown._name_ = unknown._value_ = value
        return unknown


class PointKind(_Kind):
    """What is special about a point. The bifurcations have the names of Kuznetsov (2004)."""

    REGULAR = "regular"
    AT = "at"
    """A regular point at a parameter that was asked for."""
    CONSTRAINT = "constraint"
    """A constraint starts or ceases to bind."""

    # Codimension one
    FOLD = "fold"
    BRANCH = "branch"
    HOPF = "hopf"
    PERIOD_DOUBLING = "period-doubling"
    TORUS = "torus"
    CYCLE_FOLD = "cycle-fold"
    HOMOCLINIC = "homoclinic"
    HETEROCLINIC = "heteroclinic"

    # Codimension two
    CUSP = "cusp"
    BOGDANOV_TAKENS = "bogdanov-takens"
    BAUTIN = "bautin"
    ZERO_HOPF = "zero-hopf"
    DOUBLE_HOPF = "double-hopf"
    RESONANCE_1_1 = "resonance-1:1"
    RESONANCE_1_2 = "resonance-1:2"
    RESONANCE_1_3 = "resonance-1:3"
    RESONANCE_1_4 = "resonance-1:4"
    GENERALIZED_FLIP = "generalized-flip"
    FOLD_FLIP = "fold-flip"
    FOLD_TORUS = "fold-torus"
    FLIP_TORUS = "flip-torus"
    DOUBLE_TORUS = "double-torus"
    NEUTRAL_SADDLE = "neutral-saddle"
    BELYAKOV = "belyakov"

    # Starts at which the best target changes
    SKIBA = "skiba"
    THRESHOLD = "threshold"
    JUMP = "jump"

    # The extremes of what can be reached
    MIN = "min"
    MAX = "max"

    # Cases of a sweep that have no result
    FAILED = "failed"
    LOST = "lost"


CRITICAL_MODES: dict[str, int] = {
    **dict.fromkeys((PointKind.FOLD, PointKind.BRANCH, PointKind.CUSP), 1),
    **dict.fromkeys((PointKind.CYCLE_FOLD, PointKind.PERIOD_DOUBLING), 1),
    **dict.fromkeys((PointKind.HOPF, PointKind.BAUTIN, PointKind.BOGDANOV_TAKENS, PointKind.TORUS), 2),
    PointKind.ZERO_HOPF: 3,
    PointKind.DOUBLE_HOPF: 4,
}
"""How many eigenvalues or multipliers are critical at a simple bifurcation of each kind."""


class BranchKind(_Kind):
    """What the points of a BranchRecord are."""

    BRANCH = "branch"
    """Steady states along a parameter."""
    CURVE = "curve"
    """Bifurcations of one kind, in two parameters."""
    CYCLES = "cycles"
    PATHS = "paths"
    """Best paths from one start, along a parameter."""
    HJB = "hjb"
    """Solutions of the HJB equation at one start, along a parameter."""
    VALUES = "values"
    """Starts of the paths to one target."""
    SKIBA = "skiba"
    """Starts at which the best target changes."""
    STATES = "states"
    """Steady states, from the best to the worst."""
    REACHABLE = "reachable"
    """End states: see `records.reach`."""
    SWEEP = "sweep"
    """Cases: see `records.cases`."""


class PathKind(_Kind):
    """How a PathRecord came about."""

    CANONICAL = "canonical"
    """It solves the canonical system over an infinite horizon."""
    OPTIMAL = "optimal"
    """It solves it over a finite one."""
    SIMULATION = "simulation"
    """The response to a given policy."""
    ENSEMBLE = "ensemble"
    """The statistics of many such responses under noise."""


class GridKind(_Kind):
    """Which function of the states a GridRecord holds."""

    HJB = "hjb"
    """A value function, with its feedback policy."""
    DENSITY = "density"
    """A stationary density."""
