"""The commands that compute steady states and branches: states, trace, curve and cycles."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import contfish as cf
from contfish.cli import options, references, values
from contfish.cli.options import option
from contfish.cli.output import Output, output_to
from contfish.errors import InputError


def states(
    model: options.Model,
    settings: options.Set = None,
    file: options.File = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    tolerance: options.Tolerance = None,
) -> None:
    """Find every steady state that can be found, best first."""
    with output_to(file, plot, as_json) as output:
        from contfish.views import documents, tables

        source = references.model(model, settings)
        record = output.compute(cf.steady_states, source, tolerance=tolerance)._record
        output.present([record], documents.result([record]), lambda shown: map(tables.states, shown))


def trace(
    model: options.ModelOrStored = None,
    vary: options.Vary = None,
    every: Annotated[bool, option("--all", None, "Trace every branch that can be found.")] = False,
    max_depth: Annotated[int | None, option("--max-depth", "N", "With --all: the most switches in a row.")] = None,
    max_branches: Annotated[int | None, option("--max-branches", "N", "With --all: the most branches.")] = None,
    start: options.Start = None,
    at: options.At = None,
    stop: options.Stop = None,
    max_points: options.MaxPoints = None,
    settings: options.Set = None,
    file: options.File = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    tolerance: options.Tolerance = None,
) -> None:
    """Trace steady states in a parameter, with their bifurcations."""
    limits = values.given(max_depth=max_depth, max_branches=max_branches)
    if limits and not every:
        raise InputError("--max-depth and --max-branches go with --all.")
    with output_to(file, plot, as_json) as output:
        job = _read_job("trace", model, start, settings, vary, at)
        chosen = values.given(all=every or None, stop=stop, max_points=max_points, tolerance=tolerance, **limits)
        found = output.compute(cf.trace, job.source, *job.only_range(), **job.arguments, **chosen)
        _present(output, found if every else cf.Diagram([found]), "No branch was found.")


def curve(
    model: options.ModelOrStored = None,
    follow: Annotated[str | None, option("--follow", "fold|hopf", "The kind of point to follow.")] = None,
    vary: Annotated[
        list[str] | None,
        option("--vary", "NAME=LOW:HIGH", "Twice: the parameter in which the points are sought, and a second one."),
    ] = None,
    start: options.Start = None,
    at: options.At = None,
    stop: options.Stop = None,
    max_points: options.MaxPoints = None,
    settings: options.Set = None,
    file: options.File = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    tolerance: options.Tolerance = None,
) -> None:
    """Follow folds or Hopf points in two parameters."""
    with output_to(file, plot, as_json) as output:
        job = _read_job("curve", model, start, settings, vary, at)
        follow = follow or job.earlier.get("follow")
        if follow is None:
            raise InputError("curve: give --follow fold or --follow hopf.")
        if len(job.ranges) != 2:
            raise InputError("curve: give --vary NAME=LOW:HIGH twice, for two parameters.")
        chosen = values.given(stop=stop, max_points=max_points, tolerance=tolerance)
        found = output.compute(cf.curve, job.source, follow, job.ranges, **job.arguments, **chosen)
        _present(output, found, "No curve was found.")


def cycles(
    model: options.ModelOrStored = None,
    vary: options.Vary = None,
    start: options.Start = None,
    at: options.At = None,
    stop: options.Stop = None,
    max_points: options.MaxPoints = None,
    settings: options.Set = None,
    file: options.File = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    tolerance: options.Tolerance = None,
) -> None:
    """Trace periodic orbits, from Hopf points or under forcing."""
    with output_to(file, plot, as_json) as output:
        job = _read_job("cycles", model, start, settings, vary, at)
        chosen = values.given(stop=stop, max_points=max_points, tolerance=tolerance)
        found = output.compute(cf.cycles, job.source, *job.only_range(), **job.arguments, **chosen)
        _present(output, found, "No cycles were found.")


@dataclass(frozen=True)
class _Job:
    """What the commands that continue have in common, as their verbs take it."""

    command: str
    source: Any
    """A model, or a stored point or branch."""
    ranges: Mapping[str, tuple[float, float]]
    arguments: Mapping[str, Any]
    earlier: Mapping[str, Any]
    """The settings of a branch that is the start. They stand in for --vary and --follow."""

    def only_range(self) -> tuple[str, tuple[float, float]]:
        if len(self.ranges) != 1:
            advice = " Two parameters are for the command curve." if self.ranges else ""
            raise InputError(f"{self.command}: give --vary NAME=LOW:HIGH, once.{advice}")
        return next(iter(self.ranges.items()))


def _read_job(
    command: str, model: str | None, start: str | None, settings: values.Texts, vary: values.Texts, at: values.Texts
) -> _Job:
    from contfish.api.starts import read_start

    model, start = references.model_and_stored(model, start, "--start")
    stored = None if start is None else references.point(start, branch_too=True)
    source, begin = (stored, None) if model is None else (references.model(model), stored)
    parameters = values.settings(settings)
    known = read_start(command, source, begin, parameters).source.parameters
    earlier = stored._record.origin.settings if isinstance(stored, cf.Branch) else {}
    ranges = values.ranges(vary, known)
    if not ranges and isinstance(stored, cf.Branch):
        ranges = {name: tuple(earlier["ranges"][name]) for name in stored.varied}
    arguments = {"start": begin, "parameters": parameters, "at": values.wanted(at, known)}
    return _Job(command, source, ranges, arguments, earlier)


def _present(output: Output, diagram: "cf.Diagram", if_empty: str) -> None:
    from contfish.views import documents, tables

    records = [branch._record for branch in diagram]
    document = {"branches": [], **documents.result(records)}
    if diagram.warnings:
        document["warnings"] = [*document.get("warnings", ()), *diagram.warnings]
    output.present(records, document, lambda shown: [*map(tables.branch, shown)] or [if_empty])
