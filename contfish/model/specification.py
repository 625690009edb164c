"""A model after reading and checking: what the solvers are given.

In every expression here the `[define]` entries are written out, and each name is known and is allowed
in its place. Boundaries are spelled out as `left` and `right`, and terms that overlap are added up.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from contfish.model.tree import Expression, names

DOMAIN = "domain"
"""The site of a rate and of a control that acts everywhere. An ODE has no other site."""

ENDS = ("left", "right")
"""The other sites of an interval."""


@dataclass(frozen=True)
class Domain:
    """An interval. Its ends depend on parameters alone."""

    start: Expression
    end: Expression
    elements: int | None = None
    degree: int | None = None
    periodic: bool = False
    """Whether its ends are joined. Then nothing has a term at an end."""


@dataclass(frozen=True)
class State:
    sources: Mapping[str, Expression]
    """By site: the rate on the domain (always there), and the inflow at each end that has one."""
    diffusion: Expression | None = None
    """It depends on parameters, `x` and fields alone, as do `fixed`, `guess` and `initial`."""
    fixed: Mapping[str, Expression] = field(default_factory=dict)
    min: Expression | None = None
    """It depends on parameters alone, as does `max`."""
    max: Expression | None = None
    guess: Expression | None = None
    initial: Expression | None = None
    final: Expression | None = None
    """Its value at the horizon, like `initial`. Without one it is free."""
    noise: Expression | None = None
    """The factor of its own dW (Itô), in an ODE. It depends on no costate."""
    costate_sources: Mapping[str, Expression] = field(default_factory=dict)
    """The hand-written parts of its costate's equation, by site: `rate` and each `flux`."""
    costate_guess: Expression | None = None
    velocity: Expression | None = None
    """It depends on what `diffusion` may."""
    fluxes: Mapping[str, Expression] = field(default_factory=dict)
    """The inflows as they were written, without what `sources` adds for a current."""
    outflow: tuple[str, ...] = ()
    inlets: Mapping[str, Expression] = field(default_factory=dict)
    """The fixed values of a state with no diffusion. They are not in `fixed`: `sources` has the inflow they make."""


@dataclass(frozen=True)
class Control:
    sites: tuple[str, ...]
    """The domain, or one end or both. It occurs in no expression of any other site."""
    min: Expression | None = None
    """It depends on no control and no costate; nor does `max`."""
    max: Expression | None = None
    law: Expression | None = None
    """It depends on no control."""
    guess: Expression | None = None


@dataclass(frozen=True)
class Definition:
    expression: Expression
    sites: tuple[str, ...]
    """Where it has a value: the sites that its controls share, or the domain if it has no control."""


@dataclass(frozen=True)
class Objective:
    discount: Expression
    """It depends on parameters alone."""
    profits: Mapping[str, Expression]
    """By site, as written: these are costs if `minimize` is set."""
    minimize: bool = False
    horizon: Expression | None = None
    """It depends on parameters alone. None stands for infinity."""
    salvage: Expression | None = None
    """Earned at the horizon, discounted, and integrated over the domain. It depends on no control or costate."""


@dataclass(frozen=True, eq=False)
class Specification:
    source: str
    """What messages call the model: its file's name, or its name in the catalogue."""
    parameters: Mapping[str, Expression]
    """In the order written. One that is an expression depends on other parameters alone, in no circle."""
    states: Mapping[str, State]
    controls: Mapping[str, Control] = field(default_factory=dict)
    definitions: Mapping[str, Definition] = field(default_factory=dict)
    fields: Mapping[str, np.ndarray] = field(default_factory=dict)
    """Measured coefficients: rows of (x, value), with x strictly increasing."""
    domain: Domain | None = None
    objective: Objective | None = None
    """None for a plain system, which has no costates and no controls."""
    period: Expression | None = None
    """That of a forcing in `t`. It depends on parameters alone."""

    @property
    def sites(self) -> tuple[str, ...]:
        return (DOMAIN, *ENDS) if self.domain else (DOMAIN,)

    @property
    def periodic(self) -> bool:
        return bool(self.domain and self.domain.periodic)

    @property
    def has_current(self) -> bool:
        return any(state.velocity for state in self.states.values())

    @property
    def depends_on_time(self) -> bool:
        expressions = [
            *(e for s in self.states.values() for e in (*s.sources.values(), *s.costate_sources.values())),
            *(e for c in self.controls.values() for e in (c.min, c.max, c.law) if e),
            *(self.objective.profits.values() if self.objective else ()),
        ]
        return any("t" in names(expression) for expression in expressions)

    @property
    def unknowns(self) -> tuple[str, ...]:
        """The fields that are solved for: the states, then their costates."""
        costates = [f"lambda_{name}" for name in self.states] if self.objective else []
        return (*self.states, *costates)
