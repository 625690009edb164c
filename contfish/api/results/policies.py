"""Results under noise, as users see them."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from contfish.api.inputs import arguments
from contfish.api.results.paths import Path
from contfish.api.results.points import Provenance, UnknownName
from contfish.api.results.showing import Labelled, pen
from contfish.errors import InputError
from contfish.records import PathRecord
from contfish.records.checks import Check, checks
from contfish.records.path import switching_stocks
from contfish.records.players import players

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from contfish.api.inputs.sources import Source
    from contfish.model.model import Model
    from contfish.stochastic.hjb.grids import StateGrid


class _OverStates(Labelled):
    """A result that is a function of the states. `result[name]` is one of its arrays."""

    _record: PathRecord

    def __init__(self, record: PathRecord, source: "Source | None" = None) -> None:
        self._record, self._provenance = record, Provenance(record.origin, source)

    @property
    def parameters(self) -> dict[str, float]:
        return dict(self._record.parameters)

    @property
    def error(self) -> float | None:
        """The estimated relative error."""
        return self._measure("error")

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self._record.arrays)

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._record.arrays:
            raise UnknownName(name, self._record.arrays)
        return self._record.arrays[name].copy()

    def plot(
        self, y: str | None = None, ax: Any = None, *, x: str | None = None, color: Any = None, label: str | None = None
    ) -> "Figure":
        from contfish.views.plots.noise import over_states

        return over_states([self._record], y, ax, x, pen(ax, color, label))

    def _measure(self, name: str) -> float | None:
        value = self._record.measures.get(name)
        return None if value is None else float(value)


class Policy(_OverStates):
    """A feedback policy and its value function.

    `policy[state]` holds the grid's nodes, `policy["value"]` the value there at time 0, and `policy[control]` is
    times × nodes, for the times `policy["t"]`.
    """

    @property
    def value(self) -> float:
        """At the start."""
        return float(self._record.measures["value"])

    @property
    def undiscounted(self) -> float | None:
        """What the same policy earns up to a finite horizon, without discounting."""
        return self._measure("undiscounted")

    @property
    def players(self) -> dict[str, float]:
        """Each player's part of the `value`. Empty for a model without players."""
        return players(self._record.measures)

    @property
    def checks(self) -> dict[str, Check]:
        """In a game, `response`: what any player gains by the best response to the others' policies."""
        return checks(self._record)

    @property
    def switch(self) -> float | None:
        """For one state and one bounded control: the stock at which its min and max are equally good at time 0."""
        return self._measure("switch")

    @property
    def switches(self) -> tuple[float, ...]:
        """Every such stock, rising. `switch` is the one nearest to where the stock spends its time."""
        return tuple(stock for stock, _ in switching_stocks(self._record))

    def at(self, /, **where: float) -> dict[str, float]:
        """The value and the controls at time 0, at these states.

        They are interpolated. Where the grid is too coarse for that, or near its end, it is solved again from there.
        """
        tables = self._record.origin.model.tables if self._record.origin.model else {}
        states = list(tables["states"])
        if set(where) != set(states):
            raise InputError(f"at: give a value for {' and '.join(states)}, as in at({states[0]}=0.5).")
        grid, x = self._grid, np.array([arguments.number(where[n], "at") for n in states])
        for name, row, entry in zip(states, grid.rows, x, strict=True):
            if not row[0] <= entry <= row[-1]:
                raise InputError(f"at: {name} = {entry:g} lies outside the grid, {row[0]:g} to {row[-1]:g}.")
        accurate = (each for each in (self, *self._elsewhere) if each._is_accurate_at(x))
        best = next(accurate, None) or self._solved_from(where)
        grid, arrays = best._grid, best._record.arrays
        known = {"value": arrays["value"], **{name: arrays[name][0] for name in tables.get("controls", ())}}
        return {name: grid.value_at(entries.ravel(), x) for name, entries in known.items()}

    @cached_property
    def _grid(self) -> "StateGrid":
        from contfish.stochastic.hjb.grids import StateGrid

        arrays = self._record.arrays
        return StateGrid([arrays[name.removesuffix(".start")] for name in arrays if name.endswith(".start")])

    @cached_property
    def _elsewhere(self) -> list["Policy"]:
        """The solutions from other starts that `at` has needed."""
        return []

    def _is_accurate_at(self, x: np.ndarray) -> bool:
        """To ten times the tolerance, or its own error. A grid that the user fixed is taken as it is."""
        arrays, grid = self._record.arrays, self._grid
        if "value.error" not in arrays:
            return True
        if not all(row[0] <= entry <= row[-1] for row, entry in zip(grid.rows, x, strict=True)):
            return False
        value, error = (grid.value_at(arrays[name].ravel(), x) for name in ("value", "value.error"))
        allowed = 10 * max(self._record.origin.settings["tolerance"], self.error or 0.0)
        return error <= allowed * max(abs(value), 1e-3 * abs(self.value))

    def _solved_from(self, start: dict[str, float]) -> "Policy":
        from contfish.api.verbs.hjb import hjb

        settings, model = self._record.origin.settings, cast("Model", self._provenance.source)
        self._elsewhere.append(hjb(model, start, control=settings["control"], tolerance=settings["tolerance"]))
        return self._elsewhere[-1]

    def __repr__(self) -> str:
        return f"<Policy {self.label}: value {self.value:.7g}>"


class Density(_OverStates):
    """The stationary law of a state: `density["x"]`, `density["x.density"]` and `density["x.cumulative"]`."""

    @property
    def survives(self) -> bool:
        """If it does not, it is drawn to its min, and there are no arrays and no moments."""
        return bool(self._record.measures["survives"])

    @property
    def values(self) -> dict[str, float]:
        """The means of the state, controls, definitions and profit, with `x.sd` and quantiles such as `x.q05`."""
        return {n: float(v) for n, v in self._record.measures.items() if n not in ("survives", "error")}

    def __repr__(self) -> str:
        return f"<Density {self.label}: {self._record.reason}>"


class Ensemble(Path):
    """Many random paths. `ensemble["x"]` is the mean at the times `ensemble.t`.

    Beside each mean are `x.sd`, the quantiles `x.q05`, `x.q25`, `x.q50`, `x.q75` and `x.q95`, and one path, `x.sample`.
    """

    @property
    def standard_error(self) -> float | None:
        """Of `value`."""
        return self._measure("standard_error")

    @property
    def undiscounted(self) -> float | None:
        return self._measure("undiscounted")

    @property
    def extinction_risk(self) -> float:
        """The share of the paths on which a state has been absorbed at its min."""
        return float(self._record.measures["extinction_risk"])

    @property
    def difference(self) -> float | None:
        """Its value less that of the policy `against`, on the same random paths."""
        return self._measure("difference")

    @property
    def difference_standard_error(self) -> float | None:
        return self._measure("difference_standard_error")

    @property
    def outcomes(self) -> dict[str, np.ndarray]:
        """For each path: `value`, `undiscounted` and the final states."""
        return {name: entries.copy() for name, entries in self._record.arrays.items()}

    def __repr__(self) -> str:
        return f"<Ensemble {self.label}: {self.reason}>"

    def plot(
        self,
        y: str | None = None,
        ax: Any = None,
        log_time: bool = False,
        *,
        x: str | None = None,
        color: Any = None,
        label: str | None = None,
    ) -> "Figure":
        from contfish.views.plots.noise import fans

        return fans([self._record], y, ax, log_time, x, pen(ax, color, label))


RESULTS: dict[str, type[Policy] | type[Density] | type[Ensemble]] = {
    "hjb": Policy,
    "density": Density,
    "ensemble": Ensemble,
}
"""By the kind of their records."""
