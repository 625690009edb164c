"""Rewritings of a model with linear controls, each of which the ordinary solvers can take.

All write a control as k = min + fraction·(max − min), and all measure its switching function σ = ∂H/∂k against N,
the sum of the magnitudes of σ's terms, so that no unit matters.

`regularized` and `smoothed` are smoothings of the bang-bang law (Bertrand and Epenoy 2002). `with_fractions` is exact:
it is the normal map (Robinson 1992) of the condition that the fraction maximizes H.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np

from contfish.canonical.agents import owner
from contfish.model import layout
from contfish.model.expressions.rewriting import ONE, ZERO, call, replaced, total
from contfish.model.expressions.tree import Call, Expression, Name, Number, names
from contfish.model.specification import DOMAIN, Objective, Specification, State
from contfish.model.switching import pinned, switches

T = TypeVar("T")
SitedControl = tuple[str, str]
"""A linear control and one of its sites."""

_GENTLE = 0.1  # the regularization ε at which searches are made
_NOTHING = 1e-20  # well above what Newton's method leaves of an absent stock, which is the square of the rounding


def linear_controls(spec: Specification) -> list[SitedControl]:
    """The controls that have both bounds, no law, and enter all that they act on linearly."""
    return [
        (name, site)
        for name, control in spec.controls.items()
        if control.min and control.max and not control.law
        if all(max(_degree(term, name) for term in _terms(spec, name, site).values()) == 1 for site in control.sites)
        for site in control.sites
    ]


def piecewise_linear_controls(spec: Specification) -> list[str]:
    """The controls without a law that enter all that they act on linearly, but for jumps or kinks in themselves."""
    found = []
    for name, control in spec.controls.items():
        terms = [] if control.law else [term for site in control.sites for term in _terms(spec, name, site).values()]
        own = [switch for switch in switches(spec, terms) if name in names(switch.function)]
        sides = {switch: Name(f"<side {i}>") for i, switch in enumerate(own)}
        found += [name] if own and max(_degree(pinned(term, sides), name) for term in terms) <= 1 else []
    return found


def is_spread(spec: Specification) -> bool:
    """Whether a linear control acts all over a domain, or along a shore."""
    return bool(spec.domain) and any(site == DOMAIN or spec.region for _, site in linear_controls(spec))


def without_zeros(spec: Specification, varied: str | None) -> Specification:
    """The model with 0 written for each parameter that stays 0. Once a cost is gone, a stock may be a factor of σ."""
    zeros: dict[Expression, Expression] = {
        Name(n): ZERO for n, e in spec.parameters.items() if e == ZERO and n != varied
    }
    return _rewritten(spec, lambda site: zeros) if linear_controls(spec) else spec


def regularized(spec: Specification) -> Specification:
    """The model in which each jump from bound to bound is a steep ramp: a fraction is its centre + σ/(ε·N), clipped."""
    centres = {layout.centre(*sited): Number(0.5) for sited in linear_controls(spec)}
    added = {**centres, layout.REGULARIZATION: Number(_GENTLE)}
    return replace(spec, parameters={**spec.parameters, **added}) if centres else spec


def regularization_about(spec: Specification, fractions: np.ndarray | None) -> dict[str, float]:
    """The centres at which a steady state with these fractions stays exactly where it is, and an ε to begin with.

    A bound that lies far beyond the singular control makes the ramp steep, so it calls for a greater ε.
    """
    if fractions is None or not linear_controls(spec):
        return {}
    centres = zip(linear_controls(spec), fractions.clip(0, 1).tolist(), strict=True)
    least = min((3 * float(fraction) for fraction in fractions if 0 < fraction < 1 / 3), default=1.0)
    return {**{layout.centre(*sited): fraction for sited, fraction in centres}, layout.REGULARIZATION: _GENTLE / least}


def with_fractions(spec: Specification) -> Specification:
    """A model with the same steady states, in which each fraction is s clipped to [0, 1], and s is a further state.

    Its rate is σ − N·(s − fraction). So σ = 0 between the bounds, and on a bound σ has the sign that keeps it there.
    For a control at an end, that is the flux of an s which diffusion keeps flat.

    Where all the stocks that a control acts on are absent, any fraction would do. It is then put on the nearer bound.
    """
    added: dict[str, State] = {}
    rules: dict[str, dict[Expression, Expression]] = {site: {} for site in spec.sites}
    controls, domain = dict(spec.controls), spec.domain
    for name, site in linear_controls(spec):
        s, control = Name(f"<share {name} {site}>"), spec.controls[name]
        assert control.min is not None
        assert control.max is not None
        fraction = call("where", call("<", s, ZERO), ZERO, call("where", call(">", s, ONE), ONE, s))
        law = call("+", call("*", call("-", ONE, fraction), control.min), call("*", fraction, control.max))
        rules[site][Name(name)] = law
        if (left := controls[name].law) and domain:
            middle = call("/", call("+", domain.start, domain.end), Number(2))
            law = call("where", call("<", Name(layout.COORDINATE), middle), left, law)
        controls[name] = replace(control, law=law)
        slope = _switching(spec, name, site)
        rate = call("-", slope, call("*", call("magnitude", slope), call("-", s, fraction)))
        aside = call("-", call("where", call("<", s, Number(0.5)), Number(-1), Number(2)), s)
        added[s.name] = State(
            {DOMAIN: ZERO, site: call("where", _is_idle(spec, name, site), aside, rate)},
            diffusion=call("-", domain.end, domain.start) if domain and site != DOMAIN else None,
            guess=_holding_fraction(spec, name, site) if any(state.guess for state in spec.states.values()) else None,
            costate_sources={site: ZERO, DOMAIN: Name(f"lambda_{s.name}")},  # its costate is idle, and 0
        )
    ruled = _rewritten(spec, rules.__getitem__)
    return replace(ruled, states={**ruled.states, **added}, controls=controls)


def smoothed(spec: Specification, epsilon: float) -> Specification:
    """An ODE in which each fraction is ½ + ½·tanh(σ/(ε·N)). Unlike a ramp, this law has no kinks.

    The fraction is the control that the costates hold fixed, so the bounds may depend on the states.
    """
    controls, rules = dict(spec.controls), dict[Expression, Expression]()
    for name, site in linear_controls(spec):
        control, slope, half = spec.controls[name], _switching(spec, name, site), Number(0.5)
        assert control.min is not None
        assert control.max is not None
        steepness = call("/", slope, call("*", Name(layout.REGULARIZATION), call("magnitude", slope)))
        fraction, law = Name(f"<share {name}>"), call("+", half, call("*", half, call("tanh", steepness)))
        rules[Name(name)] = call("+", control.min, call("*", fraction, call("-", control.max, control.min)))
        free = replace(control, min=None, max=None)
        controls |= {
            name: replace(free, law=replaced(rules[Name(name)], {fraction: law})),
            fraction.name: replace(free, law=law),
        }
    parameters = {**spec.parameters, layout.REGULARIZATION: Number(epsilon)}
    return replace(_rewritten(spec, lambda site: rules), controls=controls, parameters=parameters)


def shown(named: Mapping[str, T]) -> dict[str, T]:
    """The entries whose names are the model's own, and were not added by a rewriting."""
    return {name: entry for name, entry in named.items() if "<" not in name}


def _switching(spec: Specification, control: str, site: str) -> Expression:
    """σ, which is positive where more of the control is better."""
    hamiltonian = total(call("*", *pair) for pair in _terms(spec, control, site).items())
    slope = call("diff", owner(spec, control).objective.gain(hamiltonian), Name(control))
    stocks = [Name(name) for name, s in spec.states.items() if isinstance(s.min, Number) and s.min.value >= 0]
    return call("reduced", slope, *stocks)


def _holding_fraction(spec: Specification, name: str, site: str) -> Expression:
    """The fraction at which a control holds the first state that it acts on at its guess, or else a half."""
    control, half = spec.controls[name], Number(0.5)
    guesses: dict[Expression, Expression] = {Name(v): state.guess for v, state in spec.states.items() if state.guess}
    rate = next((s.sources[site] for s in spec.states.values() if name in names(s.sources.get(site, ZERO))), ZERO)
    low, high = (replaced(replaced(rate, {Name(name): k or ZERO}), guesses) for k in (control.min, control.max))
    if site != DOMAIN or (names(low) | names(high)) & {*spec.states, *spec.controls}:
        return half
    fraction = call("min", call("max", call("/", low, call("-", low, high)), Number(0.01)), Number(0.99))
    return call("where", call("==", low, high), half, fraction)


def _is_idle(spec: Specification, control: str, site: str) -> Expression:
    """The condition that the control moves nothing and earns nothing, and that σ does not decide it either."""
    slopes = (call("diff", term, Name(control)) for term in _terms(spec, control, site).values())
    effects = (call("abs", slope) for slope in (*slopes, _switching(spec, control, site)))
    return call("<", total(effects), Number(_NOTHING))


def _rewritten(spec: Specification, rules: Callable[[str], Mapping[Expression, Expression]]) -> Specification:
    """The model with each site's rules applied to its sources and its profit."""
    assert spec.objective is not None

    def ruled(terms: Mapping[str, Expression]) -> dict[str, Expression]:
        return {site: replaced(term, rules(site)) for site, term in terms.items()}

    def earning(objective: Objective) -> Objective:
        return replace(objective, profits=ruled(objective.profits))

    states = {name: replace(state, sources=ruled(state.sources)) for name, state in spec.states.items()}
    players = {name: replace(player, objective=earning(player.objective)) for name, player in spec.players.items()}
    return replace(spec, states=states, objective=earning(spec.objective), players=players)


def _terms(spec: Specification, control: str, site: str) -> dict[Expression, Expression]:
    """The terms of the Hamiltonian of this control's owner, by their prices: first the profit, then each source."""
    agent = owner(spec, control)
    sources = {Name(agent.costates[name]): s.sources[site] for name, s in spec.states.items() if site in s.sources}
    return {ONE: agent.objective.profits.get(site, ZERO), **sources}  # type: ignore[dict-item]


def _degree(expression: Expression, name: str) -> int:
    """0 if it lacks the name, 1 if it is linear in it, and otherwise more."""
    if name not in names(expression):
        return 0
    match expression:
        case Name():
            return 1
        case Call("+" | "-" | "neg", parts):
            return max(_degree(part, name) for part in parts)
        case Call("*", parts):
            return sum(_degree(part, name) for part in parts)
        case Call("/" | "where" as function, parts) if not _degree(parts[function == "/"], name):
            return max(_degree(part, name) for part in parts)
        case Call("^", (base, Number(1.0))):
            return _degree(base, name)
    return 2
