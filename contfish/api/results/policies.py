"""Functions of the states, as users see them: policies and densities."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from contfish.api.inputs import arguments
from contfish.api.inputs.model import Model
from contfish.api.recording import recording
from contfish.api.results.points import Provenance, UnknownName
from contfish.api.results.showing import Labelled, measure, pen
from contfish.errors import InputError
from contfish.records import GridRecord
from contfish.records.checks import Check, checks

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from contfish.api.inputs.sources import Source


class _OverStates(Labelled):
    """A result that is a function of the states. `result[name]` is one of its arrays."""

    _record: GridRecord

    error = measure("error", "The estimated relative error.", float)

    def __init__(self, record: GridRecord, source: "Source | None" = None) -> None:
        self._record, self._provenance = record, Provenance(record.origin, source)

    @property
    def parameters(self) -> dict[str, float]:
        """The value of each."""
        return dict(self._record.parameters)

    @property
    def names(self) -> tuple[str, ...]:
        """What `result[name]` can give."""
        return tuple(self._record.arrays)

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._record.arrays:
            raise UnknownName(name, self._record.arrays)
        return self._record.arrays[name].copy()

    def plot(
        self, y: str | None = None, ax: Any = None, *, x: str | None = None, color: Any = None, label: str | None = None
    ) -> "Figure":
        """Draw it over the states: each of its functions, or `y` alone."""
        from contfish.views.plots.noise import over_states

        return over_states([self._record], y, ax, x, pen(ax, color, label))


class Policy(_OverStates):
    """A feedback policy and its value function.

    `policy[state]` holds the grid's nodes, `policy["value"]` the value there at time 0, and `policy[control]` is
    times × nodes, for the times `policy["t"]`.
    """

    undiscounted = measure(
        "undiscounted", "What the same policy earns up to a finite horizon, without discounting.", float
    )
    switch = measure(
        "switch", "For one state and one bounded control: the stock at which its bounds are as good.", float
    )

    @property
    def value(self) -> float:
        """The policy's value at the start."""
        return float(self._record.value)

    @property
    def players(self) -> dict[str, float]:
        """Each player's part of the `value`. Empty for a model without players."""
        return self._record.players

    @property
    def checks(self) -> dict[str, Check]:
        """The checks, by name. A game has `response`: what any player gains by the best response to the others."""
        return checks(self._record)

    @property
    def switches(self) -> tuple[float, ...]:
        """Every such stock, rising. `switch` is the one nearest to where the stock spends its time."""
        return tuple(stock for stock, _ in self._record.switching_stocks)

    def at(self, /, **where: float) -> dict[str, float]:
        """The value and the controls at time 0, at these states.

        They are interpolated. Where the grid is too coarse for that, or near its end, it is solved again from there.
        """
        from contfish.api.problems.policies import solved_from
        from contfish.stochastic.policies import interpolated, is_accurate_at

        states = list(self._record.start)
        if set(where) != set(states):
            raise InputError(f"at: give a value for {' and '.join(states)}, as in at({states[0]}=0.5).")
        x = np.array([arguments.number(where[name], "at") for name in states])
        for name, entry in zip(states, x, strict=True):
            if not (row := self._record.arrays[name])[0] <= entry <= row[-1]:
                raise InputError(f"at: {name} = {entry:g} lies outside the grid, {row[0]:g} to {row[-1]:g}.")
        best = next((each for each in self._solutions if is_accurate_at(each, x)), None)
        if best is None:
            with recording(None, None) as recorder:
                best = recorder.put(solved_from(self._record, cast(Model, self._provenance.source), where))
            self._solutions.append(best)
        return interpolated(best, x)

    @cached_property
    def _solutions(self) -> list[GridRecord]:
        """Its own solution, and those from other starts that `at` has needed."""
        return [self._record]

    def __repr__(self) -> str:
        return f"<Policy {self.label}: value {self.value:.7g}>"


class Density(_OverStates):
    """The stationary law of a state: `density["x"]`, `density["x.density"]` and `density["x.cumulative"]`."""

    @property
    def survives(self) -> bool:
        """Whether the stock survives. If not, it is drawn to its min, and there are no arrays and no moments."""
        return bool(self._record.survives)

    @property
    def values(self) -> dict[str, float]:
        """The means of the state, controls, definitions and profit, with `x.sd` and quantiles such as `x.q05`."""
        return {n: float(v) for n, v in self._record.measures.items() if n not in ("survives", "error")}

    def __repr__(self) -> str:
        return f"<Density {self.label}: {self._record.reason}>"
