"""The boundary-value problem of a connecting orbit, with projection conditions at its ends.

The orbit starts in the unstable subspace of one saddle, and ends in the stable subspace of the other (Beyn 1990, IMA J.
Numer. Anal. 10). An integral phase condition fixes its place in time. That is one condition too many, so the second
parameter is an unknown. The unknowns are the orbit's offsets, the saddles, and that parameter's position.
"""

from functools import cached_property, lru_cache, partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from contfish.connections.dynamics import AutonomousField, SaddleFlow
from contfish.connections.orbit import GAUSS, POINTS, Connection
from contfish.continuation.curves.plane import ParameterPlane
from contfish.linear.matrices import Solvable
from contfish.steady.base import SteadyProblem

_LAST_RESORT = 1e-6  # the weight of the phase condition. As an early pivot, its full row would fill the factors
_NUDGE = 1e-6


class ConnectionSystem:
    """Its mesh, its phase and the bases of its end conditions are those of a `reference`."""

    def __init__(self, steady: SteadyProblem, plane: ParameterPlane, reference: Connection) -> None:
        self.steady, self.plane, self.reference = steady, plane, reference
        self.dynamics = lru_cache(maxsize=4)(partial(AutonomousField, steady, plane))
        rows, n = reference.offsets.shape
        self.fields = np.append(np.tile(np.arange(n), rows + len(reference.rests)), n)
        self.position = len(self.fields) - 1
        self._normals = [saddle.subspace(end == 0, reference.sizes)[1] for end, saddle in enumerate(reference.saddles)]
        weighted = reference.mesh.weights[:, None] * reference.slopes / reference.sizes**2
        self._phase = weighted / (weighted * reference.slopes).sum()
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
        return np.concatenate([orbit.offsets.ravel(), orbit.rests.ravel(), parameters])

    def lead(self, at_nodes: np.ndarray) -> float:
        """By how much time the orbit with these offsets is ahead of the reference, to first order."""
        return float((self._phase * (at_nodes - self.reference.at_nodes)).sum())

    @np.errstate(all="ignore")
    def residual(self, u: np.ndarray, p: float) -> np.ndarray:
        """In the order of time: the first end, the elements, the last end; and then the saddles and the phase."""
        orbit, count = self.orbit(u, p), len(self.reference.mesh.times)
        if not (np.ptp(orbit.offsets, axis=0) / self.reference.sizes).max() > 1e-2:  # a saddle alone solves it too
            return np.full(len(u), np.nan)
        y, rates = GAUSS.by_element(orbit.offsets), orbit.dynamics.rates(self._evaluated(orbit))
        defects = GAUSS.derivative[1:] @ y - orbit.mesh.lengths[:, None, None] * rates[:count].reshape(
            len(y), POINTS, -1
        )
        joints = GAUSS.last @ y - orbit.offsets[POINTS + 1 :: POINTS + 1]
        first, last = (self._projection(end, orbit.saddles[end]) @ orbit.gaps[end] for end in (0, 1))
        elements = np.concatenate([defects, joints[:, None]], axis=1)
        return np.concatenate([first, elements.ravel(), last, rates[count:].ravel(), [self.lead(orbit.at_nodes)]])

    @np.errstate(all="ignore")
    def jacobian(self, u: np.ndarray, p: float) -> Solvable:
        orbit, n, nodes = self.orbit(u, p), len(self.reference.sizes), len(self.reference.mesh.times)
        jacobians, elements = orbit.dynamics.jacobians(self._evaluated(orbit)), orbit.mesh.elements
        drifts = -np.repeat(orbit.mesh.lengths, POINTS)[:, None, None] * jacobians[:nodes]
        # The first row or column of each block.
        top, saddles = n - orbit.unstable, orbit.offsets.size + n * np.arange(len(orbit.rests))
        starts = n * (POINTS + 1) * np.arange(elements)
        node_rows = (starts[:, None] + n * np.arange(POINTS)).ravel()
        bottom, within = top + orbit.offsets.size - n, np.arange(n)
        entries = [
            self._constant_entries,
            _blocks(top + node_rows, n + node_rows, drifts),
            _blocks(top + node_rows, np.full(nodes, saddles[0]), drifts),
            _blocks(saddles, saddles, jacobians[nodes:]),
            _blocks([0], [self.position], self._by_position(u, p)[None, :, None]),
            (np.full(nodes * n, self.position), (n + node_rows[:, None] + within).ravel(), self._phase.ravel()),
        ]
        for end, row, column in ((0, 0, 0), (-1, bottom, orbit.offsets.size - n)):
            projection = self._projection(end, orbit.saddles[end])
            columns = [column, saddles[0], saddles[end]]
            blocks = np.array([projection, projection, self._turning(orbit, end) - projection])
            entries.append(_blocks([row] * 3, columns, blocks))
        units = np.append(self.reference.sizes, 1 / 3)[self.fields]
        every_row, every_column, values = map(np.concatenate, zip(*entries, strict=True))
        return _ConnectionFactors(every_row, every_column, values, units)

    def has_turned(self, orbit: Connection) -> bool:
        """Whether a subspace has turned so far from the reference's that its conditions may soon degenerate."""
        own = (saddle.subspace(end == 0, self.reference.sizes)[1] for end, saddle in enumerate(orbit.saddles))
        overlaps = (np.nan_to_num(a.T @ b) for a, b in zip(own, self._normals, strict=True))
        return any(np.linalg.norm(overlap, -2) < 0.8 for overlap in overlaps)

    def _evaluated(self, orbit: Connection) -> np.ndarray:
        return np.vstack([orbit.at_nodes + orbit.rests[0], orbit.rests])

    def _projection(self, end: int, saddle: SaddleFlow) -> np.ndarray:
        """The rows that vanish on the saddle's subspace. Unlike its Schur vectors, they vary smoothly."""
        normals = saddle.subspace(end == 0, self.reference.sizes)[1]
        return self._normals[end].T @ normals @ normals.T / self.reference.sizes

    def _turning(self, orbit: Connection, end: int) -> np.ndarray:
        """How an end's conditions change as its subspace turns with the saddle, by differences."""
        steps = _NUDGE * self.reference.sizes
        moved = (
            SaddleFlow(each, orbit.unstable) for each in orbit.dynamics.jacobians(orbit.rests[end] + np.diag(steps))
        )
        conditions = np.array([self._projection(end, each) @ orbit.gaps[end] for each in (orbit.saddles[end], *moved)])
        return np.nan_to_num(conditions[1:] - conditions[0]).T / steps

    def _by_position(self, u: np.ndarray, p: float) -> np.ndarray:
        bounds, q = self.plane.bounds, self.plane.value(u[-1])
        step = max(2e-5 * bounds.typical(bounds.clip(q)), 1e-11 * abs(q)) / bounds.width
        up, down = (self.residual(np.append(u[:-1], u[-1] + change), p) for change in (step, -step))
        return (up - down) / (2 * step)

    @cached_property
    def _constant_entries(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Those of each element's slopes, and of its joint with the next."""
        reference, n = self.reference, len(self.reference.sizes)
        block = sp.coo_array(
            np.kron(np.block([[GAUSS.derivative[1:], np.zeros((POINTS, 1))], [GAUSS.last, -1]]), np.eye(n))
        )
        starts = n * (POINTS + 1) * np.arange(reference.mesh.elements)[:, None]
        rows, columns = starts + block.row + n - reference.unstable, starts + block.col
        return rows.ravel(), columns.ravel(), np.tile(block.data, len(starts))


class _ConnectionFactors:
    """Of the Jacobian, a band with a few full columns and one full row. Where it is not defined, solutions are NaN."""

    def __init__(self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray, units: np.ndarray) -> None:
        self.size, self._units = len(units), units
        values = values * units[columns]
        self._weights = 1 / np.bincount(rows, np.abs(values))
        self._weights[-1] *= _LAST_RESORT
        matrix = sp.csc_array((values * self._weights[rows], (rows, columns)))
        try:
            self._lu = splu(matrix, permc_spec="NATURAL") if np.isfinite(matrix.data).all() else None
        except RuntimeError:  # it is exactly singular
            self._lu = None

    def solve(self, b: np.ndarray) -> np.ndarray:
        return self._units * self._lu.solve(self._weights * b) if self._lu else np.full(self.size, np.nan)


def _blocks(
    rows: np.ndarray | list[int], columns: np.ndarray | list[int], blocks: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows, columns and values of the entries of these blocks, from the place of each one's first."""
    which, i, j = np.indices(blocks.shape).reshape(3, -1)
    return np.asarray(rows)[which] + i, np.asarray(columns)[which] + j, blocks.ravel()
