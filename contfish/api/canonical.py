"""The verb `canonical_path`."""

from collections.abc import Mapping
from dataclasses import replace

from contfish.api import arguments, sources
from contfish.api.initial import StartStates, described, read_initial
from contfish.api.paths import Path
from contfish.api.points import Point
from contfish.api.recording import File, Progress, Recorder, recording
from contfish.api.starts import read_start, restored
from contfish.api.states import find_all
from contfish.continuation.search import Solution
from contfish.control.paths import path_to
from contfish.errors import ComputationError, InputError
from contfish.model.model import Model
from contfish.records import BranchRecord, PathRecord, PointRecord

TOLERANCE = 1e-5


def canonical_path(
    target: Point,
    start: StartStates = None,
    *,
    model: Model | None = None,
    parameters: Mapping[str, float | str] | None = None,
    tolerance: float | None = None,
    file: File = None,
    progress: Progress = None,
) -> Path:
    """The canonical path from a start to a saddle point. If it is not `reached`, it has a `reason` and no value.

    `start` gives each state as a number, an expression, "@profile.csv" or rows of (x, value), or is a point; it
    defaults to the model's `initial`. With another `model` or `parameters`, the target is first solved again.
    """
    if not isinstance(target, Point):
        raise InputError("canonical_path: the target must be a point, such as one of cf.steady_states(model).")
    begin = read_start("canonical_path", model or target, target if model else None, parameters)
    job = _Job(begin.source, start, tolerance)
    with recording(file, progress) as recorder:
        record = target._record
        if not begin.exact or "defect" not in record.measures or target.period is not None:
            problem, x = restored(sources.steady_problem(job.model), begin)
            if (recorded := Solution(x[:-1]).recorded(problem)) is None:
                raise ComputationError(f"{target.label}: the equations have no derivative there.")
            record = replace(recorded[1], label=record.label)
        if why := _unfit(record, target._provenance.origin.settings.get("follow") if begin.exact else None):
            raise InputError(f"{target.label or 'target'}: {why}")
        path = recorder.put(job.run(record, recorder))
    return Path(path, job.model)


def canonical_paths(
    model: Model,
    start: StartStates = None,
    *,
    tolerance: float | None = None,
    file: File = None,
    progress: Progress = None,
) -> list[Path]:
    """The path to each saddle point that can be found, best first. The states are stored with them."""
    job = _Job(sources.checked(model, "path"), start, tolerance)
    with recording(file, progress) as recorder:
        recorder.say("searching for steady states")
        steady = sources.origin_of(model, tolerance=(sharp := min(job.tolerance, sources.STEADY_TOLERANCE)))
        states = recorder.put(BranchRecord("states", steady, points=find_all(model, sharp).points))
        saddles = [state for state in states.points if not _unfit(state, None)]
        if not saddles:
            found = f"none of its {len(states.points)} steady states is" if states.points else "no steady state was"
            recorder.warnings.append(f"{found} found to be a saddle point, so there is no target for a path.")
        paths = [recorder.put(job.run_or_report(state, recorder)) for state in saddles]
    return [Path(path, model) for path in sorted(paths, key=job.rank)]


class _Job:
    """A control problem and a start, checked before anything is computed."""

    def __init__(self, source: sources.Source, start: StartStates, tolerance: float | None) -> None:
        if not isinstance(source, Model) or not source.spec.objective:
            raise InputError(f"{sources.place_of(source)}: it has no [objective], so no canonical paths. Use simulate.")
        self.model, self.minimize = source, source.spec.objective.minimize
        self.tolerance = arguments.tolerance(tolerance, TOLERANCE)
        self.space = sources.discretized(source)
        self.initial = read_initial(source, self.space.at({}), start)
        self.origin = sources.origin_of(source, start=described(start), tolerance=self.tolerance)

    def run(self, target: PointRecord, recorder: Recorder) -> PathRecord:
        def say(share: float) -> None:
            recorder.say(f"path to {target.label or 'the target'}: the start has moved {share:.0%} of the way")

        return path_to(self._header(target), self.space, self.initial, self.tolerance, say)

    def run_or_report(self, target: PointRecord, recorder: Recorder) -> PathRecord:
        """One target's failure must not lose the paths to the others."""
        try:
            return self.run(target, recorder)
        except ComputationError as error:
            return replace(self._header(target), reason=str(error), measures={"share": 0.0}, warnings=(str(error),))

    def rank(self, path: PathRecord) -> tuple[float, ...]:
        """Without discounting, the target's profit comes first, and then what is gained on the way."""
        sign, measures = 1 if self.minimize else -1, path.measures
        if not path.reached or path.target is None:
            return 1, -measures["share"]
        if "value" in measures:
            return 0, sign * measures["value"]
        return 0, -path.target.values["profit"], sign * measures["excess"]

    def _header(self, target: PointRecord) -> PathRecord:
        return PathRecord("canonical", self.origin, self.model.parameters, target, reached=False, reason="")


def _unfit(point: PointRecord, follow: str | None) -> str | None:
    """Why no path can end at this steady state."""
    if follow or point.kind not in ("regular", "at"):
        return (
            f"it is a {follow or point.kind} point, with an eigenvalue on the imaginary axis, and so no saddle point."
        )
    defect = point.measures["defect"]
    if defect > 0:
        return (
            f"it has defect {defect}: it lacks that many stable directions, so no path leads to it from a general "
            "start. Only a saddle point, with defect 0, is a target."
        )
    return f"it has defect {defect}: the paths that lead to it from one start are not unique." if defect else None
