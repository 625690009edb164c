"""The arguments and options that several commands share."""

from typing import Annotated, Any

import typer


def option(name: str, form: str | None, text: str) -> Any:
    return typer.Option(name, metavar=form, help=text, show_default=False)


def argument(form: str, text: str) -> Any:
    return typer.Argument(metavar=form, help=text, show_default=False)


Model = Annotated[str, argument("MODEL", "A model file, a name in the catalogue, or FILE.h5:LABEL.")]
ModelOrStored = Annotated[
    str | None,
    argument("MODEL", "A model file, a name in the catalogue, or FILE.h5:LABEL. A stored result brings its own."),
]

Set = Annotated[
    list[str] | None, option("--set", "NAME=VALUE", "Set a parameter to a number or an expression. Repeatable.")
]
File = Annotated[str | None, option("-o", "FILE.h5", "Store the results. A file that exists is added to.")]
Plot = Annotated[str | None, option("--plot", "FILE", "Draw the results in a .png, .pdf or .svg; a .gif moves.")]
Json = Annotated[bool, option("--json", None, "Print one JSON document and nothing else.")]
Tolerance = Annotated[float | None, option("--tolerance", "ERROR", "The relative error of reported values.")]
Control = Annotated[
    list[str] | None,
    option(
        "--control", "NAME=EXPRESSION", "Fix a control by a rule. A new name in it is a parameter. Once per control."
    ),
]
Times = Annotated[str | None, option("--times", "TIMES", "Report at these times: LOW:HIGH:COUNT, or a list A,B,C.")]
Cooperative = Annotated[bool, option("--cooperative", None, "Maximize the sum of the players' objectives.")]

Vary = Annotated[list[str] | None, option("--vary", "NAME=LOW:HIGH", "The parameter to vary, and its range.")]
Start = Annotated[
    str | None, option("--start", "FILE.h5:LABEL", "Start at a stored point (b1/pt14), or resume a branch (b1).")
]
At = Annotated[list[str] | None, option("--at", "NAME=VALUE", "Also solve at this value. Repeatable.")]
Stop = Annotated[str | None, option("--stop", "CONDITION", 'End a branch where this comes true, as in "u.max > 4".')]
MaxPoints = Annotated[int | None, option("--max-points", "N", "The greatest number of points on a branch.")]

From = Annotated[
    list[str] | None,
    option(
        "--from",
        "START",
        "NAME=EXPRESSION or NAME=@profile.csv, once per state, or a point as FILE.h5:LABEL. "
        "By default, the model's initial.",
    ),
]
