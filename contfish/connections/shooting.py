"""The search for connecting orbits along one parameter, by shooting from saddles.

A saddle with one unstable direction sends out two orbits; one with one stable direction does so backward in time.
Where such an orbit passes a saddle of the same kind, it turns to one side of that saddle or to the other. A
connection lies between two values of the parameter at which the sides differ, and bisection closes in on it.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise

import numpy as np
from scipy.integrate import LSODA
from scipy.interpolate import CubicSpline

from contfish.connections.dynamics import AutonomousField
from contfish.connections.following import ConnectionFollower, NoConnection
from contfish.connections.orbit import Connection
from contfish.continuation.newton import damped_newton
from contfish.progress import Listener
from contfish.records import BranchRecord, PointKind, PointRecord

# Lengths are relative to the spread of the steady states.
_OFFSET = 1e-5  # from the saddle along its eigenvector; its manifold is missed by the square of this
_FAR = 50.0  # an orbit that goes so far has escaped
_MOST_STEPS = 800
_GLANCE = 16  # steps between looks at what has become of an orbit
_WINDING = 12.0  # its greatest length, beside its extent
_VALUES = 24  # of the parameter, over its whole range
_FEWEST = 8  # for any one saddle
_EDGES = np.array([1e-6, 1e-4, 1e-3, 1e-2])  # further ones, beside each place where a saddle appears
# Misses are relative to the furthest that the orbit has been from the saddle.
_PASS = 0.3  # the first approach that is this close is the one that counts
_PERSISTENT = 2e-3  # an orbit that comes this close at two values in a row does so at all, as along an axis
_AIMS = (0.1, 0.02, 0.003)  # at each, the shot is tried as a guess
_HALVINGS = 36


@dataclass(frozen=True, eq=False)
class _Rest:
    """A saddle, with the eigenvalue that is alone on its side of the axis, and its vectors: left·right = 1."""

    u: np.ndarray
    rate: float
    right: np.ndarray
    left: np.ndarray


@dataclass(frozen=True, eq=False)
class _Shot:
    dynamics: AutonomousField
    origin: _Rest
    times: np.ndarray
    states: np.ndarray
    sizes: np.ndarray


@dataclass(frozen=True, eq=False)
class _Miss:
    shot: _Shot
    target: _Rest
    step: int
    """That of the approach."""
    distance: float
    side: bool


class _Track:
    """A saddle over a stretch of the parameter. Its eigenvectors keep their sense along it."""

    def __init__(
        self, values: np.ndarray, states: np.ndarray, unstable: int, at: Callable[[float], AutonomousField]
    ) -> None:
        order = np.argsort(values)
        self.values, self._states, self.unstable, self._at = values[order], states[order], unstable, at
        self._lefts: list[np.ndarray] = []
        for p, u in zip(self.values, self._states, strict=True):
            rest = self._rest(u, p, self._lefts[-1] if self._lefts else None)
            self._lefts.append(rest.left if rest else self._lefts[-1] if self._lefts else np.ones(len(u)))

    def at(self, p: float) -> _Rest | None:
        if not self.values[0] <= p <= self.values[-1]:
            return None
        guess = np.array([np.interp(p, self.values, column) for column in self._states.T])
        u = damped_newton(self._at(p).steady, guess, p, 20).u
        return None if u is None else self._rest(u, p, self._lefts[np.abs(self.values - p).argmin()])

    def _rest(self, u: np.ndarray, p: float, sense: np.ndarray | None) -> _Rest | None:
        spectrum, vectors = np.linalg.eig(self._at(p).jacobians(u[None])[0])
        lone = spectrum.real.argmax() if self.unstable == 1 else spectrum.real.argmin()
        if (spectrum.real > 0).sum() != self.unstable or not spectrum[lone].real:
            return None
        right, left = vectors[:, lone].real, np.linalg.pinv(vectors)[lone].real
        sign = -1 if sense is not None and sense @ right < 0 else 1
        return _Rest(u, float(spectrum[lone].real), sign * right, sign * left)


class SaddleSearch:
    """The search among the saddles on some branches in the first parameter, at one value of the second."""

    def __init__(self, follower: ConnectionFollower, branches: Sequence[BranchRecord]) -> None:
        self._follower, self._plane = follower, follower.plane
        self._q = branches[0].points[0].parameters[follower.plane.q]
        self._steady = follower.steady(self._plane.p).restore(branches[0].points[0])[0]
        self._tracks: list[_Track] = []
        self._rests: list[tuple[np.ndarray, np.ndarray]] = []
        """The parameter and the states along each stretch of every branch."""
        self._passed_over = self._persistent = False
        self._setbacks: list[str] = []
        for branch in branches:
            self._add(branch)

    def orbits(self, say: Listener) -> Iterator[PointRecord]:
        """Yield the orbits of the follower's kind, solved."""
        for origin in self._tracks:
            homoclinic = self._follower.follow == PointKind.HOMOCLINIC
            targets = [t for t in self._tracks if (t is origin) == homoclinic and t.unstable == origin.unstable]
            values = self._values(origin, targets)
            for side in (1, -1):
                shots = []
                for p in values:
                    say(f"searching between the saddles: {self._plane.p} = {p:.6g}")
                    shots.append(self._shot(origin, side, p))
                for target in targets:
                    misses = [miss for shot in shots if shot and (miss := _miss(shot, target))]
                    found = (self._between(origin, side, target, *pair) for pair in pairwise(misses))
                    yield from filter(None, found)

    def notes(self, found: bool) -> Iterator[str]:
        """Tell the user what the search has left out and, if it has `found` nothing, what came close."""
        if self._passed_over:
            yield (
                "saddles that have several unstable and several stable directions were not searched. A connection "
                "of theirs is found only as the end of a branch of cycles."
            )
        if self._persistent and not found:
            yield (
                f"some saddles are connected at every {self._plane.p}, as along an axis or in a conservative system. "
                "That is no bifurcation."
            )
        yield from () if found else self._setbacks[-1:]

    def _at(self, p: float) -> AutonomousField:
        return AutonomousField(self._steady, self._plane, p, self._q)

    def _add(self, branch: BranchRecord) -> None:
        """Add a branch's saddles. It is cut at its events, where an eigenvalue crosses the axis."""
        values = branch.column(self._plane.p)
        states = np.array([point.arrays["solution"][0] for point in branch.points])
        events = [i for i, point in enumerate(branch.points) if point.is_critical]
        for first, last in pairwise([0, *events, len(values) - 1]):
            p, u = values[first : last + 1], states[first : last + 1]
            if len(p) < 3 or not np.ptp(p):
                continue
            self._rests.append((np.sort(p), u[np.argsort(p)]))
            jacobians = (self._at(value).jacobians(row[None])[0] for value, row in zip(p[1:-1], u[1:-1], strict=True))
            counts = [int((np.linalg.eigvals(jacobian).real > 0).sum()) for jacobian in jacobians]
            start = 0
            for unstable, run in groupby(counts):  # at a kink the count may change with no event
                stop = start + len(list(run))
                part = slice(start, stop + 2)
                if 0 < unstable < u.shape[1] and unstable in (1, u.shape[1] - 1):
                    self._tracks.append(_Track(p[part], u[part], unstable, self._at))
                self._passed_over |= 1 < unstable < u.shape[1] - 1
                start = stop

    def _values(self, origin: _Track, targets: Sequence[_Track]) -> list[float]:
        """A grid over each stretch that the origin shares with a target. Connections crowd towards its ends."""
        found, limits = [], self._plane.limits
        for target in targets:
            low, high = max(origin.values[0], target.values[0]), min(origin.values[-1], target.values[-1])
            if low < high:
                count = max(_FEWEST, round(_VALUES * (high - low) / limits.width))
                found += [*low + (high - low) * np.array([*_EDGES, *(np.arange(count) + 0.47) / count, *1 - _EDGES])]
                found += [end for end in (low, high) if end in (limits.low, limits.high)]
                if low * high > 0 and not 1 / 30 < high / low < 30:
                    found += [*np.geomspace(low, high, count)[1:-1]]
        return sorted(set(map(float, found)))

    def _sizes(self, dynamics: AutonomousField, origin: _Rest) -> np.ndarray:
        """The spread of the steady states. An unknown in which they agree has what the others can make of it."""
        present = [(values, u) for values, u in self._rests if values[0] <= dynamics.p <= values[-1]]
        rests = np.array([[np.interp(dynamics.p, values, column) for column in u.T] for values, u in present])
        spread, levels = np.ptp(rests, axis=0), np.abs(rests).max(axis=0)
        sizes = np.where(spread > 1e-9 * levels + 1e-13 * spread.max(), spread, 0.0)
        if not sizes.any():
            sizes = levels if levels.any() else np.abs(origin.right)
        inertia = np.abs(dynamics.jacobians(origin.u[None])[0].diagonal()) + abs(origin.rate)
        for _ in range(len(sizes) - np.count_nonzero(sizes)):
            pushes = np.fmax.reduce(np.abs(dynamics.rates(origin.u + 0.37 * np.diag(sizes))), axis=0) / inertia
            sizes = np.where(sizes > 0, sizes, 3 * pushes * (pushes > 1e-13 * sizes.max()))
        return np.where(sizes > 0, sizes, sizes.max())

    @np.errstate(all="ignore")
    def _shot(self, track: _Track, side: int, p: float) -> _Shot | None:
        if (origin := track.at(p)) is None:
            return None
        dynamics = self._at(p)
        sizes, rates = self._sizes(dynamics, origin), dynamics.flow.operator.residual
        start = side * _OFFSET * origin.right / np.abs(origin.right / sizes).max()
        # The unknown is the offset, so that the first steps are as accurate at any level of the saddle.
        solver = LSODA(lambda _, d: rates(origin.u + d), 0.0, start, 1e4 / origin.rate, rtol=1e-7, atol=1e-9 * sizes)
        times, offsets = [0.0], [start]
        while len(times) < _MOST_STEPS and solver.status == "running" and solver.step() is None:
            if solver.t == times[-1] or not np.abs(solver.y / sizes).max() < _FAR:
                break
            times.append(solver.t)
            offsets.append(solver.y)
            if len(times) % _GLANCE:
                continue
            if dynamics.excess(origin.u + solver.y, sizes) > _PASS or _is_over(np.array(offsets) / sizes):
                break
        return _Shot(dynamics, origin, np.array(times), origin.u + np.array(offsets), sizes)

    def _between(self, origin: _Track, side: int, target: _Track, a: _Miss, b: _Miss) -> PointRecord | None:
        """The connection between two misses, if they are to different sides of one. The side may also jump."""
        if max(a.distance, b.distance) < _PERSISTENT:
            self._persistent = True
            return None
        if a.side == b.side:
            return None
        aims, history = list(_AIMS), []
        for _ in range(_HALVINGS):
            best = min(a, b, key=lambda miss: miss.distance)
            history.append(max(a.distance, b.distance))
            if best.distance < aims[0]:
                if found := self._solved(best, target is origin, origin.unstable):
                    return found
                aims = [aim for aim in aims if aim < best.distance]
            if not aims or (len(history) > 12 and history[-1] > 0.9 * history[-9]):
                return None
            shot = self._shot(origin, side, (a.shot.dynamics.p + b.shot.dynamics.p) / 2)
            if not (middle := shot and _miss(shot, target)):
                return None
            a, b = (middle, b) if middle.side == a.side else (a, middle)
        return self._solved(best, target is origin, origin.unstable) if best.distance < _PASS else None

    def _solved(self, miss: _Miss, homoclinic: bool, unstable: int) -> PointRecord | None:
        shot, forward = miss.shot, 1 if miss.shot.origin.rate > 0 else -1
        times, states = shot.times[: miss.step + 1][::forward], shot.states[: miss.step + 1][::forward]
        rests = np.array([shot.origin.u] if homoclinic else [shot.origin.u, miss.target.u][::forward])
        vertices = np.interp(np.linspace(0, miss.step, max(miss.step // 6, 8)), np.arange(len(times)), times)
        guess = Connection.sampled(shot.dynamics, vertices, CubicSpline(times, states), rests, unstable)
        try:
            return self._follower.solved(guess)
        except NoConnection as cause:
            if miss.distance < _AIMS[-1]:
                self._setbacks.append(f"a shot all but connects at {self._plane.p} = {guess.dynamics.p:.6g}: {cause}.")
            return None


def _miss(shot: _Shot, track: _Track) -> _Miss | None:
    if (target := track.at(shot.dynamics.p)) is None:
        return None
    gaps = np.linalg.norm((shot.states - target.u) / shot.sizes, axis=1)
    ratios = gaps / np.maximum.accumulate(gaps)
    passes = np.flatnonzero((ratios[:-1] < _PASS) & (ratios[:-1] <= ratios[1:]))
    step = int(passes[0] if len(passes) else ratios.argmin())
    return _Miss(shot, target, step, float(ratios[step]), bool(target.left @ (shot.states[step] - target.u) > 0))


def _is_over(places: np.ndarray) -> bool:
    """Whether an orbit has come to rest, or goes round and round."""
    extent = np.ptp(places, axis=0).max()
    length = np.abs(np.diff(places, axis=0)).max(axis=1).sum()
    return bool(np.ptp(places[-_GLANCE:], axis=0).max() < _PERSISTENT / 4 * extent or length > _WINDING * extent)
