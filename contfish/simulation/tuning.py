"""The constants with which a simulation has its best value."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from contfish.errors import ComputationError, InputError
from contfish.simulation.convergence import converged, single_run
from contfish.simulation.flow import Setup
from contfish.simulation.optimum import Box, Merit, climb, highest, summit
from contfish.simulation.run import Run
from contfish.space.error import resolution
from contfish.space.interval.mesh import AnyMesh

Pose = Callable[[dict[str, float]], tuple[Setup, float | None]]
"""For given constants, the simulation and its end, if it has one."""


@dataclass(frozen=True)
class Tuned:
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

    def run(self, setup: Setup, end: float | None) -> Run:
        return single_run(setup, end or self.horizon, self.mesh, self.accuracy, self.ramp, lambda text: None)


class Tuning:
    """Runs that are compared share a mesh, so that their values vary smoothly with the constants."""

    def __init__(
        self, pose: Pose, ranges: Mapping[str, tuple[float, float]], sign: int, say: Callable[[str], None]
    ) -> None:
        """`sign` makes the greater value the better one."""
        self._pose, self._names, self._sign, self._say = pose, list(ranges), sign, say
        self._box = Box(*np.transpose(list(ranges.values())))
        self._failures: list[str] = []

    def best(self, tolerance: float) -> Tuned:
        box = self._box
        x = highest(self._merit(_Level(1e-6, 1e-4)), box)
        if x is None:
            raise ComputationError(f"no simulation within the ranges has a value. {self._failures[0]}")
        failures = list(self._failures)
        run = converged(*self._pose(self._named(x)), tolerance, self._say).run
        space = run.flow.space
        accuracy = max(tolerance * (1e-4 if space.spec.domain else 1e-5), 3e-13)
        mesh = space.mesh.halved if resolution.adaptive(space) else space.mesh
        coarse = self._merit(_Level(accuracy, tolerance / 3, space.mesh, 1.2 * run.t))
        fine = self._merit(_Level(accuracy / 10, tolerance / 10, mesh, 1.5 * run.t))
        if not (top := summit(coarse, fine, box, x, tolerance)):
            x = climb(coarse, box, x, 0.02, min(tolerance, 1e-3) / 10)
            top = summit(coarse, fine, box, x, tolerance)
        x, error = top or (x, None)
        return Tuned(self._named(x), error, tuple(self._reservations(x, error, tolerance, failures)))

    def _named(self, x: np.ndarray) -> dict[str, float]:
        return dict(zip(self._names, x.tolist(), strict=True))

    def _merit(self, level: _Level) -> Merit:
        """A run that fails, or that a state's bound cuts short, has no value to compare."""
        known: dict[bytes, float] = {}

        def merit(x: np.ndarray) -> float:
            if (key := x.tobytes()) not in known:
                where = ", ".join(f"{name} = {value:.7g}" for name, value in self._named(x).items())
                self._say(f"trying {where}")
                try:
                    run = level.run(*self._pose(self._named(x)))
                    failure = f"a state reaches its {run.stop.bound} at t = {run.t:.4g}." if run.stop else None
                except (ComputationError, InputError) as error:
                    failure = str(error)
                known[key] = -np.inf if failure else self._sign * float(run.y[-1])
                self._failures += [f"At {where}: {failure}"] if failure else []
            return known[key]

        return merit

    def _reservations(self, x: np.ndarray, error: float | None, tolerance: float, failures: list[str]) -> Iterator[str]:
        for (name, value), inside, low in zip(self._named(x).items(), self._box.inside(x), self._box.low, strict=True):
            if not inside:
                side = "lower" if value == low else "upper"
                yield f"the best {name} is {value:g}, the {side} end of its range; a wider range may hold a better one."
        if error is None:
            yield "the optimum is flat or has a corner, so the constants have no error estimate; others may do as well."
        elif error > tolerance:
            yield f"the constants miss the tolerance {tolerance:g}, with an estimated error of {error:.1e}."
        if failures:
            yield f"{len(failures)} of the simulations had no value, and were left out. {failures[0]}"
