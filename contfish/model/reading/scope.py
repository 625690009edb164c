"""What each name of a model means, and where it may be used."""

import unicodedata
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Flag, auto
from graphlib import CycleError, TopologicalSorter

from contfish.errors import InputError, suggestion
from contfish.model.expressions.functions import FUNCTIONS, TOTALS
from contfish.model.expressions.limits import MAX_DEFINED_PARTS, MAX_ENTRIES, check_limits
from contfish.model.expressions.tokens import is_name
from contfish.model.expressions.tree import Call, Expression, Name, names, walk
from contfish.model.reading.section import Section
from contfish.model.reading.series import read_series
from contfish.model.specification import DOMAIN


class Kind(Flag):
    """What a name stands for."""

    PARAMETER = auto()
    COORDINATE = auto()
    FIELD = auto()
    TIME = auto()
    STATE = auto()
    COSTATE = auto()
    CONTROL = auto()
    DEFINITION = auto()
    TOTAL = auto()
    SHOCK = auto()
    SERIES = auto()


CONSTANT = Kind.PARAMETER
COEFFICIENT = CONSTANT | Kind.COORDINATE | Kind.FIELD
FEEDBACK = COEFFICIENT | Kind.TIME | Kind.STATE | Kind.TOTAL
LAW = FEEDBACK | Kind.COSTATE
DYNAMICS = FEEDBACK | Kind.CONTROL
ANYTHING = LAW | DYNAMICS

_DECLARING_TABLES = {
    "parameters": Kind.PARAMETER,
    "fields": Kind.FIELD,
    "series": Kind.SERIES,
    "states": Kind.STATE,
    "controls": Kind.CONTROL,
    "define": Kind.DEFINITION,
}
_RESERVED = {
    "t": "time",
    "pi": "the number π",
    "value": "the value of the objective",
    "defect": "the defect of a steady state",
    "profit": "the profit rate",
}


@dataclass(frozen=True)
class Total:
    """An `integral` or a `mean`, over the domain or the boundary of this name."""

    kind: str
    integrand: Expression
    over: str
    place: str = field(compare=False)
    """Where the model first uses it."""


class Scope:
    """The names that a model declares, with its `[define]` entries and its series written out.

    Each total that it reads gets a name, such as `<total 1>`, and is kept in `totals`.
    """

    def __init__(self, root: Section, axes: tuple[str, ...] = ()) -> None:
        self._kinds, self._axes = _declared(root, axes), axes
        self.shocks = tuple(name for name, kind in self._kinds.items() if kind is Kind.SHOCK)
        self.totals: dict[str, Total] = {}
        self.is_complete = False
        """Once the model is read, no further total may be declared."""
        self.series = {name: read_series(root.table("series"), name) for name in root.table("series")}
        time = Call("mod", (Name("t"), root.parse("period"))) if self.series and "period" in root else Name("t")
        self.definitions: dict[str, Expression] = {}
        players, states = root.table("players"), root.table("states")
        self.aliases = {f"lambda_{v}_{p}": Name(f"lambda_{v}") for v in states for p in players if len(players) == 1}
        """A lone player's costates are those of the optimum."""
        define = root.table("define")
        written: dict[str, Expression] = {name: Call(rows, (time,)) for name, rows in self.series.items()}
        written |= {name: define.parse(name) for name in define}
        parts = 0
        for name in dependency_order(written, define):
            self.definitions[name] = self.bind(written[name], define.place(name), ANYTHING | Kind.SHOCK)
            parts += sum(1 for _ in walk(self.definitions[name]))
            if parts > MAX_DEFINED_PARTS:
                raise root.error("define", f"written out, the entries have more than {MAX_DEFINED_PARTS:,} parts.")

    def read(self, table: Section, key: str, allowed: Kind) -> Expression:
        return self.bind(table.parse(key), table.place(key), allowed)

    def optional(self, table: Section, key: str, allowed: Kind) -> Expression | None:
        return self.read(table, key, allowed) if key in table else None

    def declares(self, name: str) -> bool:
        return name in self._kinds

    def bind(self, expression: Expression, place: str, allowed: Kind) -> Expression:
        """Write out the `[define]` entries in an expression, which may use only the `allowed` names."""
        expression = self._with_totals_named(expression, place, allowed)
        for name in sorted(names(expression) - {"pi"}):
            if name not in self._kinds:
                raise InputError(f"{place}: unknown name '{name}'.{self._advice(name)}")
        if Kind.SHOCK not in allowed and (shock := self.find(expression, Kind.SHOCK)):
            raise InputError(f"{place}: {shock} may stand only in `next`, since it is drawn after the controls.")
        if forbidden := self.find(expression, ~allowed):
            raise InputError(f"{place}: this may depend on {self._list(allowed)} alone, not on {forbidden}.")
        written_out = _substitute(expression, ChainMap(self.definitions, {**self.aliases}))
        check_limits(written_out, place)
        return written_out

    def find(self, expression: Expression, kinds: Kind) -> str | None:
        """Describe a name of these kinds on which the expression depends, if there is one."""
        for used in sorted(names(expression)):
            for name in sorted(names(self.definitions[used])) if used in self.definitions else [used]:
                if (kind := self._kinds.get(name)) and kind in kinds:
                    through = "" if name == used else f" (through '{used}')"
                    if name in self.totals:
                        return f"a total{' of controls' * (kind is Kind.CONTROL)}{through}"
                    return f"the {_noun(kind)} '{name}'{through}"
        return None

    def _with_totals_named(self, expression: Expression, place: str, allowed: Kind) -> Expression:
        if not isinstance(expression, Call):
            return expression
        kind, _, boundary = expression.function.partition(" ")
        if kind not in TOTALS:
            return Call(
                expression.function, tuple(self._with_totals_named(e, place, allowed) for e in expression.arguments)
            )
        if not self._axes:
            raise InputError(
                f"{place}: {kind}(…) is over space, so it needs a [domain]. For a sum over time, add a state."
            )
        if Kind.TOTAL not in allowed:
            raise InputError(f"{place}: this may depend on {self._list(allowed)} alone, not on a total.")
        total = Total(kind, self.bind(expression.arguments[0], place, DYNAMICS), boundary or DOMAIN, place)
        name = next((name for name, known in self.totals.items() if known == total), f"<total {len(self.totals) + 1}>")
        if name in self.totals:
            return Name(name)
        if self.is_complete:
            raise InputError(f"{place}: only the model's own totals may stand here. Add this one to [define].")
        self.totals[name] = total
        # A total of controls is known only when they are, so it may not stand where they may not.
        self._kinds[name] = Kind.CONTROL if self.find(total.integrand, Kind.CONTROL) else Kind.TOTAL
        return Name(name)

    def _list(self, allowed: Kind) -> str:
        present = {Kind.PARAMETER, *self._kinds.values()}
        spelled = {Kind.COORDINATE: ", ".join(self._axes), Kind.TIME: "t"}
        *others, last = [spelled.get(kind, f"{_noun(kind)}s") for kind in allowed if kind in present]
        return f"{', '.join(others)} and {last}" if others else last

    def _advice(self, name: str) -> str:
        for known in self._kinds:
            if unicodedata.normalize("NFKC", known) == unicodedata.normalize("NFKC", name):
                return f" It looks like '{known}', but is spelled {name!a} and not {known!a}."
        if self._kinds.get(name.removeprefix("lambda_")) is Kind.STATE:
            return " A model without an [objective] has no costates."
        if name in FUNCTIONS:
            return f" To call the function, write {name}(…)."
        special = {
            "x": " Only a model with a [domain] has the coordinate x.",
            "y": " Only a domain of two or three dimensions has the coordinate y.",
            "z": " Only a domain of three dimensions has the coordinate z.",
            "e": " For the exponential, write exp(…).",
            "π": " Did you mean 'pi'?",
        }
        if name in special and (self._axes or name not in ("y", "z")):
            return special[name]
        if len(name) > 1 and all(letter in self._kinds for letter in name):
            return f" Did you mean '{' * '.join(name)}'?"
        return suggestion(name, [*self._kinds, "pi"])


def dependency_order(expressions: Mapping[str, Expression], table: Section) -> list[str]:
    """Order a table's entries so that each comes after those that it uses, and refuse a circle."""
    uses = {name: sorted(names(expression) & expressions.keys()) for name, expression in expressions.items()}
    try:
        return list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        circle = error.args[1][::-1]
        raise table.error(circle[0], f"it is defined in a circle: {' → '.join(circle)}.") from None


def _declared(root: Section, axes: tuple[str, ...]) -> dict[str, Kind]:
    kinds = {"t": Kind.TIME}
    reserved = dict(_RESERVED)
    for axis in axes:
        kinds[axis] = Kind.COORDINATE
        reserved[axis] = "the domain's coordinate"
    for heading, kind in _DECLARING_TABLES.items():
        table = root.table(heading)
        if len(table) > MAX_ENTRIES[heading]:
            raise root.error(heading, f"there are {len(table):,} entries, and the limit is {MAX_ENTRIES[heading]:,}.")
        for name in table:
            if not is_name(name):
                raise table.error(
                    name,
                    f"'{name}' cannot be a name. A name has letters, digits and '_', begins with no digit, "
                    "and is not 'and' or 'or'.",
                )
            if meaning := "costates" if name.startswith("lambda_") else reserved.get(name):
                raise table.error(name, f"the name '{name}' is reserved for {meaning}. Choose another.")
            if name in kinds:
                raise table.error(name, f"'{name}' is already the name of a {_noun(kinds[name])}.")
            kinds[name] = kind
    for name in _shocks(root):
        if name in kinds or name in reserved:
            raise root.error(
                "shocks", f"'{name}' is already the name of {reserved.get(name) or 'a ' + _noun(kinds[name])}."
            )
        kinds[name] = Kind.SHOCK
    if players := root.table("players"):
        kinds.update({f"lambda_{name}_{player}": Kind.COSTATE for name in root.table("states") for player in players})
    elif "objective" in root:
        kinds.update({f"lambda_{name}": Kind.COSTATE for name in root.table("states")})
    return kinds


def _shocks(root: Section) -> list[str]:
    listed = root.get("shocks", [])
    listed = listed if isinstance(listed, list) else [listed]
    if not all(isinstance(name, str) and is_name(name) and not name.startswith("lambda_") for name in listed):
        raise root.error("shocks", 'expected a list of names, as in shocks = ["eps"].')
    return listed


def _noun(kind: Kind) -> str:
    return str(kind.name).lower()


def _substitute(expression: Expression, definitions: Mapping[str, Expression]) -> Expression:
    if isinstance(expression, Call):
        arguments = [_substitute(argument, definitions) for argument in expression.arguments]
        return Call(expression.function, tuple(arguments))
    return definitions.get(expression.name, expression) if isinstance(expression, Name) else expression
