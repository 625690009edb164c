"""What a harvest rule loses against the best policy."""

import warnings
from dataclasses import replace
from typing import Any

from contfish.api.inputs.initial import StartStates
from contfish.api.inputs.model import Model
from contfish.api.inputs.variants import Rules
from contfish.api.problems.simulations import has_own_end
from contfish.api.recording import keeping
from contfish.api.verbs.hjb import hjb
from contfish.api.verbs.optimal_path import optimal_path
from contfish.api.verbs.simulate import simulate
from contfish.errors import ComputationError, InputError, ResultWarning
from contfish.progress import Listener
from contfish.records import PathKind, PathRecord

_TWO_STATES = 1e-3  # the tolerance of the HJB equation, at which a grid on two states takes seconds


def with_loss(record: PathRecord, model: Model, start: StartStates, control: Rules, say: Listener) -> PathRecord:
    """The record of a rule's simulation, with the measures of its loss or else the reason why that is not known.

    Both policies are valued by the model's own objective. The record's `time` ends it only if nothing else does.
    """
    assert model.spec.objective is not None
    time, sign = record.origin.settings.get("time"), model.spec.sign
    say("finding the best policy")
    try:
        model = model.cooperating() if model.spec.is_game else model
        if not has_own_end(model):
            model = Model(extends=model, objective={"horizon": time}, name=model.name)
        best, rule = _both(model, start, control, record.kind == PathKind.ENSEMBLE, say)
    except (ComputationError, InputError) as error:
        return replace(record, reason=f"{record.reason} The loss against the best policy is not known: {error}")
    loss = sign * (best.value - rule.value)
    doubt = sum(abs(each.value) * (each.error or 0.0) for each in (best, rule))
    if loss < -10 * doubt - 1e-9 * abs(best.value):
        cause = f"the best one that was found, with the value {best.value:.7g}, is worse than this rule."
        return replace(record, reason=f"{record.reason} The loss against the best policy is not known: {cause}")
    record = record.with_measures(best_value=best.value, loss=max(loss, 0.0), loss_error=doubt)
    return record.with_measures(relative_loss=record.loss / abs(best.value)) if best.value else record


def _both(model: Model, start: StartStates, control: Rules, is_noisy: bool, say: Listener) -> tuple[Any, Any]:
    """The best policy and the rule. They are not stored, and their errors stand for their warnings."""
    with keeping(), warnings.catch_warnings():
        warnings.simplefilter("ignore", ResultWarning)
        if is_noisy:
            tolerance = _TWO_STATES if len(model.spec.states) > 1 else None
            best, rule = (hjb(model, start, control=k, tolerance=tolerance, progress=say) for k in (None, control))
            return best, rule
        path = optimal_path(model, start, progress=say)
        if path.value is None:
            raise ComputationError(path.reason)
        return path, simulate(model, start, control=control)
