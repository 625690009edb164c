"""A solution of Bellman's equation as a record, with the arrays that a solution of the HJB equation has."""

from collections.abc import Iterator

import numpy as np

from contfish.discrete.bellman.iteration import response_gain
from contfish.discrete.bellman.refinement import Refined
from contfish.discrete.bellman.stage import RUINED
from contfish.errors import ComputationError, missed
from contfish.model.layout import TIME
from contfish.records import GridKind, GridRecord, Origin

_UNKEPT = 1e-3  # the fraction of the discounted time in breach of a constraint that is more than the spline's blur


def policy_record(result: Refined, origin: Origin) -> GridRecord:
    solution, stage, tolerance = result.solution, result.solution.stage, origin.settings["tolerance"]
    step, grid, is_game = stage.decisions.step, stage.grid, stage.decisions.has_rivals
    spec, is_chosen = step.spec, any(stage.decisions.columns)
    _check_constraints(result)
    totals = np.where((result.values > RUINED).all(axis=1), step.sign * result.values.sum(axis=1), np.nan)
    live = np.isfinite(totals[:-1]).reshape(grid.shape)
    kept = [np.moveaxis(live, i, 0).reshape(count, -1).any(axis=1) for i, count in enumerate(grid.shape)]

    def on_grid(entries: np.ndarray) -> np.ndarray:
        """The entries as a table, without the start, and without the rows of nodes from which no policy has a value."""
        table = entries[..., :-1].reshape(*entries.shape[:-1], *grid.shape)
        for axis, own in enumerate(kept, -len(kept)):
            table = table.compress(own, axis)
        return table

    arrays = {
        TIME: np.arange(len(solution.policies), dtype=float),
        **{name: row[own] for name, row, own in zip(spec.states, grid.rows, kept, strict=True)},
        "value": on_grid(totals),
        **{name: on_grid(solution.policies[..., i]) for i, name in enumerate(spec.controls)},
        **{f"{name}.start": x[None] for name, x in zip(spec.states, stage.x[-1], strict=True)},
        **{f"{name}.range": np.array(axis.span) for name, axis in zip(spec.states, grid.axes, strict=True)},
        "value.error": on_grid(result.errors),
    }
    measures = {"value": float(totals[-1]), "error": result.error}
    for name, sign, values in zip(spec.players, step.signs, result.values.T, strict=False):
        measures[f"players.{name}"] = float(sign * values[-1])
        arrays[f"value.{name}"] = on_grid(np.where(values > RUINED, sign * values, np.nan))
    if step.horizon is not None and solution.undiscounted is not None:
        measures |= {"horizon": float(step.horizon), "undiscounted": step.sign * solution.undiscounted}
    nodes = " × ".join(str(own.sum()) for own in kept) + " nodes"
    reason = f"the {'best' if is_chosen else 'given'} policy, on {nodes}."
    if is_game:
        measures["check.response"] = response_gain(solution)
        which = "that is the limit of ever longer horizons" if step.horizon is None else "by backward induction"
        reason = f"the feedback Nash equilibrium {which}, on {nodes}."
    notes = tuple(_reservations(measures, tolerance))
    return GridRecord(GridKind.HJB, origin, step.parameters, reason, measures, arrays, notes)


def _check_constraints(result: Refined) -> None:
    """Refuse a policy that breaks a constraint. It looks one period ahead for them, which is not always enough."""
    decisions, occupancy = result.solution.stage.decisions, result.solution.occupancy
    spec = decisions.step.spec
    if spec.constraints and any(decisions.columns) and occupancy.in_breach > _UNKEPT * occupancy.time.sum():
        raise ComputationError(
            f"{spec.source}: the policy comes to states from which no control keeps to the constraints in the next "
            "period. Use path, which plans for them further ahead."
        )


def _reservations(measures: dict[str, float], tolerance: float) -> Iterator[str]:
    yield from missed("it", measures["error"], tolerance)
    if (gain := measures.get("check.response", 0.0)) > 20 * max(measures["error"], tolerance):
        yield f"it is no equilibrium: one player's best response to the others' policies gains {gain:.1e}, relative."
