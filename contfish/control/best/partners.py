"""Each partner's part of a joint value, for a path that is known by its samples alone."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.interpolate import CubicSpline

from contfish.model.expressions.evaluation import evaluate
from contfish.model.expressions.rewriting import ZERO
from contfish.model.specification import DOMAIN
from contfish.records import PathRecord
from contfish.space.discretization import Galerkin
from contfish.space.outputs.accounts import value_measures

_UNEXPLAINED = 1e-3  # of the value. The mean controls of pulses explain less of it, and tell nobody's part


@np.errstate(all="ignore")
def with_player_values(path: PathRecord, galerkin: Galerkin) -> PathRecord:
    """The path of an ODE with `players.NAME`, where these can be told. They add up to its value.

    What is earned after the last sample of an infinite horizon is divided as the last rates are.
    """
    spec = galerkin.space.spec
    if not (spec.objective and spec.players and path.has_value) or spec.domain:
        return path
    objectives, t = [player.objective for player in spec.players.values()], path.series["t"]
    known: dict[str, float | np.ndarray] = {**galerkin.parameters, **path.series}
    factors = galerkin.discount_factor(t)
    rates, salvages = (
        np.array([evaluate(term or ZERO, known) * factors for term in terms])
        for terms in zip(*((each.profits[DOMAIN], each.salvage) for each in objectives), strict=True)
    )
    kinks = [time for name, rows in path.arrays.items() if name.startswith("switches.") for time in rows[:, 0]]
    values = _integrals(t, rates, kinks) + salvages[:, -1]
    signs = np.array([spec.sign * each.sign for each in objectives])
    rest, weights = path.value - signs @ values, np.abs(values) * signs
    if not spec.objective.horizon and signs @ rates[:, -1]:
        weights = rates[:, -1]
        later = 3 * np.abs(weights).sum() / (galerkin.discount or 1 / t[-1])
    else:
        later = 0.0
    if len(values) > 1 and not abs(rest) <= later + _UNEXPLAINED * np.abs(values).sum():
        return path
    values += rest * np.nan_to_num(weights / (signs @ weights))
    found = value_measures(galerkin, dict(zip(spec.players, values.tolist(), strict=True)))
    return replace(path, measures={**path.measures, **found, "value": path.value})


def _integrals(t: np.ndarray, rates: np.ndarray, kinks: list[float]) -> np.ndarray:
    """The integral of each row, by splines between the kinks and the jumps. A jump has a sample on each side."""
    jumps = np.flatnonzero(np.diff(t) < 1e-9 * t[1:])
    cuts = np.unique([0, *jumps, *jumps + 1, *(np.abs(t - time).argmin() for time in kinks), len(t) - 1])
    pieces = (CubicSpline(t[a : b + 1], rates[:, a : b + 1], axis=1).integrate(t[a], t[b]) for a, b in pairwise(cuts))
    return sum(pieces, np.zeros(len(rates)))
