"""Read the table `[constraints]`."""

from collections.abc import Mapping

from contfish.model.expressions.rewriting import call
from contfish.model.expressions.tokens import is_name
from contfish.model.expressions.tree import Call, Expression
from contfish.model.reading.scope import DYNAMICS, Kind
from contfish.model.reading.section import Section
from contfish.model.reading.sites import SiteReader
from contfish.model.specification import DOMAIN, Constraint


def read_constraint(reader: SiteReader, name: str) -> Constraint:
    constraints = reader.root.table("constraints")
    _check_name(reader, constraints, name)
    table, key = constraints, name
    sites: tuple[str, ...] = (DOMAIN,)
    at_horizon = False
    if isinstance(constraints[name], Mapping):
        table, key = constraints.table(name), "holds"
        table.allow(("holds", "on", "at"))
        table.require("holds", 'Give the inequality, as in holds = "B >= 0.2".')
        sites, at_horizon = reader.listed(table, "on", domain=True) or sites, _at_horizon(reader, table)
    if DOMAIN in sites and len(sites) > 1:
        raise table.error("on", "a constraint holds in the domain or on its boundary. Use two for both.")
    inequality, *_ = (reader.term(table, key, site, DYNAMICS) for site in sites)
    slack = _slack(inequality, table, key)
    if not reader.scope.find(slack, Kind.STATE | Kind.CONTROL | Kind.TOTAL):
        raise table.error(key, "it depends on no state and no control, so no policy can change whether it holds.")
    if at_horizon and (control := reader.scope.find(slack, Kind.CONTROL)):
        raise table.error(key, f"at the horizon a constraint is on the states alone, not on {control}.")
    return Constraint(slack, sites, at_horizon)


def _check_name(reader: SiteReader, constraints: Section, name: str) -> None:
    if not is_name(name):
        raise constraints.error(name, f"'{name}' cannot be a name. A name has letters, digits and '_'.")
    if name in reader.acts_on:
        raise constraints.error(name, f"'{name}' is already the name of a control.")
    if reader.scope.declares(f"mu_{name}"):
        raise constraints.error(name, f"its multiplier would be 'mu_{name}', which the model uses. Rename one of them.")


def _at_horizon(reader: SiteReader, table: Section) -> bool:
    if "at" not in table:
        return False
    if table.text("at", default="").lower() != "horizon":
        raise table.error("at", 'write at = "horizon", or leave it out for a constraint that holds at all times.')
    if "horizon" not in reader.root.table("objective"):
        raise table.error("at", "a constraint at the horizon needs an objective.horizon.")
    return True


def _slack(inequality: Expression, table: Section, key: str) -> Expression:
    """A strict inequality counts as its closure, since a best policy may have to reach the limit."""
    match inequality:
        case Call(">" | ">=", (greater, less)) | Call("<" | "<=", (less, greater)):
            return call("-", greater, less)
        case Call("and", _):
            cause = "a constraint is one inequality, with one multiplier. Give each of these a name of its own."
        case Call("==", _):
            cause = "a constraint is an inequality. For an equality, solve it for one control and put that in [define]."
        case _:
            cause = 'expected an inequality, as in "B >= 0.2".'
    raise table.error(key, cause)
