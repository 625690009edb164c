"""The verb `portrait`."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from contfish.api.inputs import sources
from contfish.api.inputs.initial import StartStates
from contfish.api.inputs.model import Model
from contfish.api.inputs.sources import Source
from contfish.api.problems.planes import PhasePlane
from contfish.api.recording import File, Progress
from contfish.api.results.branches import States
from contfish.api.results.changes import SkibaPoint
from contfish.api.results.paths import Path
from contfish.api.results.portraits import Portrait
from contfish.api.verbs.canonical_path import canonical_path
from contfish.api.verbs.optimal_path import optimal_path
from contfish.api.verbs.skiba import skiba
from contfish.api.verbs.steady_states import steady_states
from contfish.errors import ComputationError, InputError, ResultWarning
from contfish.progress import listening
from contfish.records.portrait import Curves, PortraitRecord
from contfish.singular.rewriting import linear_controls

_INSET = 0.02  # paths start this far within the window, whose edge may be a state's bound


def portrait(
    model: Source,
    start: StartStates | Sequence[StartStates] = None,
    *,
    x: str | None = None,
    y: str | None = None,
    ranges: Mapping[str, tuple[float, float]] | None = None,
    tolerance: float | None = None,
    file: File = None,
    progress: Progress = None,
) -> Portrait:
    """The phase portrait of a plain system with two states, or of a control problem with one.

    Parameters
    ----------
    model
        An autonomous ODE without noise, or Equations with two unknowns.
    start
        A start, or a list of them, from which to draw the orbit; for a control problem, the best path. A plain
        system's default is its `initial`.
    x, y
        The axes. A control problem has its state on one. On the other is its control, unless that is linear, rests on
        a bound or is one of several; then, or on request, its costate.
    ranges
        The window, as in `{"P": (0, 2)}`. By default it holds all steady states and the bounded orbits from them.
    tolerance, file, progress
        As for `steady_states` and `skiba`, whose results are what a file gets.

    Returns
    -------
    Portrait
        Nullclines, steady states, the manifolds of saddles, limit cycles and Skiba points. Its `plot` draws them.

    Examples
    --------
    >>> import contfish as cf
    >>> model = cf.Model(states={"x": {"rate": "x - x^3"}, "y": {"rate": "-y"}})
    >>> sorted(round(state["x"]) for state in cf.portrait(model).states)
    [-1, 0, 1]
    """
    source = sources.checked(model, "portrait")
    plane = PhasePlane(source, x, y)
    starts: list[Any] = list(start) if isinstance(start, list | tuple) else [] if start is None else [start]
    placed = [plane.place_of(each) for each in starts]
    if not starts and isinstance(source, Model) and np.isfinite(plane.initial).all():
        placed = [plane.initial]
    wanted = plane.checked(ranges)
    with listening(progress) as say, np.errstate(all="ignore"):
        options: dict[str, Any] = {"tolerance": tolerance, "file": file, "progress": say}
        states = steady_states(source, **options)
        if say:
            say("tracing nullclines and manifolds")
        record = plane.portrait(states._record, placed, wanted)
        changes: list[SkibaPoint] = []
        if plane.is_canonical:
            assert isinstance(source, Model)
            record, changes = _with_paths(record, source, states, starts, options)
    return Portrait(record.turned() if plane.is_turned(record.names) else record, states, changes)


def _with_paths(
    record: PortraitRecord, model: Model, states: States, starts: Sequence[StartStates], options: dict[str, Any]
) -> tuple[PortraitRecord, list[SkibaPoint]]:
    """Add what the solvers of paths give: the best path from each start, and the Skiba points.

    The stable manifolds of a linear control are canonical paths too, as they cannot be integrated from their saddles.
    """

    def curves(paths: Iterator[Path]) -> Curves:
        return tuple(np.column_stack([p[n] for n in record.names]) for p in paths if set(record.names) <= set(p.names))

    (left, right), state = record.window[:, 0], record.names[0]
    ends = [{state: float(left + fraction * (right - left))} for fraction in (_INSET, 1 - _INSET)]
    record = replace(record, orbits=curves(optimal_path(model, start, **options) for start in starts))
    if model.spec.objective and model.spec.objective.horizon:  # its paths have no targets
        return record, []
    if linear_controls(model.spec):
        saddles = [point for point, kind in zip(states, record.kinds, strict=True) if kind == "saddle"]
        saddles = [point for point in saddles if left < point.values[state] < right]
        record = replace(
            record, stable_manifolds=curves(canonical_path(s, end, **options) for s in saddles for end in ends)
        )
    # One saddle has a rival too, where the stock can be used up.
    may_end = model.spec.states[state].min is not None and not linear_controls(model.spec)
    if sum(left <= point.values[state] <= right for point in states) + may_end < 2:
        return record, []
    try:
        found = skiba(model, ends[0], ends[1], **options)
    except (InputError, ComputationError) as error:
        warnings.warn(note := f"Skiba points are not marked: {error}", ResultWarning, stacklevel=3)
        return replace(record, warnings=(*record.warnings, note)), []
    paths, points = curves(path for point in found.points for path in point.paths), found._found.points
    return replace(record, skiba=points, best_paths=paths, warnings=(*record.warnings, *found.warnings)), found.points
