"""Results under noise as text for a console: policies, densities and ensembles."""

from collections.abc import Iterator, Mapping

from rich.console import Group, RenderableType
from rich.text import Text

from contfish.records import GridKind, GridRecord, PathKind, PathRecord
from contfish.records.checks import checks
from contfish.views.text import simulations
from contfish.views.text.grid import Column, TextTable

_TITLES: dict[str, str] = {GridKind.HJB: "HJB", GridKind.DENSITY: "Density", PathKind.ENSEMBLE: "Ensemble"}
_ESTIMATES = {
    "value": "value",
    "undiscounted": "undiscounted",
    "difference": "value less the other policy's",
    "extinction_risk": "extinction risk",
    "limit_risk": "risk that {limit}",
}
_STATISTICS = {"mean": "", "sd": ".sd", "5%": ".q05", "median": ".q50", "95%": ".q95"}


def summary(record: PathRecord | GridRecord) -> RenderableType:
    return Group(
        Text(f"{_TITLES[record.kind]} {record.label}: {record.reason}", "bold"),
        *map(Text, (*simulations.players(record), *simulations.tuning(record))),
        *_grids(record),
        *(Text(f"Check: {check.description}.") for check in checks(record).values()),
        *(Text(f"Warning: {warning}", "yellow") for warning in record.warnings),
    )


def _grids(record: PathRecord | GridRecord) -> Iterator[TextTable]:
    if record.kind == GridKind.DENSITY:
        yield _statistics("in the long run", record.measures)
        return
    measures = record.measures
    shown = [name for name in _ESTIMATES if name in measures]
    stocks = record.switching_stocks if isinstance(record, GridRecord) else []

    def errors(kind: str, form: str) -> list[str]:
        keys = (kind if name == "value" else f"{name}_{kind}" for name in shown)
        return [format(measures[key], form) if key in measures else "" for key in keys]

    yield TextTable(
        [
            Column(
                "from the start",
                [_ESTIMATES[name].format(limit=record.origin.settings.get("limit")) for name in shown]
                + ["switching stock"] * len(stocks),
                numeric=False,
            ),
            Column(
                "estimate", [f"{x + 0.0:.8g}" for x in (*(measures[name] for name in shown), *(x for x, _ in stocks))]
            ),
            Column("relative error", errors("error", ".1e") + [f"{error:.1e}" for _, error in stocks]),
            Column("standard error", errors("standard_error", ".3g") + [""] * len(stocks)),
        ]
    )
    if isinstance(record, PathRecord):
        yield _statistics("at the end", {name: series[-1] for name, series in record.series.items()})


def _statistics(heading: str, known: Mapping[str, float]) -> TextTable:
    shown = [name for name in known if f"{name}.sd" in known]
    columns = [
        Column(title, [f"{known[name + part] + 0.0:.9g}" if name + part in known else "" for name in shown])
        for title, part in _STATISTICS.items()
    ]
    return TextTable([Column(heading, shown, numeric=False), *columns])
