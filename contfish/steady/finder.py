"""Searches for steady states at several values of one parameter, and the choice of one to start a branch from."""

from collections.abc import Mapping, Sequence
from typing import Protocol, Self

import numpy as np

from contfish.continuation.parameter import Range
from contfish.errors import ComputationError, InputError
from contfish.records import PointRecord
from contfish.steady.base import SteadyProblem
from contfish.steady.conserved.holding import SURPLUS
from contfish.steady.families import on_continuum
from contfish.steady.multistart.search import Crossing, Found

_SHORT = 0.15  # of the effort of a whole search
_NEAR = 0.1  # a state this close to a guess is the one that was meant


class Searchable(Protocol):
    """A model at given parameters, with the search that suits its kind."""

    @property
    def place(self) -> str:
        """What messages call it."""

    @property
    def parameters(self) -> Mapping[str, float]: ...

    def at(self, changed: Mapping[str, float]) -> Self:
        """The model at other parameters. Raises InputError where it is not valid."""

    def along(self, name: str, limits: Range, tolerance: float) -> SteadyProblem:
        """Its steady states along a parameter."""

    def states(self, tolerance: float, effort: float, best: bool = False, known: Sequence[Crossing] = ()) -> Found:
        """Search for its steady states. Those that are `known` may be left out, and with `best` all but the best."""

    def guess(self) -> dict[int, float]:
        """The mean of each unknown that has a guess, by its position."""

    def guessed(self, tolerance: float) -> PointRecord | None:
        """The state that its guess leads to."""


class Finder:
    """Searches at values of one parameter, and makes no full search twice. A `thorough` one makes no short one."""

    def __init__(self, model: Searchable, name: str, tolerance: float, thorough: bool = False) -> None:
        self.name, self.value = name, model.parameters[name]
        self._model, self._tolerance, self._thorough = model, tolerance, thorough
        self._found: dict[float, Found] = {}
        self.gaps: list[str] = []
        """The searches that failed."""
        self.notes: list[str] = []
        """What the user should know of the start that was chosen."""

    def at(
        self, value: float, effort: float = 1.0, tolerance: float = 0.0, known: Sequence[Crossing] = ()
    ) -> tuple[PointRecord, ...]:
        """The states at a value, to no less than this `tolerance`. Those that are `known` may be left out."""
        model, tolerance = self._model.at({self.name: value}), max(tolerance, self._tolerance)
        found = self._found.get(value) or model.states(tolerance, effort, known=known)
        if effort == 1 and not known:
            self._found[value] = found
        return found.points

    def start(self, limits: Range) -> PointRecord:
        """The state that the guess leads to, else the best one: at the parameter's value, else within its range."""
        model, name, first = self._model, self.name, limits.clip(self.value)
        values = dict.fromkeys([first, *np.linspace(limits.low, limits.high, 5)[[2, 1, 3, 0, 4]].tolist()])
        for value in values:
            try:
                here = model if value == self.value else model.at({name: value})
            except InputError:
                continue  # an end of the range at which the model is not valid
            point = (guessed := here.guessed(self._tolerance)) or self._best(here, value)
            if point and not self._is_conserved_only_at(point, limits):
                return point if guessed else self._nearest(here.guess(), point, value, first)
        met = ([f"At {name} = {value:g}, {text}" for text in found.obstacles] for value, found in self._found.items())
        advice = " ".join(next(filter(None, met), ["If there is one, give a guess."]))
        tried = ", ".join(f"{value:g}" for value in values)
        raise ComputationError(f"{model.place}: no steady state was found at {name} = {tried}. {advice}")

    def _best(self, here: Searchable, value: float) -> PointRecord | None:
        points = () if self._thorough else here.states(self._tolerance, _SHORT, best=True).points
        return next(iter(points or self.at(value)), None)

    def _is_conserved_only_at(self, point: PointRecord, limits: Range) -> bool:
        """Whether the point belongs to a total that other values of the parameter do not conserve."""
        if not point.family or SURPLUS not in point.arrays:
            return False
        problem, x = self._model.along(self.name, limits, self._tolerance).restore(point)
        return point.family > problem.held and not on_continuum(problem, x, limits)

    def _nearest(self, guess: dict[int, float], best: PointRecord, value: float, first: float) -> PointRecord:
        """The state that is nearest to a guess which has led nowhere; without a guess, the best."""
        if not guess:
            return best
        point = min(known := self.at(value) or (best,), key=lambda point: _distance(point, guess))
        if _distance(point, guess) > _NEAR and (len(known) > 1 or value != first or point.unstable):
            self.notes.append(
                f"the guess leads to no valid steady state at {self.name} = {first:g}, so the branch starts from the "
                f"nearest that was found, at {self.name} = {value:g}."
            )
        return point


def _distance(point: PointRecord, guess: dict[int, float]) -> float:
    """The greatest difference of a mean from its guess, relative to that guess and the typical one."""
    means, wanted = point.arrays["solution"].mean(axis=0)[list(guess)], np.array(list(guess.values()))
    return float((np.abs(means - wanted) / (np.abs(wanted) + (np.median(np.abs(wanted)) or 1.0))).max())
