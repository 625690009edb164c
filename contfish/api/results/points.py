"""A solved point, as users see it."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from contfish.api.inputs.model import Model
from contfish.api.results.showing import Shown, measure, pen
from contfish.errors import InputError, suggestion
from contfish.records import BranchKind, BranchRecord, Origin, PointRecord, Record
from contfish.views.region.tiling import mesh_of

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation
    from matplotlib.figure import Figure

    from contfish.api.inputs.sources import Source


class Provenance:
    """What a result was computed from. One that was read from a file rebuilds its model when asked."""

    def __init__(self, origin: Origin, source: "Source | None" = None) -> None:
        self.origin, self._source = origin, source

    @cached_property
    def source(self) -> "Source":
        if self._source is not None:
            return self._source
        if self.origin.model is None:
            raise InputError(
                "this result came from Python functions, which a file cannot hold. "
                "Pass them again, as in cf.trace(equations, name, range, start=result)."
            )
        return Model.from_record(self.origin.model)


class UnknownName(InputError, KeyError):
    """Raised by `result[name]`, and so a KeyError too."""

    def __init__(self, name: object, known: Any) -> None:
        advice = suggestion(str(name), known) or f" There are: {', '.join(known) or 'none'}."
        super().__init__(f"unknown name {name!r}.{advice}")

    def __str__(self) -> str:
        return str(self.args[0])


class Point(Shown):
    """A steady state or a cycle. `point[name]` is any of its parameters, values or measures."""

    defect = measure("defect", "For a control problem: how many stable directions it lacks. 0 is a saddle point.", int)
    unstable = measure("unstable", "For a plain system: how many eigenvalues or multipliers are unstable.", int)
    value = measure("value", "The objective's value for staying here. None without an objective or a discount.", float)
    error = measure("error", "The estimated relative error of discretization. None where there is none.", float)
    beaten = measure("beaten", "For a target of `optimal_path`: whether it pays to leave it for another.", bool)
    multiplicity = measure("multiplicity", "At a branch point or a Hopf point: how many modes are critical.", int)
    frequency = measure("frequency", "At a Hopf point: the angular frequency of the cycles that are born.", float)
    period = measure("period", "Of a cycle.", float)

    def __init__(self, record: PointRecord, provenance: Provenance, branch: BranchRecord | None = None) -> None:
        self._record, self._provenance, self._branch = record, provenance, branch

    @property
    def label(self) -> str:
        """Its name in a result file, such as `b1/pt14`."""
        return self._record.label

    @property
    def kind(self) -> str:
        """`regular`, or its event: `fold`, `branch`, `hopf`, `at` and so on."""
        return str(self._record.kind)

    @property
    def parameters(self) -> dict[str, float]:
        """The value of each."""
        return dict(self._record.parameters)

    @property
    def values(self) -> dict[str, float]:
        """States, costates, controls, definitions and profit, as in `v`, `v.left` and `v.max`."""
        return dict(self._record.values)

    @property
    def players(self) -> dict[str, float]:
        """Each player's part of the `value`. Empty for a model without players."""
        return self._record.players

    @property
    def switches(self) -> dict[str, list[tuple[float, str]]]:
        """On an interval, for each control: the places x at which it goes to its `min`, its `max` or the `interior`."""
        if "x" not in self._record.profiles or "controls" not in getattr(self._provenance.origin.model, "tables", ()):
            return {}
        from contfish.api.problems.zones import switches_in_space

        return switches_in_space(self._record, self.model)

    @property
    def family(self) -> int:
        """The dimension of the continuum of steady states that it belongs to; 0 if it is isolated."""
        return self._record.family

    @property
    def criticality(self) -> str | None:
        """`supercritical` or `subcritical`, at a Hopf point."""
        lyapunov = self._record.lyapunov
        return "supercritical" if lyapunov < 0 else "subcritical" if lyapunov > 0 else None

    @property
    def eigenvalues(self) -> np.ndarray:
        """The leading ones. For a control problem, those from the defect's down."""
        return self._record.arrays.get("eigenvalues", np.empty(0, complex)).copy()

    @property
    def multipliers(self) -> np.ndarray:
        """A cycle's Floquet multipliers."""
        return self._record.arrays.get("multipliers", np.empty(0, complex)).copy()

    @property
    def u(self) -> np.ndarray:
        """The unknowns: a vector for Equations and an ODE, and nodes × fields on a domain."""
        solution = self._record.arrays["solution"]
        return solution[0].copy() if len(solution) == 1 else solution.copy()

    @property
    def profiles(self) -> dict[str, np.ndarray]:
        """Samples of each quantity on the domain, over its coordinates; on a cycle, over `t` too."""
        return {name: profile.copy() for name, profile in self._record.profiles.items()}

    @property
    def model(self) -> "Source":
        """What it solves, with its parameters set."""
        from contfish.api.inputs.sources import at_parameters

        return at_parameters(self._provenance.source, self._record.parameters)

    def __getitem__(self, name: str) -> float:
        known = {**self._record.measures, **self._record.values, **self._record.parameters}
        if name not in known:
            raise UnknownName(name, known)
        return known[name]

    @overload
    def derivatives(self) -> dict[str, dict[str, float]]: ...
    @overload
    def derivatives(self, parameter: str) -> dict[str, float]: ...
    def derivatives(self, parameter: str | None = None) -> Any:
        """The derivative of each value, and of `value`, with respect to a parameter; or by parameter, for each.

        An event moves with the parameter, and the one in which it was found is among the quantities.
        """
        from contfish.api.problems.derivatives import of_point

        return of_point(self._record, self._provenance.origin, self._branch, self.model, parameter)

    @property
    def mesh(self) -> dict[str, np.ndarray]:
        """The mesh of a region: `cells`, `facets` and `shore` as indices of the profiles' places, and its `nodes`."""
        return mesh_of(self._record.arrays)

    def plot(
        self, y: str | None = None, ax: Any = None, *, x: str | None = None, color: Any = None, label: str | None = None
    ) -> "Figure":
        """Draw each quantity, or `y` alone: over space, or for a cycle over time. With `x`, in the phase plane."""
        from contfish.views.plots.profiles import profiles

        return profiles([self._record], self._provenance.origin, y, ax, x, pen(ax, color, label))

    def animate(self, y: str | None = None) -> "FuncAnimation":
        """A cycle on a domain as a matplotlib animation, to `save("a.gif")` or to show by `to_jshtml()`."""
        from contfish.views.plots.animation import Film

        return Film(self._record, self._provenance.origin, y).animation()

    def __repr__(self) -> str:
        shown = {**dict(list(self._record.values.items())[:1]), **self._record.measures}
        shown.pop("error", None)
        return f"<Point {self.label} {self.kind}: {', '.join(f'{k}={v:.8g}' for k, v in shown.items())}>"

    def _repr_html_(self) -> str:
        from contfish.views.text import markup, tables

        return markup.as_html([tables.point(self._record, self._provenance.origin)])

    @property
    def _records(self) -> list[Record]:
        """The point as it is read from a file: its branch with no other point, and no ends."""
        kind, varied = (self._branch.kind, self._branch.varied) if self._branch else (BranchKind.STATES, ())
        label = self.label.partition("/")[0]
        return [BranchRecord(kind, self._provenance.origin, varied, (self._record,), label=label)]
