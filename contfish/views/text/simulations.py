"""A simulation as text for a console."""

import math

from rich.console import Group, RenderableType
from rich.text import Text

from contfish.records import PathRecord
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
    forms["parameter_error"] = "Estimated relative error of the constants: {:.1e}"
    tuned = [f"{name} = {record.parameters[name]:.8g}" for name in origin.settings.get("ranges", ())]
    return Group(
        Text(f"Simulation {record.label}: {record.reason}", "bold"),
        *([Text(f"Best constants: {', '.join(tuned)}")] if tuned else []),
        *(Text(form.format(measures[n])) for n, form in forms.items() if math.isfinite(measures.get(n, math.nan))),
        TextTable([Column("quantity", names, numeric=False), *ends]),
        *(Text(f"Warning: {warning}", "yellow") for warning in record.warnings),
    )
