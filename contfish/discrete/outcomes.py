"""Simulations of a model with `next`, as records."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from contfish.discrete.simulation import Iteration, Period, course, reported
from contfish.model.layout import TIME
from contfish.progress import Listener
from contfish.records import Origin, PathKind, PathRecord
from contfish.simulation.conditions import LIMIT
from contfish.stochastic.montecarlo.ensemble import QUANTILES, standard_error


def path_record(run: Iteration, origin: Origin, say: Listener) -> PathRecord:
    """The record of a run with one path and no shocks."""
    (series, gone), step = course(run, say), run.step
    end = int(series[TIME][-1])
    measures = {"error": run.error, "horizon": float(end), **_accounts(run)}
    measures |= {"extinction": float(min(gone.values()))} if gone else {}
    notes = list(_held_back(run))
    for name, first in zip(run.conditions, run.firsts[0].tolist(), strict=True):
        if name == LIMIT:
            measures |= {"limit_risk": float(first <= end), "limit_risk_standard_error": 0.0}
            measures |= {"limit_time": first} if first <= end else {}
            series["limit.risk"] = 1.0 * (series[TIME] >= first)
        elif first <= end:
            measures[f"breach.{name}"] = first
            notes.append(f"the policy breaks the constraint '{name}', first at t = {first:.0f}.")
    absorbed = (f"'{name}' was absorbed at its min at t = {t}" for name, t in gone.items())
    reason = "; ".join([f"it ran to t = {end}", *absorbed]) + "."
    return PathRecord(
        PathKind.SIMULATION, origin, step.parameters, None, True, reason, measures, series, {}, {}, tuple(notes)
    )


@np.errstate(invalid="ignore")
def ensemble_record(
    run: Iteration, rival: Iteration | None, times: Collection[int] | None, origin: Origin, say: Listener
) -> PathRecord:
    """The record of many paths, with statistics at these `times`, or else in every period.

    The `rival` has the policy to compare with.
    """
    step, rows = run.step, []
    for period in reported(run, say):
        if times is None or period.t in times:
            rows.append(dict(_statistics(run, period)))
    outcomes: dict[str, Any] = {"extinction_risk": 1.0 * period.extinct.any(axis=1)}
    if step.spec.objective:
        outcomes["value"] = step.sign * run.values.sum(axis=1)
        if run.end is not None:
            outcomes["undiscounted"] = step.sign * run.undiscounted.sum(axis=1)
    if rival:
        for _ in reported(rival, say):
            pass
        outcomes["difference"] = outcomes["value"] - step.sign * rival.values.sum(axis=1)
    met = dict(zip(run.conditions, 1.0 * np.isfinite(run.firsts).T, strict=True))
    outcomes |= {"limit_risk": met.pop(LIMIT)} if LIMIT in met else {}
    measures = {"paths": run.paths, "horizon": float(period.t), "error": run.error, **_accounts(run)}
    for name, entries in outcomes.items():
        measures[name] = float(entries.mean())
        measures["standard_error" if name == "value" else f"{name}_standard_error"] = float(standard_error(entries))
    measures |= {f"breach_risk.{name}": float(broken.mean()) for name, broken in met.items()}
    arrays = {name: entries for name, entries in outcomes.items() if name in ("value", "undiscounted", "limit_risk")}
    arrays |= dict(zip(step.spec.states, period.x.T.copy(), strict=True))
    series = {name: np.array([row[name] for row in rows]) for name in (rows[0] if rows else ())}
    breaches = (
        f"the policy breaks the constraint '{name}' on {broken.sum():.0f} of {run.paths} paths."
        for name, broken in met.items()
        if broken.any()
    )
    reason, notes = f"{run.paths} path{'s' * (run.paths > 1)} ran to t = {period.t}.", (*_held_back(run), *breaches)
    return PathRecord(
        PathKind.ENSEMBLE, origin, step.parameters, None, True, reason, measures, series, {}, arrays, notes
    )


def _accounts(run: Iteration) -> dict[str, float]:
    """The mean value, and each player's."""
    step, gains = run.step, run.values.mean(axis=0)
    if not step.spec.objective:
        return {}
    players = zip(step.spec.players, (step.signs * gains).tolist(), strict=False)
    return {"value": step.sign * float(gains.sum()), **{f"players.{name}": value for name, value in players}}


def _statistics(run: Iteration, period: Period) -> Iterator[tuple[str, float]]:
    yield TIME, float(period.t)
    for name, entries in period.quantities(run.step).items():
        ordered = np.sort(entries)
        yield name, ordered.mean()
        yield f"{name}.sd", standard_error(ordered) * np.sqrt(len(ordered))
        yield from ((f"{name}.q{q:02}", ordered[q * len(ordered) // 100]) for q in QUANTILES)
        yield f"{name}.sample", entries[0]
    yield "extinction.risk", period.extinct.any(axis=1).mean()
    if LIMIT in run.conditions:
        yield "limit.risk", np.isfinite(run.firsts[:, [*run.conditions].index(LIMIT)]).mean()


def _held_back(run: Iteration) -> Iterator[str]:
    if run.held.any():
        where = f"on {run.held.sum()} of {run.paths} paths " if run.paths > 1 else ""
        yield (
            f"{where}a state passed its max, beyond which the model is not valid. It was held there, and the results "
            "rely on that."
        )
