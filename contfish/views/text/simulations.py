"""A simulation as text for a console."""

import math
from collections.abc import Iterator

from rich.console import Group, RenderableType
from rich.text import Text

from contfish.records import GridRecord, PathRecord
from contfish.views import quantities
from contfish.views.text.grid import Column, TextTable


def summary(record: PathRecord) -> RenderableType:
    """How it ended, its value, and its states, controls and profit at the first and the last time."""
    origin, series, measures = record.origin, record.series, record.measures
    states = [*quantities.model_table(origin, "states"), *quantities.states(origin, series)]
    shown = dict.fromkeys(["t", *states, *quantities.controls(origin, series), *quantities.earnings(series)])
    names = [name for name in shown if name in series]
    ends = [
        Column(heading, [f"{series[name][i] + 0.0:.8g}" for name in names])
        for heading, i in (("start", 0), ("end", -1))
    ]
    forms = {"value": "Value: {:.8g}", "error": "Estimated relative error: {:.1e}"}
    return Group(
        Text(f"Simulation {record.label}: {record.reason}", "bold"),
        *(Text(form.format(measures[n])) for n, form in forms.items() if math.isfinite(measures.get(n, math.nan))),
        *map(Text, (*_limit(record), *players(record), *tuning(record))),
        TextTable([Column("quantity", names, numeric=False), *ends]),
        *(Text(f"Warning: {warning}", "yellow") for warning in record.warnings),
    )


def tuning(record: PathRecord | GridRecord) -> Iterator[str]:
    """The best constants of a rule, and what it loses."""
    settings = record.origin.settings
    if isinstance(record, GridRecord) or "ranges" not in settings:
        return
    tuned = [f"{name} = {record.parameters[name]:.8g}" for name in settings["ranges"]]
    within = f" for a risk of at most {settings['risk']:g}" if "risk" in settings else ""
    yield f"Best constants{within}: {', '.join(tuned)}"
    if not math.isnan(record.parameter_error):
        yield f"Estimated relative error of the constants: {record.parameter_error:.1e}"
    if not math.isnan(record.loss):
        fraction = "" if math.isnan(record.relative_loss) else f", or {100 * record.relative_loss:.3g}%"
        loss = f"{record.loss:.5g} ± {record.loss_error:.1g}"
        yield f"Loss against the best policy: {loss}{fraction} of its value {record.best_value:.8g}"


def players(record: PathRecord | GridRecord) -> Iterator[str]:
    return (f"Value for {name}: {value:.8g}" for name, value in record.players.items())


def _limit(record: PathRecord) -> Iterator[str]:
    if limit := record.origin.settings.get("limit"):
        time = record.limit_time
        yield f"The limit {limit} " + ("never holds." if math.isnan(time) else f"first holds at t = {time:.8g}.")
