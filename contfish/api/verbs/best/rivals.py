"""The rival of a best path, with the HJB equation as its guide where there is one state."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from contfish.api.inputs.model import Model
from contfish.api.recording import Recorder
from contfish.control.paths.task import Task
from contfish.control.rival.search import Rival
from contfish.errors import ComputationError, InputError
from contfish.records import PathRecord
from contfish.records.checks import optimality
from contfish.stochastic.diffusion import Diffusion
from contfish.stochastic.hjb.trajectory import best_course
from contfish.stochastic.hjb.validity import check_posed


def rival_of(model: Model, task: Task, recorder: Recorder) -> Rival | None:
    def feedback() -> tuple[np.ndarray, ...] | None:
        start = task.initial.at(np.zeros(1))[0]
        with suppress(ComputationError, InputError):
            check_posed(diffusion := Diffusion(model.spec, {}), start)
            return best_course(diffusion, start, recorder.say)
        return None

    spec = task.space.spec
    is_scalar = len(spec.states) == 1 and not spec.domain and not any(s.final for s in spec.states.values())
    is_scalar &= not model.spec.has_moving_discount  # the task is then an equivalent of the model
    is_scalar &= not (spec.objective and spec.objective.earliest)
    is_scalar &= bool(spec.objective and spec.objective.horizon) or (
        task.space.at({}).discount > 0 and not spec.depends_on_time
    )
    return Rival(task, recorder.say, feedback if is_scalar else None) if Rival.applies(task) else None


@contextmanager
def keeping_on_failure(paths: list[PathRecord], recorder: Recorder) -> Iterator[None]:
    """Paths are stored once they have been compared. If it does not come to that, those found so far are."""
    try:
        yield
    except BaseException:
        for path in paths:
            recorder.put(path)
        raise


def stored(records: list[PathRecord], recorder: Recorder) -> list[PathRecord]:
    """The candidates of a best path, which comes first, with their labels."""
    records = [recorder.put(record) for record in records]
    if optimality(records[0]) == "none" and not records[0].direct:
        recorder.warnings.append(f"{records[0].label}: the best path found is no local optimum; a better exists.")
    return records
