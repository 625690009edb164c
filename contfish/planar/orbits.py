"""Orbits of a flow, its limit cycles, the manifolds of its saddles, and a window that shows them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.integrate import LSODA

from contfish.planar.flow import PlanarFlow

# Lengths are in the plane, as fractions of the window's sides.
_OFFSET = 1e-5  # from a saddle along its eigenvector; the manifold is missed by the square of it
_ARRIVAL = 1e-4
_CHORD = 4e-3
_LONGEST = 20.0
_MOST_STEPS = 4000
_MOST_LEGS = 4  # of the longest length, on the way to a cycle
_CLOSED = 5e-3  # of a cycle's radius


@dataclass(frozen=True)
class Tracer:
    """Integrates orbits of a planar flow within a window."""

    flow: PlanarFlow
    rests: np.ndarray
    """The unknowns of each steady state."""
    window: np.ndarray
    """The rows of its lower and its upper corner."""
    margin: float = 0.5
    """How far an orbit is followed beyond the window, since it may come back."""

    def orbit(self, start: np.ndarray, direction: float = 1.0) -> np.ndarray:
        """An orbit's places in the order of time, from `start` or, in a negative `direction`, up to there.

        It ends at a steady state, at a state's bound, beyond the margin, or when it is long.
        """
        flow, size, scale = self.flow, np.ptp(self.window, axis=0), self.flow.sizes(self.window)
        solver = LSODA(
            lambda _, u: direction * flow.rates(u[None])[0], 0.0, start, np.inf, rtol=1e-9, atol=1e-12 * scale
        )
        places, rests, length = [flow.project(start[None])], flow.project(self.rests), 0.0
        low, high = flow.bounds + np.outer([-1e-9, 1e-9], scale)
        for _ in range(_MOST_STEPS):
            if solver.step() is not None or not np.isfinite([solver.t, *solver.y]).all():
                break
            reach = np.maximum(size, np.abs(places[-1][-1] - self.window.mean(axis=0)))  # far out, steps count less
            chord = np.abs((flow.project(solver.y[None])[0] - places[-1][-1]) / reach).max()
            times = np.linspace(solver.t_old, solver.t, int(np.fmin(chord / _CHORD, 200)) + 2)[1:]
            u = solver.dense_output()(times).T
            seen = flow.project(u)
            valid = np.logical_and.accumulate(((u >= low) & (u <= high) & np.isfinite(seen)).all(axis=1))
            places.append(seen[valid])
            length += chord
            if not valid.all() or self.has_left(seen[-1]) or length > _LONGEST:
                break
            if length > 10 * _ARRIVAL and (np.abs((rests - seen[-1]) / size).max(axis=1) < _ARRIVAL).any():
                break
        return np.concatenate(places)[:: 1 if direction > 0 else -1]

    def has_left(self, place: np.ndarray) -> bool:
        return bool(
            (np.abs(place - self.window.mean(axis=0)) > (0.5 + self.margin) * np.ptp(self.window, axis=0)).any()
        )

    def manifold(self, saddle: np.ndarray, stable: bool) -> Iterator[np.ndarray]:
        """The halves of a saddle's stable or unstable manifold that lie within the bounds."""
        spectrum, vectors = np.linalg.eig(self.flow.jacobian(saddle))
        vector = vectors[:, spectrum.real.argmin() if stable else spectrum.real.argmax()].real
        for side in (1, -1):
            start = self._beside(saddle, side * vector, _OFFSET)
            if len(half := self.orbit(start, -1.0 if stable else 1.0)) > 2:
                yield half

    def cycle(self, rest: np.ndarray, stable: bool) -> np.ndarray | None:
        """One turn of the limit cycle that an orbit winds onto, forward from a source or backward from a sink.

        The flow must be seen in its own plane. Its Poincaré section is the ray straight up from the steady state.
        """
        start, order = self._beside(rest, np.ones(2) * np.ptp(self.window, axis=0), 0.02), 1 if stable else -1
        for _ in range(_MOST_LEGS):
            places = self.orbit(start, order)[::order]
            x, y = ((places - rest) / np.ptp(self.window, axis=0)).T
            crossings = np.flatnonzero((x[:-1] * x[1:] < 0) & (y[1:] > 0))
            if len(crossings) < 3 or self.has_left(start := places[-1]):
                return None
            i = crossings[-3:]
            heights = (y[i] * x[i + 1] - y[i + 1] * x[i]) / (x[i + 1] - x[i])
            before, last = np.abs(np.diff(heights))
            # Aitken's estimate of the distance that is left, unless the turns agree to their accuracy.
            if last**2 <= _CLOSED * heights[-1] * (before - last) or last < 1e-4 * heights[-1]:
                return places[i[1] : i[2] + 2][::order]
        return None

    def _beside(self, rest: np.ndarray, vector: np.ndarray, distance: float) -> np.ndarray:
        return rest + distance * vector / np.abs(vector / self.flow.sizes(self.window)).max()


def window_around(places: Sequence[np.ndarray], bounds: np.ndarray) -> np.ndarray:
    """The corners of a window with room around the places. A quantity that is never negative starts at 0, if near."""
    known = np.concatenate(places)
    low, high = np.nanmin(known, axis=0), np.nanmax(known, axis=0)
    size = np.maximum(np.abs(low), np.abs(high))
    room = np.where(high - low > 1e-3 * size, 0.3 * (high - low), np.where(size > 0, size, 1.0))
    from_zero = (low >= -1e-6 * size) & (high > 0) & (low - room < 0.25 * high)
    return np.clip([np.where(from_zero, 0.0, low - room), high + room], *bounds)
