"""A phase portrait, as users see it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from contfish.api.results.branches import States
from contfish.api.results.changes import SkibaPoint
from contfish.api.results.showing import pen
from contfish.records.portrait import Curves, PortraitRecord

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Portrait:
    """A phase portrait. Each curve is an array of rows (x, y), and each orbit runs forward in time."""

    def __init__(self, record: PortraitRecord, states: States, changes: Sequence[SkibaPoint]) -> None:
        self._record, self._states, self._changes = record, states, changes

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The window, by the names of its horizontal and its vertical quantity."""
        return {
            name: (low, high)
            for name, (low, high) in zip(self._record.names, self._record.window.T.tolist(), strict=True)
        }

    @property
    def states(self) -> States:
        """The steady states, also those outside the window."""
        return self._states

    @property
    def kinds(self) -> list[str]:
        """The kind of each state: `saddle`, `stable node`, `unstable focus` and so on, `centre` or `degenerate`."""
        return list(self._record.kinds)

    @property
    def nullclines(self) -> dict[str, list[np.ndarray]]:
        """The nullclines, by the quantity that stands still on them."""
        return {name: _copies(curves) for name, curves in self._record.nullclines.items()}

    @property
    def stable_manifolds(self) -> list[np.ndarray]:
        """The two halves of each saddle's."""
        return _copies(self._record.stable_manifolds)

    @property
    def unstable_manifolds(self) -> list[np.ndarray]:
        """The two halves of each saddle's."""
        return _copies(self._record.unstable_manifolds)

    @property
    def stable_cycles(self) -> list[np.ndarray]:
        """The limit cycles of a plain system that are reached from its unstable steady states."""
        return _copies(self._record.stable_cycles)

    @property
    def unstable_cycles(self) -> list[np.ndarray]:
        """The cycles that are reached from its stable steady states, backwards in time."""
        return _copies(self._record.unstable_cycles)

    @property
    def orbits(self) -> list[np.ndarray]:
        """The orbit from each start."""
        return _copies(self._record.orbits)

    @property
    def skiba(self) -> list[SkibaPoint]:
        """The states within the window at which the best target changes, as `cf.skiba` gives them."""
        return list(self._changes)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Its reservations, such as Skiba points that could not be found."""
        return self._record.warnings

    def plot(self, ax: Any = None, *, x: str | None = None, color: Any = None, label: str | None = None) -> "Figure":
        """Draw it, with `x` across. With a `color` or a `label` the streamlines are left out, for an overlay."""
        from contfish.views.plots.layout import render
        from contfish.views.plots.portrait import picture

        chosen = pen(ax, color, label)
        return render(picture(self._record, x, chosen), ax, chosen)

    def __repr__(self) -> str:
        return f"<Portrait in {' and '.join(self.ranges)}: {', '.join(self.kinds) or 'no steady state'}>"

    def _repr_png_(self) -> bytes:
        from contfish.views.plots.figures import encoded

        return encoded(self.plot(), "png", 100)


def _copies(curves: Curves) -> list[np.ndarray]:
    return [curve.copy() for curve in curves]
