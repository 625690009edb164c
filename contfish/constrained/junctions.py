"""The times at which a constraint on a domain starts or ceases to bind, with their error.

Under a penalty a constraint binds while it is broken anywhere. Those times approach the true ones as a power of the
weight, at the slowest as its root, so they are extrapolated from softer penalties by Aitken's Δ² method.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import brentq

from contfish.constrained.penalties import ACCURACY, PenalizedPath, solved_with
from contfish.control.paths.remeshing import Lost, solved_on
from contfish.control.paths.system import Trajectory
from contfish.control.spaces.kinds import richer_path
from contfish.records.path import OFF, ON, TOUCH

Junctions = dict[str, np.ndarray]
"""For each constraint, rows of a time and ON or OFF."""

_FLICKER = 2  # samples: a breach that comes or goes for no longer is a ripple of the time mesh
_NEIGHBOURS, _PARTS = 2, 3  # so many elements on each side of a junction are divided, each into so many
_ROUNDS = 5
_SOFTER = 4.0  # the ratio of two weights. Each change of a time is then a half to a quarter of the one before
_RATIOS = (0.2, 0.65)  # what that ratio of changes is taken to lie between, with a margin
_SAFETY = 2.0  # a change from refining may understate the error, since the order is low at a junction


def timed(final: PenalizedPath, coarse: PenalizedPath, tolerance: float) -> tuple[Junctions, float]:
    """The junctions of a path that meets the tolerance, and their greatest relative error.

    `coarse` is the same on coarser meshes. Its distance stands in for any part of the error that cannot be measured.
    """
    found = _located(final)
    if not len(times := _times_like(found, found)):
        return found, 0.0
    unknown = np.nan_to_num(np.abs(_times_like(found, _located(coarse)) - times) / times, nan=1.0)

    def attempt(solve: Callable[..., Trajectory], stage: PenalizedPath, *how: Any) -> tuple[PenalizedPath, np.ndarray]:
        try:
            other = replace(stage, path=solve(stage.path, *how))
        except Lost:
            return stage, np.nan * times
        return other, _times_like(found, _located(other))

    in_time = np.nan * times
    for _ in range(_ROUNDS):
        mesh = final.path.system.mesh
        near = np.abs(np.arange(mesh.elements)[:, None] - mesh.located(times)[0]).min(axis=1) <= _NEIGHBOURS
        final, finer = attempt(solved_on, final, ACCURACY, mesh.divided(np.where(near, _PARTS, 1)))
        if np.isnan(finer).any():
            break
        in_time, times = finer - times, finer
        if (np.abs(in_time) < 10 * tolerance * times).all():
            break
    in_space = attempt(richer_path, final, ACCURACY)[1] - times  # only now, since a ripple in time would hide it
    sequence = [times]
    for _ in range(3):
        final, softer = attempt(solved_with, final, final.weights(1 / _SOFTER))
        sequence.append(softer)
    limit, earlier = _aitken(*sequence[:3]), _aitken(*sequence[1:])
    errors = np.abs([in_space, in_time, limit - earlier]) / times
    errors = _SAFETY * np.where(np.isnan(errors), unknown, errors).sum(axis=0)
    limits = iter(np.where(np.isnan(limit), times, limit) + np.nan_to_num(in_space))
    rows = {name: np.array([(time and next(limits), regime) for time, regime in own]) for name, own in found.items()}
    return rows, float(errors.max())


def at_horizon(stage: PenalizedPath) -> dict[str, np.ndarray]:
    """The arrays of the constraints that bind at the horizon alone. The price is that for all of the domain."""
    galerkin, end = stage.path.system.target.galerkin, stage.path.system.mesh.horizon
    values, found = stage.gauge.values(*stage.at(np.array([end]))), dict[str, np.ndarray]()
    for each, (slack,) in zip(stage.own, stage.gauge.slacks(values), strict=True):
        if each.at_horizon and slack < 0:
            amount = galerkin.parameters[each.weight] * galerkin.length * values[each.reported_breach][0]
            found |= {
                f"switches.{each.name}": np.array([[end, TOUCH]]),
                f"jumps.{each.name}": np.array([[end, amount]]),
            }
    return found


def _located(stage: PenalizedPath) -> Junctions:
    def slacks(times: np.ndarray, name: str) -> np.ndarray:
        return stage.gauge.slacks(stage.gauge.values(*stage.at(times)))[[g.name == name for g in stage.own]].min(axis=0)

    times, found = stage.path.system.mesh.times, dict[str, np.ndarray]()
    for name in dict.fromkeys(each.name for each in stage.own if not each.at_horizon):
        broken = slacks(times, name) < 0
        binds = np.convolve(np.pad(broken, _FLICKER, mode="edge"), np.ones(2 * _FLICKER + 1), "valid") > _FLICKER
        rows = [(0.0, ON)] * bool(binds[0])
        for i in np.flatnonzero(np.diff(binds)):
            time = times[i : i + 2].mean()
            if broken[i] != broken[i + 1]:
                time = brentq(lambda t, g=name: slacks(np.array([t]), g)[0], *times[i : i + 2], rtol=1e-8)
            rows.append((time, ON if binds[i + 1] else OFF))
        found |= {name: np.array(rows)} if rows else {}
    return found


def _times_like(wanted: Junctions, found: Junctions) -> np.ndarray:
    """For each of the `wanted` after the start, the time of the nearest of its kind; NaN if there is none."""
    times = []
    for name, rows in wanted.items():
        others = found.get(name, rows[:0])
        for time, regime in rows[rows[:, 0] > 0]:
            alike = others[others[:, 1] == regime, 0]
            times.append(alike[np.abs(alike - time).argmin()] if len(alike) else np.nan)
    return np.array(times)


def _aitken(last: np.ndarray, before: np.ndarray, first: np.ndarray) -> np.ndarray:
    ratio = np.clip(np.nan_to_num((last - before) / (before - first)), *_RATIOS)
    return last + (last - before) * ratio / (1 - ratio)
