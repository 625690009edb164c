"""Read the tables `[objective]` and `[players]`."""

from collections.abc import Mapping
from dataclasses import replace

from contfish.errors import suggestion
from contfish.model.expressions.rewriting import call, total
from contfish.model.expressions.tokens import is_name
from contfish.model.expressions.tree import Expression, Number
from contfish.model.reading.scope import CONSTANT, DYNAMICS, FEEDBACK, Kind
from contfish.model.reading.section import Section, describe
from contfish.model.reading.sites import SiteReader
from contfish.model.specification import DOMAIN, Objective, Player

_DISCOUNT = CONSTANT | Kind.TIME | Kind.STATE | Kind.TOTAL
_OWN = ("profit", "cost", "salvage")
"""The keys that each player has for itself."""


def read_objective(reader: SiteReader, players: Mapping[str, Player]) -> Objective:
    """The objective of the one decision maker or, in a game, the sum of the players' objectives."""
    table = reader.root.table("objective")
    table.allow(("discount", "horizon", *_OWN))
    if not players:
        return _objective(reader, table)
    for key in _OWN:
        if key in table:
            raise table.error(key, f"in a game each player has its own {key}. Move it to [players.NAME].")
    return _summed([player.objective for player in players.values()])


def read_players(reader: SiteReader) -> dict[str, Player]:
    tables, players = reader.root.table("players"), {}
    owners: dict[str, str] = {}
    for name in tables:
        if not is_name(name):
            raise tables.error(name, f"'{name}' cannot be a name. A name has letters, digits and '_'.")
        table = tables.table(name)
        table.allow(("controls", "discount", *_OWN))
        players[name] = Player(_controls(reader, table), _objective(reader, table))
        for control in players[name].controls:
            if owners.setdefault(control, name) != name:
                raise table.error("controls", f"the control '{control}' already belongs to '{owners[control]}'.")
    if players and (idle := [control for control in reader.acts_on if control not in owners]):
        cause = f"the control '{idle[0]}' has no owner. List it in the controls of one player."
        raise reader.root.table("controls").error(idle[0], cause)
    return players


def _controls(reader: SiteReader, player: Section) -> tuple[str, ...]:
    player.require("controls", 'List those that this player chooses, as in controls = ["h1"].')
    listed = player["controls"] if isinstance(player["controls"], list) else [player["controls"]]
    if not listed or not all(isinstance(name, str) for name in listed):
        raise player.error("controls", f'expected names of controls, as in ["h1"], not {describe(player["controls"])}.')
    for name in listed:
        if name not in reader.acts_on:
            raise player.error("controls", f"unknown control '{name}'.{suggestion(name, reader.acts_on)}")
    return tuple(dict.fromkeys(listed))


def _objective(reader: SiteReader, table: Section) -> Objective:
    """`table` is `[objective]` or a player's. A player without a discount of its own has the shared one."""
    shared = reader.root.table("objective")
    if "salvage" in table and "horizon" not in shared:
        raise table.error("salvage", "a salvage value needs a horizon at which it is earned.")
    if "profit" in table and "cost" in table:
        raise table.error("cost", "give a profit to maximize or a cost to minimize, not both.")
    key = "cost" if "cost" in table else "profit"
    table.require(key, "Give a profit to maximize, or a cost to minimize.")
    discounting = table if "discount" in table else shared
    discounting.require("discount", "Give the discount rate, or discount = 0 for none.")
    if isinstance(table[key], Mapping):
        profits = reader.sum_by_site(table.table(key), DYNAMICS, domain=True)
    else:
        profits = {DOMAIN: reader.term(table, key, DOMAIN, DYNAMICS)}
    if not profits:
        raise table.error(key, f"the {key} has no term.")
    earliest, horizon = _horizon(reader, shared)
    salvage = reader.scope.optional(table, "salvage", FEEDBACK)
    return Objective(_discount(reader, discounting), profits, key == "cost", horizon, salvage, earliest)


def _discount(reader: SiteReader, table: Section) -> Expression:
    discount = reader.scope.read(table, "discount", _DISCOUNT)
    if reader.domain and (local := reader.scope.find(discount, Kind.STATE)):
        cause = f"there is one discount for the whole domain, but {local} varies over it. Use its mean or its integral."
        raise table.error("discount", cause)
    return discount


def _horizon(reader: SiteReader, objective: Section) -> tuple[Expression | None, Expression | None]:
    """The earliest end, if the end is chosen too, and the latest."""
    if "horizon" not in objective or not isinstance(objective["horizon"], Mapping):
        return None, reader.scope.optional(objective, "horizon", CONSTANT)
    table = objective.table("horizon")
    table.allow(("min", "max"))
    table.require("max", "Give the latest end that may be chosen.")
    return reader.scope.optional(table, "min", CONSTANT) or Number(0.0), reader.scope.read(table, "max", CONSTANT)


def _summed(objectives: list[Objective]) -> Objective:
    """The sum of objectives. It is a cost if all of them are. It has the first one's discount."""
    minimize = all(each.minimize for each in objectives)

    def signed(owner: Objective, term: Expression) -> Expression:
        return term if owner.minimize == minimize else call("neg", term)

    sites = dict.fromkeys(site for each in objectives for site in each.profits)
    profits = {s: total(signed(each, each.profits[s]) for each in objectives if s in each.profits) for s in sites}
    salvages = [signed(each, each.salvage) for each in objectives if each.salvage]
    return replace(objectives[0], profits=profits, minimize=minimize, salvage=total(salvages) if salvages else None)
