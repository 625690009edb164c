"""Read a whole model: check its outline, and put its tables together."""

import os
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from contfish.errors import InputError, suggestion
from contfish.model.expressions.tree import names
from contfish.model.maps import as_map, read_map
from contfish.model.outline import Outline
from contfish.model.profiles import as_profile, read_profile
from contfish.model.reading.constraints import read_constraint
from contfish.model.reading.documents import Document
from contfish.model.reading.domains import read_domain, read_shape
from contfish.model.reading.objective import read_objective, read_players
from contfish.model.reading.parameters import read_parameters
from contfish.model.reading.periods import is_discrete
from contfish.model.reading.rules import under_rules
from contfish.model.reading.scope import COEFFICIENT, CONSTANT, FEEDBACK, LAW, Scope
from contfish.model.reading.section import Section
from contfish.model.reading.sites import SiteReader
from contfish.model.reading.states import read_state
from contfish.model.reading.totals import total_state
from contfish.model.specification import DOMAIN, Control, Definition, Domain, Player, Specification

_TOP_LEVEL = (
    *("description", "extends", "period", "shocks", "cooperative"),
    *("parameters", "domain", "fields", "series", "define", "states", "controls", "costates"),
    *("objective", "constraints", "players", "rules"),
)


def read_specification(document: Document) -> tuple[Specification, Scope]:
    """Check a model's tables. The scope serves to read further expressions in the model's names."""
    root = Section(document, document.tables)
    _check_outline(root)
    shape = read_shape(root.table("domain")) if "domain" in root else None
    scope = Scope(root, shape.axes if shape else ())
    return _specification(root, scope, shape), scope


def with_constants(spec: Specification, document: Document, scope: Scope) -> Specification:
    """Bring a specification up to date with tables in which only the parameters' values have changed."""
    root = Section(document, document.tables)
    if spec.domain and spec.domain.parts:  # they may now overlap in other ways
        return _specification(root, scope, replace(spec.domain, parts={}), spec.fields)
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
        if root.table(heading) and "objective" not in root and "players" not in root:
            raise root.error(heading, f"{heading} need an [objective]. Add one, or leave [{heading}] out.")
    if root.table("constraints") and not root.table("controls"):
        raise root.error("constraints", "constraints limit what a policy may do, so they need [controls].")
    if root.table("players") and root.table("costates"):
        raise root.error("costates", "a game's costates are derived, for each player. Leave [costates] out.")
    states, costates = root.table("states"), root.table("costates")
    for name in costates:
        if name not in states:
            advice = suggestion(name.removeprefix("lambda_"), states)
            raise costates.error(name, f"a costate goes by its state's name, and no state is '{name}'.{advice}")


def _specification(
    root: Section, scope: Scope, shape: Domain | None, fields: Mapping[str, np.ndarray] | None = None
) -> Specification:
    parameters, values = read_parameters(root, scope)
    reader = SiteReader(root, scope, shape and read_domain(root, shape, scope, values))
    discrete, players = is_discrete(root), read_players(reader)
    spec = Specification(
        source=root.document.source,
        parameters=parameters,
        domain=reader.domain,
        states={name: read_state(reader, name) for name in root.table("states")},
        controls={name: _control(reader, name) for name in root.table("controls")},
        definitions={name: _definition(reader, name) for name in (*scope.series, *root.table("define"))}
        | {name: Definition(costate, (DOMAIN,)) for name, costate in scope.aliases.items()},
        objective=read_objective(reader, players) if players or "objective" in root else None,
        fields=fields or {name: _field(reader, name, values) for name in root.table("fields")},
        period=scope.optional(root, "period", CONSTANT),
        constraints={name: read_constraint(reader, name) for name in root.table("constraints")},
        players=players,
        cooperative=_is_cooperative(root, players),
        discrete=discrete,
        shocks=scope.shocks,
    )
    totals = {name: total_state(reader, name, total) for name, total in scope.totals.items()}
    spec = replace(spec, states={**spec.states, **totals})
    _check_controls_are_used(reader, spec)
    return under_rules(spec, root, scope)


def _is_cooperative(root: Section, players: Mapping[str, Player]) -> bool:
    cooperative = root.flag("cooperative")
    if cooperative and not players:
        raise root.error("cooperative", "only a model with [players] has anyone to cooperate.")
    return cooperative


def _control(reader: SiteReader, name: str) -> Control:
    table = reader.root.table("controls").table(name)
    return Control(
        sites=reader.acts_on[name],
        min=reader.bound(table, "min", FEEDBACK),
        max=reader.bound(table, "max", FEEDBACK),
        law=reader.scope.optional(table, "law", LAW),
        guess=reader.scope.optional(table, "guess", COEFFICIENT),
    )


def _check_controls_are_used(reader: SiteReader, spec: Specification) -> None:
    terms = [state.sources for state in spec.states.values()]
    terms += [spec.objective.profits] if spec.objective else []
    terms += [{DOMAIN: state.noise} for state in spec.states.values() if state.noise]
    used = {(name, site) for by_site in terms for site, term in by_site.items() for name in names(term)}
    for name, control in spec.controls.items():
        if idle := tuple(site for site in control.sites if (name, site) not in used):
            where = "" if idle == control.sites else f" {reader.spell(*idle)}"
            raise reader.root.table("controls").error(
                name, f"no rate, flux or profit{where} uses the control '{name}'."
            )


def _definition(reader: SiteReader, name: str) -> Definition:
    expression = reader.scope.definitions[name]
    controls = {used: reader.acts_on[used] for used in sorted(names(expression)) if used in reader.acts_on}
    if not controls:
        return Definition(expression, (DOMAIN,))
    shared = tuple(site for site in next(iter(controls.values())) if all(site in sites for sites in controls.values()))
    if not shared:
        spelled = ", ".join(f"'{control}' acts {reader.spell(*sites)}" for control, sites in controls.items())
        raise reader.root.table("define").error(name, f"its controls have no place in common: {spelled}.")
    return Definition(expression, shared)


def _field(reader: SiteReader, name: str, values: Mapping[str, float]) -> np.ndarray:
    table = reader.root.table("fields")
    entry, place = table[name], table.place(name)
    in_file = isinstance(entry, str | os.PathLike)
    if reader.domain and reader.dimension > 1:
        axes = reader.domain.axes
        rows = read_map(entry, place, name, axes) if in_file else as_map(entry, place, axes)
    elif reader.domain and in_file:
        rows = read_profile(entry, place, name, Outline(reader.domain, values).extent[0])
    else:
        rows = as_profile(entry, place)
    rows.flags.writeable = False
    return rows
