"""A connecting orbit as a System: the collocation equations with projected ends, the saddles, and a phase condition.

The ends have projection boundary conditions (Beyn 1990, IMA J. Numer. Anal. 10). An integral phase condition fixes the
orbit's place in time. That is one condition too many, so the second parameter is an unknown. The unknowns are the
orbit's offsets, the saddles, and that parameter's position.
"""

from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from contfish.bvp.condensation import Condensation
from contfish.bvp.cyclic import Cyclic
from contfish.connections.dynamics import AutonomousField
from contfish.connections.orbit import Connection
from contfish.continuation.curves.plane import ParameterPlane
from contfish.steady.base import SteadyProblem

_NUDGE = 1e-6  # of the orbit's sizes: the step of differences in a saddle
_COLLAPSED = 1e-2  # of the reference's size. A saddle alone solves the equations too, so such an orbit is refused
_ALIGNED = 0.8  # the least cosine between a subspace and the reference's, before its conditions may degenerate


class ConnectionSystem:
    """The equations of orbits whose mesh, phase and bases at the ends are those of a `reference`."""

    def __init__(self, steady: SteadyProblem, plane: ParameterPlane, reference: Connection) -> None:
        self.steady, self.plane, self.reference = steady, plane, reference
        self.dynamics = lru_cache(maxsize=4)(partial(AutonomousField, steady, plane))
        rows, n = reference.offsets.shape
        self.fields = np.append(np.tile(np.arange(n), rows + len(reference.rests)), n)
        self.position = len(self.fields) - 1
        self.normals = reference.ends.normals(reference.sizes)
        weighted = reference.mesh.weights[:, None] * reference.slopes / reference.sizes**2
        self.phase = weighted / (weighted * reference.slopes).sum()
        """Applied to a change of the offsets at the Gauss points, it gives a shift in time."""

    @property
    def scales(self) -> np.ndarray:
        reference = self.reference
        return np.append(np.maximum(reference.sizes, np.abs(reference.rests).max(axis=0)), 1 / 3)[self.fields]

    def orbit(self, u: np.ndarray, p: float) -> Connection:
        reference = self.reference
        rows, count = u[:-1].reshape(-1, len(reference.sizes)), len(reference.offsets)
        dynamics = self.dynamics(p, self.plane.value(u[-1]))
        return Connection(dynamics, reference.mesh, rows[:count], rows[count:], reference.unstable)

    def point(self, orbit: Connection) -> np.ndarray:
        """The unknowns and p, of an orbit on this mesh."""
        parameters = [self.plane.position(orbit.dynamics.q), orbit.dynamics.p]
        return np.concatenate([orbit.offsets, orbit.rests, parameters], axis=None)

    def lead(self, offsets: np.ndarray) -> float:
        """The time by which the orbit with these offsets at the nodes is ahead of the reference, to first order."""
        return float((self.phase * (offsets - self.reference.u)).sum())

    @np.errstate(all="ignore")
    def residual(self, u: np.ndarray, p: float) -> np.ndarray:
        """The residuals round a loop: the elements, the last end, the saddles, the first end; and then the phase."""
        orbit, sizes = self.orbit(u, p), self.reference.sizes
        if not (np.ptp(orbit.offsets, axis=0) / sizes).max() > _COLLAPSED:
            return np.full(len(u), np.nan)
        rates, nodes = orbit.dynamics.rates(np.vstack([orbit.u + orbit.rests[0], orbit.rests[::-1]])), len(orbit.u)
        first, last = orbit.ends.conditions(orbit.flows[-1], self.normals, sizes)
        defects = orbit.defects(orbit.spans * rates[:nodes])
        return np.concatenate([defects, last, rates[nodes:], first, self.lead(orbit.u)], axis=None)

    def jacobian(self, u: np.ndarray, p: float) -> "ConnectionJacobian":
        bounds, q = self.plane.bounds, self.plane.value(u[-1])
        step = max(2e-5 * bounds.typical(bounds.clip(q)), 1e-11 * abs(q)) / bounds.width
        up, down = (self.residual(np.append(u[:-1], u[-1] + change), p) for change in (step, -step))
        return ConnectionJacobian(self, self.orbit(u, p), (up - down) / (2 * step))

    def has_turned(self, orbit: Connection) -> bool:
        """Whether a subspace has turned so far from the reference's that its conditions may soon degenerate."""
        pairs = zip(orbit.ends.normals(self.reference.sizes), self.normals, strict=True)
        return any(np.linalg.norm(np.nan_to_num(own.T @ known), -2) < _ALIGNED for own, known in pairs)


class ConnectionJacobian:
    """The factored Jacobian, as a cyclic system: from the orbit's end through the saddles back to its start.

    Each vertex holds the change of the states, that of q, and the phase integral so far. The `column` is ∂F/∂q.
    Where the Jacobian is not defined, solutions are NaN.
    """

    @np.errstate(all="ignore")
    def __init__(self, system: ConnectionSystem, orbit: Connection, column: np.ndarray) -> None:
        self.size, self._sizes = len(column), system.reference.sizes
        count, _, n = orbit.y.shape
        pushes = orbit.spans[:, :, None] * orbit.dynamics.jacobians(orbit.u + orbit.rests[0])
        by_q, scales = column[: orbit.u.size], np.tile(self._sizes, (count + 1, 1))
        self._elements = Condensation(orbit, np.eye(n), pushes, scales, [-by_q, 0 * by_q])
        self._time = (np.abs(system.phase) * self._sizes).sum()  # the unit of the phase integral
        self._phase = system.phase.reshape(count, -1) / self._time
        a, b = np.concatenate([self._elements.pencil, _closing(system, orbit, column[by_q.size : -1])], axis=1)
        a[:, n:, n:], b[:, n:, n:] = -np.eye(2), np.eye(2)
        a[:count, -1] -= self._elements.weighed(self._phase)
        a[-1, -1, :n] = system.phase.sum(axis=0) * self._sizes / self._time  # offsets move with the first saddle
        a[-1, n], b[-1, n, n:] = 0.0, (0.0, 1.0)  # q need not be handed back to the start, and the integral starts at 0
        self._cyclic = Cyclic(a, b)

    @np.errstate(all="ignore")
    def solve(self, b: np.ndarray) -> np.ndarray:
        (count, _), n = self._phase.shape, len(self._sizes)
        y, loads = self._elements.particular(b[: self._phase.size])
        loads[:, -1] = np.vecdot(self._phase, y.reshape(count, -1))
        closing = np.pad(b[y.size : -1].reshape(-1, n), ((0, 0), (0, 2)))
        closing[-1, -1] = -b[-1] / self._time
        z = self._cyclic.solve(np.vstack([loads, closing]))
        start, rests = z[0, :n] * self._sizes, z[:count:-1, :n] * self._sizes
        states = np.vstack([start, (y + self._elements.response(z[:count])).reshape(-1, n)])
        return np.concatenate([states - rests[0], rests, z[0, n]], axis=None)


def _closing(system: ConnectionSystem, orbit: Connection, by_q: np.ndarray) -> np.ndarray:
    """A and B for the conditions at the ends and the saddles' equations, which link the orbit's end to its start."""
    sizes, unstable, links = system.reference.sizes, orbit.unstable, len(orbit.rests) + 1
    n, link = len(sizes), np.arange(links)
    rows = np.zeros((links * n, links + 1, n))  # equations × the orbit's end, the saddles and its start × unknowns
    for end, own, saddle, vertex in ((-1, slice(unstable), 1, 0), (0, slice(unstable - n, None), -2, -1)):
        rows[own, vertex] = projection = orbit.saddles[end].projection(system.normals[end], sizes)
        rows[own, saddle] = _turning(orbit, end, system.normals[end], sizes) - projection
    for i, saddle_end in enumerate(orbit.saddles[::-1][: links - 1]):
        rows[unstable + i * n :][:n, i + 1] = saddle_end.jacobian
    blocks, pencil = (rows * sizes).reshape(links, n, -1, n), np.zeros((2, links, n + 2, n + 2))
    pencil[:, :, :n, :n] = blocks[link, :, link], blocks[link, :, link + 1]
    pencil[0, :, :n, n] = by_q.reshape(links, n)
    return pencil


def _turning(orbit: Connection, end: int, normals: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """How an end's conditions change as its subspace turns with the saddle, by differences."""
    saddle, steps = orbit.saddles[end], _NUDGE * sizes
    moved = (replace(saddle, jacobian=each) for each in orbit.dynamics.jacobians(orbit.rests[end] + np.diag(steps)))
    conditions = np.array([each.projection(normals, sizes) for each in (saddle, *moved)]) @ orbit.gaps[end]
    return np.nan_to_num(conditions[1:] - conditions[0]).T / steps
