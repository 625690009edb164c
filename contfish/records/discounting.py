"""Results of a problem with a moving discount δ, restated for the model as it is written.

They were computed for one of the equivalent problems of `contfish.model.discounting`, which a hidden quantity tells.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar, cast

import numpy as np

from contfish.records.branch import BranchRecord
from contfish.records.grid import Record
from contfish.records.path import PathRecord
from contfish.records.point import PointRecord

DISCOUNT = "<discount>"
"""δ, in a result whose time is τ = ∫δ dt."""
SURPLUS_DISCOUNT = "<surplus discount>"
"""z, in a result whose earnings and prices lack a factor exp(z)."""

AnyRecord = TypeVar("AnyRecord", bound=Record)


def restated(record: AnyRecord) -> AnyRecord:
    if isinstance(record, BranchRecord):
        return cast(AnyRecord, _restated_branch(record))
    return cast(AnyRecord, _restated_path(record)) if isinstance(record, PathRecord) else record


def _restated_branch(branch: BranchRecord) -> BranchRecord:
    """The branch in the model's own time. Where δ is negative, τ runs backwards, and a steady state has no value."""
    points = [restated_point(point) for point in branch.points if point.values.get(DISCOUNT, 1.0) > 0]
    return branch if points == list(branch.points) else replace(branch, points=tuple(points))


def _restated_path(record: PathRecord) -> PathRecord:
    if record.target and DISCOUNT in record.target.values:
        # A cycle's means and period are those of the other time.
        record = replace(record, target=None if record.target.is_cycle else restated_point(record.target))
    if DISCOUNT in record.series:
        return _in_own_time(record)
    return _in_current_value(record) if SURPLUS_DISCOUNT in record.series else record


def restated_point(point: PointRecord) -> PointRecord:
    if DISCOUNT not in point.values or point.is_cycle:
        return point
    discount = point.values[DISCOUNT]
    return replace(
        point,
        values=_scaled(point.values, discount, _is_profit),
        profiles=_scaled(point.profiles, discount, _is_profit),
        measures=_scaled(point.measures, discount, lambda name: name == "frequency"),
        arrays=_scaled(point.arrays, discount, lambda name: name == "eigenvalues"),
    )


def _in_own_time(path: PathRecord) -> PathRecord:
    from scipy.interpolate import CubicSpline

    tau, discount = path.series["t"], path.series[DISCOUNT]
    apart = np.diff(tau, prepend=-np.inf) > 1e-9 * tau  # both sides of a jump are sampled, and δ has none
    clock = CubicSpline(tau[apart], 1 / discount[apart]).antiderivative()

    def told(text: str) -> str:
        return re.sub(r"(?<=\bt = )\d[\d.]*(?:e[+-]\d+)?(?<!\.)", lambda time: f"{clock(float(time[0])):.3g}", text)

    switches = {name: np.column_stack([clock(rows[:, 0]), rows[:, 1:]]) for name, rows in _switches(path).items()}
    return replace(
        path,
        series=_scaled(path.series, discount, _is_profit) | {"t": clock(tau)},
        profiles=_scaled(path.profiles, discount[:, None], _is_profit),
        measures={name: float(clock(x)) if name == "horizon" else x for name, x in path.measures.items()},
        arrays=switches,
        reason=told(path.reason),
        warnings=tuple(map(told, path.warnings)),
    )


def _in_current_value(path: PathRecord) -> PathRecord:
    def is_price(name: str) -> bool:
        return _is_profit(name) or name.startswith("lambda_")

    series, factor = path.series, np.exp(path.series[SURPLUS_DISCOUNT])
    profiles = _scaled(path.profiles, factor[:, None], is_price)
    return replace(path, series=_scaled(series, factor, is_price), profiles=profiles, arrays=_switches(path))


def _switches(path: PathRecord) -> dict[str, np.ndarray]:
    """The discrete solution is left out: it is that of the equivalent problem."""
    return {name: rows for name, rows in path.arrays.items() if name.startswith("switches.")}


def _is_profit(name: str) -> bool:
    return name.partition(".")[0] == "profit"


def _scaled(named: Mapping[str, Any], factor: Any, chosen: Callable[[str], bool]) -> dict[str, Any]:
    shown = (name for name in named if DISCOUNT not in name and SURPLUS_DISCOUNT not in name)
    return {name: named[name] * factor if chosen(name) else named[name] for name in shown}
