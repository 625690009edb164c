"""Sequences of points, as users see them."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from contfish.api.inputs import arguments
from contfish.api.results.points import Point, Provenance, UnknownName
from contfish.api.results.showing import Labelled, Shown, pen
from contfish.errors import InputError
from contfish.records import BranchRecord, End, PointKind, Record, reach
from contfish.records.discounting import restated_point

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from contfish.api.inputs.sources import Source
    from contfish.continuation.parameter import Range
    from contfish.continuation.system import Problem


class Branch(Labelled, Sequence[Point]):
    """Points in their order along a curve. `branch[name]` is an array, and `branch[i]` a point."""

    _record: BranchRecord

    def __init__(self, record: BranchRecord, source: "Source | None" = None) -> None:
        self._record, self._provenance = record, Provenance(record.origin, source)
        self._points = [Point(point, self._provenance, record) for point in record.points]

    @property
    def varied(self) -> tuple[str, ...]:
        """The parameters that change along it."""
        return self._record.varied

    @property
    def ends(self) -> tuple[End, ...]:
        """Why it stops at its first and at its last point. Each is a string, with an `explanation`."""
        return self._record.ends

    @property
    def names(self) -> tuple[str, ...]:
        """What `branch[name]` can give."""
        return self._record.names

    @property
    def points(self) -> list[Point]:
        """All its points, in their order."""
        return list(self._points)

    @property
    def events(self) -> list[Point]:
        """The points that are not `regular`: bifurcations, and those that `at` asked for."""
        return [point for point in self._points if point._record.is_event]

    @property
    def folds(self) -> list[Point]:
        """The events at which it turns back in the parameter."""
        return [point for point in self._points if point.kind == PointKind.FOLD]

    @property
    def branch_points(self) -> list[Point]:
        """The events at which another branch crosses it."""
        return [point for point in self._points if point.kind == PointKind.BRANCH]

    @property
    def hopf_points(self) -> list[Point]:
        """The events at which cycles are born."""
        return [point for point in self._points if point.kind == PointKind.HOPF]

    def __len__(self) -> int:
        return len(self._points)

    @overload
    def __getitem__(self, key: int) -> Point: ...
    @overload
    def __getitem__(self, key: slice) -> list[Point]: ...
    @overload
    def __getitem__(self, key: str) -> np.ndarray: ...
    def __getitem__(self, key: int | slice | str) -> Point | list[Point] | np.ndarray:
        if not isinstance(key, str):
            return self._points[key]
        if key not in self._record.names:
            raise UnknownName(key, self._record.names)
        return self._record.column(key)

    def at(self, /, **where: float) -> list[Point]:
        """Solve at a value of the parameter, wherever the branch passes it, in the branch's order."""
        from contfish.continuation.branches.tracing import solve_at
        from contfish.continuation.parameter import Range

        if not self.varied:
            raise InputError(f"at: no parameter varies along {self.label}.")
        if len(where) != 1 or not set(where) <= set(self.varied):
            raise InputError(f"at: give one value of {' or '.join(self.varied)}, as in at({self.varied[0]}=0.5).")
        ((name, value),) = where.items()
        limits = Range(*self._record.origin.settings["ranges"][name])
        problem = self._problem(name, limits)
        found = solve_at(problem, self._record.points, self[name], arguments.number(value, "at"), limits)
        return [Point(restated_point(point), self._provenance) for point in found]

    def plot(
        self, y: str | None = None, x: str | None = None, ax: Any = None, *, color: Any = None, label: str | None = None
    ) -> "Axes":
        """Draw the quantity `y` against `x`: by default, the first state against the parameter."""
        from contfish.views.plots.diagram import diagram

        return diagram([self._record], y, x, ax, pen(ax, color, label))

    def __repr__(self) -> str:
        events = ", ".join(point.kind for point in self.events) or "no events"
        return f"<Branch {self.label} in {', '.join(self.varied)}: {len(self)} points; {events}>"

    def _problem(self, name: str, limits: "Range") -> "Problem":
        from contfish.api.problems.branches import problem_of

        return problem_of(self._record, self._provenance.source, name, limits)


class Diagram(Shown, list[Branch]):
    """Several branches."""

    def __init__(self, branches: Iterable[Branch] = (), warnings: Iterable[str] = ()) -> None:
        super().__init__(branches)
        self.warnings = tuple(warnings)
        """Reservations about the whole, such as a limit that cut the search short."""

    @property
    def events(self) -> list[Point]:
        """The events of all its branches."""
        return [point for branch in self for point in branch.events]

    def plot(
        self, y: str | None = None, x: str | None = None, ax: Any = None, *, color: Any = None, label: str | None = None
    ) -> "Figure":
        """Draw the branches together or, for curves in two parameters, the regions between them."""
        from contfish.api.problems.census import census
        from contfish.views.plots.diagram import diagram
        from contfish.views.plots.figures import figure

        records = [branch._record for branch in self]
        if ax is None:
            counting = partial(census, source=self[0]._provenance._source if self else None)
            return figure(records, y, x, pen(ax, color, label), counting)
        diagram(records, y, x, ax, pen(ax, color, label))
        return ax.figure

    @property
    def _records(self) -> list[Record]:
        return [branch._record for branch in self]


class States(Labelled, list[Point]):
    """Steady states, from the best to the worst."""

    def __init__(self, record: BranchRecord, source: "Source | None" = None) -> None:
        self._record, provenance = record, Provenance(record.origin, source)
        super().__init__(Point(point, provenance) for point in record.points)

    def plot(
        self, y: str | None = None, ax: Any = None, *, x: str | None = None, color: Any = None, label: str | None = None
    ) -> "Figure":
        """Draw each quantity, or `y` alone: as profiles on a domain, and else as levels."""
        from contfish.views.plots.profiles import profiles

        return profiles([point._record for point in self], self._record.origin, y, ax, x, pen(ax, color, label))


class Reachable(Labelled):
    """The end states that the controls can bring about."""

    _record: BranchRecord

    def __init__(self, record: BranchRecord) -> None:
        self._record = record

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The least and the greatest end of each state, whatever becomes of the others."""
        return reach.ranges(self._record)

    @property
    def outline(self) -> dict[str, np.ndarray]:
        """For the two chosen states, the corners of what they can reach together, anticlockwise."""
        return reach.outline(self._record)

    def plot(self, ax: Any = None, *, x: str | None = None, color: Any = None, label: str | None = None) -> "Figure":
        """Draw the outline of the two chosen states, or else each state's range."""
        from contfish.views.plots.layout import render
        from contfish.views.plots.reach import picture

        chosen = pen(ax, color, label)
        return render(picture(self._record, None, x, chosen), ax, chosen)

    def __repr__(self) -> str:
        listed = ", ".join(f"{name} from {low:.7g} to {high:.7g}" for name, (low, high) in self.ranges.items())
        return f"<Reachable {self.label}: {listed}>"
