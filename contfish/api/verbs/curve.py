"""The verb `curve`."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

from contfish.api.inputs import arguments, sources
from contfish.api.inputs.initial import StartValue, described
from contfish.api.inputs.sources import Source
from contfish.api.inputs.variants import Rules
from contfish.api.problems.curves import CONNECTIONS, check_kind, default_tolerance, follower_for, plane_of
from contfish.api.problems.steady import steps_for
from contfish.api.recording import File, Progress, recording
from contfish.api.results.branches import Branch, Diagram
from contfish.api.results.paths import Path
from contfish.api.results.points import Point
from contfish.api.verbs.curves.starts import CurveStarts
from contfish.api.verbs.cycles import read_cycle_start
from contfish.api.verbs.steady.ranges import check_resumable
from contfish.continuation.branches.plan import BranchPlan
from contfish.errors import InputError
from contfish.records import BranchKind, BranchRecord


def curve(
    model: Source | Point | Branch | Path,
    follow: str,
    vary: Mapping[str, tuple[float, float]],
    *,
    start: Point | Branch | Path | Mapping[str, StartValue] | None = None,
    parameters: Mapping[str, float | str] | None = None,
    control: Rules = None,
    cooperative: bool = False,
    at: Mapping[str, float | Iterable[float]] | None = None,
    stop: str | None = None,
    max_points: int = 2000,
    tolerance: float | None = None,
    file: File = None,
    progress: Progress = None,
) -> Diagram:
    """Follow a kind of bifurcation in two parameters.

    Parameters
    ----------
    model : Model, Equations, Point, Branch or Path
        What to solve. A result brings its own model, and is the start.
    follow : str
        `fold` or `hopf`, of steady states; `cycle-fold`, `period-doubling` or `torus`, of cycles; or `homoclinic` or
        `heteroclinic`. A model with `next` has `fold`, `period-doubling` and `torus`.
    vary : dict
        The two ranges, as in `{"rho": (0.001, 0.2), "c": (0.5, 2)}`. Bifurcations are sought along the first and,
        for an ODE, also along the four sides of that rectangle.
    start : Point, Branch, Path or dict, optional
        A point of that kind is followed alone, a branch gives its events, and a curve is resumed. A Bogdanov-Takens
        or a Bautin point gives the curve that sets out from it. States or a simulation lead to a cycle, as in `cycles`.
    at : dict, optional
        Values of either parameter at which each curve is to have a point, such as `{"c": 1.1}`.
    parameters, control, cooperative, stop, max_points, tolerance, file, progress
        As for `trace`. They hold for each curve.

    Returns
    -------
    Diagram
        A Branch for each curve, with its points of higher degeneracy as `events`. With none, it has a warning.

    Examples
    --------
    >>> import contfish as cf
    >>> (folds,) = cf.curve(cf.load("shallow_lake"), "fold", {"b": (0.5, 0.9), "gamma": (0.2, 1.5)})
    >>> [event.kind for event in folds.events]
    ['cusp']
    """
    wanted = vary if isinstance(vary, Mapping) else None
    begin, motion = read_cycle_start(
        model, start, parameters, "curve", control=control, ranges=wanted, cooperative=cooperative
    )
    check_kind(begin.source, follow)
    ranges = _ranges(vary, begin.source)
    plane = plane_of(ranges, _wanted(at, ranges))
    tolerance = sources.tolerance_for(begin.source, tolerance, default_tolerance(begin.source, follow))
    most, steps = arguments.count(max_points, "max_points"), steps_for(begin.source)
    plan = BranchPlan(plane.limits, (), arguments.condition(stop), most, steps=steps)
    settings = {
        "follow": follow,
        "ranges": {name: list(ends) for name, ends in ranges.items()},
        "at": {name: list(values) for name, values in plane.at.items()},
        "stop": stop,
        "max_points": plan.max_points,
        "tolerance": tolerance,
        **({"start": described(motion)} if isinstance(motion, Mapping) else {}),
    }

    def header(source: Source) -> BranchRecord:
        return BranchRecord(BranchKind.CURVE, sources.origin_of(source, **settings), tuple(ranges))

    given = begin.given
    with recording(file, progress) as recorder:
        if isinstance(given, Branch) and given._record.origin.settings.get("follow") == follow:
            check_resumable(given, BranchKind.CURVE, ranges, begin.exact)
            run = partial(follower_for(begin.source, follow, plane, tolerance).beyond, given._record.points, plan)
            return Diagram([Branch(recorder.branch(header(begin.source), run), begin.source)])
        starts = _starts_of(follow)(begin, motion, follow, plane, tolerance, recorder.say)
        curves = starts.curves(plan, lambda source, run: recorder.branch(header(source), run))
        recorder.warnings += starts.notes
    return Diagram(curves, starts.notes)


def _starts_of(follow: str) -> type[CurveStarts]:
    if follow not in CONNECTIONS:
        return CurveStarts
    from contfish.api.verbs.curves.connections import ConnectionStarts

    return ConnectionStarts


def _ranges(vary: Any, source: Source) -> dict[str, tuple[float, float]]:
    if not isinstance(vary, Mapping) or len(vary) != 2:
        raise InputError('vary: a curve needs two parameters with their ranges, as in {"a": (0, 1), "b": (2, 3)}.')
    place = sources.place_of(source)
    return {arguments.parameter(name, source.parameters, place): arguments.limits(name, vary[name]) for name in vary}


def _wanted(at: Any, ranges: Mapping[str, tuple[float, float]]) -> dict[str, tuple[float, ...]]:
    if at is not None and not (isinstance(at, Mapping) and set(at) <= set(ranges)):
        first, second = ranges
        raise InputError(
            f'at: give values of {first} or {second} by name, as in {{"{second}": {ranges[second][1]:g}}}.'
        )
    return {name: arguments.wanted(name, values, ranges[name]) for name, values in (at or {}).items()}
