"""A control as a function of time and place, interpolated from the samples of a path."""

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from contfish.errors import InputError
from contfish.model.specification import DOMAIN, Specification
from contfish.records import PathRecord

_DEGREE = 5
_STRIDE = 16


class Schedule:
    """`samples` is times × places. After the last time its last sample holds, or its last `period` repeats.

    Between two times it is a polynomial through the smoothest run of samples (ENO), so no kink or jump rings.
    """

    def __init__(self, t: np.ndarray, x: np.ndarray, samples: np.ndarray, period: float | None = None) -> None:
        self._period = period
        distinct = np.append(np.diff(t) > 0, True)
        self._t, self._spline = t[distinct], make_interp_spline(x, samples[distinct].T, min(_DEGREE, len(x) - 1))
        differences, first = self._spline.c.T, np.arange(max(len(self._t) - 1, 1))
        nodes, coefficients = [self._t[first]], [differences[first]]
        for order in range(1, min(_DEGREE, len(self._t) - 1) + 1):
            differences = np.diff(differences, axis=0) / (self._t[order:] - self._t[:-order])[:, None]
            roughness = np.concatenate([[np.inf], np.abs(differences).max(axis=1), [np.inf]])
            leftward = (roughness[first] <= roughness[first + 1]) & (order > 1)
            first = first - leftward
            nodes.append(self._t[np.where(leftward, first, first + order)])
            coefficients.append(differences[first])
        self._nodes, self._coefficients = np.stack(nodes[:-1] or nodes, axis=1), np.stack(coefficients, axis=1)

    @property
    def breaks(self) -> np.ndarray:
        """Its jumps, its end, and enough of its other times that an integrator passes over no feature."""
        jumps = np.diff(self._t) < 1e-9 * self._t[1:]
        return np.concatenate([self._t[::_STRIDE], self._t[:-1][jumps], self._t[1:][jumps], self._t[-1:]])

    def at(self, t: float, x: np.ndarray) -> np.ndarray:
        if self._period and t > self._t[-1]:
            t = self._t[-1] - (self._t[-1] - t) % self._period
        t = min(max(t, self._t[0]), self._t[-1])
        piece = min(int(self._t.searchsorted(t, side="right")) - 1, len(self._nodes) - 1)
        first, rest = self._coefficients[piece, 0], self._coefficients[piece, 1:]
        now = first + np.cumprod(t - self._nodes[piece])[: len(rest)] @ rest
        return BSpline.construct_fast(self._spline.t, now, self._spline.k)(x) if len(now) > 1 else now[0]


def schedule(spec: Specification, name: str, path: PathRecord, ends: tuple[float, float]) -> Schedule:
    """The course of one control along a path, for a model whose domain has these ends."""
    place, sites = f"policy {path.label}".strip(), spec.controls[name].sites
    if not path.series:
        raise InputError(f"{place}: it was not reached, so it has no controls to follow.")
    if spec.domain and sites == (DOMAIN,):
        x, columns = path.profiles.get("x", np.array(ends)), [path.profiles.get(name)]
        if not np.allclose(x[[0, -1]], ends, rtol=0, atol=1e-9 * (ends[1] - ends[0])):
            raise InputError(f"{place}: it lives on {x[0]:g} to {x[-1]:g}, the model on {ends[0]:g} to {ends[1]:g}.")
    else:
        x = np.array(ends[: len(sites)])
        columns = [path.series.get(f"{name}.{site}" if spec.domain else name) for site in sites]
    found = [column for column in columns if column is not None and np.isfinite(column).all()]
    if len(found) < len(columns):
        raise InputError(f"{place}: it has no control '{name}' that fits {spec.source}. Give {name}=EXPRESSION too.")
    period = path.target.measures.get("period") if path.target else None
    return Schedule(path.series["t"], x, np.column_stack(found), period)
