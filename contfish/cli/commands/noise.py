"""The commands for models with noise: hjb and density."""

from typing import Annotated, Any

import contfish as cf
from contfish.api.sweeps.calls import DeferredCall
from contfish.cli import options, references, values
from contfish.cli.jobs import CommandJob
from contfish.cli.options import option
from contfish.cli.output import Output
from contfish.cli.policies import model_and_policy
from contfish.errors import InputError

Control = Annotated[
    list[str] | None, option("--control", "NAME=EXPRESSION", "Fix a control by a rule in the states. Once per control.")
]


def hjb(
    model: options.Model,
    start: options.From = None,
    control: Control = None,
    vary: options.Vary = None,
    at: options.At = None,
    method: Annotated[str | None, option("--method", "NAME", "monotone, or crank-nicolson on a --grid.")] = None,
    grid: Annotated[
        list[str] | None,
        option("--grid", "NAME=LOW:HIGH:CELLS", "Fix an even grid: once per state, and t=STEPS for a finite horizon."),
    ] = None,
    settings: options.Set = None,
    tolerance: options.Tolerance = None,
) -> CommandJob:
    """Compute the value function and the best feedback policy.

    With --control, the value of that policy. With --vary, the branch of the problem with an infinite horizon.
    """
    source = references.model(model, settings, control)
    call = DeferredCall.of(
        cf.hjb,
        source,
        start=references.initial(start),
        control=values.rules(control),
        vary=values.ranges(vary, source.parameters) or None,
        at=values.wanted(at, source.parameters) or None,
        method=method,
        grid=_grid(grid) or None,
        tolerance=tolerance,
    )
    return CommandJob(call, _present_branch if vary else _present)


def density(
    model: options.ModelOrStored = None,
    control: Control = None,
    policy: Annotated[
        str | None, option("--policy", "FILE.h5[:LABEL]", "A stored result of hjb. By default, the file's last.")
    ] = None,
    settings: options.Set = None,
    tolerance: options.Tolerance = None,
) -> CommandJob:
    """Compute the stationary density of one state with noise.

    A control that has no rule is set to the constant with the best mean profit that the state survives.
    """
    source, stored = model_and_policy(model, policy, settings, control=control)
    rules = values.assignments(control, "--control", "NAME=EXPRESSION")
    return CommandJob(DeferredCall.of(cf.density, source, control=rules, policy=stored, tolerance=tolerance), _present)


def _present_branch(output: Output, found: "cf.Branch") -> None:
    from contfish.views import documents
    from contfish.views.text import tables

    output.present([found._record], documents.result([found._record]), lambda shown: map(tables.points, shown))


def _present(output: Output, found: "cf.Policy | cf.Density") -> None:
    from contfish.views import documents
    from contfish.views.text import statistics

    record = found._record
    output.present([record], documents.grid(record), lambda shown: map(statistics.summary, shown))


def _grid(texts: values.Texts) -> dict[str, Any]:
    grid: dict[str, Any] = {}
    for name, text in values.assignments(texts, "--grid", "NAME=LOW:HIGH:CELLS or t=STEPS").items():
        *ends, count = (part.strip() for part in text.split(":"))
        if not count.isdecimal() or len(ends) != (0 if name == "t" else 2):
            raise InputError(f"--grid {name}={text}: expected {name}={'STEPS' if name == 't' else 'LOW:HIGH:CELLS'}.")
        grid[name] = (*ends, int(count)) if ends else int(count)
    return grid
