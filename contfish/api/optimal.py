"""The verb `optimal_path`."""

from dataclasses import replace

import numpy as np

from contfish.api import sources
from contfish.api.canonical import Job, unfit
from contfish.api.deadlines import deadline_paths
from contfish.api.initial import StartStates
from contfish.api.paths import Path
from contfish.api.recording import File, Progress, Recorder, missed_tolerance, recording
from contfish.api.saddle_cycles import saddle_cycles
from contfish.api.states import find_all
from contfish.control.best import Contest
from contfish.control.deadlines import endless
from contfish.control.deadlines.solving import Task
from contfish.errors import InputError
from contfish.model.model import Model
from contfish.records import BranchRecord, PathRecord, PointRecord
from contfish.records.checks import optimality
from contfish.records.path import rank

_ADVICE = "Try a horizon in the objective"


def optimal_path(
    model: Model,
    start: StartStates = None,
    *,
    method: str | None = None,
    tolerance: float | None = None,
    file: File = None,
    progress: Progress = None,
) -> Path:
    """The best path that can be found from a start, which defaults to the model's `initial`.

    Its `candidates` are all the paths that were compared, best first, and its `checks` say how far to trust it.
    With a finite horizon, `method` may be `coordinate-descent`, or `nash` for the equilibrium of separate owners.
    """
    if method is not None or (isinstance(model, Model) and model.spec.objective and model.spec.objective.horizon):
        found = deadline_paths(model, start, method=method, tolerance=tolerance, file=file, progress=progress)
        return Path._best_of([path._record for path in found], model)
    job = Job(sources.checked(model, "optimal_path"), start, tolerance, linear=True)
    with recording(file, progress) as recorder:
        records = sorted(_candidates(job, recorder), key=rank)
        if optimality(records[0]) == "none":
            recorder.warnings.append(f"{records[0].label}: the best path found is no local optimum; a better exists.")
    return Path._best_of(records, model)


def _candidates(job: Job, recorder: Recorder) -> list[PathRecord]:
    """The paths to targets and, where none is reached or extinction may pay, one that has no target."""
    spec, possible = job.model.spec, endless.applies(job.space)
    if (trend := spec.depends_on_time and not spec.period) and not possible:
        raise InputError(f"{spec.source}: it depends on t. Give it a period, or give the objective a horizon.")
    paths, lack = ([], "the model has a trend in t") if trend else _to_targets(job, recorder)
    reached = [path for path in paths if path.reached]
    if possible and (not reached or _may_be_beaten(job, reached)):
        rivals = [np.array([path.target.values[name] for name in spec.states]) for path in reached if path.target]
        task = Task(job.header(None), job.space, job.initial, job.tolerance)
        if found := endless.endless(task, rivals, recorder.say):
            paths.append(recorder.put(found))
    return paths or [recorder.put(job.header(None, f"there is no target for a path: {lack}. {_ADVICE}"))]


def _may_be_beaten(job: Job, reached: list[PathRecord]) -> bool:
    galerkin, proven = job.space.at({}), any(optimality(path) == "global" for path in reached)
    return not proven and endless.extinction_may_pay(galerkin, job.initial.unknowns(galerkin))


def _to_targets(job: Job, recorder: Recorder) -> tuple[list[PathRecord], str]:
    """The paths, and what to say if there are none. The steady states are stored too, and marked if beaten."""
    recorder.say("searching for steady states")
    tolerance = min(job.tolerance, sources.tolerance_for(job.model, None))
    states = [] if job.model.spec.period else list(find_all(job.model, tolerance).points)
    cycles, doubts = saddle_cycles(job.model, states, job.tolerance, recorder.say)
    saddles = [i for i, state in enumerate(states) if not unfit(state)]
    contest = Contest([job.journey(point, recorder, check=True) for point in [states[i] for i in saddles] + cycles])
    for i, beaten in zip(saddles, contest.beaten, strict=False):
        states[i] = _marked(states[i], beaten)
    cycles = list(map(_marked, cycles, contest.beaten[len(saddles) :]))
    origin, notes = sources.origin_of(job.model, tolerance=tolerance), missed_tolerance(states, job.tolerance)
    if not job.model.spec.period:
        stored = recorder.put(BranchRecord("states", origin, points=tuple(states), warnings=notes + doubts))
        states = list(stored.points)
    paths = [recorder.put(path) for path in contest.paths([states[i] for i in saddles] + cycles)]
    found = f"none of its {len(states)} steady states is a saddle point" if states else "no steady state was found"
    return paths, "no cycle with defect 0 was found" if job.model.spec.period else found


def _marked(target: PointRecord, beaten: bool) -> PointRecord:
    return replace(target, measures={**target.measures, "beaten": int(beaten)})
