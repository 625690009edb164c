"""Read a start, a policy and times for a model with `next`."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from contfish.api.inputs.initial import StartStates, read_initial
from contfish.api.inputs.times import checked_times
from contfish.api.results.paths import Path
from contfish.api.results.policies import Ensemble, Policy
from contfish.api.verbs.simulate import rules_of
from contfish.discrete.simulation import Feedback
from contfish.discrete.step import PeriodMap, whole
from contfish.errors import InputError
from contfish.model.expressions.rewriting import ZERO
from contfish.model.expressions.tree import Expression
from contfish.model.layout import TIME
from contfish.model.model import Model
from contfish.model.rules import uses_costate
from contfish.model.specification import DOMAIN, Specification
from contfish.records import PathRecord
from contfish.space.interval.meshing import first_space
from contfish.stochastic.feedback import FeedbackTable


def start_of(model: Model, start: StartStates) -> np.ndarray:
    spec = model.spec
    states = {name: replace(state, sources={DOMAIN: ZERO}) for name, state in spec.states.items()}
    galerkin = first_space(Specification(spec.source, spec.parameters, states)).at({})
    return np.clip(read_initial(model, galerkin, start).at(np.zeros(1))[0], *galerkin.bounds)


def whole_times(times: Iterable[float] | float | None) -> list[int] | None:
    return None if times is None else [whole(time, "times") for time in checked_times(times) or ()]


def rules_with_laws(model: Model, control: Any) -> dict[str, Expression]:
    """A control takes its rule in `control`, else a `law` that uses no costate."""
    laws = {name: k.law for name, k in model.spec.controls.items() if k.law and not uses_costate(k.law)}
    return laws | rules_of(model, control)


def feedback_of(model: Model, step: PeriodMap, control: Any, policy: Any) -> Feedback:
    """Each control takes its rule in `control`, else follows the `policy`, else takes its law."""
    spec = model.spec
    rules = rules_with_laws(model, control) if policy is None else rules_of(model, control)
    free = [name for name in spec.controls if name not in rules]
    if policy is None and free:
        raise InputError(
            f"{spec.source}, controls.{free[0]}: a simulation needs a policy for it. "
            f"Give the control as {free[0]}=EXPRESSION, or give a path or a result of hjb as the policy."
        )
    ruled = step.compiled([rules.get(name, ZERO) for name in spec.controls])
    if policy is None:
        return lambda x, t: ruled(x, t=t)
    if not isinstance(policy, Policy | Path) or isinstance(policy, Ensemble):
        raise InputError(
            f"policy: expected a path or a result of hjb, not {type(policy).__name__}. Expressions go in `control`."
        )
    if not free:
        raise InputError(f"policy: {spec.source} has no control left for it to set.")
    table = (_of_grid if isinstance(policy, Policy) else _of_course)(spec, policy._record, free)
    columns = [[*spec.controls].index(name) for name in free]

    def feedback(x: np.ndarray, t: int) -> np.ndarray:
        u = ruled(x, t=t)
        u[:, columns] = table.at(x, float(t))
        return u

    return feedback


def _of_grid(spec: Specification, record: PathRecord, free: list[str]) -> FeedbackTable:
    arrays = record.arrays
    own = [name.removesuffix(".start") for name in arrays if name.endswith(".start")]
    if own != list(spec.states) or not set(free) <= set(arrays):
        raise InputError(f"policy {record.label}: its states and controls are not those of {spec.source}.")
    return FeedbackTable.of(arrays[TIME], [arrays[name] for name in own], [arrays[name] for name in free])


def _of_course(spec: Specification, record: PathRecord, free: list[str]) -> FeedbackTable:
    """After its last period, the path's last controls hold."""
    if not record.series:
        raise InputError(f"policy {record.label}: it has no controls to follow, since {record.reason}.")
    if missing := [name for name in free if name not in record.series]:
        raise InputError(f"policy {record.label}: it has no control '{missing[0]}', which {spec.source} needs.")
    known = np.isfinite([record.series[name] for name in free]).all(axis=0)
    return FeedbackTable.of(record.series[TIME][known], [], [record.series[name][known] for name in free])
