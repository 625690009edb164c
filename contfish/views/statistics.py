"""Results under noise as text for a console and as documents: policies, densities and ensembles."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

from rich.console import Group, RenderableType
from rich.text import Text

from contfish.records import PathRecord
from contfish.records.checks import checks
from contfish.records.path import switching_stocks
from contfish.views import documents, quantities
from contfish.views.text import simulations
from contfish.views.text.grid import Column, TextTable

TITLES = {"hjb": "HJB", "density": "Density", "ensemble": "Ensemble"}
"""By the kind of the record."""

_ESTIMATES = {
    "value": "value",
    "undiscounted": "undiscounted",
    "difference": "value less the other policy's",
    "extinction_risk": "extinction risk",
    "limit_risk": "risk that {limit}",
}
_STATISTICS = {"mean": "", "sd": ".sd", "5%": ".q05", "median": ".q50", "95%": ".q95"}


def summary(record: PathRecord) -> RenderableType:
    return Group(
        Text(f"{TITLES[record.kind]} {record.label}: {record.reason}", "bold"),
        *map(Text, (*simulations.players(record), *simulations.tuning(record))),
        *_grids(record),
        *(Text(f"Check: {check.description}.") for check in checks(record).values()),
        *(Text(f"Warning: {warning}", "yellow") for warning in record.warnings),
    )


def document(record: PathRecord) -> documents.Document:
    if record.kind == "ensemble":
        return documents.simulation(record)
    if record.kind == "hjb":
        states = quantities.model_table(record.origin, "states")
        extra: documents.Document = {"start": {name: float(record.arrays[f"{name}.start"][0]) for name in states}}
        extra["switches"] = [stock for stock, _ in switching_stocks(record)]
        return _without(documents.path(record), "target", "reached") | extra
    measures = {name: float(value) if math.isfinite(value) else None for name, value in record.measures.items()}
    extra = {"survives": bool(measures.pop("survives")), "error": measures.pop("error", None), "values": measures}
    return _without(documents.path(replace(record, measures={})), "target", "reached", "value") | extra


def _without(whole: documents.Document, *keys: str) -> documents.Document:
    return {key: entry for key, entry in whole.items() if key not in keys}


def _grids(record: PathRecord) -> Iterator[TextTable]:
    if record.kind == "density":
        yield _statistics("in the long run", record.measures)
        return
    measures = record.measures
    shown = [name for name in _ESTIMATES if name in measures]
    stocks = switching_stocks(record)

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
    if record.kind == "ensemble":
        yield _statistics("at the end", {name: series[-1] for name, series in record.series.items()})


def _statistics(heading: str, known: Mapping[str, float]) -> TextTable:
    shown = [name for name in known if f"{name}.sd" in known]
    columns = [
        Column(title, [f"{known[name + part] + 0.0:.9g}" if name + part in known else "" for name in shown])
        for title, part in _STATISTICS.items()
    ]
    return TextTable([Column(heading, shown, numeric=False), *columns])
