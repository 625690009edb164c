"""The verb `hjb` for a model with `next`: Bellman's equation."""

from typing import Any

from contfish.api.diffusions import Control, described_control
from contfish.api.inputs import arguments, sources
from contfish.api.inputs.initial import StartStates, described
from contfish.api.periods.inputs import rules_with_laws, start_of
from contfish.api.recording import File, Progress, recording
from contfish.api.results.policies import Policy
from contfish.discrete.bellman.refinement import refined
from contfish.discrete.bellman.report import policy_record
from contfish.discrete.bellman.stage import Decisions, obstacle
from contfish.discrete.step import PeriodMap
from contfish.errors import InputError
from contfish.model.model import Model
from contfish.stochastic.noise import is_noisy

TOLERANCE = 1e-4


def bellman(
    model: Model,
    start: StartStates,
    *,
    control: Control = None,
    vary: Any = None,
    at: Any = None,
    method: str = "monotone",
    grid: Any = None,
    tolerance: float | None = None,
    file: File = None,
    progress: Progress = None,
) -> Policy:
    spec, tolerance = model.spec, arguments.tolerance(tolerance, TOLERANCE)
    if vary is not None or at:
        raise InputError("vary: with `next`, hjb traces no branch. Use sweep, to solve at several values.")
    if grid is not None or method != "monotone":
        option = "method" if grid is None else "grid"
        raise InputError(f"{option}: with `next`, hjb has one method, and chooses its own grid. Give a tolerance.")
    step, noisy = PeriodMap(spec, model.parameters), is_noisy(spec, model.parameters)
    if cause := obstacle(step, noisy):
        raise InputError(f"{spec.source}: {cause}")
    decisions, x = Decisions(step, rules_with_laws(model, control)), start_of(model, start)
    settings = {"control": described_control(control) if control else None, "tolerance": tolerance}
    origin = sources.origin_of(model, start=described(start), method=method, **settings)
    with recording(file, progress) as recorder:
        record = recorder.put(policy_record(refined(decisions, x, noisy, tolerance, recorder.say), origin))
    return Policy(record, model)
