"""Declare a command's arguments and options in its function's annotations, and those that several commands share."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any, get_args, get_origin

import click

Declaration = Callable[[inspect.Parameter], click.Parameter]


def option(flags: str, form: str | None, text: str) -> Declaration:
    """A `bool` is a flag, and a list may be given several times. Several `flags` are parted by spaces."""

    def declared(parameter: inspect.Parameter) -> click.Option:
        kind = _type_of(parameter)
        how: dict[str, Any] = {"is_flag": True} if kind is bool else {"type": kind, "default": parameter.default}
        if get_origin(kind) is list:
            how = {"multiple": True, "callback": lambda context, option, texts: list(texts) or None}
        return click.Option([*flags.split(), parameter.name], metavar=form, help=text, **how)

    return declared


def argument(form: str, text: str) -> Declaration:
    def declared(parameter: inspect.Parameter) -> click.Argument:
        needed, count = parameter.default is parameter.empty, -1 if get_origin(_type_of(parameter)) is list else 1
        return click.Argument([parameter.name], needed, text, metavar=form if needed else f"[{form}]", nargs=count)

    return declared


def command(name: str, function: Callable[..., Any]) -> click.Command:
    """A command made from a function.

    Each of the function's parameters is annotated as an `option` or an `argument`. Its docstring is the help.
    """
    declared = [get_args(each.annotation)[1](each) for each in inspect.signature(function).parameters.values()]
    return click.Command(name, callback=function, params=declared, help=function.__doc__)


def _type_of(parameter: inspect.Parameter) -> Any:
    """T, of `Annotated[T, …]` or `Annotated[T | None, …]`."""
    kind = get_args(parameter.annotation)[0]
    return get_args(kind)[0] if type(None) in get_args(kind) else kind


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
