"""The verb `skiba`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from contfish.api.inputs import arguments, sources
from contfish.api.inputs.initial import StartStates, as_argument, described, read_initial
from contfish.api.inputs.model import Model
from contfish.api.inputs.variants import variant
from contfish.api.problems.paths import PathRequest, steady_tolerance
from contfish.api.problems.states import find_all
from contfish.api.problems.steady import steady_problem
from contfish.api.recording import File, Progress, Recorder, missed_tolerance, recording
from contfish.api.results.changes import Skiba
from contfish.api.verbs.best.targets import stored_states
from contfish.constrained.admissibility import check_ends
from contfish.continuation.parameter import Range
from contfish.control.best.task import TargetTask
from contfish.control.skiba import report
from contfish.control.skiba.curve import skiba_curve
from contfish.control.skiba.envelope import Envelope
from contfish.control.skiba.family import Destination, Unreached
from contfish.control.skiba.indifference import Change
from contfish.control.skiba.line import StartLine
from contfish.control.skiba.search import families_along
from contfish.control.skiba.variation import PathIndifference, SkibaVariation
from contfish.control.targets.choice import unfit
from contfish.errors import ComputationError, InputError
from contfish.records import BranchKind, BranchRecord, End, Origin, PathRecord, PointKind, PointRecord
from contfish.space.discretization import Galerkin
from contfish.steady.nearby import state_near
from contfish.views import quantities


def skiba(
    model: Model,
    start: StartStates,
    until: StartStates,
    *,
    vary: Mapping[str, tuple[float, float]] | None = None,
    cooperative: bool = False,
    tolerance: float | None = None,
    file: File = None,
    progress: Progress = None,
) -> Skiba:
    """Find where the best target changes, as the start moves in a straight line from `start` until `until`.

    Parameters
    ----------
    model : Model
        A control problem with a positive discount and no horizon.
    start, until : dict
        The two ends of the line of starts, each as for `optimal_path`.
    vary : dict, optional
        A parameter and its range, such as `{"b": (0.55, 0.72)}`, in which each Skiba point is continued.
    cooperative, tolerance, file, progress
        As for `optimal_path`.

    Returns
    -------
    Skiba
        Its `points`, each with its two `paths`, and the `stretches` from which each target was reached. Finding no
        change is a result.

    Examples
    --------
    >>> import contfish as cf
    >>> (point,) = cf.skiba(cf.load("shallow_lake"), {"P": 0.5}, {"P": 1.2}).points
    >>> round(point["P"], 4)
    0.8184
    """
    source = sources.checked(variant(model, cooperative=cooperative), "skiba")
    if isinstance(source, Model) and source.spec.discrete:
        from contfish.api.verbs.best.skiba_in_periods import skiba_in_periods

        return skiba_in_periods(source, start, until, _varied(source, vary), tolerance, file, progress)
    request = _SkibaRequest(source, start, until, tolerance)
    job, model = request.job, request.job.model
    varied = _varied(model, vary)
    with recording(file, progress) as recorder:
        recorder.say("searching for steady states")
        found = find_all(model, steady_tolerance(model, job.tolerance))
        states = stored_states(model, found.points, job.tolerance, recorder)
        if model.spec.domain and any(state.family and not unfit(state) for state in states):
            raise InputError(f"{model.spec.source}: on a domain, skiba is not supported yet for a continuum of states.")
        targets = [state for state in states if not unfit(state) and not state.family]
        tasks = [job.to_target(target, recorder.say, check=False) for target in targets]
        families = families_along(request.line, job.to_target(None, recorder.say, check=False), tasks, recorder.say)
        envelope = Envelope(request.line, families, list(filter(unfit, states)), recorder.say)
        curves = [
            (None if isinstance(destination, str) else destination, recorder.put(curve))
            for destination in dict.fromkeys(family.destination for family in families)
            for curve in _curves(request, envelope, destination)
        ]
        pairs = [[recorder.put(path) for path in _paths(change)] for change in envelope.changes]
        notes = tuple(_reservations(envelope, bool(tasks or families), bool(varied)))
        origin = request.origin(
            targets=[[family.label for family in change.families] for change in envelope.changes],
            paths=[[path.label for path in pair] for pair in pairs],
        )
        points = tuple(map(report.change_point, envelope.changes))
        changes = recorder.put(BranchRecord(BranchKind.SKIBA, origin, points=points, warnings=notes))
        branches = [
            recorder.put(_continued(request, change, *varied, recorder))
            for change in envelope.changes
            if varied and change.kind == PointKind.SKIBA
        ]
    return Skiba(changes, pairs, curves, branches, model)


class _SkibaRequest:
    """A control problem and its two starts, checked before anything is computed."""

    def __init__(self, source: sources.Source, start: StartStates, until: StartStates, tolerance: float | None) -> None:
        if isinstance(source, Model) and source.spec.objective and source.spec.objective.horizon:
            raise InputError(f"{source.spec.source}: its horizon is finite, so its paths have no targets to compare.")
        self.job, self._given = PathRequest(source, start, tolerance), (start, until)
        model, galerkin = self.job.model, self.job.space.at({})
        if not galerkin.discount > 0:
            raise InputError(
                f"{model.spec.source}: skiba compares the values of paths, which needs a discount above 0."
            )
        with as_argument("until"):
            self.line = StartLine(
                self.job.initial, read_initial(model, galerkin, until), galerkin.space.mesh.probes[::10]
            )
        if self.line.is_point:
            raise InputError("until: it is the same as the start. Give the other end of the line of starts.")
        if model.spec.constraints:
            self._check_constraints()

    def _check_constraints(self) -> None:
        job = self.job
        if job.model.spec.domain:
            raise InputError(f"{job.model.spec.source}: on a domain, skiba does not take [constraints].")
        for end in (self.line.first, self.line.last):
            check_ends(replace(job.task, initial=end))

    def at(self, parameters: Mapping[str, float]) -> "_SkibaRequest":
        return _SkibaRequest(self.job.model.with_parameters(parameters), *self._given, self.job.tolerance)

    def line_at(self, galerkin: Galerkin) -> StartLine:
        """The line at other parameters, where its ends may have left the states' bounds."""
        try:
            first, last = (read_initial(self.job.model, galerkin, end) for end in self._given)
        except InputError:
            raise Unreached(End.STARTS) from None
        return replace(self.line, first=first, last=last)

    def origin(self, **settings: Any) -> Origin:
        start, until = map(described, self._given)
        return sources.origin_of(self.job.model, start=start, until=until, tolerance=self.job.tolerance, **settings)

    def saddle_near(self, point: PointRecord) -> PointRecord:
        """The saddle point that one at slightly other parameters has moved to, within its bounds and constraints."""
        model = self.job.model
        moved = state_near(steady_problem(model, tolerance=steady_tolerance(model, self.job.tolerance)), point)
        if moved is None or unfit(moved):
            raise Unreached(End.TARGET)
        return moved


def _varied(model: Model, vary: Any) -> tuple[str, tuple[float, float]] | None:
    if vary is None:
        return None
    if not isinstance(vary, Mapping) or len(vary) != 1:
        raise InputError("vary: a Skiba point is continued in one parameter. Give it and its range.")
    ((name, ends),) = vary.items()
    low, high = arguments.limits(arguments.parameter(name, model.parameters, "vary"), ends)
    if not low <= (value := model.parameters[name]) <= high:
        raise InputError(f"vary: the search is made at {name} = {value:g}, outside {low:g} to {high:g}. Set it within.")
    return name, (low, high)


def _curves(request: _SkibaRequest, envelope: Envelope, target: Destination) -> Iterator[BranchRecord]:
    if isinstance(target, str):
        origin = request.origin(
            target={"label": target, "name": next(iter(request.job.model.spec.states)), "level": None}
        )
    else:
        name = quantities.states(request.job.origin, target.values)[0]
        origin = request.origin(target={"label": target.label, "name": name, "level": target.values[name]})
    for stretch in envelope.stretches(target):
        points = tuple(
            report.value_point(family, position, envelope.paths[position][family])
            for position, family in stretch.items()
        )
        yield BranchRecord(
            BranchKind.VALUES, origin, points=points, warnings=missed_tolerance(points, request.job.tolerance)
        )


def _paths(change: Change) -> Iterator[PathRecord]:
    for family, position in zip(change.families, change.starts, strict=True):
        if (path := family.solved(position, change.tolerance, check=True)) is None:
            raise ComputationError(f"the path from share {position:.7g} to {family.label} was lost.")
        yield path


def _reservations(envelope: Envelope, any_target: bool, varied: bool) -> Iterator[str]:
    if not any_target:
        yield "no saddle point and no policy without a target was found, so there is nothing to compare."
        return
    for low, high in envelope.gaps:
        yield f"no target was reached from between share {low:.4g} and {high:.4g}; the best one may change there."
    for change in envelope.changes:
        yield from report.reservations(change)
    if varied and not any(change.kind == PointKind.SKIBA for change in envelope.changes):
        yield "there is no Skiba point to continue."


def _continued(
    request: _SkibaRequest, change: Change, name: str, ends: tuple[float, float], recorder: Recorder
) -> BranchRecord:
    def pose(p: float, targets: Sequence[Destination]) -> tuple[Sequence[TargetTask], StartLine]:
        recorder.say(f"continuing the Skiba point: {name} = {p:.6g}")
        try:
            moved = request.at({name: p})
        except InputError:
            raise Unreached(End.STARTS) from None
        saddles = (None if isinstance(target, str) else moved.saddle_near(target) for target in targets)
        return [moved.job.to_target(saddle, recorder.say, check=False) for saddle in saddles], moved.line

    start = PathIndifference(SkibaVariation(name, limits := Range(*ends), request.line_at, pose), change)
    return skiba_curve(start, name, limits, request.job.tolerance, request.origin(ranges={name: list(ends)}))
