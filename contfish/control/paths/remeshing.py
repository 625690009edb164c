"""Solve a path again, on another mesh in time or in space."""

from collections.abc import Iterator
from functools import partial
from typing import TypeVar

import numpy as np

from contfish.bvp.mesh import TimeMesh
from contfish.continuation.failures import Failure
from contfish.continuation.newton import chord, damped_newton
from contfish.continuation.system import Rejected
from contfish.control.paths.system import PathSystem, Trajectory
from contfish.space.discretization import Discretization

MEMORY = 2e9
"""The bytes that the factors of one sweep may take."""

P = TypeVar("P", bound=Trajectory)


class Lost(Exception):
    """A path could not be solved, as on a finer mesh. Its text is a clause that tells the user why."""

    def __init__(self, cause: Failure | str) -> None:
        super().__init__(cause.cause if isinstance(cause, Failure) else cause)
        self.diverged = isinstance(cause, Failure)
        """Whether all that is known is that Newton's method failed."""


def fits(space: Discretization, elements: int) -> bool:
    """Whether a path with so many time elements can be afforded."""
    return elements <= 20_000 and 8 * elements * (3 * space.size) ** 2 * 7 / 6 < MEMORY


def solved_on(path: P, accuracy: float, mesh: TimeMesh | None = None, space: Discretization | None = None) -> P:
    """Solve a path again from its full start, on another mesh in time or in space. Raises Lost."""
    system = path.system.on(mesh) if mesh else path.system
    return solved_in(path, system.in_space(space) if space else system, accuracy)


def solved_in(path: P, system: PathSystem, accuracy: float) -> P:
    """Solve a path again in another system. Raises Lost."""
    guess = system.path(path.carried(system))
    if (u := near(guess, accuracy)) is not None:
        return system.path(u)
    if failure := (result := damped_newton(system, guess.u, 1.0, iterations=25)).failure:
        raise Lost(failure)
    return system.path(result.last)


def near(guess: Trajectory, accuracy: float, sizes: np.ndarray | float = 0.0) -> np.ndarray | None:
    """The solution to which Newton's method contracts from a guess, if it does. No field counts below its `sizes`."""
    system, scale = guess.system, np.tile(np.maximum(guess.sizes, sizes), len(guess.rows))
    p, residual = guess.p, partial(system.residual, p=guess.p)
    try:
        return chord(residual, lambda u: system.jacobian(u, p).solve, guess.u, scale, accuracy, persistent=True)[0]
    except Rejected:
        return None


def full_steps(system: PathSystem, u: np.ndarray, count: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The iterates of Newton's method with no test of progress, each with the step that led to it.

    Over the kinks of bounded controls this is the primal-dual active set method, where damping would stall
    (Hintermüller, Ito and Kunisch 2002).
    """
    for _ in range(count):
        step = system.jacobian(u, 1.0).solve(system.residual(u, 1.0))
        yield (u := u - step), step
