"""A model after reading and checking: what the solvers are given.

In every expression here the `[define]` entries are written out, and each name is known and is allowed
in its place. Boundaries are spelled out as sites, which do not overlap, and the terms on each are added up.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from contfish.geometry.survey import Survey
from contfish.model.expressions.tree import Call, Expression, names
from contfish.model.maps import Map

DOMAIN = "domain"
"""The site of a rate and of a control that acts everywhere. An ODE has no other site."""

ENDS = ("left", "right")
"""The other sites of an interval."""

BOUNDARY = "boundary"
"""The name of all of the boundary; and the site, on a region, of what the model calls by no other name."""

VOLUME = "<volume>"
"""The name of the domain's length, area or volume, in the equation of a total."""

AXES = ("x", "y", "z")
ROUND = ("disk", "annulus")
SHAPES = {
    "interval": AXES[:1],
    "rectangle": AXES[:2],
    "box": AXES,
    "disk": ("radius",),
    "annulus": ("radius",),
    "mesh": ("file",),
}
"""The keys that give each its extent."""

_SIDES = (*ENDS, "bottom", "top", "front", "back")


@dataclass(frozen=True)
class Domain:
    """An interval, or a region: one of two or three dimensions."""

    shape: str
    extent: tuple[tuple[Expression, Expression], ...] = ()
    """The two ends of each axis, or the inner and the outer radius. They depend on parameters alone."""
    elements: tuple[int, ...] = ()
    """One number, or one for each axis. Without them the mesh adapts."""
    degree: int | None = None
    joined: tuple[int, ...] = ()
    """The reference axes whose ends are one: the periodic ones, or the angle."""
    survey: Survey | None = None
    parts: Mapping[str, Expression] = field(default_factory=dict)
    """Conditions on the coordinates and the parameters."""
    pieces: Mapping[str, frozenset[str]] = field(default_factory=dict)
    """The sites of a region's boundary, each with the names under which the model speaks of it."""

    @property
    def dimension(self) -> int:
        return self.survey.dimension if self.survey else 2 if self.shape in ROUND else len(SHAPES[self.shape])

    @property
    def axes(self) -> tuple[str, ...]:
        return AXES[: self.dimension]

    @property
    def start(self) -> Expression:
        """The left end of an interval."""
        return self.extent[0][0]

    @property
    def end(self) -> Expression:
        return self.extent[0][1]

    @property
    def names(self) -> set[str]:
        """The names on which its extent and its parts depend."""
        expressions = [*(end for ends in self.extent for end in ends), *self.parts.values()]
        return {name for expression in expressions for name in names(expression)}

    @property
    def sides(self) -> dict[str, int]:
        """The built-in boundaries of a shape, each with its face of the reference cube."""
        if self.shape in ROUND:
            return {"outer": 1} if self.shape == "disk" else {"inner": 0, "outer": 1}
        faces = range(0 if self.survey else 2 * self.dimension)
        return {_SIDES[face]: face for face in faces if face // 2 not in self.joined}

    @property
    def boundaries(self) -> tuple[str, ...]:
        """Every name of a boundary."""
        own = self.survey.boundaries if self.survey else self.sides
        return (*own, *self.parts, BOUNDARY) if own or self.survey else ()

    def sites_of(self, boundary: str) -> tuple[str, ...]:
        """The sites of a boundary that the model speaks of."""
        if self.dimension == 1:
            return ENDS if boundary == BOUNDARY else (boundary,)
        return tuple(site for site, names in self.pieces.items() if boundary in (*names, BOUNDARY))

    def spelled(self, site: str) -> str:
        """What messages call a site of the boundary."""
        if self.dimension == 1:
            return f"the {site} end"
        if site == BOUNDARY:
            return "the rest of the boundary" if len(self.pieces) > 1 else "the boundary"
        return "the boundary " + " and ".join(f"'{name}'" for name in site.split("+"))


def by_axis(expression: Expression, dimension: int) -> tuple[Expression, ...]:
    """The components of a diffusion or a velocity. On a region, a list of them is a call of `axes`."""
    listed = isinstance(expression, Call) and expression.function == "axes"
    return expression.arguments if isinstance(expression, Call) and listed else (expression,) * dimension


@dataclass(frozen=True)
class State:
    """A stock: its equation, its transport, its bounds and its starting values."""

    sources: Mapping[str, Expression]
    """By site: the rate on the domain (always there), and the inflow at each other site that has one."""
    diffusion: Expression | None = None
    """See `by_axis`. It may depend on the states, beside parameters, coordinates and fields."""
    fixed: Mapping[str, Expression] = field(default_factory=dict)
    """Each depends on parameters, coordinates and fields alone, as do `guess` and `initial`."""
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
    """It depends on what `fixed` may."""
    fluxes: Mapping[str, Expression] = field(default_factory=dict)
    """The inflows as they were written, without what `sources` adds for a current."""
    outflow: tuple[str, ...] = ()
    inlets: Mapping[str, Expression] = field(default_factory=dict)
    """The fixed values where nothing diffuses across. They are not in `fixed`: `sources` has the inflow they make."""
    cross: Mapping[str, Expression] = field(default_factory=dict)
    """For another state w, the e of a term ∇·(e ∇w). It depends on what `diffusion` may."""
    mass: Expression | None = None
    """The factor of its time derivative, which depends on parameters alone. None stands for 1."""
    uniform: bool = False
    """Whether it is one number for the whole domain, as a total is. Its equation is the integral of its sources."""


@dataclass(frozen=True)
class Control:
    """What is chosen: where it acts, its bounds, and perhaps a written law."""

    sites: tuple[str, ...]
    """The domain, or sites of the boundary. It occurs in no expression of any other site."""
    min: Expression | None = None
    """It depends on no control and no costate; nor does `max`."""
    max: Expression | None = None
    law: Expression | None = None
    """It depends on no control."""
    guess: Expression | None = None


@dataclass(frozen=True)
class Definition:
    """A named expression that is reported with each result."""

    expression: Expression
    sites: tuple[str, ...]
    """Where it has a value: the sites that its controls share, or the domain if it has no control."""


@dataclass(frozen=True)
class Objective:
    """A discounted integral of profit or of cost, perhaps up to a horizon with a salvage value."""

    discount: Expression
    """The rate. It may depend on `t`, on the states of an ODE and on totals."""
    profits: Mapping[str, Expression]
    """By site, as written: these are costs if `minimize` is set."""
    minimize: bool = False
    horizon: Expression | None = None
    """It depends on parameters alone. None stands for infinity."""
    salvage: Expression | None = None
    """Earned at the horizon, discounted, and integrated over the domain. It depends on no control or costate."""
    earliest: Expression | None = None
    """If the end is chosen too, it lies between this and `horizon`."""

    @property
    def sign(self) -> int:
        """1 for a profit, and −1 for a cost. Solvers maximize this times the objective."""
        return -1 if self.minimize else 1

    def gain(self, term: Expression) -> Expression:
        """A term of the objective, with the sign by which it is to be maximized."""
        return Call("neg", (term,)) if self.minimize else term


@dataclass(frozen=True)
class Player:
    """One of several who decide, each for an objective of its own."""

    controls: tuple[str, ...]
    objective: Objective


@dataclass(frozen=True)
class Constraint:
    """An inequality that every admissible path keeps."""

    slack: Expression
    """What may not be negative. It depends on no costate."""
    sites: tuple[str, ...] = (DOMAIN,)
    at_horizon: bool = False
    """Whether it holds at the end alone. Then it depends on no control."""


@dataclass(frozen=True, eq=False)
class Specification:
    """A checked model."""

    source: str
    """What messages call the model: its file's name, or its name in the catalogue."""
    parameters: Mapping[str, Expression]
    """In the order written. One that is an expression depends on other parameters alone, in no circle."""
    states: Mapping[str, State]
    controls: Mapping[str, Control] = field(default_factory=dict)
    definitions: Mapping[str, Definition] = field(default_factory=dict)
    fields: Mapping[str, np.ndarray] = field(default_factory=dict)
    """Measured coefficients: rows of the coordinates and the value, in increasing order. Solvers may add empty ones."""
    domain: Domain | None = None
    objective: Objective | None = None
    """None for a plain system, which has no costates and no controls. In a game, the sum of the players' objectives."""
    period: Expression | None = None
    """That of a forcing in `t`. It depends on parameters alone."""
    constraints: Mapping[str, Constraint] = field(default_factory=dict)
    players: Mapping[str, Player] = field(default_factory=dict)
    cooperative: bool = False
    """Whether the players maximize their sum. They then have one set of costates, and differ only in their accounts."""
    discrete: bool = False
    """Whether time runs in periods. Each state's source is then its change over one: `next` less the state."""
    shocks: tuple[str, ...] = ()
    """Standard normal numbers, drawn in each period. They occur in the states' sources and in definitions alone."""

    def is_mixed(self, constraint: Constraint) -> bool:
        """Whether a control enters a constraint. If none does, it is a pure state constraint."""
        return not names(constraint.slack).isdisjoint(self.controls)

    @property
    def sign(self) -> int:
        """The sign of its objective. A plain system has 1."""
        return self.objective.sign if self.objective else 1

    @property
    def is_game(self) -> bool:
        """Whether each player has costates of its own."""
        return bool(self.objective) and len(self.players) > 1 and not self.cooperative

    @property
    def totals(self) -> tuple[str, ...]:
        """The states that stand for an `integral` or a `mean`. They come last."""
        return tuple(name for name, state in self.states.items() if state.uniform)

    @property
    def has_moving_discount(self) -> bool:
        """Whether a discount depends on `t` or on the states."""
        objectives = [self.objective, *(player.objective for player in self.players.values())]
        return any(names(each.discount) - {*self.parameters, "pi"} for each in objectives if each)

    @property
    def has_nonlinear_transport(self) -> bool:
        """Whether a flux depends on another state's gradient, or its diffusion on the states."""
        states = self.states.values()
        return any(state.cross or (state.diffusion and names(state.diffusion) & {*self.states}) for state in states)

    @cached_property
    def sites(self) -> tuple[str, ...]:
        if self.region:  # `boundary` is always among them, so that no region's kernel passes for an interval's
            return DOMAIN, *dict.fromkeys([*self.region.pieces, BOUNDARY])
        return (DOMAIN, *ENDS) if self.domain else (DOMAIN,)

    @property
    def dimension(self) -> int:
        return self.domain.dimension if self.domain else 0

    @cached_property
    def region(self) -> Domain | None:
        """The domain, if it has two or three dimensions."""
        return self.domain if self.dimension > 1 else None

    @cached_property
    def maps(self) -> dict[str, Map]:
        """The measured fields of a region, as functions."""
        return {name: Map(rows) for name, rows in self.fields.items() if len(rows)}

    @property
    def periodic(self) -> bool:
        """Whether it lives on an interval whose ends are joined. Then nothing has a term at an end."""
        return bool(self.domain and self.domain.joined and not self.region)

    @property
    def has_current(self) -> bool:
        return any(state.velocity for state in self.states.values())

    @property
    def depends_on_time(self) -> bool:
        expressions = [
            *(e for s in self.states.values() for e in (*s.sources.values(), *s.costate_sources.values())),
            *(e for c in self.controls.values() for e in (c.min, c.max, c.law) if e),
            *((*self.objective.profits.values(), self.objective.discount) if self.objective else ()),
            *(constraint.slack for constraint in self.constraints.values()),
        ]
        return any("t" in names(expression) for expression in expressions)

    @property
    def unknowns(self) -> tuple[str, ...]:
        """The fields that are solved for: the states, then their costates, player by player in a game."""
        if self.is_game:
            return (*self.states, *(f"lambda_{name}_{player}" for player in self.players for name in self.states))
        costates = [f"lambda_{name}" for name in self.states] if self.objective else []
        return (*self.states, *costates)
