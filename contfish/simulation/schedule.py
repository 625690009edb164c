"""A control as a function of time and place, interpolated from the samples of a path."""

from collections.abc import Callable, Mapping
from functools import cached_property, lru_cache

import numpy as np

from contfish.errors import InputError
from contfish.geometry.tessellation import Tessellation
from contfish.model.expressions.evaluation import evaluate
from contfish.model.outline import Outline, site_masks
from contfish.model.specification import DOMAIN, Specification
from contfish.records import PathRecord
from contfish.space.error.resolution import is_mesh_of, stored_mesh

_DEGREE = 5
_STRIDE = 16

Spread = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Maps the samples of one time, and places, to the values there. A place is x on an interval, else a reference one."""


class Schedule:
    """`samples` has a row for each time. After the last time its last sample holds, or its last `period` repeats.

    Between two times it is a polynomial through the smoothest run of samples (ENO), so no kink or jump rings.
    """

    def __init__(self, t: np.ndarray, samples: np.ndarray, spread: Spread, period: float | None = None) -> None:
        self._spread, self._period = spread, period
        self._samples_at = lru_cache(maxsize=1)(self._interpolated)  # an integrator asks for each time several times
        distinct = np.append(np.diff(t) > 0, True)
        self._t = t[distinct]
        differences, first = samples[distinct], np.arange(max(len(self._t) - 1, 1))
        nodes, coefficients = [self._t[first]], [differences[first]]
        for order in range(1, min(_DEGREE, len(self._t) - 1) + 1):
            differences = np.diff(differences, axis=0) / (self._t[order:] - self._t[:-order])[:, None]
            roughness = np.concatenate([[np.inf], np.abs(differences).max(axis=1), [np.inf]])
            leftward = (roughness[first] <= roughness[first + 1]) & (order > 1)
            first = first - leftward
            nodes.append(self._t[np.where(leftward, first, first + order)])
            coefficients.append(differences[first])
        self._nodes, self._coefficients = np.stack(nodes[:-1] or nodes, axis=1), np.stack(coefficients, axis=1)

    @cached_property
    def breaks(self) -> np.ndarray:
        """Its jumps, its end, and enough of its other times that an integrator passes over no feature."""
        jumps = np.diff(self._t) < 1e-9 * self._t[1:]
        return np.concatenate([self._t[::_STRIDE], self._t[:-1][jumps], self._t[1:][jumps], self._t[-1:]])

    def at(self, t: float, places: np.ndarray) -> np.ndarray:
        return self._spread(self._samples_at(float(t)), places)

    def _interpolated(self, t: float) -> np.ndarray:
        if self._period and t > self._t[-1]:
            t = self._t[-1] - (self._t[-1] - t) % self._period
        t = min(max(t, self._t[0]), self._t[-1])
        piece = min(int(self._t.searchsorted(t, side="right")) - 1, len(self._nodes) - 1)
        first, rest = self._coefficients[piece, 0], self._coefficients[piece, 1:]
        return first + (t - self._nodes[piece]).cumprod()[: len(rest)] @ rest


def schedule(spec: Specification, name: str, path: PathRecord, parameters: Mapping[str, float]) -> Schedule:
    """The course of one control along a path, for a model at these parameters."""
    if not path.series:
        raise InputError(f"{_place(path)}: it was not reached, so it has no controls to follow.")
    found = (_on_region if spec.region else _on_line)(spec, name, path, parameters)
    if found is None:
        raise InputError(
            f"{_place(path)}: it has no control '{name}' that fits {spec.source}. Give {name}=EXPRESSION too."
        )
    return Schedule(path.series["t"], *found, path.target.period if path.target and path.target.is_cycle else None)


def _place(path: PathRecord) -> str:
    return f"policy {path.label}".strip()


def _on_line(
    spec: Specification, name: str, path: PathRecord, parameters: Mapping[str, float]
) -> tuple[np.ndarray, Spread] | None:
    sites, ends = spec.controls[name].sites, np.array([0.0, 1.0])
    if spec.domain:
        ends = np.array([evaluate(end, parameters) for end in spec.domain.extent[0]])
    if "shore" in path.arrays:
        return None
    if spec.domain and sites == (DOMAIN,):
        x, columns = path.profiles.get("x", ends), [path.profiles.get(name)]
        if not np.allclose(x[[0, -1]], ends, rtol=0, atol=1e-9 * (ends[1] - ends[0])):
            raise InputError(
                f"{_place(path)}: it lives on {x[0]:g} to {x[-1]:g}, the model on {ends[0]:g} to {ends[1]:g}."
            )
    else:
        x, columns = ends[: len(sites)], [path.series.get(f"{name}.{site}" if spec.domain else name) for site in sites]
    found = [column for column in columns if column is not None and np.isfinite(column).all()]
    return splined(x, np.column_stack(found)) if len(found) == len(columns) else None


def splined(x: np.ndarray, samples: np.ndarray) -> tuple[np.ndarray, Spread]:
    """The coefficients of a spline in x at each time, from times × places."""
    if len(x) == 1:
        return samples, lambda now, x: now[0]
    from scipy.interpolate import BSpline, make_interp_spline  # slow to import

    spline = make_interp_spline(x, samples.T, min(_DEGREE, len(x) - 1))
    return spline.c.T, lambda now, x: BSpline.construct_fast(spline.t, now, spline.k)(x)


def _on_region(
    spec: Specification, name: str, path: PathRecord, parameters: Mapping[str, float]
) -> tuple[np.ndarray, Spread] | None:
    """A profile's samples are the nodes of the path's mesh at another degree."""
    if "shore" not in path.arrays or name not in path.profiles or path.arrays["nodes"].shape[1] != spec.dimension:
        return None
    mesh, nodes = stored_mesh(path.arrays), path.arrays["nodes"]
    assert spec.region is not None
    assert isinstance(mesh, Tessellation)
    outline = Outline(spec.region, parameters)
    if not is_mesh_of(spec, mesh) or not np.abs(outline.chart.places(mesh.nodes) - nodes).max() <= 1e-7 * np.ptp(nodes):
        raise InputError(f"{_place(path)}: it lives on another domain than {spec.source}.")
    drawn, samples = mesh.opened.with_degree(int(path.arrays["sample_degree"][0])), path.profiles[name]
    held = np.arange(len(drawn.nodes)) if spec.controls[name].sites == (DOMAIN,) else path.arrays["shore"]
    if samples.shape[1] != len(held):
        return None
    sampler = lru_cache(8)(lambda raw: drawn.sampler(np.frombuffer(raw).reshape(-1, spec.dimension))[:, held])
    masks, places = site_masks(spec.region, outline.members(mesh)), mesh.facets.points
    for mask in (masks[site] for site in spec.controls[name].sites if site != DOMAIN):
        if (abs(sampler(places[mask].tobytes())) @ np.isnan(samples[0]) > 1e-6).any():
            raise InputError(
                f"{_place(path)}: '{name}' acts on more of the boundary of {spec.source} than it did there."
            )
    return np.nan_to_num(samples), lambda now, s: sampler(s.tobytes()) @ now
