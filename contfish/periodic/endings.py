"""Where a family of cycles ends: at a Hopf point, or at a homoclinic orbit."""

from dataclasses import dataclass

import numpy as np

from contfish.continuation.newton import damped_newton
from contfish.continuation.parameter import Range
from contfish.linear.eigenvalues import eigenvectors
from contfish.periodic.accuracy import is_small
from contfish.periodic.orbit import Orbit
from contfish.steady.base import SteadyProblem

NEAR = 2e-4
"""The fraction of the parameter's size that may lie between a Hopf point and the cycle next to it."""


@dataclass(frozen=True, eq=False)
class Hopf:
    """A Hopf point, with the right and left eigenvectors of i·frequency."""

    u: np.ndarray
    p: float
    frequency: float
    right: np.ndarray
    left: np.ndarray


def hopf_near(steady: SteadyProblem, u: np.ndarray, p: float, frequency: float, limits: Range) -> Hopf | None:
    """Solve for a Hopf point, by the secant method on the real part of the eigenvalue nearest to i·frequency."""
    eigenvalue, before, small = 1j * frequency, None, 1e-6 * limits.typical(p)
    for _ in range(20):
        if (solved := damped_newton(steady, u, p, 20).u) is None:
            return None
        u = solved
        (eigenvalue,), right, left = eigenvectors(steady.jacobian(u, p), steady.at(p).mass, eigenvalue)
        if not eigenvalue.imag > 0.5 * frequency:
            return None
        if before is None:
            step = small if p + small <= limits.high else -small
        elif eigenvalue.real != before[1]:
            step = -eigenvalue.real * (p - before[0]) / (eigenvalue.real - before[1])
        else:
            step = np.inf
        if abs(eigenvalue.real) < 1e-12 * frequency or abs(step) < 1e-4 * small:
            return Hopf(u, p, float(eigenvalue.imag), right[:, 0], left[:, 0])
        if limits.clip(p + step) == p or step == np.inf:
            return None
        before, p = (p, eigenvalue.real), limits.clip(float(p + step))
    return None


def shrinks_to_hopf(orbit: Orbit, p: float, remaining: float, limits: Range) -> bool:
    """Whether a Hopf point is about to be met, after the `remaining` change that a parabola foretells."""
    size, frequency = limits.typical(p), 2 * np.pi / orbit.period
    if abs(remaining) > NEAR * size or lingers(orbit):
        return False
    hopf = hopf_near(orbit.flow.steady, orbit.mean, p, frequency, limits)
    if hopf is None or abs(hopf.frequency - frequency) > 1e-2 * frequency:
        return False
    central = (np.abs(hopf.u - orbit.mean) / orbit.sizes).max() < 0.1 * (np.ptp(orbit.u, axis=0) / orbit.sizes).max()
    # Where the cubic term vanishes, half of that change remains.
    return bool(central and abs(hopf.p - p - 0.8 * remaining) <= 0.4 * abs(remaining) + 1e-9 * size)


def nears_homoclinic(orbit: Orbit, drift: float, changes: np.ndarray, tolerance: float) -> bool:
    """Whether a cycle is all but homoclinic: it lingers, and keeps its shape and its parameter as the period grows.

    For each e-fold of the period, the parameter changes by the fraction `drift`, and the nodes by `changes`.
    The drift is as small during a canard explosion, but there the cycle changes its shape.
    """
    if not (drift < max(tolerance * (1e-2 if is_small(orbit.flow) else 1), 1e-9) and lingers(orbit)):
        return False
    changes, ways = changes / orbit.sizes, orbit.slopes / orbit.sizes
    along = (changes * ways).sum(axis=1, keepdims=True) / ((ways * ways).sum(axis=1, keepdims=True) + 1e-300)
    return bool(np.abs(changes - along * ways).max() < 2e-2)


@dataclass(frozen=True)
class Folds:
    """The parameter and the period at the last folds of a family, and the sense in which it now heads."""

    places: tuple[tuple[float, float], ...] = ()
    heading: float = 0.0

    def after(self, p: float, period: float, heading: float) -> "Folds":
        turned = heading * self.heading < 0
        return Folds((*self.places, (p, period)) if turned else self.places, heading or self.heading)

    def converge(self, count: int) -> bool:
        """Whether so many in a row came at even steps of the period, with ever smaller swings of the parameter.

        A family winds so, without end, towards an orbit that is homoclinic to a saddle-focus (Shilnikov).
        """
        if len(self.places) < count:
            return False
        swings, steps = np.diff(self.places[-count:], axis=0).T
        laps = steps[1:] + steps[:-1]
        return bool((np.abs(swings[2:]) < np.abs(swings[:-2])).all() and laps.min() > 0.7 * np.abs(laps).max())


def lingers(orbit: Orbit) -> bool:
    """Whether it all but stops somewhere, as it does beside a steady state."""
    speeds = np.abs(orbit.slopes / orbit.sizes).max(axis=1)
    return bool(speeds.min() < 1e-3 * orbit.mesh.weights @ speeds)
