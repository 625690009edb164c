"""The connecting orbits that a cycle of long period is made of."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy.interpolate import CubicSpline

from contfish.bvp.mesh import TimeMesh
from contfish.connections.dynamics import AutonomousField
from contfish.connections.following import ConnectionFollower, NoConnection
from contfish.connections.orbit import Connection
from contfish.continuation.newton import damped_newton
from contfish.records import PointKind, PointRecord

_NEAR = 0.2  # of the cycle's size: it has come to a saddle, or has left it
_CLOSE = 0.05  # at one saddle at least it comes so close
_SLOWEST = 6  # places at which a steady state is sought


def orbits_within(follower: ConnectionFollower, cycle: PointRecord) -> list[PointRecord]:
    """The orbits of the follower's kind that a cycle is close to. Raises NoConnection with what it is close to."""
    plane, homoclinic = follower.plane, follower.follow == PointKind.HOMOCLINIC
    steady = follower.steady(plane.p).restore(cycle)[0]
    legs = list(_legs(cycle, AutonomousField(steady, plane, cycle.parameters[plane.p], cycle.parameters[plane.q])))
    if not legs:
        raise NoConnection("no saddle. If a fold of steady states lies on them, follow that")
    found, instead = [], f"a {PointKind.HETEROCLINIC if homoclinic else PointKind.HOMOCLINIC} orbit. Follow that kind"
    for leg in (leg for leg in legs if leg.is_homoclinic == homoclinic):
        try:
            found.append(follower.solved(leg))
        except NoConnection as cause:
            instead = f"an orbit that could not be solved for: {cause}"
    if not found:
        raise NoConnection(instead)
    return found


def _legs(cycle: PointRecord, dynamics: AutonomousField) -> Iterator[Connection]:
    """A guess for each piece of the cycle from one saddle to the next. `dynamics.steady` has the cycle's q."""
    period, nodal = cycle.period, cycle.arrays["orbit"]
    mesh, u = TimeMesh(cycle.arrays["time_vertices"], nodal.shape[1]), nodal.reshape(-1, nodal.shape[2])
    sizes = np.maximum(np.ptp(u, axis=0), 1e-9 * np.abs(u).max(axis=0)) + 1e-13 * np.ptp(u, axis=0).max()
    saddles = _saddles_beside(u, sizes, dynamics)
    visits = sorted((node, gap, i) for i, (rest, _) in enumerate(saddles) for node, gap in _visits(u, rest, sizes))
    closest = min((gap for _, gap, _ in visits), default=np.inf)
    # A saddle that it merely passes stays at a distance as the period grows.
    stops = [(mesh.times[node], i) for node, gap, i in visits if gap <= min(max(10 * closest, 1e-3), _CLOSE)]
    if not stops:
        return
    course = CubicSpline(np.append(mesh.times, mesh.times[0] + 1), np.vstack([u, u[:1]]), bc_type="periodic")
    vertices = np.append(mesh.breaks[:-1], mesh.breaks + 1)
    for (start, first), (end, last) in pairwise([*stops, (stops[0][0] + 1, stops[0][1])]):
        if saddles[first][1] == saddles[last][1]:
            times = period * np.array([start, *vertices[(start < vertices) & (vertices < end)], end])
            rests = np.array([saddles[i][0] for i in dict.fromkeys((first, last))])
            yield Connection.sampled(dynamics, times, lambda t: course(t / period), rests, saddles[first][1])


def _saddles_beside(u: np.ndarray, sizes: np.ndarray, dynamics: AutonomousField) -> list[tuple[np.ndarray, int]]:
    """The saddles that Newton's method finds from where the cycle is slowest, with their unstable dimensions."""
    speeds, found = np.linalg.norm(dynamics.rates(u) / sizes, axis=1), list[tuple[np.ndarray, int]]()
    for _ in range(_SLOWEST):
        slowest = u[speeds.argmin()]
        rest = damped_newton(dynamics.steady, slowest, dynamics.p, 30).u
        if rest is not None and all(np.abs((rest - known) / sizes).max() > 1e-6 for known, _ in found):
            unstable = int((np.linalg.eigvals(dynamics.jacobians(rest[None])[0]).real > 0).sum())
            found += [(rest, unstable)] * (0 < unstable < len(rest))
        speeds[np.abs((u - slowest) / sizes).max(axis=1) < _NEAR] = np.inf
    return found


def _visits(u: np.ndarray, rest: np.ndarray, sizes: np.ndarray) -> Iterator[tuple[int, float]]:
    """The nearest node and its distance, for each time that the cycle comes to a steady state."""
    gaps = np.abs((u - rest) / sizes).max(axis=1)
    order = np.roll(np.arange(len(u)), -gaps.argmax())
    for run in np.split(order, np.flatnonzero(np.diff(gaps[order] < _NEAR)) + 1):
        if gaps[run[0]] < _NEAR:
            yield int(run[gaps[run].argmin()]), float(gaps[run].min())
