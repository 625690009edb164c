"""Read the tables `[states]` and `[costates]`."""

from dataclasses import replace

from contfish.errors import InputError, suggestion
from contfish.model.currents import carried_in, carried_out
from contfish.model.expressions.rewriting import call
from contfish.model.expressions.tree import Call, Expression, Name, Number
from contfish.model.reading.scope import ANYTHING, COEFFICIENT, CONSTANT, DYNAMICS, Kind
from contfish.model.reading.section import Section, describe, parse_entry
from contfish.model.reading.sites import SiteReader
from contfish.model.specification import DOMAIN, ROUND, State, by_axis

_KEYS = (
    *("rate", "next", "mass", "diffusion", "cross", "velocity", "flux", "fixed", "outflow"),
    *("min", "max", "guess", "initial", "final", "noise"),
)
_MOBILITY = COEFFICIENT | Kind.STATE | Kind.TOTAL


def read_state(reader: SiteReader, name: str) -> State:
    table, costate = reader.root.table("states").table(name), reader.root.table("costates").table(name)
    table.allow(_KEYS)
    costate.allow(("guess", "rate", "flux"))
    if "next" not in table:
        table.require("rate", "Write rate = 0 for a state that neither grows nor decays.")
    diffusion, velocity = _transport(reader, table, "diffusion", _MOBILITY), _transport(reader, table, "velocity")
    cross = _cross(reader, name, table)
    diffusion = None if velocity and diffusion == Number(0) else diffusion
    sources, costate_sources = _sources(reader, table, DYNAMICS), _sources(reader, costate, ANYTHING)
    if "next" in table:
        sources[DOMAIN] = call("-", reader.term(table, "next", DOMAIN, DYNAMICS | Kind.SHOCK), Name(name))
    fixed = _fixed(reader, table, DYNAMICS if velocity and not diffusion else COEFFICIENT)
    for owner, key in ((table, "flux"), (table, "fixed"), (costate, "flux")):
        if diffusion is None and not cross and owner.table(key) and not (velocity and owner is table):
            raise owner.error(key, f"'{name}' has no diffusion, so it takes no boundary condition.")
    for owner, terms in ((table, sources), (costate, costate_sources)):
        for site in fixed:
            if site in terms:
                raise owner.error("flux", f"'{name}' is fixed {reader.spell(site)}, so no flux applies there.")
    if "noise" in table and "domain" in reader.root:
        raise table.error("noise", "noise on a [domain] is not supported yet.")
    if "final" in table and "horizon" not in reader.root.table("objective"):
        raise table.error("final", "a final state needs an objective.horizon at which to hold.")
    state = State(
        sources=sources,
        diffusion=diffusion,
        cross=cross,
        mass=_mass(reader, table),
        fixed=fixed,
        fluxes={site: term for site, term in sources.items() if site != DOMAIN},
        min=reader.bound(table, "min", CONSTANT),
        max=reader.bound(table, "max", CONSTANT),
        guess=reader.scope.optional(table, "guess", COEFFICIENT),
        initial=reader.scope.optional(table, "initial", COEFFICIENT),
        final=reader.scope.optional(table, "final", COEFFICIENT),
        noise=reader.scope.optional(table, "noise", DYNAMICS),
        costate_sources=costate_sources,
        costate_guess=reader.scope.optional(costate, "guess", COEFFICIENT),
    )
    if velocity is None and "outflow" in table:
        raise table.error("outflow", f"'{name}' has no velocity, so no current carries it out.")
    return _with_current(reader, name, state, velocity, table) if velocity else state


def _with_current(reader: SiteReader, name: str, state: State, velocity: Expression, table: Section) -> State:
    """What the current carries across a boundary becomes a flux, from which the costate's condition follows."""
    outflow = reader.listed(table, "outflow")
    inlets = {site: value for site, value in state.fixed.items() if not _diffuses_across(reader, state, site)}
    fixed = {site: value for site, value in state.fixed.items() if site not in inlets}
    sources = {**state.sources, **{site: carried_in(value, velocity, site) for site, value in inlets.items()}}
    for site in outflow:
        if site in state.fixed:
            raise table.error("outflow", f"'{name}' is fixed {reader.spell(site)}, so no outflow applies there.")
        term = carried_out(name, velocity, site)
        sources[site] = Call("+", (sources[site], term)) if site in sources else term
    return replace(state, sources=sources, fixed=fixed, velocity=velocity, outflow=outflow, inlets=inlets)


def _diffuses_across(reader: SiteReader, state: State, site: str) -> bool:
    """Whether a state diffuses across this site of the boundary, as far as that is written out."""
    assert reader.domain is not None
    along = by_axis(state.diffusion or Number(0), reader.dimension)
    sides = {} if reader.domain.shape in ROUND else reader.domain.sides
    across = [along[face // 2] for side, face in sides.items() if side in site.split("+")]
    return any(each != Number(0) for each in across or along)


def _mass(reader: SiteReader, state: Section) -> Expression | None:
    mass = reader.scope.optional(state, "mass", CONSTANT)
    if mass == Number(0):
        for key in ("initial", "final", "noise"):
            if key in state:
                raise state.error(key, f"with mass = 0 the state follows the others at once, so it takes no '{key}'.")
    return None if mass == Number(1) else mass


def _cross(reader: SiteReader, name: str, state: Section) -> dict[str, Expression]:
    table, states = state.table("cross", 'cross.w = "…"'), reader.root.table("states")
    if table and not reader.domain:
        raise state.error("cross", "cross-diffusion needs a [domain].")
    for other in table:
        if other == name:
            raise table.error(other, f"the flux down the gradient of '{name}' itself is its diffusion.")
        if other not in states:
            raise table.error(other, f"no state is '{other}'.{suggestion(other, states)}")
    return {other: reader.scope.read(table, other, _MOBILITY) for other in table}


def _transport(reader: SiteReader, state: Section, key: str, allowed: Kind = COEFFICIENT) -> Expression | None:
    if key not in state:
        return None
    if not reader.domain:
        raise state.error(key, f"{key} needs a [domain].")
    entries, place = state[key] if isinstance(state[key], list) else [state[key]], state.place(key)
    if len(entries) != reader.dimension and (key == "velocity" or isinstance(state[key], list)):
        axes = "an interval has one axis" if reader.dimension == 1 else f"give a list of {reader.dimension}, by axis"
        raise InputError(f"{place}: {axes}, but this is {describe(state[key])}.")
    expressions = [parse_entry(entry, place) for entry in entries]
    for expression in expressions:
        if moving := reader.scope.find(expression, ~allowed):
            raise InputError(f"{place}: {key} that depends on {moving} is not supported yet.")
    bound = tuple(reader.scope.bind(expression, place, allowed) for expression in expressions)
    return bound[0] if len(set(bound) if key == "diffusion" else bound) == 1 else Call("axes", bound)


def _sources(reader: SiteReader, table: Section, allowed: Kind) -> dict[str, Expression]:
    rate = {DOMAIN: reader.term(table, "rate", DOMAIN, allowed)} if "rate" in table else {}
    return rate | reader.sum_by_site(table.table("flux", 'flux.left = "…"'), allowed)


def _fixed(reader: SiteReader, state: Section, allowed: Kind) -> dict[str, Expression]:
    """Read a state's fixed values.

    In pure transport a fixed value becomes an inflow, and so may depend on all that a flux may.
    """
    table = state.table("fixed", "fixed.boundary = 0")
    fixed: dict[str, Expression] = {}
    for key, site in reader.keys_by_site(table):
        if site in fixed:
            why = "'boundary' means both ends" if reader.dimension == 1 else "these boundaries overlap"
            raise table.error(key, f"{reader.spell(site).removeprefix('at ')} is fixed twice, since {why}.")
        fixed[site] = reader.term(table, key, site, allowed)
    return fixed
