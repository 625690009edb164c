"""A model with constraints as one without, which the ordinary derivation and solvers can take.

A constraint that is one inequality is held exactly, as the equation 0 = w · slack of a further state s that has no
mass. Its multiplier is w times that state's costate. One that holds at each place of a domain binds in zones, and its
multiplier may be a measure. It gets the penalty w · min(slack, 0)² / 2 of Moreau and Yosida (see Ito and Kunisch 2003),
and its multiplier is w times the breach. Either way the weight w is a parameter, and is 0 where nothing binds.

In a game, all whom a constraint binds put the same price on it (Rosen 1965).
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from contfish.canonical.agents import bound_players
from contfish.control.direct.inequalities import is_on_controls, is_on_totals, multiplier
from contfish.model.expressions.evaluation import evaluate
from contfish.model.expressions.rewriting import ONE, ZERO, call, replaced, terms, total
from contfish.model.expressions.tree import Expression, Name, Number, names
from contfish.model.layout import COORDINATE
from contfish.model.parameters import resolve
from contfish.model.specification import DOMAIN, ENDS, VOLUME, Control, Definition, Objective, Specification, State
from contfish.singular.rewriting import linear_controls

_TWO = Number(2.0)


@dataclass(frozen=True)
class Restriction:
    """A constraint, or its part at one end of an interval, which binds or does not as a whole."""

    name: str
    slack: Expression
    sites: tuple[str, ...]
    exact: bool
    on_totals: bool
    on_controls: bool
    at_horizon: bool

    @property
    def weight(self) -> str:
        """The name of the parameter w."""
        return f"<weight {self.name} {self.sites[0]}>"

    @property
    def state(self) -> str:
        return f"<held {self.name} {self.sites[0]}>"

    @property
    def reported_slack(self) -> str:
        return f"<slack {self.name} {self.sites[0]}>"

    @property
    def reported_terms(self) -> str:
        """The name of the sum of the magnitudes of the slack's terms."""
        return f"<terms {self.name} {self.sites[0]}>"

    @property
    def reported_breach(self) -> str:
        return f"<breach {self.name} {self.sites[0]}>"

    @property
    def breach(self) -> Expression:
        return call("max", call("neg", self.slack), ZERO)


def restrictions(spec: Specification, exact: bool = True) -> list[Restriction]:
    """Without `exact`, and on a region, all get a penalty."""
    found = []
    for name, constraint in spec.constraints.items():
        totals = is_on_totals(spec, constraint)
        single = exact and not spec.region and (totals or not spec.domain or DOMAIN not in constraint.sites)
        sites = (DOMAIN,) if totals else constraint.sites
        parts = [(site,) for site in sites] if spec.dimension == 1 else [sites]
        kind = single, totals, is_on_controls(spec, constraint), constraint.at_horizon
        found += [Restriction(name, constraint.slack, own, *kind) for own in parts]
    return found


def unconstrained(spec: Specification) -> Specification:
    """Without the constraints, but with a max for each control that only they would keep finite."""
    controls = {name: replace(k, max=k.max or _implied_max(spec, name)) for name, k in spec.controls.items()}
    return replace(spec, controls=controls, constraints={})


def with_idle_controls(spec: Specification) -> Specification:
    """With a law for each control, so that it has a kernel even where only its constraints keep the controls finite."""
    return replace(spec, controls={name: replace(k, law=k.min or k.max or ZERO) for name, k in spec.controls.items()})


def restricted(spec: Specification, weights: Mapping[Restriction, float]) -> Specification:
    """With these restrictions written into its equations, and no constraints."""
    assert spec.objective is not None
    plain = unconstrained(spec)
    states, objective, players = dict(spec.states), spec.objective, dict(spec.players)
    for each in weights:
        w = Name(each.weight)
        if each.exact:  # the profit −s²/2 keeps s at 0. Where nothing binds, 0 = s keeps its costate there too
            s = Name(each.state)
            equation = call(
                "where", call("==", w, ZERO), s, call("*", call("*", Number(_sign(spec, each)), w), each.slack)
            )
            states[s.name] = State({DOMAIN: ZERO, each.sites[0]: equation}, mass=ZERO, uniform=bool(spec.domain))
            losses = {each.sites[0]: call("*", s, s)}
        else:
            loss = call("*", w, call("^", each.breach, _TWO))
            losses = dict.fromkeys(each.sites, loss) | dict.fromkeys(shores(spec, each), call("*", _length(spec), loss))
        objective = _charged(objective, losses, each.at_horizon)
        for name, player in players.items() if spec.is_game else ():
            own = _losses_of(spec, each, name, losses)
            players[name] = replace(player, objective=_charged(player.objective, own, each.at_horizon))
    parameters = {**spec.parameters, **{each.weight: Number(float(w)) for each, w in weights.items()}}
    return replace(plain, parameters=parameters, states=states, objective=objective, players=players)


def holder(spec: Specification, restriction: Restriction) -> str:
    """The name of the costate that holds an exact restriction. In a game it is the first bound player's."""
    suffix = f"_{bound_players(spec, restriction.slack)[0]}" if spec.is_game else ""
    return f"lambda_{restriction.state}{suffix}"


def _sign(spec: Specification, restriction: Restriction) -> float:
    """That of the objective to which its `holder` belongs."""
    return float(spec.players[bound_players(spec, restriction.slack)[0]].objective.sign if spec.is_game else spec.sign)


def _losses_of(
    spec: Specification, restriction: Restriction, name: str, losses: Mapping[str, Expression]
) -> Mapping[str, Expression]:
    """A player's. All but the holder pay the holder's price for the slack, and their own costates of s stay 0."""
    bound = bound_players(spec, restriction.slack)
    if not restriction.exact or name == bound[0]:
        return losses if name in bound else {}
    factor = Number(-1.0 * spec.players[name].objective.sign)
    idle = call("*", call("*", factor, Name(restriction.state)), Name(f"lambda_{restriction.state}_{name}"))
    price = call("*", Name(restriction.weight), Name(holder(spec, restriction)))
    paid = call("*", call("*", _TWO, price), restriction.slack)
    return {restriction.sites[0]: call("-", idle, paid) if name in bound else idle}


def _charged(objective: Objective, losses: Mapping[str, Expression], at_horizon: bool) -> Objective:
    """With half of each site's loss counted against it."""
    terms = {site: call("*", Number(-0.5 * objective.sign), loss) for site, loss in losses.items()}
    if at_horizon:
        return replace(objective, salvage=total(filter(None, [objective.salvage, *terms.values()])))
    charged = {site: total(filter(None, [objective.profits.get(site), term])) for site, term in terms.items()}
    return replace(objective, profits={**objective.profits, **charged})


def shores(spec: Specification, restriction: Restriction) -> list[str]:
    """The ends of an interval at which a constraint on the states all over it may bind in a single point.

    No quadrature point lies there. At a closed end the states are level, so there it binds on a whole stretch.
    """
    whole = spec.dimension == 1 and restriction.sites == (DOMAIN,) and not restriction.on_totals
    if not whole or restriction.at_horizon or restriction.on_controls:
        return []
    return [end for end in ENDS if any(end in state.sources for state in spec.states.values())]


def with_prices(rewritten: Specification, restrictions: Iterable[Restriction]) -> Specification:
    """With each multiplier and each slack among its definitions. One that has no weight in it has the multiplier 0."""
    definitions = dict(rewritten.definitions)
    for each in restrictions:
        price: Expression = ZERO
        if each.weight in rewritten.parameters and not each.at_horizon:
            price = call("*", Name(each.weight), Name(holder(rewritten, each)) if each.exact else each.breach)
            price = call("*", price, Name(VOLUME) if each.on_totals else ONE)
        sites = each.sites
        if (left := definitions.get(multiplier(each.name))) and (domain := rewritten.domain):
            middle = call("/", call("+", domain.start, domain.end), _TWO)
            at_first = call("<" if left.sites[0] == ENDS[0] else ">", Name(COORDINATE), middle)
            price, sites = call("where", at_first, left.expression, price), ENDS
        definitions[multiplier(each.name)] = Definition(price, sites)
        definitions[each.reported_slack] = Definition(each.slack, each.sites)
        magnitudes = total(call("abs", term) for _, term in terms(each.slack))
        definitions[each.reported_terms] = Definition(magnitudes, each.sites)
        if each.at_horizon:
            definitions[each.reported_breach] = Definition(each.breach, each.sites)
    return replace(rewritten, definitions=definitions)


def _length(spec: Specification) -> Expression:
    return call("-", spec.domain.end, spec.domain.start) if spec.dimension == 1 and spec.domain else ONE


def _implied_max(spec: Specification, name: str) -> Expression | None:
    """Twice what a constraint allows that falls in a straight line with each control. It never binds itself."""
    control, parameters = spec.controls[name], resolve(spec, {})
    if not any(name in names(each.slack) for each in spec.constraints.values()) or not _is_linear(spec, name):
        return None
    for constraint in spec.constraints.values():
        involved = {k: spec.controls[k] for k in spec.controls if k in names(constraint.slack)}
        if name not in involved or constraint.sites != control.sites or not all(k.min for k in involved.values()):
            continue

        def slack(
            raised: str, by: float, g: Expression = constraint.slack, own: Mapping[str, Control] = involved
        ) -> Expression:
            return replaced(g, {Name(k): call("+", c.min or ZERO, Number(by * (k == raised))) for k, c in own.items()})

        known = dict.fromkeys(names(slack(name, 0)), 0.7) | parameters
        trials = np.array([[evaluate(slack(k, by), known) for by in (0.0, 1.0, 3.0)] for k in involved])
        falls = -np.diff(trials) / [1, 2]
        if (falls > 0).all() and np.allclose(falls[:, 0], falls[:, 1], rtol=1e-9, atol=0):
            room = call("/", slack(name, 0), call("-", slack(name, 0), slack(name, 1)))
            return call("+", control.min or ZERO, call("*", _TWO, room))
    return None


def _is_linear(spec: Specification, name: str) -> bool:
    bounded = replace(spec, controls={name: replace(spec.controls[name], min=ZERO, max=ONE)})
    return bool(linear_controls(bounded))
