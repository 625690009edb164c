"""Turn a model's tables into a specification, and refuse what would break its guarantees."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from contfish.errors import InputError, suggestion
from contfish.model.constants import check_shape, is_periodic, read_constants
from contfish.model.currents import carried_in, carried_out
from contfish.model.documents import Document
from contfish.model.profiles import as_profile, read_profile
from contfish.model.scope import ANYTHING, COEFFICIENT, CONSTANT, DYNAMICS, FEEDBACK, LAW, Kind, Scope
from contfish.model.specification import DOMAIN, ENDS, Control, Definition, Objective, Specification, State
from contfish.model.table import Table, describe, parse_entry
from contfish.model.tree import Call, Expression, Number, names

_TOP_LEVEL = (
    *("description", "extends", "period"),
    *("parameters", "domain", "fields", "define", "states", "controls", "costates", "objective"),
)
_STATE_KEYS = (
    *("rate", "diffusion", "velocity", "flux", "fixed", "outflow"),
    *("min", "max", "guess", "initial", "final", "noise"),
)

_BOUNDARIES: dict[str, tuple[str, ...]] = {"left": ("left",), "right": ("right",), "boundary": ENDS}
_SITES = {DOMAIN: (DOMAIN,), **_BOUNDARIES}


def read_specification(document: Document) -> tuple[Specification, Scope]:
    """Check a model's tables. The scope serves to read further expressions in the model's names."""
    root = Table(document, document.tables)
    _check_outline(root)
    scope = Scope(root)
    return _Reader(root, scope).specification(), scope


def with_constants(spec: Specification, document: Document, scope: Scope) -> Specification:
    """Bring a specification up to date with tables in which only the parameters' values have changed."""
    parameters, domain = read_constants(Table(document, document.tables), scope)
    return replace(spec, parameters=parameters, domain=domain)


def _check_outline(root: Table) -> None:
    root.allow(_TOP_LEVEL)
    root.text("description", default="")
    if not root.table("states"):
        raise InputError(f"{root.place()}: the model has no state. Add a table [states.NAME] with a rate.")
    if "domain" in root:
        check_shape(root.table("domain"))
    elif root.table("fields"):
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
    def __init__(self, root: Table, scope: Scope) -> None:
        self._root = root
        self._scope = scope
        controls = root.table("controls")
        self._acts_on = {name: self._control_sites(controls.table(name)) for name in controls}

    def specification(self) -> Specification:
        root = self._root
        parameters, domain = read_constants(root, self._scope)
        spec = Specification(
            source=root.document.source,
            parameters=parameters,
            domain=domain,
            states={name: self._state(name) for name in root.table("states")},
            controls={name: self._control(name) for name in root.table("controls")},
            definitions={name: self._definition(name) for name in root.table("define")},
            objective=self._objective() if "objective" in root else None,
            fields={name: self._field(name) for name in root.table("fields")},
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
            for end in fixed:
                if end in terms:
                    raise owner.error("flux", f"'{name}' is fixed at the {end} end, so no flux applies there.")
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

    def _with_current(self, name: str, state: State, velocity: Expression, table: Table) -> State:
        """What the current carries across an end becomes a flux, from which the costate's condition follows."""
        outflow = self._listed(table, "outflow", _BOUNDARIES)
        fixed, inlets = (state.fixed, {}) if state.diffusion else ({}, state.fixed)
        sources = {**state.sources, **{end: carried_in(value, velocity, end) for end, value in inlets.items()}}
        for end in outflow:
            if end in state.fixed:
                raise table.error("outflow", f"'{name}' is fixed at the {end} end, so no outflow applies there.")
            term = carried_out(name, velocity, end)
            sources[end] = Call("+", (sources[end], term)) if end in sources else term
        return replace(state, sources=sources, fixed=fixed, velocity=velocity, outflow=outflow, inlets=inlets)

    def _transport(self, state: Table, key: str) -> Expression | None:
        if key not in state:
            return None
        if "domain" not in self._root:
            raise state.error(key, f"{key} needs a [domain].")
        entry, place = state[key], state.place(key)
        if isinstance(entry, list):
            if len(entry) != 1:
                raise InputError(f"{place}: an interval has one axis, but this is {describe(entry)}.")
            (entry,) = entry
        expression = parse_entry(entry, place)
        if moving := self._scope.find(expression, ~COEFFICIENT):
            raise InputError(f"{place}: {key} that depends on {moving} is not supported yet.")
        return self._scope.bind(expression, place, COEFFICIENT)

    def _sources(self, table: Table, allowed: Kind) -> dict[str, Expression]:
        rate = {DOMAIN: self._term(table, "rate", DOMAIN, allowed)} if "rate" in table else {}
        return rate | self._sum_by_site(table.table("flux", 'flux.left = "…"'), _BOUNDARIES, allowed)

    def _fixed(self, state: Table) -> dict[str, Expression]:
        table = state.table("fixed", "fixed.boundary = 0")
        fixed: dict[str, Expression] = {}
        for key, end in self._keys_by_site(table, _BOUNDARIES):
            if end in fixed:
                raise table.error(key, f"the {end} end is fixed twice, since 'boundary' means both ends.")
            fixed[end] = self._scope.read(table, key, COEFFICIENT)
        return fixed

    def _bound(self, table: Table, key: str, allowed: Kind) -> Expression | None:
        if key in table and table[key] in (np.inf, -np.inf, "inf", "-inf"):
            raise table.error(key, f"a bound must be finite. Leave '{key}' out for no bound.")
        return self._scope.optional(table, key, allowed)

    def _control_sites(self, control: Table) -> tuple[str, ...]:
        control.allow(("on", "min", "max", "guess", "law"))
        sites = self._listed(control, "on", _SITES) or (DOMAIN,)
        if DOMAIN in sites and len(sites) > 1:
            raise control.error("on", "a control acts in the domain or on its boundary. Use two for both.")
        return sites

    def _listed(self, table: Table, key: str, known: Mapping[str, tuple[str, ...]]) -> tuple[str, ...]:
        """The sites of an entry that is one name or a list of them; none if it is absent."""
        if key not in table:
            return ()
        listed = table[key] if isinstance(table[key], list) else [table[key]]
        if not listed or not all(isinstance(name, str) for name in listed):
            raise table.error(key, f'expected a boundary, as in "left", not {describe(table[key])}.')
        return tuple(sorted({site for name in listed for site in self._sites(name, known, table.place(key))}))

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
                where = "" if idle == control.sites else f" {_spell(idle)}"
                raise self._root.table("controls").error(
                    name, f"no rate, flux or profit{where} uses the control '{name}'."
                )

    def _definition(self, name: str) -> Definition:
        expression = self._scope.definitions[name]
        controls = {used: self._acts_on[used] for used in sorted(names(expression)) if used in self._acts_on}
        if not controls:
            return Definition(expression, (DOMAIN,))
        shared = tuple(site for site in (DOMAIN, *ENDS) if all(site in sites for sites in controls.values()))
        if not shared:
            spelled = ", ".join(f"'{control}' acts {_spell(sites)}" for control, sites in controls.items())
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
            profits = self._sum_by_site(table.table(key), _SITES, DYNAMICS)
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
        if isinstance(entry, str | os.PathLike):
            rows = read_profile(entry, place, column=name)
        else:
            rows = as_profile(entry, place)
        rows.flags.writeable = False
        return rows

    def _sum_by_site(self, table: Table, known: Mapping[str, tuple[str, ...]], allowed: Kind) -> dict[str, Expression]:
        sums: dict[str, Expression] = {}
        for key, site in self._keys_by_site(table, known):
            term = self._term(table, key, site, allowed)
            sums[site] = Call("+", (sums[site], term)) if site in sums else term
        return sums

    def _term(self, table: Table, key: str, site: str, allowed: Kind) -> Expression:
        """Read an expression that is evaluated at `site`, where only that site's controls have a value."""
        term = self._scope.read(table, key, allowed)
        used = names(term)
        for control, sites in self._acts_on.items():
            if control in used and site not in sites:
                advice = f' To move it, give it on = "{site}".' if sites == (DOMAIN,) else ""
                if site == DOMAIN and key in ("profit", "cost"):
                    advice = f" Did you mean '{key}.{'boundary' if sites == ENDS else sites[0]}'?"
                cause = f"the control '{control}' acts {_spell(sites)}, so it has no value {_spell((site,))}."
                raise table.error(key, cause + advice)
        return term

    def _keys_by_site(self, table: Table, known: Mapping[str, tuple[str, ...]]) -> Iterator[tuple[str, str]]:
        for key in table:
            for site in self._sites(key, known, table.place(key)):
                yield key, site

    def _sites(self, name: str, known: Mapping[str, tuple[str, ...]], place: str) -> tuple[str, ...]:
        if name != DOMAIN and "domain" not in self._root:
            raise InputError(f"{place}: a model without a [domain] has no boundary.")
        if name != DOMAIN and is_periodic(self._root.table("domain")):
            raise InputError(f"{place}: a periodic domain has no boundary.")
        if name not in known:
            advice = suggestion(name, known) or " An interval has 'left', 'right' and 'boundary' (both ends)."
            raise InputError(f"{place}: unknown boundary '{name}'.{advice}")
        return known[name]


def _spell(sites: tuple[str, ...]) -> str:
    if sites == ENDS:
        return "at both ends"
    return "in the domain" if sites == (DOMAIN,) else f"at the {sites[0]} end"
