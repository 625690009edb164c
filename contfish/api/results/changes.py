"""What `skiba` finds, as users see it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from contfish.api.inputs.model import Model
from contfish.api.results.branches import Branch
from contfish.api.results.paths import Path
from contfish.api.results.points import Point, Provenance
from contfish.api.results.showing import Shown, pen
from contfish.records import BranchRecord, PathRecord, PointRecord, Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class SkibaPoint(Point):
    """A start at which the best target changes. Its `values` are the states there, and `error` is that of `share`."""

    def __init__(self, record: PointRecord, provenance: Provenance, paths: Sequence[PathRecord]) -> None:
        super().__init__(record, provenance)
        self.share = record.share
        self.paths = [Path(path, provenance.source) for path in paths]
        """To the best target before it, and to the best one after."""
        self.targets = [path.target for path in self.paths]


class StartInterval(NamedTuple):
    """Starts from which one target was reached, and the value of the best path to it from each."""

    target: Point | None
    """None for policies that reach no steady state."""
    share: np.ndarray
    value: np.ndarray


class Skiba(Shown):
    """The `points` at which the best target changes along a line of starts, and the `stretches` between them."""

    def __init__(
        self,
        found: BranchRecord,
        paths: Sequence[Sequence[PathRecord]],
        curves: Sequence[tuple[PointRecord | None, BranchRecord]],
        branches: Sequence[BranchRecord],
        model: Model,
    ) -> None:
        self._found, self._paths, self._curves, self._branches = found, paths, curves, branches
        provenance = Provenance(found.origin, model)
        self.points = [SkibaPoint(point, provenance, pair) for point, pair in zip(found.points, paths, strict=True)]
        """In the order of their `share`."""
        self.stretches = [
            StartInterval(Point(target, provenance) if target else None, curve.measure("share"), curve.measure("value"))
            for target, curve in curves
        ]
        self.branches = [Branch(branch, model) for branch in branches]
        """With `vary`, one for each Skiba point."""
        self.warnings = found.warnings

    def plot(self, ax: Any = None, *, x: str | None = None, color: Any = None, label: str | None = None) -> "Figure":
        """The value of each target along the family of starts, and any branches; on `ax`, the values alone."""
        from contfish.views.plots import figures, layout, values

        chosen = pen(ax, color, label)
        if ax is None:
            return figures.figure(self._records, None, x, chosen)
        return layout.render(values.picture([*(c for _, c in self._curves), self._found], None, x, chosen), ax, chosen)

    def __repr__(self) -> str:
        changes = ", ".join(f"{point.kind} at share {point.share:.7g}" for point in self.points)
        return f"<Skiba {self._found.label}: {changes or 'no change of the best target'}>"

    @property
    def _records(self) -> list[Record]:
        return [*(curve for _, curve in self._curves), self._found, *self._branches]
