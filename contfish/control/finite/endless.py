"""An infinite horizon without a target: a stock is used up, decays or grows for ever, or the model has a trend in time.

The direct search has found the policy. Up to the time after which little is at stake it becomes a canonical path, whose
end is tied to the policy's own states and costates there. The policy's simulation gives the rest of the value.
"""

from contextlib import suppress
from dataclasses import replace
from typing import cast

import numpy as np

from contfish.bvp.mesh import TimeMesh
from contfish.continuation.scales import field_sizes
from contfish.control.bangbang.limit import refined_path
from contfish.control.direct.fate import Fate
from contfish.control.direct.meshes import shortfalls
from contfish.control.finite.solving import horizon_record, until
from contfish.control.paths.finite import FiniteHorizonTrajectory, tied_system
from contfish.control.paths.remeshing import Lost, solved_on
from contfish.control.paths.task import Task
from contfish.control.rival.seeding import ACCURACY, unknowns
from contfish.records import PathRecord

_UNEVEN = 0.05  # of the rest of the value: what a coarse mesh, and an end that is tied to means, may miss of it
_DOUBT = 0.01  # of the policy's last states, relative
_AGREEMENT = 1e-4


def endless(task: Task, fate: Fate) -> PathRecord | None:
    """The canonical path that belongs to a policy for an ODE or on an interval; None if it cannot be solved."""
    with suppress(Lost), np.errstate(all="ignore"):
        result = refined_path(solved_on(_guess(task, fate), ACCURACY), max(task.tolerance / 100, 1e-13))
        path, valued, last = cast(FiniteHorizonTrajectory, result.path), fate.valued, fate.last_break
        rest = (valued.earnings + np.nan_to_num(valued.gaps))[last:].sum() + valued.remainder
        error = (
            (valued.doubts + shortfalls(valued))[last:].sum() + abs(valued.remainder) + path.gap * abs(path.gap_worth)
        )
        error += _UNEVEN * abs(rest) * bool(task.space.spec.domain)
        record = horizon_record(task, replace(result, error=result.error + error / valued.size), path)
        if record.reached:
            end = np.inf if len(fate.used_up) == len(path.end) else _trusted_until(path)
            return _reported(record, fate.reason, end, path.system.target.sign * rest)
    return None


def _guess(task: Task, fate: Fate) -> FiniteHorizonTrajectory:
    seed, spec = fate.valued.candidate, task.space.spec
    mesh, n = TimeMesh(seed.mesh.breaks[: fate.last_break + 1]), len(spec.states)
    times = np.append(mesh.times, mesh.horizon)
    rows = unknowns(seed, task.space, times)
    used_up = np.zeros(n, bool)
    for contact in () if spec.domain else fate.used_up:
        # From then on the policy's costate is not unique, so it is drawn on in a straight line.
        gone, column = 3 * contact.cell, n + contact.state
        before = np.array([max(gone - 9, 0), max(gone - 4, 1)])
        rows[before[1] :, column] = np.polyval(np.polyfit(times[before], rows[before, column], 1), times[before[1] :])
        rows[gone:, contact.state], used_up[contact.state] = seed.chart.problem.low[contact.state], True
    means = task.space.at({}).nodal(rows, times).mean(axis=1)
    return tied_system(task.space, task.initial, mesh, means, used_up).path(rows[:-1].ravel())


def _trusted_until(path: FiniteHorizonTrajectory) -> float:
    """The time up to which the path would not notice an error in the end that it is tied to."""
    system, target, times = path.system, path.system.target, path.system.mesh.times
    doubted = system.towards(target.pulling(target.stiffness, target.lift * (1 + _DOUBT)))
    moved = doubted.residual(path.u, 1.0) - system.residual(path.u, 1.0)
    changes = system.jacobian(path.u, 1.0).solve(moved).reshape(path.rows.shape)
    # A control that grows has a costate that falls, and so counts by its own size then. One that passes 0 does not.
    sizes = np.maximum.accumulate(np.abs(path.rows))
    so_far, to_come = sizes[:, target.costates], np.maximum.accumulate(np.abs(path.rows[::-1, target.costates]))[::-1]
    sizes[:, target.costates] = np.clip(to_come, _AGREEMENT * so_far, so_far)
    sizes = np.array([field_sizes(row, target.space.fields) for row in sizes])
    apart = (np.abs(changes) > _AGREEMENT * sizes).any(axis=1)
    return float(times[apart.argmax()]) if apart.any() else np.inf


def _reported(record: PathRecord, reason: str, end: float, rest: float) -> PathRecord:
    """The record up to the time `end`, with the `rest` of its value. Arrow's condition proves nothing of that."""
    record = until(record, end)
    measures = {name: figure for name, figure in record.measures.items() if name != "check.concave"}
    measures |= {name: measures[name] + rest for name in ("value", "simulated")}
    return replace(record, reason=reason, measures=measures)
