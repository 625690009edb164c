"""Turn a model's tables into a specification, and refuse what would break its guarantees."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from contfish.errors import InputError, suggestion
from contfish.model.constants import read_parameters
from contfish.model.currents import carried_in, carried_out
from contfish.model.documents import Document
from contfish.model.domains import read_domain, read_shape
from contfish.model.expressions.tree import Call, Expression, Number, names
from contfish.model.maps import as_map, read_map
from contfish.model.outline import Outline
from contfish.model.profiles import as_profile, read_profile
from contfish.model.scope import ANYTHING, COEFFICIENT, CONSTANT, DYNAMICS, FEEDBACK, LAW, Kind, Scope
from contfish.model.section import Section, describe, parse_entry
from contfish.model.specification import (
    BOUNDARY,
    DOMAIN,
    ENDS,
    ROUND,
    Control,
    Definition,
    Domain,
    Objective,
    Specification,
    State,
    by_axis,
)

_TOP_LEVEL = (
    *("description", "extends", "period"),
    *("parameters", "domain", "fields", "define", "states", "controls", "costates", "objective"),
)
_STATE_KEYS = (
    *("rate", "diffusion", "velocity", "flux", "fixed", "outflow"),
    *("min", "max", "guess", "initial", "final", "noise"),
)


def read_specification(document: Document) -> tuple[Specification, Scope]:
    """Check a model's tables. The scope serves to read further expressions in the model's names."""
    root = Section(document, document.tables)
    _check_outline(root)
    shape = read_shape(root.table("domain")) if "domain" in root else None
    scope = Scope(root, shape.axes if shape else ())
    return _Reader(root, scope, shape).specification(), scope


def with_constants(spec: Specification, document: Document, scope: Scope) -> Specification:
    """Bring a specification up to date with tables in which only the parameters' values have changed."""
    root = Section(document, document.tables)
    if spec.domain and spec.domain.parts:  # they may now overlap in other ways
        return _Reader(root, scope, replace(spec.domain, parts={})).specification(spec.fields)
    parameters, values = read_parameters(root, scope)
    return replace(spec, parameters=parameters, domain=spec.domain and read_domain(root, spec.domain, scope, values))


def _check_outline(root: Section) -> None:
    root.allow(_TOP_LEVEL)
    root.text("description", default="")
    if not root.table("states"):
        raise InputError(f"{root.place()}: the model has no state. Add a table [states.NAME] with a rate.")
    if "domain" not in root and root.table("fields"):
        raise root.error("fields", "a field varies in space, so it needs a [domain].")
    for heading in ("controls", "costates"):
        if root.table(heading) and "objective" not in root:
            raise root.error(heading, f"{heading} need an [objective]. Add one, or leave [{heading}] out.")
    states, costates = root.table("states"), root.table("costates")
    for name in costates:
        if name not in states:
            advice = suggestion(name.removeprefix("lambda_"), states)
            raise costates.error(name, f"a costate goes by its state's name, and no state is '{name}'.{advice}")


class _Reader:
    def __init__(self, root: Section, scope: Scope, shape: Domain | None) -> None:
        self._root, self._scope = root, scope
        self._parameters, values = read_parameters(root, scope)
        self._domain = shape and read_domain(root, shape, scope, values)
        self._dimension = shape.dimension if shape else 0
        self._values = values
        controls = root.table("controls")
        self._acts_on = {name: self._control_sites(controls.table(name)) for name in controls}

    def specification(self, fields: Mapping[str, np.ndarray] | None = None) -> Specification:
        root = self._root
        spec = Specification(
            source=root.document.source,
            parameters=self._parameters,
            domain=self._domain,
            states={name: self._state(name) for name in root.table("states")},
            controls={name: self._control(name) for name in root.table("controls")},
            definitions={name: self._definition(name) for name in root.table("define")},
            objective=self._objective() if "objective" in root else None,
            fields=fields or {name: self._field(name) for name in root.table("fields")},
            period=self._scope.optional(root, "period", CONSTANT),
        )
        self._check_controls_are_used(spec)
        return spec

    def _state(self, name: str) -> State:
        table, costate = self._root.table("states").table(name), self._root.table("costates").table(name)
        table.allow(_STATE_KEYS)
        costate.allow(("guess", "rate", "flux"))
        table.require("rate", "Write rate = 0 for a state that neither grows nor decays.")
        diffusion, velocity = self._transport(table, "diffusion"), self._transport(table, "velocity")
        diffusion = None if velocity and diffusion == Number(0) else diffusion
        sources, costate_sources = self._sources(table, DYNAMICS), self._sources(costate, ANYTHING)
        fixed = self._fixed(table)
        for owner, key in ((table, "flux"), (table, "fixed"), (costate, "flux")):
            if diffusion is None and owner.table(key) and not (velocity and owner is table):
                raise owner.error(key, f"'{name}' has no diffusion, so it takes no boundary condition.")
        for owner, terms in ((table, sources), (costate, costate_sources)):
            for site in fixed:
                if site in terms:
                    raise owner.error("flux", f"'{name}' is fixed {self._spell(site)}, so no flux applies there.")
        if "noise" in table and "domain" in self._root:
            raise table.error("noise", "noise on a [domain] is not supported yet.")
        if "final" in table and "horizon" not in self._root.table("objective"):
            raise table.error("final", "a final state needs an objective.horizon at which to hold.")
        state = State(
            sources=sources,
            diffusion=diffusion,
            fixed=fixed,
            fluxes={site: term for site, term in sources.items() if site != DOMAIN},
            min=self._bound(table, "min", CONSTANT),
            max=self._bound(table, "max", CONSTANT),
            guess=self._scope.optional(table, "guess", COEFFICIENT),
            initial=self._scope.optional(table, "initial", COEFFICIENT),
            final=self._scope.optional(table, "final", COEFFICIENT),
            noise=self._scope.optional(table, "noise", DYNAMICS),
            costate_sources=costate_sources,
            costate_guess=self._scope.optional(costate, "guess", COEFFICIENT),
        )
        if velocity is None and "outflow" in table:
            raise table.error("outflow", f"'{name}' has no velocity, so no current carries it out.")
        return self._with_current(name, state, velocity, table) if velocity else state

    def _with_current(self, name: str, state: State, velocity: Expression, table: Section) -> State:
        """What the current carries across a boundary becomes a flux, from which the costate's condition follows."""
        outflow = self._listed(table, "outflow")
        inlets = {site: value for site, value in state.fixed.items() if not self._diffuses_across(state, site)}
        fixed = {site: value for site, value in state.fixed.items() if site not in inlets}
        sources = {**state.sources, **{site: carried_in(value, velocity, site) for site, value in inlets.items()}}
        for site in outflow:
            if site in state.fixed:
                raise table.error("outflow", f"'{name}' is fixed {self._spell(site)}, so no outflow applies there.")
            term = carried_out(name, velocity, site)
            sources[site] = Call("+", (sources[site], term)) if site in sources else term
        return replace(state, sources=sources, fixed=fixed, velocity=velocity, outflow=outflow, inlets=inlets)

    def _diffuses_across(self, state: State, site: str) -> bool:
        """As far as it is written out."""
        assert self._domain is not None
        along = by_axis(state.diffusion or Number(0), self._dimension)
        sides = {} if self._domain.shape in ROUND else self._domain.sides
        across = [along[face // 2] for side, face in sides.items() if side in site.split("+")]
        return any(each != Number(0) for each in across or along)

    def _transport(self, state: Section, key: str) -> Expression | None:
        if key not in state:
            return None
        if not self._domain:
            raise state.error(key, f"{key} needs a [domain].")
        entries, place = state[key] if isinstance(state[key], list) else [state[key]], state.place(key)
        if len(entries) != self._dimension and (key == "velocity" or isinstance(state[key], list)):
            axes = "an interval has one axis" if self._dimension == 1 else f"give a list of {self._dimension}, by axis"
            raise InputError(f"{place}: {axes}, but this is {describe(state[key])}.")
        expressions = [parse_entry(entry, place) for entry in entries]
        for expression in expressions:
            if moving := self._scope.find(expression, ~COEFFICIENT):
                raise InputError(f"{place}: {key} that depends on {moving} is not supported yet.")
        bound = tuple(self._scope.bind(expression, place, COEFFICIENT) for expression in expressions)
        return bound[0] if len(set(bound) if key == "diffusion" else bound) == 1 else Call("axes", bound)

    def _sources(self, table: Section, allowed: Kind) -> dict[str, Expression]:
        rate = {DOMAIN: self._term(table, "rate", DOMAIN, allowed)} if "rate" in table else {}
        return rate | self._sum_by_site(table.table("flux", 'flux.left = "…"'), allowed)

    def _fixed(self, state: Section) -> dict[str, Expression]:
        table = state.table("fixed", "fixed.boundary = 0")
        fixed: dict[str, Expression] = {}
        for key, site in self._keys_by_site(table):
            if site in fixed:
                why = "'boundary' means both ends" if self._dimension == 1 else "these boundaries overlap"
                raise table.error(key, f"{self._spell(site).removeprefix('at ')} is fixed twice, since {why}.")
            fixed[site] = self._scope.read(table, key, COEFFICIENT)
        return fixed

    def _bound(self, table: Section, key: str, allowed: Kind) -> Expression | None:
        if key in table and table[key] in (np.inf, -np.inf, "inf", "-inf"):
            raise table.error(key, f"a bound must be finite. Leave '{key}' out for no bound.")
        return self._scope.optional(table, key, allowed)

    def _control_sites(self, control: Section) -> tuple[str, ...]:
        control.allow(("on", "min", "max", "guess", "law"))
        sites = self._listed(control, "on", domain=True) or (DOMAIN,)
        if DOMAIN in sites and len(sites) > 1:
            raise control.error("on", "a control acts in the domain or on its boundary. Use two for both.")
        return sites

    def _listed(self, table: Section, key: str, domain: bool = False) -> tuple[str, ...]:
        """The sites of an entry that is one name or a list of them; none if it is absent."""
        if key not in table:
            return ()
        listed = table[key] if isinstance(table[key], list) else [table[key]]
        if not listed or not all(isinstance(name, str) for name in listed):
            raise table.error(key, f'expected a boundary, as in "left", not {describe(table[key])}.')
        return tuple(sorted({site for name in listed for site in self._sites(name, table.place(key), domain)}))

    def _control(self, name: str) -> Control:
        table = self._root.table("controls").table(name)
        return Control(
            sites=self._acts_on[name],
            min=self._bound(table, "min", FEEDBACK),
            max=self._bound(table, "max", FEEDBACK),
            law=self._scope.optional(table, "law", LAW),
            guess=self._scope.optional(table, "guess", COEFFICIENT),
        )

    def _check_controls_are_used(self, spec: Specification) -> None:
        terms = [state.sources for state in spec.states.values()]
        terms += [spec.objective.profits] if spec.objective else []
        terms += [{DOMAIN: state.noise} for state in spec.states.values() if state.noise]
        used = {(name, site) for by_site in terms for site, term in by_site.items() for name in names(term)}
        for name, control in spec.controls.items():
            if idle := tuple(site for site in control.sites if (name, site) not in used):
                where = "" if idle == control.sites else f" {self._spell(*idle)}"
                raise self._root.table("controls").error(
                    name, f"no rate, flux or profit{where} uses the control '{name}'."
                )

    def _definition(self, name: str) -> Definition:
        expression = self._scope.definitions[name]
        controls = {used: self._acts_on[used] for used in sorted(names(expression)) if used in self._acts_on}
        if not controls:
            return Definition(expression, (DOMAIN,))
        shared = tuple(
            site for site in next(iter(controls.values())) if all(site in sites for sites in controls.values())
        )
        if not shared:
            spelled = ", ".join(f"'{control}' acts {self._spell(*sites)}" for control, sites in controls.items())
            raise self._root.table("define").error(name, f"its controls have no place in common: {spelled}.")
        return Definition(expression, shared)

    def _objective(self) -> Objective:
        table = self._root.table("objective")
        table.allow(("discount", "profit", "cost", "horizon", "salvage"))
        if "salvage" in table and "horizon" not in table:
            raise table.error("salvage", "a salvage value needs a horizon at which it is earned.")
        if "profit" in table and "cost" in table:
            raise table.error("cost", "give a profit to maximize or a cost to minimize, not both.")
        key = "cost" if "cost" in table else "profit"
        table.require(key, "Give a profit to maximize, or a cost to minimize.")
        table.require("discount", "Give the discount rate, or discount = 0 for none.")
        if isinstance(table[key], Mapping):
            profits = self._sum_by_site(table.table(key), DYNAMICS, domain=True)
        else:
            profits = {DOMAIN: self._term(table, key, DOMAIN, DYNAMICS)}
        if not profits:
            raise table.error(key, f"the {key} has no term.")
        return Objective(
            self._scope.read(table, "discount", CONSTANT),
            profits,
            minimize=key == "cost",
            horizon=self._scope.optional(table, "horizon", CONSTANT),
            salvage=self._scope.optional(table, "salvage", FEEDBACK),
        )

    def _field(self, name: str) -> np.ndarray:
        table = self._root.table("fields")
        entry, place = table[name], table.place(name)
        in_file = isinstance(entry, str | os.PathLike)
        if self._domain and self._dimension > 1:
            axes = self._domain.axes
            rows = read_map(entry, place, name, axes) if in_file else as_map(entry, place, axes)
        elif self._domain and in_file:
            rows = read_profile(entry, place, name, Outline(self._domain, self._values).extent[0])
        else:
            rows = as_profile(entry, place)
        rows.flags.writeable = False
        return rows

    def _sum_by_site(self, table: Section, allowed: Kind, domain: bool = False) -> dict[str, Expression]:
        sums: dict[str, Expression] = {}
        for key, site in self._keys_by_site(table, domain):
            term = self._term(table, key, site, allowed)
            sums[site] = Call("+", (sums[site], term)) if site in sums else term
        return sums

    def _term(self, table: Section, key: str, site: str, allowed: Kind) -> Expression:
        """Read an expression that is evaluated at `site`, where only that site's controls have a value."""
        term = self._scope.read(table, key, allowed)
        used = names(term)
        for control, sites in self._acts_on.items():
            if control in used and site not in sites:
                advice = f' To move it, give it on = "{site if self._dimension == 1 else key}".' * (sites == (DOMAIN,))
                if site == DOMAIN and key in ("profit", "cost"):
                    on = self._root.table("controls").table(control)["on"]
                    advice = f" Did you mean '{key}.{BOUNDARY if sites == ENDS else np.ravel(on)[0]}'?"
                cause = f"the control '{control}' acts {self._spell(*sites)}, so it has no value {self._spell(site)}."
                raise table.error(key, cause + advice)
        return term

    def _keys_by_site(self, table: Section, domain: bool = False) -> Iterator[tuple[str, str]]:
        for key in table:
            for site in self._sites(key, table.place(key), domain):
                yield key, site

    def _sites(self, name: str, place: str, domain: bool) -> tuple[str, ...]:
        """Those of a boundary or, if `domain` allows it, of the domain."""
        if name == DOMAIN and domain:
            return (DOMAIN,)
        if not self._domain:
            raise InputError(f"{place}: a model without a [domain] has no boundary.")
        if not (known := self._domain.boundaries):
            raise InputError(f"{place}: a periodic domain has no boundary.")
        if name not in known:
            whole = "both ends" if self._dimension == 1 else "all of it"
            listed = ", ".join(f"'{each}'" for each in known[:-1]) + " and " * (len(known) > 1)
            owner = self._domain.survey.name if self._domain.survey else f"This {self._domain.shape}"
            owner = "An interval" if self._dimension == 1 else owner
            advice = suggestion(name, [*known, *[DOMAIN] * domain]) or f" {owner} has {listed}'boundary' ({whole})."
            if (survey := self._domain.survey) and not survey.boundaries and survey.name.lower().endswith(".msh"):
                advice += " In format 2.2, Gmsh's option Mesh.SaveAll (-save_all) drops the physical groups."
            raise InputError(f"{place}: unknown boundary '{name}'.{advice}")
        return self._domain.sites_of(name)

    def _spell(self, *sites: str) -> str:
        if sites == (DOMAIN,) or not self._domain:
            return "in the domain"
        if sites == ENDS and self._dimension == 1:
            return "at both ends"
        return "at " + " and at ".join(map(self._domain.spelled, sites))
