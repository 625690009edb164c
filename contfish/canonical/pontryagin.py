"""The canonical system of a model, site by site.

With H = profit + Σ λ·source at each site, the control maximizes H (minimizes it, for a cost), and

    λ_t = ρλ − ∂H/∂v − ∇·D∇λ   on the domain,        D ∂λ/∂n = ∂H/∂v   at an end.

∂H/∂v is taken at fixed control, but for a control that rests on a bound or a kink which moves with v.

In a game each player has its own H, ρ and costates, and each control maximizes its owner's H. These are the
conditions for an open-loop Nash equilibrium (Dockner, Jørgensen, Long and Sorger 2000).
"""

from collections.abc import Mapping
from dataclasses import dataclass

import sympy
from sympy import Expr, S, Symbol

from contfish.canonical.agents import Agent, agents
from contfish.canonical.functions import derivative
from contfish.canonical.kinks import kinks_in
from contfish.canonical.laws import ControlLaw, closed_law, is_linear, regularized_law, searched_law, written_law
from contfish.canonical.selection import determinate
from contfish.canonical.translation import symbolic
from contfish.errors import InputError
from contfish.model import layout
from contfish.model.expressions.tree import Expression
from contfish.model.specification import DOMAIN, Specification


@dataclass(frozen=True)
class Conditions:
    """The equations of one site, with the controls still in them."""

    states: tuple[Expr, ...]
    """Each state's rate or inflow."""
    costates: tuple[Expr, ...]
    """Each costate's rate, or D ∂λ/∂n."""
    hamiltonians: tuple[Expr, ...]
    """Each agent's, with its profit or its cost as it is written."""
    goals: Mapping[Symbol, Expr]
    """What each control maximizes: its owner's H, or −H for a cost."""
    laws: tuple[ControlLaw, ...]
    outputs: tuple[Expr, ...]
    nonnegative: frozenset[Symbol]

    def closed(self, expression: Expr) -> Expr:
        """The expression, with each control that has a closed form put in."""
        for law in self.laws:
            expression = law.insert(expression, self.nonnegative)
        return expression


def derive(spec: Specification, site: str, selecting: bool = True) -> Conditions:
    """Derive Pontryagin's conditions at a site.

    With `selecting`, the costates that a game leaves open are given equations that decide them.
    """
    sources = {name: _or_zero(state.sources.get(site)) for name, state in spec.states.items()}
    nonnegative = frozenset(Symbol(name) for name, s in spec.states.items() if s.min and symbolic(s.min).is_nonnegative)
    named = {name: symbolic(definition.expression) for name, definition in spec.definitions.items()}
    if spec.objective:
        named[layout.PROFIT] = _or_zero(spec.objective.profits.get(site))
    outputs = tuple(named.get(name, Symbol(name)) for name in layout.outputs(spec, site))
    hamiltonians = {
        agent: _or_zero(agent.objective.profits.get(site))
        + sum(Symbol(agent.costates[name]) * source for name, source in sources.items())
        for agent in agents(spec)
    }
    goals = {Symbol(k): -h if agent.sign < 0 else h for agent, h in hamiltonians.items() for k in agent.controls}
    laws = _laws(spec, site, goals, nonnegative)
    costates = {agent: _costates(spec, site, agent, hamiltonian, laws) for agent, hamiltonian in hamiltonians.items()}
    if spec.is_game and selecting and not any(state.costate_sources for state in spec.states.values()):
        costates = determinate(spec, site, costates)
    rates = tuple(rate for own in costates.values() for rate in own.values())
    return Conditions(tuple(sources.values()), rates, tuple(hamiltonians.values()), goals, laws, outputs, nonnegative)


def _costates(
    spec: Specification, site: str, agent: Agent, hamiltonian: Expr, laws: tuple[ControlLaw, ...]
) -> dict[str, Expr]:
    """The source of the agent's costate, for each state. It takes the others' controls as given."""
    own, costates = tuple(law for law in laws if law.control.name in agent.controls), {}
    written = {Symbol(f"lambda_{name}"): Symbol(costate) for name, costate in agent.costates.items()}
    for name, state in spec.states.items():
        marginal = _marginal(hamiltonian, Symbol(name), own)
        if site in state.costate_sources:
            costates[name] = symbolic(state.costate_sources[site]).xreplace(written)
        elif site == DOMAIN:
            mass = symbolic(state.mass) if state.mass else S.One
            costates[name] = symbolic(agent.objective.discount) * mass * Symbol(agent.costates[name]) - marginal
        else:
            costates[name] = marginal
    return costates


def _marginal(hamiltonian: Expr, state: Symbol, laws: tuple[ControlLaw, ...]) -> Expr:
    """∂H/∂v, with the multiplier H_k of each active bound or kink that depends on v."""
    marginal = derivative(hamiltonian, state)
    for law in laws:
        low, high = (S.Zero if bound is None else bound.diff(state) for bound in (law.low, law.high))
        multiplier = derivative(hamiltonian, law.control)
        between = S.Zero if law.fraction is None else multiplier * (low + law.fraction * (high - low))
        between = law.on_kinks([multiplier * kink.shift(state) for kink in law.kinks], between)
        marginal += law.choose(multiplier * low, multiplier * high, between)
    return marginal


def _laws(
    spec: Specification, site: str, goals: Mapping[Symbol, Expr], known: frozenset[Symbol]
) -> tuple[ControlLaw, ...]:
    """Derived laws come first, since they may hold a control whose law is written."""
    controls = {Symbol(name): control for name, control in spec.controls.items() if site in control.sites}
    free = {k for k, control in controls.items() if control.law is None}
    derived, written = [], []
    for k, control in controls.items():
        hamiltonian = goals[k]
        low, high = (None if bound is None else symbolic(bound) for bound in (control.min, control.max))
        if control.law is not None:
            written.append(written_law(k, low, high, symbolic(control.law), known))
        elif is_linear(hamiltonian, k):
            centre, switching = Symbol(layout.centre(k.name, site)), hamiltonian.diff(k)
            if centre.name not in spec.parameters or switching.has(*free) or sympy.expand(switching) == 0:
                place = f" at {spec.domain.spelled(site)}" if spec.domain and site != DOMAIN else ""
                raise InputError(f"{spec.source}, controls.{k}: {_why_linear(hamiltonian, k, place, low, high, free)}")
            derived.append(
                regularized_law(ControlLaw(k, low, high, k), switching, Symbol(layout.REGULARIZATION), centre, known)
            )
        else:
            closed = closed_law(hamiltonian, k, low, high, free - {k}, known)
            derived.append(closed or searched_law(k, low, high, kinks_in(spec, site, k)))
    return (*derived, *written)


def _why_linear(
    hamiltonian: Expr, k: Symbol, place: str, low: Expr | None, high: Expr | None, free: set[Symbol]
) -> str:
    if sympy.expand(hamiltonian.diff(k)) == 0:
        return f"the Hamiltonian does not depend on '{k}'{place}, so nothing decides it."
    cure = f"Give '{k}' diminishing returns or a convex cost, or write its law."
    if low is None or high is None:
        missing = " and ".join(name for name, bound in (("min", low), ("max", high)) if bound is None)
        return f"the Hamiltonian is linear in '{k}', which has no {missing}, so it is unbounded. {cure}"
    if coupled := ", ".join(f"'{j}'" for j in sorted(free, key=str) if hamiltonian.diff(k).has(j)):
        return f"the Hamiltonian is linear in '{k}', with a slope that depends on {coupled}: not supported yet. {cure}"
    return f"the Hamiltonian is linear in '{k}'; this job does not support bang-bang and singular controls yet. {cure}"


def _or_zero(expression: Expression | None) -> Expr:
    return S.Zero if expression is None else symbolic(expression)
