"""A stored policy in use: as a table of controls, between its nodes, and where it is valid."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from contfish.errors import InputError
from contfish.model.specification import Specification
from contfish.records import GridRecord, PathRecord
from contfish.simulation.schedule import schedule
from contfish.stochastic.diffusion import Diffusion
from contfish.stochastic.feedback import NO_TABLE, FeedbackTable, down_to
from contfish.stochastic.hjb.grids import StateGrid

_SAMPLES_OF_A_PATH = 20_000  # steps of constant controls, whose error is then below that of Monte Carlo


def table_of(diffusion: Diffusion, policy: PathRecord | GridRecord | None) -> FeedbackTable:
    """The free controls, from a policy of the HJB equation or from the course of a path."""
    spec, free = diffusion.spec, diffusion.free
    check_needed(spec, free, policy)
    if policy is None:
        return NO_TABLE
    if isinstance(policy, PathRecord):
        courses = [schedule(spec, name, policy, {}) for name in free]
        t = policy.series["t"]
        times = np.interp(np.linspace(0, len(t) - 1, _SAMPLES_OF_A_PATH), np.arange(len(t)), t)
        middles = np.append((times[:-1] + times[1:]) / 2, times[-1])
        return FeedbackTable.of(times, [], [np.array([each.at(s, np.zeros(1)) for s in middles]) for each in courses])
    rows, controls = nodes_and_controls(policy, spec, list(diffusion.states), free)
    floors, _ = diffusion.floors(np.array([row[len(row) // 2] for row in rows]))
    return FeedbackTable.of(policy.arrays["t"], *down_to(floors, rows, controls))


def check_needed(spec: Specification, free: Sequence[str], policy: PathRecord | GridRecord | None) -> None:
    """Refuse controls that are left `free` without a policy, and a policy without such controls."""
    if policy is None and free:
        raise InputError(
            f"{spec.source}, controls.{free[0]}: a simulation needs a policy for it. "
            f"Give the control as {free[0]}=EXPRESSION, or give a path or a result of hjb as the policy."
        )
    if policy is not None and not free:
        raise InputError(f"policy: {spec.source} has no control left for it to set.")


def nodes_and_controls(
    policy: GridRecord, spec: Specification, states: list[str], free: Sequence[str]
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    if list(policy.start) != states or not set(free) <= set(policy.arrays):
        raise InputError(f"policy {policy.label}: its states and controls are not those of {spec.source}.")
    return [policy.arrays[name] for name in states], [policy.arrays[name] for name in free]


def valid_range(diffusion: Diffusion, policy: PathRecord | GridRecord | None, start: np.ndarray) -> np.ndarray | None:
    """For each state, the range that paths under a result of hjb must keep to. A start outside it is refused.

    It is open on a side where the controls have become constant. Above a floor, only the start must be within it.
    """
    if not isinstance(policy, GridRecord):
        return None
    arrays, ranges = policy.arrays, []
    controls = [arrays[name] for name in diffusion.free]
    for axis, (name, x, floor) in enumerate(zip(diffusion.states, start, diffusion.floors(start)[0], strict=True)):
        row = arrays[name]
        low, high = arrays.get(f"{name}.valid", row[[0, -1]])
        inner = row[(low <= row) & (row <= high)]
        outer = row <= inner[len(inner) // 10], row >= inner[-1 - len(inner) // 10]
        varies = [any(np.ptp(k.compress(side, axis + 1), axis + 1).any() for k in controls) for side in outer]
        ends = np.where(varies, [low, high], [-np.inf, np.inf])
        if not ends[0] <= x <= ends[1] and x != floor:
            raise InputError(
                f"start, {name}: {x:g} is outside the grid of the policy, which serves {low:.4g} to {high:.4g}. "
                "Solve hjb again from this start."
            )
        ranges.append([-np.inf if floor > -np.inf else ends[0], ends[1]])
    return np.array(ranges)


def interpolated(policy: GridRecord, x: np.ndarray) -> dict[str, float]:
    """The value and the controls at time 0, at these states."""
    arrays, controls = policy.arrays, policy.origin.model.tables.get("controls", ()) if policy.origin.model else ()
    known = {"value": arrays["value"], **{name: arrays[name][0] for name in controls}}
    return {name: _grid(policy).value_at(entries.ravel(), x) for name, entries in known.items()}


def is_accurate_at(policy: GridRecord, x: np.ndarray) -> bool:
    """Whether a policy is accurate at x, to ten times the tolerance or its own error. A grid that the user fixed is."""
    arrays, grid = policy.arrays, _grid(policy)
    if "value.error" not in arrays:
        return True
    if not all(row[0] <= entry <= row[-1] for row, entry in zip(grid.rows, x, strict=True)):
        return False
    value, error = (grid.value_at(arrays[name].ravel(), x) for name in ("value", "value.error"))
    allowed = 10 * max(policy.origin.settings["tolerance"], policy.error)
    return error <= allowed * max(abs(value), 1e-3 * abs(policy.value))


@lru_cache(maxsize=8)
def _grid(policy: GridRecord) -> StateGrid:
    return StateGrid([policy.arrays[name] for name in policy.start])
