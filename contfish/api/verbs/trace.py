"""The verb `trace`."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, TypedDict, Unpack, overload

from contfish.api.inputs import arguments, sources
from contfish.api.inputs.sources import Source
from contfish.api.inputs.variants import Rules
from contfish.api.problems.steady import steady_problem, steps_for
from contfish.api.recording import File, Progress, recording
from contfish.api.results.branches import Branch, Diagram
from contfish.api.results.paths import Path
from contfish.api.results.points import Point
from contfish.api.verbs.steady.branches import trace_states
from contfish.api.verbs.steady.starts import read_start
from contfish.continuation.branches.diagram import Extent
from contfish.continuation.branches.plan import BranchPlan
from contfish.continuation.parameter import Range
from contfish.errors import InputError
from contfish.records import BranchKind, BranchRecord


class _Options(TypedDict, total=False):
    start: Point | Branch | None
    parameters: Mapping[str, float | str] | None
    control: Rules
    cooperative: bool
    at: float | Iterable[float] | Mapping[str, Any] | None
    stop: str | None
    max_step: Mapping[str, float] | None
    max_points: int
    max_depth: int
    max_branches: int
    stability: bool
    tolerance: float | None
    file: File
    progress: Progress


_Subject = Source | Point | Branch | Path
_Ends = tuple[float, float]


@overload
def trace(
    model: _Subject, parameter: str, range: _Ends, *, all: Literal[False] = ..., **options: Unpack[_Options]
) -> Branch: ...
@overload
def trace(
    model: _Subject, parameter: str, range: _Ends, *, all: Literal[True], **options: Unpack[_Options]
) -> Diagram: ...
@overload
def trace(
    model: _Subject, parameter: str, range: _Ends, *, all: bool, **options: Unpack[_Options]
) -> Branch | Diagram: ...
def trace(
    model: Source | Point | Branch | Path,
    parameter: str,
    range: tuple[float, float],
    *,
    all: bool = False,
    start: Point | Branch | None = None,
    parameters: Mapping[str, float | str] | None = None,
    control: Rules = None,
    cooperative: bool = False,
    at: float | Iterable[float] | Mapping[str, Any] | None = None,
    stop: str | None = None,
    max_step: Mapping[str, float] | None = None,
    max_points: int = 2000,
    max_depth: int = 2,
    max_branches: int = 12,
    stability: bool = True,
    tolerance: float | None = None,
    file: File = None,
    progress: Progress = None,
) -> Branch | Diagram:
    """Trace steady states in a parameter, both ways from the start, with their bifurcations.

    Parameters
    ----------
    model
        A Model or Equations: the start is the state that its guess leads to, else the best that a short search finds.
        Or a point to start at, a branch to resume at both ends, or a best path, which gives a branch of paths.
    parameter, range
        The name of the parameter that varies, and its least and greatest values.
    all
        Whether to trace every branch that can be found: those that switches at branch points lead to, and those of
        the states that a search across the range finds.
    start
        A point or a branch to start from, with this model in place of its own.
    parameters
        Values to set, after those of the start.
    control
        A rule for each control, as in {"h": "F * B"}, which makes the model a plain system. A new name in a rule is a
        parameter.
    cooperative
        Whether the model's players maximize the sum of their objectives.
    at
        Values of the parameter at which the branch has a point.
    stop
        A condition such as "u.max > 4". The branch ends where it comes true.
    max_step
        The most that a value or a parameter may change between points, as in {"u.max": 0.1}.
    max_points, max_depth, max_branches
        The most points on a branch and, with `all`, the most switches in a row and the most branches.
    stability
        Without it no eigenvalues are computed, so there are no counts and no Hopf points.
    tolerance
        The relative error of reported values: by default 1e-7, and 1e-4 in two or three dimensions.
    file
        An HDF5 file in which the results are stored.
    progress
        True for a progress bar, or a function that is told what is going on.

    Returns
    -------
    Branch or Diagram
        With `all` a Diagram, which is a list of branches.

    Examples
    --------
    >>> import contfish as cf
    >>> (fold,) = cf.trace(cf.load("logistic_quota"), "u", (0.05, 0.3)).folds
    >>> round(fold["u"], 6), round(fold.derivatives("r")["u"], 6)
    (0.2, 0.25)
    """
    if isinstance(model, Path):
        from contfish.api.verbs.path_branches import trace_path

        if all or start is not None or parameters or control or cooperative:
            raise InputError(
                "trace: a path is its own start, so all, start, parameters, control and cooperative do not go with it."
            )
        return trace_path(model, parameter, range, at, stop, max_points, tolerance, file, progress)
    begin = read_start(
        "trace", model, start, parameters, control=control, ranges={str(parameter): range}, cooperative=cooperative
    )
    source = begin.source
    name = arguments.parameter(parameter, source.parameters, sources.place_of(source))
    ends, tolerance = arguments.limits(name, range), sources.tolerance_for(source, tolerance)
    plan = BranchPlan(
        Range(*ends),
        arguments.wanted(name, at, ends),
        arguments.condition(stop),
        arguments.count(max_points, "max_points"),
        stride=arguments.stride(max_step),
        steps=steps_for(source),
    )
    extent = Extent(arguments.count(max_depth, "max_depth", 0), arguments.count(max_branches, "max_branches"))
    if all and not stability:
        raise InputError("trace: all=True needs stability, since branch points are found from the eigenvalues.")
    problem = steady_problem(source, name, plan.limits, tolerance, stability)
    settings = dict[str, Any](ranges={name: list(ends)}, at=list(plan.at), stop=stop, max_points=plan.max_points)
    if max_step:
        settings["max_step"] = {key: float(size) for key, size in max_step.items()}
    origin = sources.origin_of(source, **settings, stability=bool(stability), tolerance=tolerance)
    header = BranchRecord(BranchKind.BRANCH, origin, (name,))
    with recording(file, progress) as recorder:
        return trace_states(begin, problem, plan, header, extent if all else None, recorder)
