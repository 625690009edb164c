"""A phase portrait. Every curve is an array of rows (x, y), in the plane of its two `names`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from contfish.records.origin import Origin
from contfish.records.point import PointRecord

Curves = tuple[np.ndarray, ...]


@dataclass(frozen=True, eq=False)
class PortraitRecord:
    """The steady states and the curves of a phase portrait."""

    origin: Origin
    names: tuple[str, str]
    window: np.ndarray
    """The rows (x, y) of its lower left and its upper right corner."""
    field: np.ndarray
    """The rates on a uniform grid over the window, indexed [x, y, quantity]. NaN where the model has none."""
    nullclines: Mapping[str, Curves]
    """By the quantity that stands still on them."""
    states: tuple[PointRecord, ...]
    kinds: tuple[str, ...]
    """Of each steady state, as `saddle` or `stable focus`."""
    stable_manifolds: Curves
    """Like all orbits, they run forward in time."""
    unstable_manifolds: Curves
    stable_cycles: Curves
    unstable_cycles: Curves
    orbits: Curves
    """From the given starts."""
    skiba: tuple[PointRecord, ...] = ()
    """The states at which the best target changes."""
    best_paths: Curves = ()
    """From each of these, to either side."""
    warnings: tuple[str, ...] = ()

    def turned(self) -> Self:
        """The portrait with its axes exchanged."""

        def swapped(curves: Curves) -> Curves:
            return tuple(curve[:, ::-1] for curve in curves)

        return replace(
            self,
            names=(self.names[1], self.names[0]),
            window=self.window[:, ::-1],
            field=self.field.swapaxes(0, 1)[..., ::-1],
            nullclines={name: swapped(self.nullclines[name]) for name in reversed(self.names)},
            stable_manifolds=swapped(self.stable_manifolds),
            unstable_manifolds=swapped(self.unstable_manifolds),
            stable_cycles=swapped(self.stable_cycles),
            unstable_cycles=swapped(self.unstable_cycles),
            orbits=swapped(self.orbits),
            best_paths=swapped(self.best_paths),
        )
