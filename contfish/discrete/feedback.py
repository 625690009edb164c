"""The controls of each period, from rules and from a stored policy."""

from collections.abc import Mapping

import numpy as np

from contfish.discrete.simulation import Feedback
from contfish.discrete.step import PeriodMap
from contfish.errors import InputError
from contfish.model.expressions.rewriting import ZERO
from contfish.model.expressions.tree import Expression
from contfish.model.layout import TIME
from contfish.model.specification import Specification
from contfish.records import GridRecord, PathRecord
from contfish.stochastic.feedback import FeedbackTable
from contfish.stochastic.policies import check_needed, nodes_and_controls


def feedback_of(step: PeriodMap, rules: Mapping[str, Expression], policy: PathRecord | GridRecord | None) -> Feedback:
    """The feedback in which each control takes its rule or, if it has none, follows the policy."""
    spec = step.spec
    free = [name for name in spec.controls if name not in rules]
    check_needed(spec, free, policy)
    ruled = step.compiled([rules.get(name, ZERO) for name in spec.controls])
    if policy is None:
        return lambda x, t: ruled(x, t=t)
    if isinstance(policy, GridRecord):
        table = FeedbackTable.of(policy.arrays[TIME], *nodes_and_controls(policy, spec, list(spec.states), free))
    else:
        table = _of_course(spec, policy, free)
    columns = [[*spec.controls].index(name) for name in free]

    def feedback(x: np.ndarray, t: int) -> np.ndarray:
        u = ruled(x, t=t)
        u[:, columns] = table.at(x, float(t))
        return u

    return feedback


def _of_course(spec: Specification, record: PathRecord, free: list[str]) -> FeedbackTable:
    """After its last period, the path's last controls hold."""
    if not record.series:
        raise InputError(f"policy {record.label}: it has no controls to follow, since {record.reason}.")
    if missing := [name for name in free if name not in record.series]:
        raise InputError(f"policy {record.label}: it has no control '{missing[0]}', which {spec.source} needs.")
    known = np.isfinite([record.series[name] for name in free]).all(axis=0)
    return FeedbackTable.of(record.series[TIME][known], [], [record.series[name][known] for name in free])
