"""A finished simulation as a record."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from contfish.errors import ComputationError, missed
from contfish.model.layout import PROFIT, TIME
from contfish.model.specification import Specification
from contfish.model.switching import BLUR
from contfish.records import Origin, PathKind, PathRecord
from contfish.simulation.conditions import LIMIT, Condition
from contfish.simulation.convergence import ConvergedRun
from contfish.simulation.feedback import HIDDEN
from contfish.simulation.passages import passage
from contfish.simulation.run import Run
from contfish.simulation.setups import DISCOUNTING
from contfish.space.outputs.quantities import Quantities

_MEANINGLESS = 1e-2


@np.errstate(all="ignore")
def path_record(spec: Specification, outcome: ConvergedRun, origin: Origin) -> PathRecord:
    run, flow = outcome.run, outcome.run.flow
    if not outcome.error < max(_MEANINGLESS, origin.settings["tolerance"]):
        raise ComputationError(
            f"{spec.source}: up to t = {run.t:g}, the two most accurate runs still differ by {outcome.error:.1e}. "
            "The solution may be chaotic, or too steep for its mesh. Simulate less time, or smooth the model."
        )
    t = _times(run)
    t = np.union1d(t[(t == 0) | (t >= outcome.since)], np.minimum(origin.settings.get("times", []), run.t))
    u = np.clip(run.at(t)[:, :-1], *(bound[flow.space.fields] for bound in flow.bounds))
    quantities = Quantities(flow, u, t)
    values = quantities.values()
    series = {TIME: t, **_shown(values)}
    measures = {"error": outcome.error, "horizon": float(run.t)}
    if spec.objective:
        undiscounted = flow.objective(u, t) * np.exp(values.get(DISCOUNTING, 0.0))
        series[PROFIT] = spec.sign * undiscounted
        measures["value"] = float(run.y[-1])
    if (extinction := run.extinction) is not None:
        measures["extinction"] = float(extinction)
    parameters, profiles = _shown(dict(flow.parameters)), _shown(quantities.profiles())
    notes = tuple(_reservations(outcome, origin.settings["tolerance"]))
    record = PathRecord(PathKind.SIMULATION, origin, parameters, None, True, _reason(run), measures, series, profiles)
    return replace(record, arrays=flow.frame.arrays if spec.region else {}, warnings=notes)


def with_passages(record: PathRecord, run: Run, conditions: Mapping[str, Condition], to_horizon: bool) -> PathRecord:
    """The record with the first time at which the limit holds, and at which each constraint is broken."""
    measures, series, notes = dict(record.measures), dict(record.series), list(record.warnings)
    for name, condition in conditions.items():
        # The terms of a constraint such as `debt <= 0` vanish on it, and so leave no room for the run's own error.
        allowance = 0.0 if name == LIMIT else record.origin.settings["tolerance"]
        time = passage(run, name, condition, to_horizon, allowance).time
        if name == LIMIT:
            measures |= {"limit_risk": float(time is not None), "limit_risk_standard_error": 0.0}
            measures |= {} if time is None else {"limit_time": time}
            series["limit.risk"] = 1.0 * (series[TIME] >= (np.inf if time is None else time))
        elif time is not None:
            measures[f"breach.{name}"] = time
            notes.append(f"the policy breaks the constraint '{name}', first at t = {time:.7g}.")
    return replace(record, measures=measures, series=series, warnings=tuple(notes))


def with_players(record: PathRecord, spec: Specification, accounts: Mapping[str, ConvergedRun]) -> PathRecord:
    """The record with each player's value, from a run with that player's objective. `value` is their total."""
    assert spec.objective is not None
    values = {name: float(outcome.run.y[-1]) for name, outcome in accounts.items()}
    signs = {name: spec.sign * spec.players[name].objective.sign for name in values}
    totals = {
        "value": sum(signs[name] * value for name, value in values.items()),
        "error": max(record.error, *(outcome.error for outcome in accounts.values())),
    }
    return replace(record, measures={**record.measures, **totals, **{f"players.{n}": v for n, v in values.items()}})


def _shown(named: dict) -> dict:
    return {name: entry for name, entry in named.items() if not name.startswith(HIDDEN)}


def _times(run: Run) -> np.ndarray:
    """Even times, more of them where the steps were short, and both sides of each break."""
    steps = np.array(run.times)
    most, parts = ((20_000, 200), (400, 200), (50, 50))[min(run.flow.space.spec.dimension, 2)]
    count, even = min(len(steps), most), np.linspace(0, run.t, parts + 1)
    dense = steps[np.linspace(0, len(steps) - 1, count).astype(int)]
    dense = dense[np.diff(dense, prepend=0) > 1e-7 * dense]
    smooth = np.union1d(
        even, dense[np.abs(dense - even[np.rint(parts * dense / (run.t or 1)).astype(int)]) > 1e-7 * dense]
    )
    beside = (np.array(run.breaks)[:, None] * (1 + 2 * BLUR * np.array([-1, 1]))).ravel()
    timed = any(used == {TIME} for _, used in run.flow.setup.labels)  # it may end on a jump
    beside = np.append(beside, [run.t * (1 - 2 * BLUR)] * timed)
    return np.union1d(smooth[~np.isin(smooth, run.breaks)], [*beside[beside < run.t], run.t])


def _reason(run: Run) -> str:
    if run.stop:
        where = " somewhere on the domain" if run.flow.space.spec.domain else ""
        return f"'{run.flow.names[run.stop.state]}' reached its {run.stop.bound}{where} at t = {run.t:.7g}."
    absorbed = (f"'{name}' was absorbed at its min at t = {t:.7g}" for name, t in run.flow.absorbed.items())
    return "; ".join([f"it ran to t = {run.t:.7g}", *absorbed]) + "."


def _reservations(outcome: ConvergedRun, tolerance: float) -> Iterator[str]:
    if outcome.run.stop:
        yield f"{_reason(outcome.run)} The model is not valid beyond, so the simulation and its value end there."
    if outcome.blur:
        yield (
            "its start does not fit the inflow, and the mesh blurs the front that the current carries. Beside that "
            f"the profiles err by about {outcome.blur:.1e}; the means and the value by {outcome.error:.1e}."
        )
    else:
        yield from missed("it", outcome.error, tolerance)
