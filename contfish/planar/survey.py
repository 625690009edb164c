"""Everything that a phase portrait shows of a flow, around its steady states."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from contfish.planar.flow import PlanarFlow
from contfish.planar.nullclines import nullclines
from contfish.planar.orbits import Tracer, window_around
from contfish.records.portrait import Curves

NODES = 120
"""Along each side of the window. A piece of a nullcline that fits between them is missed."""

# In windows: an orbit that ends farther away is taken to be unbounded. A start may be tiny beside what grows from it.
_FAR = 10.0
_FAR_FROM_A_START = 1e5


@dataclass(frozen=True)
class PhasePortrait:
    """A flow with its steady states, of which `saddles` have manifolds, and `sources` and `sinks` may have cycles."""

    flow: PlanarFlow
    rests: np.ndarray
    saddles: Sequence[np.ndarray]
    sources: Sequence[np.ndarray] = ()
    sinks: Sequence[np.ndarray] = ()

    def plain_window(self, places: np.ndarray, starts: Sequence[np.ndarray], given: np.ndarray) -> np.ndarray:
        """A window that holds the `places`, and each bounded orbit from a start, a source or a saddle.

        The `given` corners are kept, unless they are NaN.
        """
        places = self._centred(places)
        near = Tracer(self.flow, self.rests, window_around([places], self.flow.bounds), _FAR)
        far = replace(near, margin=_FAR_FROM_A_START)
        beside = [source + 0.02 * np.ptp(near.window, axis=0) for source in self.sources]
        trials = [*map(near.orbit, beside), *self.manifolds(near, stable=False)]
        bounded = [orbit for orbit in trials if not near.has_left(orbit[-1])]
        bounded += [orbit for orbit in map(far.orbit, starts) if not far.has_left(orbit[-1])]
        return np.where(np.isnan(given), window_around([places, *bounded], self.flow.bounds), given)

    def canonical_window(self, places: np.ndarray, given: np.ndarray) -> np.ndarray:
        """A window that holds the `places`, and as much of the stable manifolds as does not flatten them."""
        places = self._centred(places)
        first = np.where(np.isnan(given), window_around([places], self.flow.bounds), given)
        tracer, (left, right) = Tracer(self.flow, self.rests, first), first[:, 0]
        near = [
            half[np.abs(half[:, 0] - (left + right) / 2) < 0.45 * (right - left)]
            for half in self.manifolds(tracer, True)
        ]
        heights = window_around([places, *near], self.flow.bounds)[:, 1]
        return np.column_stack([first[:, 0], np.where(np.isnan(given[:, 1]), heights, given[:, 1])])

    def manifolds(self, tracer: Tracer, stable: bool) -> Curves:
        return tuple(half for saddle in self.saddles for half in tracer.manifold(saddle, stable))

    def cycles(self, tracer: Tracer, stable: bool) -> Curves:
        """The limit cycles, each once, though it may surround several steady states."""
        found: list[np.ndarray] = []
        for rest in self.sources if stable else self.sinks:
            if (cycle := tracer.cycle(rest, stable)) is not None:
                found += [] if any(_coincide(cycle, other) for other in found) else [cycle]
        return tuple(found)

    def field(self, window: np.ndarray) -> tuple[np.ndarray, list[Curves]]:
        """The velocities on a uniform grid over the window, and the nullclines of each quantity.

        The search for these goes one node beyond the window, since a nullcline often lies on its edge.
        """
        axes = window[0] + np.ptp(window, axis=0) * np.arange(-1, NODES + 1)[:, None] / (NODES - 1)
        nodes = self.flow.lift(*axes.T)
        velocities, known = np.full(nodes.shape, np.nan), np.isfinite(nodes).all(axis=-1)
        if known.any():
            velocities[known] = self.flow.velocity(nodes[known])
        curves = [tuple(nullclines(self.flow, nodes, velocities, quantity)) for quantity in (0, 1)]
        velocities[~((nodes >= self.flow.bounds[0]) & (nodes <= self.flow.bounds[1])).all(axis=-1)] = np.nan
        return velocities[1:-1, 1:-1], curves

    def _centred(self, places: np.ndarray) -> np.ndarray:
        """A lone steady state at 0 is seen from both sides."""
        at_zero = (len(self.rests) == 1) & (np.abs(places[0]) <= 1e-9 * np.nanmax(np.abs(places), axis=0))
        return np.vstack([places, np.clip(np.where(at_zero, -places, places), *self.flow.bounds)])


def _coincide(one: np.ndarray, other: np.ndarray) -> bool:
    gaps = [one.min(axis=0) - other.min(axis=0), one.max(axis=0) - other.max(axis=0)]
    return bool((np.abs(gaps) < 0.02 * np.ptp(one, axis=0)).all())
