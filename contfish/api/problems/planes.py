"""Whether a source has a phase portrait, and in which plane."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from contfish.api.inputs import arguments, sources
from contfish.api.inputs.initial import StartStates, point_of, read_initial
from contfish.api.inputs.model import Model
from contfish.api.inputs.sources import Source
from contfish.api.problems.steady import discretized, steady_problem
from contfish.errors import InputError, suggestion
from contfish.model.expressions.evaluation import evaluate
from contfish.model.layout import REGULARIZATION
from contfish.planar import models
from contfish.planar.flow import PlanarFlow
from contfish.planar.portrait import Plane, surveyed
from contfish.records import BranchRecord
from contfish.records.portrait import PortraitRecord
from contfish.singular.rewriting import linear_controls
from contfish.space.parameters import with_values
from contfish.steady.equations import Equations

_SHARP = 1e-9  # the regularization at which a linear control is drawn


class PhasePlane:
    """A source that has a phase portrait, and the axes that were asked for."""

    def __init__(self, source: Source, x: str | None, y: str | None) -> None:
        self.source, self._asked, place = source, (x, y), sources.place_of(source)
        self.is_canonical = isinstance(source, Model) and bool(source.spec.objective)
        self.is_linear, self.controls = False, list[str]()
        if isinstance(source, Equations):
            self.unknowns = [f"u{i}" for i in range(1, len(source.guess) + 1)]
        else:
            self.unknowns = list(source.spec.unknowns)
        if isinstance(source, Model) and source.spec.domain:
            raise InputError(f"{place}: it has a domain, and a phase portrait is for an ODE. Plot a path with --x.")
        if len(self.unknowns) != 2:
            count = len(self.unknowns) // (1 + self.is_canonical)
            raise InputError(
                f"{place}: a phase portrait is for a plain system with two states, or a control problem with one, and "
                f"this {'control problem' if self.is_canonical else 'plain system'} has {count}."
            )
        if isinstance(source, Model):
            self.is_linear = self.is_canonical and bool(linear_controls(source.spec))
            self.controls = [] if self.is_linear else list(source.spec.controls)
            space = discretized(source, linear=self.is_canonical)
            self._galerkin = with_values(space, {REGULARIZATION: _SHARP} if self.is_linear else {}).at({})
        for name in filter(None, self._asked):
            self._require(name, "cannot draw")
        if x and y and (x == y or self.unknowns[0] not in (x, y)):
            raise InputError(f"{place}: one axis of its portrait is {self.unknowns[0]}, and the other must differ.")

    def checked(self, ranges: Any) -> dict[str, tuple[float, float]]:
        if ranges is not None and not isinstance(ranges, Mapping):
            raise InputError(f"ranges: expected a dict such as {{'{self.unknowns[0]}': (0, 2)}}, not {ranges!r}.")
        for name in ranges or {}:
            self._require(name, "ranges: cannot draw")
        upright = {*(ranges or {}), *filter(None, self._asked)} - {self.unknowns[0]}
        if len(upright) > 1:
            raise InputError(f"ranges: a portrait has {self.unknowns[0]} and one of {', '.join(sorted(upright))}.")
        return {name: arguments.limits(name, ends) for name, ends in (ranges or {}).items()}

    def place_of(self, start: StartStates) -> np.ndarray:
        """The states of a start, and NaN for a costate."""
        if isinstance(self.source, Model):
            states = read_initial(self.source, self._galerkin, start).at(np.zeros(1))[0]
            return np.append(states, np.nan)[:2]
        given = point.values if (point := point_of(start)) else start
        if not isinstance(given, Mapping) or not set(self.unknowns) <= set(given):
            raise InputError("start: expected a point, or a dict such as {'u1': 0.5, 'u2': 1}.")
        return np.array([arguments.number(given[name], f"start, {name}") for name in self.unknowns])

    @property
    def initial(self) -> np.ndarray:
        """The model's own start, with NaN for what it lacks."""
        if isinstance(self.source, Equations):
            return self.source.guess
        written = [state.initial for state in self.source.spec.states.values()]
        return np.array([*(evaluate(e, self.source.parameters) if e else np.nan for e in written), np.nan], float)[:2]

    def _flow(self, rests: np.ndarray, ranged: Sequence[str]) -> tuple[PlanarFlow, tuple[str, str]]:
        """The flow in the plane that was asked for or that suits it, and the names of that plane."""
        state, other = self.unknowns
        if isinstance(self.source, Equations):
            return models.of_equations(steady_problem(self.source)), (state, other)
        asked = next((name for name in (*self._asked, *ranged) if name and name != state), None)
        if asked in self.controls or (asked is None and len(self.controls) == 1):
            flow = models.by_control(self._galerkin, name := asked or self.controls[0], rests)
            if asked or models.is_faithful(flow, rests):
                return flow, (state, name)
        return models.of_model(self._galerkin), (state, other)

    def portrait(
        self, states: BranchRecord, starts: Sequence[np.ndarray], ranges: Mapping[str, tuple[float, float]]
    ) -> PortraitRecord:
        """Around these steady states, in a window that has these `ranges` and holds the `starts`."""
        rests = np.reshape([[state.values[name] for name in self.unknowns] for state in states.points], (-1, 2))
        flow, names = self._flow(rests, list(ranges))
        given = np.transpose([ranges.get(name, (np.nan, np.nan)) for name in names])
        if (unknown := np.isnan([*rests, *starts, self.initial, *given]).all(axis=0)).any():
            raise InputError(
                f"{sources.place_of(self.source)}: no steady state was found, so nothing tells which part of the plane "
                f"to draw. Give a range for {' and for '.join(np.compress(unknown, names))}."
            )
        plane = Plane(flow, names, self.is_canonical, self.is_linear)
        return surveyed(plane, states, rests, starts, self.initial, given)

    def is_turned(self, names: tuple[str, str]) -> bool:
        return self._asked[0] == names[1] or self._asked[1] == names[0]

    def _require(self, name: str, what: str) -> None:
        if name not in (known := [*self.unknowns, *self.controls]):
            raise InputError(f"{what} '{name}'.{suggestion(str(name), known)} The axes may be {', '.join(known)}.")
