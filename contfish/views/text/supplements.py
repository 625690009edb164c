"""Tables that follow a result's own: its derivatives, its course at chosen times, and what cooperation gains."""

import math
from collections.abc import Mapping, Sequence

from rich.console import Group, RenderableType
from rich.text import Text

from contfish.records import Origin, PathRecord
from contfish.records.measures import PLAYERS, Measured
from contfish.views import quantities
from contfish.views.text.grid import Column, TextTable
from contfish.views.text.tables import listed_switches, number


def derivatives(label: str, origin: Origin, found: Mapping[str, Mapping[str, float]]) -> RenderableType:
    """A row for each parameter. Of a point's values, those that its own table shows."""
    known = next(iter(found.values()), {})
    names = [name for name in known if name in quantities.model_table(origin, "parameters") or origin.model is None]
    if any(name in known for name in quantities.model_table(origin, "states")):
        names += [*quantities.states(origin, known), *quantities.flows(origin, known), "value"]
        names += [name for name in known if name.startswith(PLAYERS)]
    columns = [Column(name, [number(row.get(name), 7) for row in found.values()]) for name in names or known]
    return Group(
        Text(f"Derivatives of {label}", "bold"), TextTable([Column("by", list(found), numeric=False), *columns])
    )


def projection(record: PathRecord) -> RenderableType:
    """A path at its times. Of an ensemble, the means and the range that holds nine paths in ten."""
    origin, series = record.origin, record.series
    states = [*quantities.model_table(origin, "states"), *quantities.states(origin, series)]
    names = [name + part for name in states for part in ("", ".q05", ".q95")]
    names += [name + part for name in quantities.flows(origin, series) for part in ("", ".total")]
    names += [*quantities.multipliers(origin, series), "limit.risk"]
    columns = [Column(n, [number(x, 7) for x in series[n]]) for n in dict.fromkeys(["t", *names]) if n in series]
    totals = any(name.endswith(".total") for name in series)
    remark = [Text(), Text("A total runs from the time of its row to that of the next.")] * totals
    return Group(Text(f"{record.label} over time", "bold"), TextTable(columns), *remark)


def zones(label: str, switches: Mapping[str, Sequence[tuple[float, str]]]) -> RenderableType:
    return Group(*(Text(f"In {label}, {name} goes {listed_switches(rows, 'x')}") for name, rows in switches.items()))


def cooperation(nash: Measured, joint: Measured) -> RenderableType:
    """Each player's value in a Nash equilibrium and in the joint optimum."""
    apart, together = (each.players | {"all": each.value} for each in (nash, joint))
    rows = [(apart.get(name, math.nan), value) for name, value in together.items()]
    return Group(
        Text("What cooperation changes", "bold"),
        TextTable(
            [
                Column("player", list(together), numeric=False),
                Column("Nash", [number(before) for before, _ in rows]),
                Column("cooperative", [number(after) for _, after in rows]),
                Column("change", [number(after - before, 6) for before, after in rows]),
            ]
        ),
    )
