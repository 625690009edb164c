"""The verb `steady_states`."""

from collections.abc import Iterator, Sequence

from contfish.api.inputs import sources
from contfish.api.inputs.sources import Source
from contfish.api.inputs.variants import Rules, Values, variant
from contfish.api.problems.states import find_all
from contfish.api.recording import File, Progress, missed_tolerance, recording
from contfish.api.results.branches import States
from contfish.records import BranchKind, BranchRecord, PointRecord
from contfish.steady.equations import Equations


def steady_states(
    model: Source,
    *,
    control: Rules = None,
    cooperative: bool = False,
    parameters: Values = None,
    tolerance: float | None = None,
    file: File = None,
    progress: Progress = None,
) -> States:
    """Find every steady state that can be found. No guess is needed, and finding none is a result.

    Parameters
    ----------
    model
        A Model or Equations.
    control
        A rule for each control, as in {"h": "F * B"}, which makes the model a plain system. A new name in a rule is a
        parameter.
    cooperative
        Whether the model's players maximize the sum of their objectives.
    parameters
        Values to set, among them those of a rule's new names.
    tolerance
        The relative error of reported values: by default 1e-7, and 1e-4 in two or three dimensions.
    file
        An HDF5 file in which the results are stored.
    progress
        True for a progress bar, or a function that is told what is going on.

    Returns
    -------
    States
        A list of points, from the best to the worst.

    Examples
    --------
    >>> import contfish as cf
    >>> sorted(round(state["x"], 6) for state in cf.steady_states(cf.load("logistic_quota")))
    [0.25, 0.75]
    """
    source = variant(model, control=control, cooperative=cooperative, parameters=parameters)
    source = sources.checked(source, "steady_states")
    tolerance = sources.tolerance_for(source, tolerance)
    with recording(file, progress) as recorder:
        recorder.say("searching for steady states")
        found = find_all(source, tolerance)
        notes = (*missed_tolerance(found.points, tolerance), *found.obstacles, *_undetermined(source, found.points))
        if not found.exhausted:
            notes += (f"the search was cut short after {len(found.points)} states; there may be more.",)
        origin = sources.origin_of(source, tolerance=tolerance)
        record = recorder.put(BranchRecord(BranchKind.STATES, origin, points=found.points, warnings=notes))
    return States(record, source)


def _undetermined(source: Source, points: Sequence[PointRecord]) -> Iterator[str]:
    count = len(source.guess) if isinstance(source, Equations) else len(source.spec.unknowns)
    patterns_turn = not isinstance(source, Equations) and source.spec.domain and source.spec.domain.joined
    if not patterns_turn and any(point.family >= count for point in points):
        yield "the equations fix the level of no state, so the steady states form a continuum. One member is listed."
