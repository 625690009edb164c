"""Read a stored policy, and tell whether it was made for the start from which it is followed."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from contfish.api.inputs.initial import StartStates, read_initial
from contfish.api.inputs.model import Model
from contfish.errors import InputError
from contfish.model.expressions.rewriting import ZERO
from contfish.model.specification import DOMAIN, Specification
from contfish.records import GridKind, GridRecord, PathKind, PathRecord
from contfish.space.meshing import first_space

StartLevels = Mapping[str, tuple[float, float]]
"""For each state, its value or its mean over the domain, and how far another may lie from that and count as equal."""
PolicyRecord = PathRecord | GridRecord
"""A course of the controls in time, or a feedback."""

# The relative gaps within which starts are equal. A profile's mean is taken on a first mesh, which may be coarse.
_SAME_NUMBER, _SAME_MEAN = 1e-6, 1e-2


def read_policy(policy: Any, place: str = "policy") -> PolicyRecord | None:
    """The record of a path or of a result of hjb, if one is given."""
    match getattr(policy, "_record", None):
        case GridRecord(kind=GridKind.HJB) as feedback:
            return feedback
        case PathRecord() as course if course.kind != PathKind.ENSEMBLE:
            return course
    if policy is not None:
        raise InputError(
            f"{place}: expected a path or a result of hjb, not {type(policy).__name__}. Expressions go in `control`."
        )
    return None


def start_of_run(model: Model, start: StartStates) -> StartLevels:
    """The levels from which a run starts.

    The mapping is empty if the start cannot be read, which the run itself reports.
    """
    galerkin = first_space(_at_rest(model.spec)).at({})
    try:
        values = read_initial(model, galerkin, start).at((rule := galerkin.frame.rules[DOMAIN]).points)
    except InputError:
        return {}
    slack = (_SAME_MEAN if model.spec.domain else _SAME_NUMBER) * np.abs(values).max(axis=0)
    levels = zip(np.average(values, axis=0, weights=rule.weights).tolist(), slack.tolist(), strict=True)
    states = model.spec.states  # one without a mass follows the others, and has no start
    return {name: level for name, level in zip(states, levels, strict=True) if not states[name].mass}


def _at_rest(spec: Specification) -> Specification:
    """The model's states on its domain, with nothing to move them. A start can be read on it, whatever the model."""
    states = {name: replace(state, sources={DOMAIN: ZERO}, costate_sources={}) for name, state in spec.states.items()}
    return Specification(spec.source, spec.parameters, states, fields=spec.fields, domain=spec.domain)


def start_of_stored(record: PolicyRecord) -> StartLevels:
    if isinstance(record, GridRecord):
        return {name: (value, _SAME_NUMBER * abs(value)) for name, value in record.start.items()}
    states = record.origin.model.tables["states"] if record.origin.model else ()
    rows = {name: record.series[name] for name in states if name in record.series}
    slack = _SAME_MEAN if record.profiles else _SAME_NUMBER
    return {name: (float(row[0]), slack * float(np.abs(row).max())) for name, row in rows.items()}


def same_start(one: StartLevels, other: StartLevels) -> bool:
    return all(abs(one[name][0] - other[name][0]) <= one[name][1] + other[name][1] for name in one if name in other)


def credited(run: PathRecord, policy: PolicyRecord | None, model: Model, start: StartStates) -> PathRecord:
    """The record of a run, with the name of the policy that it followed."""
    if policy is None:
        return run
    reason = f"under the policy {policy.label}, {run.reason}" if policy.label else run.reason
    return replace(run, reason=reason, warnings=(*run.warnings, *_reservations(policy, model, start)))


def _reservations(policy: PolicyRecord, model: Model, start: StartStates) -> Iterator[str]:
    """A best path's controls are a course in time, which is the best one from its own start alone."""
    if not (isinstance(policy, PathRecord) and policy.is_optimized):
        return
    if not same_start(own := start_of_stored(policy), start_of_run(model, start)):
        where = ", ".join(f"{name} = {value:.7g}" for name, (value, _) in own.items())
        yield (
            f"the policy is a course in time that was made for the start {where}, and does not respond to this one. "
            "For the best policy from here, use path; for a feedback, hjb."
        )
