"""The times at which a control reaches or leaves a bound.

A control that acts all over a domain or along a shore has zones in space and time instead, and is left out.
"""

from collections.abc import Callable, Iterator

import numpy as np

from contfish.bvp.mesh import TimeMesh
from contfish.model.specification import DOMAIN
from contfish.space.discretization import Galerkin
from contfish.space.outputs.regimes import regimes_at

Sampler = Callable[[np.ndarray], np.ndarray]
"""Maps times to the unknowns at those times."""

_ZOOM, _ZOOMS = np.linspace(0, 1, 24), 8
_MOST_CHANGES = 10_000  # more are the flicker of rounding


def switches(galerkin: Galerkin, course: Sampler, mesh: TimeMesh) -> dict[str, np.ndarray]:
    """Each control's switches: rows of a time and its new regime, −1 on its min, 1 on its max, else 0."""
    found: dict[str, np.ndarray] = {}
    if not any(_bounded(galerkin)):
        return found
    times = np.append(mesh.spread(np.arange(6) / 6), mesh.horizon)
    sampled = _regimes(galerkin, course(times), times)
    regimes = np.array(list(sampled.values()))
    changes = _located(lambda t: np.array(list(_regimes(galerkin, course(t), t).values())), times, regimes)
    for i, name in enumerate(sampled):
        if lasting := _lasting(changes[changes[:, 0] == i, 1:].tolist(), regimes[i, 0], mesh):
            found[name] = np.array(lasting)
    return found


def _lasting(rows: list[list[float]], first: int, mesh: TimeMesh) -> list[list[float]]:
    """The switches without the flicker of rounding beside a bound, or a regime that holds only at an end."""
    kept = [[-np.inf, first]]
    for time, regime in rows:
        if time > (1 - 1e-9) * mesh.horizon:
            break
        if time < 1e-8 * mesh.breaks[1]:
            kept[0][1] = regime
        returns = len(kept) > 1 and regime == kept[-2][1]
        if time - kept[-1][0] < (1e-6 if returns else 1e-10) * time:
            kept.pop()
        if regime != kept[-1][1]:
            kept.append([time, regime])
    return kept[1:]


def aligned(mesh: TimeMesh, found: dict[str, np.ndarray], slack: float) -> TimeMesh | None:
    """The mesh with a break at each switch. None if each has one, to within this fraction of its elements."""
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
    """The switches as they are kept among a path's arrays."""
    return {f"switches.{name}": rows for name, rows in found.items()}


def _located(regimes: Callable[[np.ndarray], np.ndarray], times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Rows of a control, a time and its new regime. `regimes` gives controls × times, and `values` at these times.

    A control may pass from one bound to the other between two times, so up to three changes are followed in each step.
    """
    controls, i = np.nonzero(np.diff(values))
    start, end, before, after = times[i], times[i + 1], values[controls, i], values[controls, i + 1]
    for _ in range(_ZOOMS if len(i) else 0):
        grid = start[:, None] + (end - start)[:, None] * _ZOOM
        own = regimes(grid.ravel()).reshape(len(values), *grid.shape)[controls, np.arange(len(grid))]
        own[:, 0], own[:, -1] = before, after  # rounding must not undo a change that has been seen
        changes = np.diff(own) != 0
        rows, i = np.nonzero(changes & (changes.cumsum(axis=1) <= 3))
        controls, start, end = controls[rows], grid[rows, i], grid[rows, i + 1]
        before, after = own[rows, i], own[rows, i + 1]
        if not 0 < len(rows) < _MOST_CHANGES:
            break
    return np.column_stack([controls, end, after])


def _regimes(galerkin: Galerkin, rows: np.ndarray, times: np.ndarray) -> dict[str, np.ndarray]:
    spec, nodal, regimes = galerkin.space.spec, galerkin.nodal(rows), {}
    for site, controls in _bounded(galerkin):
        z = galerkin.inputs(nodal, times, site)[:, 0]
        for name, regime in zip(controls, regimes_at(galerkin, site, z, controls), strict=True):
            label = f"{name}.{site}" if len(spec.controls[name].sites) > 1 else name
            regimes[label] = regime
    return regimes


def _bounded(galerkin: Galerkin) -> Iterator[tuple[str, list[str]]]:
    spec = galerkin.space.spec
    for site in () if spec.region else spec.sites:
        controls = [name for name, c in spec.controls.items() if site in c.sites and (c.min or c.max)]
        if controls and not (site == DOMAIN and spec.domain):
            yield site, controls
