"""The commands that compute steady states and branches: states, trace, curve and cycles."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

import contfish as cf
from contfish.api.sweeps.calls import DeferredCall
from contfish.cli import options, references, supplements, values
from contfish.cli.jobs import CommandJob
from contfish.cli.options import option
from contfish.cli.output import Output
from contfish.errors import InputError

_KINDS = "fold, hopf, cycle-fold, period-doubling, torus, homoclinic or heteroclinic"

_Simulated = Annotated[
    list[str] | None,
    option("--from", "NAME=EXPRESSION", "Simulate from these states until the motion repeats. Once per state."),
]


def states(
    model: options.Model,
    control: options.Control = None,
    settings: options.Set = None,
    tolerance: options.Tolerance = None,
) -> CommandJob:
    """Find every steady state that can be found, best first."""
    source = references.model(model, settings, control)
    call = DeferredCall.of(cf.steady_states, source, control=values.rules(control), tolerance=tolerance)
    return CommandJob(call, _present_states)


def trace(
    model: options.ModelOrStored = None,
    vary: options.Vary = None,
    every: Annotated[bool, option("--all", None, "Trace every branch that can be found.")] = False,
    max_depth: Annotated[int | None, option("--max-depth", "N", "With --all: the most switches in a row.")] = None,
    max_branches: Annotated[int | None, option("--max-branches", "N", "With --all: the most branches.")] = None,
    start: options.Start = None,
    at: options.At = None,
    stop: options.Stop = None,
    max_step: Annotated[
        list[str] | None, option("--max-step", "NAME=SIZE", "The most that a value may change between points.")
    ] = None,
    max_points: options.MaxPoints = None,
    control: options.Control = None,
    settings: options.Set = None,
    tolerance: options.Tolerance = None,
) -> CommandJob:
    """Trace steady states in a parameter, with their bifurcations."""
    if not every and (max_depth, max_branches) != (None, None):
        raise InputError("--max-depth and --max-branches go with --all.")
    asked = _read_continuation("trace", model, start, settings, vary, at, control)
    limits = {"stop": stop, "max_points": max_points, "max_depth": max_depth, "max_branches": max_branches}
    chosen = {**asked.only_range(), **asked.arguments, **limits}
    sizes = values.assignments(max_step, "--max-step", "NAME=SIZE").items()
    chosen["max_step"] = {name: values.constant(size, f"--max-step {name}", {}) for name, size in sizes} or None
    call = DeferredCall.of(cf.trace, asked.source, all=every or None, tolerance=tolerance, **chosen)
    return CommandJob(call, partial(_present, if_empty="No branch was found."))


def curve(
    model: options.ModelOrStored = None,
    follow: Annotated[str | None, option("--follow", "KIND", f"What to follow: {_KINDS}.")] = None,
    vary: Annotated[
        list[str] | None,
        option("--vary", "NAME=LOW:HIGH", "Twice: the parameter in which the points are sought, and a second one."),
    ] = None,
    start: options.Start = None,
    at: options.At = None,
    stop: options.Stop = None,
    max_points: options.MaxPoints = None,
    control: options.Control = None,
    settings: options.Set = None,
    tolerance: options.Tolerance = None,
    states: _Simulated = None,
) -> CommandJob:
    """Follow bifurcations of steady states or cycles, or connecting orbits, in two parameters."""
    asked = _read_continuation("curve", model, start, settings, vary, at, control, states)
    follow = follow or asked.earlier.get("follow")
    if follow is None:
        raise InputError(f"curve: give --follow with one of {_KINDS}.")
    if len(asked.ranges) != 2:
        raise InputError("curve: give --vary NAME=LOW:HIGH twice, for two parameters.")
    chosen = {"follow": follow, "vary": asked.ranges, **asked.arguments}
    call = DeferredCall.of(cf.curve, asked.source, stop=stop, max_points=max_points, tolerance=tolerance, **chosen)
    return CommandJob(call, partial(_present, if_empty="No curve was found."))


def cycles(
    model: options.ModelOrStored = None,
    vary: options.Vary = None,
    start: options.Start = None,
    at: options.At = None,
    stop: options.Stop = None,
    max_points: options.MaxPoints = None,
    control: options.Control = None,
    settings: options.Set = None,
    tolerance: options.Tolerance = None,
    states: _Simulated = None,
) -> CommandJob:
    """Trace periodic orbits: from Hopf points, under forcing, or from a simulation."""
    asked = _read_continuation("cycles", model, start, settings, vary, at, control, states)
    chosen = {**asked.only_range(), **asked.arguments}
    call = DeferredCall.of(cf.cycles, asked.source, stop=stop, max_points=max_points, tolerance=tolerance, **chosen)
    return CommandJob(call, partial(_present, if_empty="No cycles were found."))


@dataclass(frozen=True)
class _Continuation:
    """What the commands that continue have in common, as their verbs take it."""

    command: str
    source: Any
    """A model, or a stored point or branch."""
    ranges: Mapping[str, tuple[float, float]]
    arguments: Mapping[str, Any]
    earlier: Mapping[str, Any]
    """The settings of a branch that is the start. They stand in for --vary and --follow."""

    def only_range(self) -> dict[str, Any]:
        if len(self.ranges) != 1:
            advice = " Two parameters are for the command curve." if self.ranges else ""
            raise InputError(f"{self.command}: give --vary NAME=LOW:HIGH, once.{advice}")
        ((name, ends),) = self.ranges.items()
        return {"parameter": name, "range": ends}


def _read_continuation(
    command: str,
    model: str | None,
    start: str | None,
    settings: values.Texts,
    vary: values.Texts,
    at: values.Texts,
    control: values.Texts,
    states: values.Texts = None,
) -> _Continuation:
    model, start = references.model_and_stored(model, start, "--start")
    if states and start:
        raise InputError(f"{command}: --from goes with a model, and {start} is a start already.")
    stored = None if start is None else references.point(start, branch_too=True, path_too=command != "trace")
    parameters, rules = values.settings(settings), values.rules(control)
    source, begin = (stored, None) if model is None else (_with_constants(model, rules, parameters), stored)
    begin = values.assignments(states, "--from", "NAME=EXPRESSION or NAME=@profile.csv") or begin
    known = _parameters(source, stored, rules, parameters)
    earlier = stored._record.origin.settings if isinstance(stored, cf.Branch) else {}
    ranges = values.ranges(vary, known)
    if not ranges and isinstance(stored, cf.Branch):
        ranges = {name: tuple(earlier["ranges"][name]) for name in stored.varied}
    arguments = {"start": begin, "parameters": parameters, "control": rules, "at": values.wanted(at, known)}
    return _Continuation(command, source, ranges, arguments, earlier)


def _with_constants(model: str, rules: Mapping[str, str] | None, parameters: Mapping[str, Any]) -> "cf.Model":
    from contfish.api.inputs.variants import with_constants

    return with_constants(references.model(model), rules, parameters)


def _parameters(
    source: Any, stored: Any, rules: Mapping[str, str] | None, given: Mapping[str, Any]
) -> Mapping[str, float]:
    """The parameters at the start, in which a range may be written."""
    from contfish.api.inputs.sources import at_parameters
    from contfish.api.inputs.variants import variant, with_constants

    model = source._provenance.source if source is stored else source
    if stored is not None:
        model = at_parameters(model, (stored[0] if isinstance(stored, cf.Branch) else stored).parameters)
    return variant(with_constants(model, rules, given) if rules else model, parameters=given).parameters


def _present_states(output: Output, found: "cf.States") -> None:
    from contfish.views import documents
    from contfish.views.text import tables

    output = output.supplemented(supplements.zones(found))
    output.present([found._record], documents.result([found._record]), lambda shown: map(tables.states, shown))


def _present(output: Output, found: "cf.Diagram | cf.Branch", if_empty: str) -> None:
    from contfish.views import documents
    from contfish.views.text import tables

    diagram = found if isinstance(found, cf.Diagram) else cf.Diagram([found])
    records = [branch._record for branch in diagram]
    document = {"branches": [], **documents.result(records)}
    if diagram.warnings:
        document["warnings"] = [*document.get("warnings", ()), *diagram.warnings]
    output = output.supplemented(supplements.zones(diagram))
    output.present(records, document, lambda shown: [*map(tables.branch, shown)] or [if_empty])
