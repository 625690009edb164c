"""The first time at which a watched condition holds on a finished run, and how near the run comes to it."""

from dataclasses import dataclass

import numpy as np

from contfish.simulation.conditions import Condition
from contfish.simulation.feedback import margin_name
from contfish.simulation.run import Run
from contfish.space.outputs.quantities import Quantities

_MOST_SAMPLES = (200_000, 1000, 100)  # by the dimension of the domain
_PER_STEP = np.linspace(0, 1, 5)[:-1]
_ZOOM = np.linspace(0, 1, 9)
_DIPS = 6  # the lowest local minima among the samples, between which the margin may have crossed 0 unseen


@dataclass(frozen=True)
class Passage:
    """When a condition first holds on a run, and its margins."""

    time: float | None
    """None if the condition never holds."""
    margin: float
    """Its least margin over the run: negative if it ever holds."""
    first: float
    size: float
    """Its margin at the start, and the greatest magnitude of that over the run."""


@np.errstate(all="ignore")
def passage(run: Run, name: str, condition: Condition, to_horizon: bool, allowance: float = 0.0) -> Passage:
    """Follow a condition along each step's interpolant. The run's closed loop must watch it under this name.

    It does not count as holding while its margin is below 0 by less than the `allowance` times its greatest size.
    """
    flow = run.flow
    key = margin_name(name) + (".min" if flow.space.spec.domain else "")

    def margins(t: np.ndarray) -> np.ndarray:
        u = np.clip(run.at(t.ravel())[:, :-1], *(bound[flow.space.fields] for bound in flow.bounds))
        found = Quantities(flow, u, t.ravel()).values()[key].reshape(t.shape)
        return np.where(np.isnan(found), np.inf, found)

    if condition.at_horizon:
        last = float(margins(np.array([run.t]))[0]) if to_horizon and not run.stop else np.inf
        return Passage(run.t if last < 0 else None, last, last, float(np.abs(run.sizes[:-1]).max()))
    steps = np.array(run.times)
    t = np.append(steps[:-1, None] + np.diff(steps)[:, None] * _PER_STEP, run.t)
    t = np.union1d(t[:: 1 + len(t) // _MOST_SAMPLES[min(flow.space.spec.dimension, 2)]], run.t)
    found = margins(t)
    for _ in range(4):
        beside = np.concatenate([[np.inf], found, [np.inf]])
        (dips,) = np.nonzero((found < beside[:-2]) & (found <= beside[2:]))
        dips = dips[np.argsort(found[dips])[:_DIPS]]
        if len(dips):
            low, high = t[np.maximum(dips - 1, 0)], t[np.minimum(dips + 1, len(t) - 1)]
            more = np.sort((low[:, None] + (high - low)[:, None] * _ZOOM).ravel())
            t, kept = np.unique(np.append(t, more), return_index=True)
            found = np.append(found, margins(more))[kept]
    extent = float(found.min()), float(found[0]), float(np.abs(found[np.isfinite(found)]).max(initial=0.0))
    if not found.min() < (level := -allowance * extent[2]):
        return Passage(None, *extent)
    first = int(np.argmax(found < level))
    before, after = t[max(first - 1, 0)], t[first]
    for _ in range(11 if first else 0):
        inner = before + (after - before) * _ZOOM
        first = 1 + int(np.argmax(np.append(margins(inner[1:-1]) < level, True)))
        before, after = inner[first - 1 : first + 1]
    return Passage(float(after), *extent)
