"""The constants with which a simulation has its best value."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from contfish.errors import ComputationError, InputError, missed
from contfish.progress import Listener
from contfish.simulation.capped import Score, Trial, barred, highest_within, polished
from contfish.simulation.conditions import LIMIT, Condition
from contfish.simulation.convergence import converged, single_run
from contfish.simulation.flow import Setup
from contfish.simulation.optimum import Box, climb, summit
from contfish.simulation.passages import passage
from contfish.simulation.run import Run
from contfish.space.error import resolution
from contfish.space.mesh import AnyMesh


@dataclass(frozen=True)
class RuleTrial:
    """The simulation for given constants."""

    setup: Setup
    end: float | None
    barred: Mapping[str, Condition]
    """What may never hold."""
    to_horizon: bool
    """Whether its end is the model's own."""


@dataclass(frozen=True)
class Tuned:
    """The best constants, with their error."""

    constants: dict[str, float]
    error: float | None
    """Of the constants, relative. None where the optimum is not smooth."""
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class _Level:
    """How accurately runs are made."""

    accuracy: float
    ramp: float
    mesh: AnyMesh | None = None
    horizon: float | None = None
    """For a run that has no end of its own."""

    def run(self, attempt: RuleTrial) -> Run:
        return single_run(
            attempt.setup, attempt.end or self.horizon, self.mesh, self.accuracy, self.ramp, lambda text: None
        )


class ConstantSearch:
    """What all searches for the best constants share: the ranges, and the trials that failed."""

    def __init__(self, ranges: Mapping[str, tuple[float, float]], say: Listener) -> None:
        self._names, self._say, self._box = list(ranges), say, Box(*np.transpose(list(ranges.values())))
        self._failures: list[str] = []

    def exact(self, score: Callable[[dict[str, float]], Score], tolerance: float) -> Tuned:
        """Tune a score that has no error of its own. A trial that fails is left out."""
        x, failures = self._surveyed(trial := self._trial(score))
        if trial(x).excess > 0:
            raise unkept("the limit and the constraints", "a breach", self._named(x))
        return self._tuned(*self._top(trial, trial, x, tolerance), tolerance, failures)

    def _surveyed(self, trial: Trial, accuracy: float = 1e-3) -> tuple[np.ndarray, list[str]]:
        """The best constants, roughly, and the failures on the way."""
        if (x := highest_within(trial, self._box, accuracy)) is None:
            raise ComputationError(f"no simulation within the ranges has a value. {self._failures[0]}")
        return x, list(self._failures)

    def _top(self, coarse: Trial, fine: Trial, x: np.ndarray, tolerance: float) -> tuple[np.ndarray, float | None]:
        box, merits = self._box, (barred(coarse), barred(fine))
        if not (top := summit(*merits, box, x, tolerance)):
            x = climb(merits[0], box, x, 0.02, min(tolerance, 1e-3) / 10)
            top = summit(*merits, box, x, tolerance)
        return top or (x, None)

    def _tuned(self, x: np.ndarray, error: float | None, tolerance: float, failures: Sequence[str]) -> Tuned:
        return Tuned(self._named(x), error, tuple(_reservations(self._named(x), self._box, error, tolerance, failures)))

    def _named(self, x: np.ndarray) -> dict[str, float]:
        return dict(zip(self._names, x.tolist(), strict=True))

    def _trial(self, score: Callable[[dict[str, float]], Score]) -> Trial:
        known: dict[bytes, Score] = {}

        def trial(x: np.ndarray) -> Score:
            if (key := x.tobytes()) not in known:
                self._say(f"trying {(where := _spelled(self._named(x)))}")
                try:
                    known[key] = score(self._named(x))
                except (ComputationError, InputError) as error:
                    known[key] = Score(-np.inf, np.empty(0))
                    self._failures.append(f"At {where}: {error}")
            return known[key]

        return trial


class Tuning(ConstantSearch):
    """Runs that are compared share a mesh, so that their values vary smoothly with the constants."""

    def __init__(
        self,
        pose: Callable[[dict[str, float]], RuleTrial],
        ranges: Mapping[str, tuple[float, float]],
        sign: int,
        say: Listener,
    ) -> None:
        """`sign` makes the greater value the better one."""
        super().__init__(ranges, say)
        self._pose, self._sign = pose, sign

    def best(self, tolerance: float) -> Tuned:
        x, failures = self._surveyed(self._runs(_Level(1e-6, 1e-4), tolerance))
        attempt = self._pose(self._named(x))
        run = converged(attempt.setup, attempt.end, tolerance, self._say).run
        space = run.flow.space
        accuracy = max(tolerance * (1e-4 if space.spec.domain else 1e-5), 3e-13)
        mesh = space.mesh.halved if resolution.adaptive(space) else space.mesh
        coarse = self._runs(_Level(accuracy, tolerance / 3, space.mesh, 1.2 * run.t), tolerance)
        fine = self._runs(_Level(accuracy / 10, tolerance / 10, mesh, 1.5 * run.t), tolerance)
        if not attempt.barred:
            return self._tuned(*self._top(coarse, fine, x, tolerance), tolerance, failures)
        top = None if coarse(x).excess > 0 else summit(barred(coarse), barred(fine), self._box, x, tolerance)
        return self._tuned(*(top or self._on_limit(coarse, fine, x, tolerance)), tolerance, failures)

    def _on_limit(self, coarse: Trial, fine: Trial, x: np.ndarray, tolerance: float) -> tuple[np.ndarray, float]:
        """The best constants where a limit may bind, and their error: the move from the coarse runs to the fine."""
        near = polished(coarse, self._box, x, 0.05, tolerance / 10)
        x = polished(fine, self._box, near, min(100 * tolerance, 0.05), tolerance / 10)
        if fine(x).excess > 0:
            attempt = self._pose(self._named(x))
            run, name = _Level(1e-8, tolerance).run(attempt), [*attempt.barred][int(fine(x).excesses.argmax())]
            time = passage(run, name, attempt.barred[name], attempt.to_horizon).time
            what = "clear of the limit" if name == LIMIT else f"the constraint '{name}'"
            raise unkept(what, "a breach" + ("" if time is None else f" from t = {time:.4g}"), self._named(x))
        return x, max(float((np.abs(x - near) / self._box.sizes(x)).max()), tolerance / 10)

    def _runs(self, level: _Level, tolerance: float) -> Trial:
        def score(constants: dict[str, float]) -> Score:
            """A run that a state's bound cuts short has no value to compare."""
            run = level.run(attempt := self._pose(constants))
            if run.stop:
                raise ComputationError(f"a state reaches its {run.stop.bound} at t = {run.t:.4g}.")
            return Score(self._sign * float(run.y[-1]), _excesses(run, attempt, tolerance))

        return self._trial(score)


def _excesses(run: Run, attempt: RuleTrial, tolerance: float) -> np.ndarray:
    """A limit is kept with a little to spare, so that a more accurate run does not cross it."""
    found = []
    for name, condition in attempt.barred.items():
        near = passage(run, name, condition, attempt.to_horizon)
        spare = min(tolerance / 10 * near.size, max(near.first, 0.0)) if name == LIMIT else 0.0
        found.append(max((spare - near.margin) / (near.size or 1.0), -1.0))
    return np.array(found)


def _spelled(constants: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.7g}" for name, value in constants.items())


def unkept(what: str, outcome: str, constants: Mapping[str, float], advice: str = "") -> ComputationError:
    return ComputationError(
        f"no constants within the ranges were found that keep {what}. The nearest, {_spelled(constants)}, "
        f"give {outcome}.{advice}"
    )


def _reservations(
    constants: Mapping[str, float], box: Box, error: float | None, tolerance: float, failures: Sequence[str]
) -> Iterator[str]:
    for (name, value), low, high in zip(constants.items(), box.low, box.high, strict=True):
        if not low < value < high:
            side = "lower" if value == low else "upper"
            yield f"the best {name} is {value:g}, the {side} end of its range; a wider range may hold a better one."
    if error is None:
        yield "the optimum is flat or has a corner, so the constants have no error estimate; others may do as well."
    else:
        yield from missed("a constant", error, tolerance)
    if failures:
        yield f"{len(failures)} of the simulations had no value, and were left out. {failures[0]}"
