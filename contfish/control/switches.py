"""The times at which a control reaches or leaves a bound.

A control that acts all over a domain has regions in space and time instead, and is left out.
"""

from collections.abc import Callable, Iterator

import numpy as np

from contfish.control.timemesh import TimeMesh
from contfish.model.specification import DOMAIN
from contfish.space.discretization import END_NODES, Galerkin
from contfish.space.regimes import regimes_at

Course = Callable[[np.ndarray], np.ndarray]
"""Maps times to the unknowns at those times."""

_ZOOM = np.linspace(0, 1, 65)


def switches(galerkin: Galerkin, course: Course, mesh: TimeMesh) -> dict[str, np.ndarray]:
    """For each control, rows of a time and the regime that begins there: −1 on its min, 1 on its max, else 0."""
    found = {}
    times = np.append(mesh.spread(np.arange(6) / 6), mesh.horizon)
    for name, regimes in _regimes(galerkin, course(times), times).items():
        rows = []
        for i in np.flatnonzero(np.diff(regimes)):
            rows += _located(lambda t, name=name: _regimes(galerkin, course(t), t)[name], times[i], times[i + 1])  # type: ignore[misc]
        if lasting := _lasting(rows, regimes[0], mesh.horizon):
            found[name] = np.array(lasting)
    return found


def _lasting(rows: list[list[float]], first: int, horizon: float) -> list[list[float]]:
    """Without the flicker that rounding causes beside a bound, or a regime that begins only at the horizon."""
    kept = [[-np.inf, first]]
    for time, regime in rows:
        if time > (1 - 1e-9) * horizon:
            break
        returns = len(kept) > 1 and regime == kept[-2][1]
        if time - kept[-1][0] < (1e-6 if returns else 1e-10) * time:
            kept.pop()
        if regime != kept[-1][1]:
            kept.append([time, regime])
    return kept[1:]


def aligned(mesh: TimeMesh, found: dict[str, np.ndarray], slack: float) -> TimeMesh | None:
    """The mesh with a break at each switch. None if each has one, to within this share of its elements."""
    times = np.unique([time for rows in found.values() for time, _ in rows])
    times = times[np.diff(times, prepend=-np.inf) > 1e-9 * times]
    if not len(times):
        return None
    room = np.minimum(mesh.lengths[:-1], mesh.lengths[1:])
    offsets = np.abs(mesh.breaks[1:-1, None] - times) / room[:, None]
    if (offsets.min(axis=0, initial=np.inf) < slack).all():
        return None
    return TimeMesh(np.unique([0.0, *mesh.breaks[1:-1][offsets.min(axis=1) > 0.3], *times, mesh.horizon]))


def as_arrays(found: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """As they are kept among a path's arrays."""
    return {f"switches.{name}": rows for name, rows in found.items()}


def _located(
    regimes: Callable[[np.ndarray], np.ndarray], start: float, end: float, depth: int = 5
) -> list[list[float]]:
    """A control may pass from one bound to the other within the interval, so every change is followed."""
    times = start + (end - start) * _ZOOM
    values = regimes(times)
    changes = np.flatnonzero(np.diff(values))[:3]
    if not depth:
        return [[times[i + 1], values[i + 1]] for i in changes]
    return [row for i in changes for row in _located(regimes, times[i], times[i + 1], depth - 1)]


def _regimes(galerkin: Galerkin, rows: np.ndarray, times: np.ndarray) -> dict[str, np.ndarray]:
    spec, nodal, regimes = galerkin.space.spec, galerkin.nodal(rows), {}
    for site, controls in _bounded(galerkin):
        z = galerkin.end_inputs(nodal, END_NODES.get(site, 0), times)
        for name, regime in zip(controls, regimes_at(galerkin, site, z, controls), strict=True):
            label = f"{name}.{site}" if len(spec.controls[name].sites) > 1 else name
            regimes[label] = regime
    return regimes


def _bounded(galerkin: Galerkin) -> Iterator[tuple[str, list[str]]]:
    spec = galerkin.space.spec
    for site in spec.sites:
        controls = [name for name, c in spec.controls.items() if site in c.sites and (c.min or c.max)]
        if controls and not (site == DOMAIN and spec.domain):
            yield site, controls
