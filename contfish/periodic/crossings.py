"""Where a cycle crosses the thresholds of its model: the surfaces on which a rate jumps or has a kink.

Each crossing is an anchor of the time mesh. Its switching function takes the place of that vertex's phase condition,
so no element holds a kink. A perturbation passes it by the saltation matrix (di Bernardo, Budd, Champneys and
Kowalczyk 2008, Piecewise-smooth Dynamical Systems, section 2.5).
"""

import numpy as np

from contfish.periodic.orbit import Orbit
from contfish.periodic.timemesh import PeriodMesh, following, preceding

_LEVEL = 1e-9  # a switching function within this fraction of its size from 0 has no sign
_APART = 1e-10  # crossings that are closer than this fraction of the period are one
_ZOOM = np.linspace(0, 1, 65)
_BESIDE = 1e-3  # of the way from a crossing to the next node


class Crossings:
    """The crossings of a reference cycle, at the anchors of its mesh, and of any cycle with the same elements."""

    def __init__(self, reference: Orbit) -> None:
        self._reaches = reference.flow.reaches(reference.u, reference.t)
        values = reference.flow.signals(np.where(reference.sizes < np.inf, reference.u, 0), reference.t, self._reaches)
        sizes = np.abs(np.nan_to_num(values, posinf=0.0, neginf=0.0)).max(axis=0)
        self._sizes = np.where(sizes > 0, sizes, np.inf)
        self.vertices = reference.mesh.anchored_breaks
        segments = np.cumsum(np.isin(np.arange(len(reference.y)), self.vertices)) % max(len(self.vertices), 1)
        totals = np.zeros((segments.max() + 1, len(sizes)))
        np.add.at(totals, np.repeat(segments, reference.mesh.points), np.nan_to_num(values) * reference.spans)
        self._sides = np.where(totals >= 0, 1.0, -1.0)[segments]
        """Elements × switching functions: the sign that each has."""
        self._changes = self._sides != preceding(self._sides)
        self.vertices = self.vertices[self._changes[self.vertices].any(axis=1)]
        self._own = self._changes[self.vertices].argmax(axis=1)

    @property
    def pattern(self) -> list[int]:
        """Which switching function is crossed at each vertex, and in which sense; from a fixed one of them on."""
        codes = (2 * self._own + (self._sides[self.vertices, self._own] > 0)).tolist()
        return min((codes[i:] + codes[:i] for i in range(len(codes))), default=[])

    def offsets(self, orbit: Orbit) -> np.ndarray:
        """The value of each crossing's switching function at its vertex."""
        return self._crossed(orbit, orbit.vertex_states[self.vertices], orbit.mesh.breaks[self.vertices], self._own)

    def gradients(self, orbit: Orbit) -> np.ndarray:
        """The gradients of the offsets: by the state, and then by the time in periods."""
        return self._normals(orbit, orbit.vertex_states[self.vertices], orbit.mesh.breaks[self.vertices], self._own)

    def saltations(self, orbit: Orbit) -> np.ndarray:
        """I + (f⁺ − f⁻) nᵀ / (n·f⁻ + ∂g/∂t) at each crossing, where n is the gradient of its switching function g."""
        normals, (before, after) = self.gradients(orbit), self._velocities(orbit)
        jumps = (after - before)[:, :-1] / (normals * before).sum(axis=1, keepdims=True)
        return np.eye(jumps.shape[1]) + jumps[:, :, None] * normals[:, None, :-1]

    def margin(self, orbit: Orbit) -> float:
        """The distance from a border. It is 0 where the cycle touches a threshold, or leaves a crossing along it."""
        return self._closest(orbit)[0]

    def slides(self, orbit: Orbit) -> bool:
        """Whether the rates of the two sides push against each other where the margin is least."""
        return self._pushes(orbit, *self._closest(orbit)[1:])

    def clings(self, orbit: Orbit) -> bool:
        """Whether an orbit with any mesh spends time on a threshold, held there by the rates of both sides."""
        on = np.abs(self._values(orbit, orbit.u, orbit.mesh.times)) < 1e-4
        lasting = np.flatnonzero((orbit.mesh.weights @ on > 1e-3) & (self._sizes < np.inf)).tolist()
        times = ((np.quantile(orbit.mesh.times[on[:, signal]], 0.3, method="lower"), signal) for signal in lasting)
        return any(self._pushes(orbit, time, signal) for time, signal in times)

    def _pushes(self, orbit: Orbit, time: float, signal: int) -> bool:
        times, signals = np.array([time]), np.array([signal])
        state = orbit(times)
        normal, sizes = self._normals(orbit, state, times, signals)[0, :-1], _steps(orbit)
        across = normal * sizes**2 / (normal**2 @ sizes**2 + 1e-300)
        sides = state + across * (np.array([[-1e-4], [1e-4]]) - self._crossed(orbit, state, times, signals))
        beside = np.repeat(time + np.array([-1e-6, 1e-6]), 2) * orbit.period  # a season may end just then
        speeds = orbit.flow.rates(np.tile(sides, (2, 1)), beside) @ normal * orbit.period
        return bool((speeds[1::2] - speeds[::2]).min() < -1e-2)

    def closing(self, orbit: Orbit, tangent: np.ndarray) -> tuple[float, np.ndarray]:
        """How soon two crossings meet along a tangent of the cycle's unknowns, and their vertices."""
        if len(self.vertices) < 2:
            return np.inf, self.vertices
        first, both = self.vertices[0], np.array([orbit.durations, tangent[orbit.u.size : -1]])
        lengths, changes = np.add.reduceat(np.roll(both, -first, axis=1), self.vertices - first, axis=1)
        waits = np.where(changes < 0, lengths / np.maximum(-changes, 1e-300), np.inf)
        return float(waits.min()), np.roll(self.vertices, -waits.argmin())[:2]

    def graze(self, pair: np.ndarray) -> bool:
        """Whether two of the vertices lie on one threshold."""
        return len(set(self._own[np.isin(self.vertices, pair)])) == 1

    def times(self, orbit: Orbit) -> np.ndarray:
        """The times at which an orbit with any mesh crosses thresholds: in periods, in order from 0 to 1.

        Both sides of each crossing join the scan for the next function, so a short season that it opens is seen.
        """
        found, scan = np.empty(0), np.append(orbit.mesh.times, orbit.mesh.breaks[:-1])
        for signal in range(len(self._sizes)):
            grid = np.unique(orbit.mesh.wrapped(np.concatenate([scan, found - _APART, found + _APART])))
            values = self._along(orbit, grid)[:, signal]
            dips = (self._lowest(orbit, grid, side * values, signal, side)[0] for side in (1.0, -1.0))
            grid = np.unique(orbit.mesh.wrapped(np.concatenate([grid, *dips])))
            values = self._along(orbit, grid)[:, signal]
            grid, positive = grid[np.abs(values) > _LEVEL], values[np.abs(values) > _LEVEL] > 0
            changes = positive != following(positive)
            low, high = grid[changes], np.append(grid[1:], grid[:1] + 1)[changes]
            for _ in range(8 if changes.any() else 0):
                closer = low[:, None] + (high - low)[:, None] * _ZOOM
                passed = (self._along(orbit, closer.ravel())[:, signal] > 0).reshape(closer.shape)
                first = np.maximum((passed != positive[changes, None]).argmax(axis=1), 1)
                low, high = (closer[np.arange(len(low)), first + i] for i in (-1, 0))
            found = np.append(found, high)
        times = np.sort(np.mod(found, 1.0))
        return times[np.diff(times, prepend=times[-1:] - 1) > _APART]

    def _along(self, orbit: Orbit, times: np.ndarray) -> np.ndarray:
        return self._values(orbit, orbit(times), times)

    @np.errstate(all="ignore")
    def _values(self, orbit: Orbit, states: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Times × switching functions, each in units of its size; 0 where it has no value."""
        values = orbit.flow.signals(states, times * orbit.period, self._reaches) / self._sizes
        return np.where(np.isfinite(values), values, 0.0)

    def _crossed(self, orbit: Orbit, states: np.ndarray, times: np.ndarray, signals: np.ndarray) -> np.ndarray:
        return self._values(orbit, states, times)[np.arange(len(times)), signals]

    def _normals(self, orbit: Orbit, states: np.ndarray, times: np.ndarray, signals: np.ndarray) -> np.ndarray:
        places, size = np.column_stack([states, times]), states.shape[1] + 1
        swings = np.append(_steps(orbit), 1.0)
        steps = 1e-5 * np.clip(np.abs(places), 1e-2 * swings, swings)
        probes = (places[:, None] + np.multiply.outer([1, -1], np.eye(size) * steps[:, None])).reshape(-1, size)
        values = self._crossed(orbit, probes[:, :-1], probes[:, -1], np.tile(np.repeat(signals, size), 2))
        return np.subtract(*values.reshape(2, -1, size)) / (2 * steps)

    def _velocities(self, orbit: Orbit) -> np.ndarray:
        """The rates of the state and of the time, per period, just before and just after each crossing."""
        mesh, at, fractions = orbit.mesh, self.vertices, _BESIDE * np.array([1, 2])[:, None, None, None]
        places = np.column_stack([orbit.vertex_states[at], mesh.breaks[at]])
        gaps = mesh.element.nodes[0] * np.array([-mesh.lengths[at - 1], mesh.lengths[at]])
        ways = np.dstack([np.array([orbit.y[at - 1, -1], orbit.y[at, 0]]) - places[:, :-1], gaps])
        probes = (places + fractions * ways).reshape(-1, places.shape[1])
        rates = orbit.flow.rates(probes[:, :-1], probes[:, -1] * orbit.period) * orbit.period
        near, far = np.column_stack([rates, np.ones(len(rates))]).reshape(2, *ways.shape)
        return 2 * near - far

    def _closest(self, orbit: Orbit) -> tuple[float, float, int]:
        """The margin, with the time and the switching function at which it is taken."""
        mesh, found = orbit.mesh, [(np.inf, 0.0, 0)]
        grid = mesh.spread(np.append(0.0, mesh.element.nodes))
        sides = np.repeat(self._sides, mesh.points + 1, axis=0)
        values = sides * self._along(orbit, grid)
        crossed = np.zeros(values.shape, bool)
        crossed[:: mesh.points + 1] = self._changes
        for signal in np.flatnonzero(self._sizes < np.inf).tolist():
            own = np.where(crossed[:, signal], -np.inf, values[:, signal])
            times, depths = self._lowest(orbit, grid, own, signal, sides[:, signal])
            found += [(depth, time, signal) for time, depth in zip(times, depths, strict=True)]
            wrong = (own < 0) & (own > -np.inf)
            found += [(depth, time, signal) for time, depth in zip(grid[wrong], own[wrong], strict=True)]
        if len(self.vertices):
            onward = self._sides[self.vertices, self._own]
            speeds = (self.gradients(orbit) * self._velocities(orbit)).sum(axis=2) * onward
            found += zip(speeds.min(axis=0), mesh.breaks[self.vertices], self._own, strict=True)
            # Other functions may change sign at a crossing too, but only as long as they do so at the same time.
            others = self._changes[self.vertices] & (np.arange(len(self._sizes)) != self._own[:, None])
            for side in (-1, 1) if others.any() else ():
                times = mesh.breaks[self.vertices] + side * 1e-7
                depths = side * self._sides[self.vertices] * self._along(orbit, times)
                found += [(depths[i, signal], times[i], signal) for i, signal in np.argwhere(others & (depths < 0))]
        return min(found)

    def _lowest(
        self, orbit: Orbit, grid: np.ndarray, values: np.ndarray, signal: int, sides: np.ndarray | float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The times and depths of the local minima of a function times its `sides`, from its values on a grid."""
        dips = (values <= preceding(values)) & (values < following(values)) & (values > -np.inf)
        times, depths, close = grid[dips], values[dips], dips & (np.abs(values) < 0.05)
        low, high = np.append(grid[-1] - 1, grid[:-1])[close], np.append(grid[1:], grid[0] + 1)[close]
        signs, rows = np.broadcast_to(sides, grid.shape)[close, None], np.arange(len(low))
        for _ in range(3 if close.any() else 0):
            closer = low[:, None] + (high - low)[:, None] * _ZOOM
            samples = signs * self._along(orbit, closer.ravel())[:, signal].reshape(closer.shape)
            best = samples.argmin(axis=1)
            times[close[dips]], depths[close[dips]] = closer[rows, best], samples[rows, best]
            low, high = (closer[rows, np.clip(best + i, 0, len(_ZOOM) - 1)] for i in (-1, 1))
        return times, depths


def landed(orbit: Orbit) -> PeriodMesh:
    """The orbit's mesh, with an anchor at each crossing and none besides."""
    mesh = PeriodMesh(orbit.mesh.breaks, orbit.mesh.points)
    return mesh.anchored(Crossings(orbit).times(orbit))


def _steps(orbit: Orbit) -> np.ndarray:
    """The length in each unknown over which a switching function may be expected to change."""
    return np.where(orbit.sizes < np.inf, orbit.sizes, 1.0)
