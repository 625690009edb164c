"""The verb `optimal_path`."""

from dataclasses import replace

from contfish.api import sources
from contfish.api.canonical import Job, unfit
from contfish.api.deadlines import deadline_paths
from contfish.api.initial import StartStates
from contfish.api.paths import Path
from contfish.api.recording import File, Progress, Recorder, missed_tolerance, recording
from contfish.api.saddle_cycles import saddle_cycles
from contfish.api.states import find_all
from contfish.control.best import Contest, rank
from contfish.model.model import Model
from contfish.records import BranchRecord, PathRecord, PointRecord
from contfish.records.checks import optimality

_NO_STATE = "no steady state was found. For a stock that is used up, give the objective a horizon, or use hjb"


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
    """The steady states are stored with the paths, each saddle point marked if it is beaten."""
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
    found = f"none of its {len(states)} steady states is a saddle point" if states else _NO_STATE
    found = "no cycle with defect 0 was found" if job.model.spec.period else found
    return paths or [recorder.put(job.header(None, f"there is no target for a path: {found}"))]


def _marked(target: PointRecord, beaten: bool) -> PointRecord:
    return replace(target, measures={**target.measures, "beaten": int(beaten)})
