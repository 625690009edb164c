"""Whether a stored policy was made for the start from which it is followed."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from contfish.api.inputs.initial import StartStates, read_initial
from contfish.errors import InputError
from contfish.model.model import Model
from contfish.model.specification import DOMAIN
from contfish.records import PathRecord
from contfish.space.interval.meshing import first_space

Start = Mapping[str, tuple[float, float]]
"""For each state, its value or its mean over the domain, and how far another may lie from that and count as equal."""


def start_of_run(model: Model, start: StartStates) -> Start:
    """It is empty if the start cannot be read, which the run itself reports."""
    galerkin = first_space(model.spec).at({})
    try:
        values = read_initial(model, galerkin, start).at((rule := galerkin.frame.rules[DOMAIN]).points)
    except InputError:
        return {}
    slack = (1e-2 if model.spec.domain else 1e-6) * np.abs(values).max(axis=0)
    means = np.average(values, axis=0, weights=rule.weights)
    return dict(zip(model.spec.states, zip(means.tolist(), slack.tolist(), strict=True), strict=True))


def start_of_stored(record: PathRecord) -> Start:
    states = record.origin.model.tables["states"] if record.origin.model else ()
    firsts = {name: record.series.get(name, record.arrays.get(f"{name}.start")) for name in states}
    slack = 1e-2 if record.profiles else 1e-6
    return {name: (float(row[0]), slack * float(np.abs(row).max())) for name, row in firsts.items() if row is not None}


def same_start(one: Start, other: Start) -> bool:
    return all(abs(one[name][0] - other[name][0]) <= one[name][1] + other[name][1] for name in one if name in other)


def credited(run: PathRecord, policy: PathRecord, model: Model, start: StartStates) -> PathRecord:
    """The record of a run, with the name of the policy that it followed."""
    reason = f"under the policy {policy.label}, {run.reason}" if policy.label else run.reason
    return replace(run, reason=reason, warnings=(*run.warnings, *_reservations(policy, model, start)))


def _reservations(policy: PathRecord, model: Model, start: StartStates) -> Iterator[str]:
    """A best path's controls are a course in time, which is the best one from its own start alone."""
    if policy.kind not in ("canonical", "optimal"):
        return
    if not same_start(own := start_of_stored(policy), start_of_run(model, start)):
        where = ", ".join(f"{name} = {value:.7g}" for name, (value, _) in own.items())
        yield (
            f"the policy is a course in time that was made for the start {where}, and does not respond to this one. "
            "For the best policy from here, use path; for a feedback, hjb."
        )
