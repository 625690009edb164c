"""The linearized equations of each time element of a cycle on its own, as dense blocks in compiled loops.

Solving them for what flows out of an element is the condensation of parameters of AUTO (Doedel, Keller and Kernévez
1991, Int. J. Bifurcation Chaos 1).
"""

import numpy as np

from contfish.kernels.calling import compiled
from contfish.linear.sparse.fortran import N, call, routines
from contfish.periodic.orbit import Orbit

_TRANSPOSED = ord("T")
_NOTHING = 1e-200  # a scale below this would underflow in products


class Condensation:
    """The LU factors of all blocks. Loads and solutions are elements × right-hand sides × an element's unknowns."""

    def __init__(self, orbit: Orbit, mass: np.ndarray, jacobians: np.ndarray) -> None:
        """`jacobians` are elements × points × unknowns × unknowns."""
        (count, points, n), flow, element = orbit.y.shape, orbit.flow, orbit.mesh.element
        way = flow.backward.astype(int)
        self.scales = np.zeros((count, n))
        """Each unknown's size in each element or, if greater, what the others can make of it.

        So units do not matter, and a stock that falls to 1e-20 for a while keeps its relative accuracy.
        """
        fields = np.arange(n) if flow.mass is None else flow.fields.astype(int)
        _measure(
            self.scales, np.ascontiguousarray(orbit.y), jacobians, fields, mass.diagonal() * 2 * np.pi / orbit.period
        )
        if not self.scales.min() > _NOTHING:
            largest = self.scales.max(axis=0)
            self.scales = np.where(self.scales > _NOTHING, self.scales, largest + ~(largest > _NOTHING))
        self._lu, self._pivots = np.empty((count, points * n, points * n)), np.empty((count, points * n), np.int32)
        self._rows, self._columns = np.zeros((count, points * n)), np.concatenate([self.scales] * points, axis=1)
        durations = orbit.mesh.lengths * orbit.period
        _assemble(self._lu, self._rows, element.slopes[way], mass, jacobians, durations, self.scales)
        self.singular = _factor(routines(True).getrf, self._lu, self._pivots, np.zeros(1, np.int32))

    def solve(self, loads: np.ndarray, transposed: bool = False) -> np.ndarray:
        if loads.dtype.kind == "c":
            return self.solve(loads.real, transposed) + 1j * self.solve(loads.imag, transposed)
        way, before, after = (_TRANSPOSED, self._columns, self._rows) if transposed else (N, self._rows, self._columns)
        x = loads.copy()
        _substitute(routines(True).getrs, way, self._lu, self._pivots, before, after, x, np.zeros(1, np.int32))
        return x


@compiled
def _measure(scales: np.ndarray, y: np.ndarray, jacobians: np.ndarray, fields: np.ndarray, paces: np.ndarray) -> None:
    """The unknowns of a field share their size. One field drives another against its own decay and the cycle's pace."""
    n = len(fields)
    sizes, couplings, driven = np.empty(n), np.empty((n, n)), np.empty(n)
    for e in range(len(y)):
        sizes[:], couplings[:] = 0.0, 0.0
        for k in range(y.shape[1]):
            for a in range(n):
                sizes[fields[a]] = max(sizes[fields[a]], abs(y[e, k, a]))
                for b in range(n):
                    if a == b or fields[a] != fields[b]:
                        couplings[a, b] = max(couplings[a, b], abs(jacobians[e, k, a, b]))
        for a in range(n):
            scales[e, a] = sizes[fields[a]]
        for _ in range(2):
            driven[:] = 0.0
            for a in range(n):
                for b in range(n):
                    driven[a] += couplings[a, b] * scales[e, b]
            for a in range(n):
                scales[e, a] = max(scales[e, a], 0.1 * driven[a] / (couplings[a, a] + paces[a]))


@compiled
def _assemble(
    blocks: np.ndarray, rows: np.ndarray, slopes: np.ndarray, mass: np.ndarray, jacobians: np.ndarray,
    durations: np.ndarray, scales: np.ndarray,
) -> None:  # fmt: skip
    """In LAPACK's order. Each row gets the greatest entry 1, since those of a stiff unknown would win every pivot."""
    count, points, n, _ = jacobians.shape
    for e in range(count):
        for k in range(points):
            for b in range(n):
                for i in range(points):
                    for a in range(n):
                        push = durations[e] * jacobians[e, i, a, b] if i == k else 0.0
                        entry = (slopes[a, i, k] * mass[a, b] - push) * scales[e, b]
                        blocks[e, k * n + b, i * n + a] = entry
                        rows[e, i * n + a] = max(rows[e, i * n + a], abs(entry))
        for i in range(points * n):
            rows[e, i] = 1 / rows[e, i]
        for k in range(points * n):
            for i in range(points * n):
                blocks[e, k, i] *= rows[e, i]


@compiled
def _factor(getrf: int, blocks: np.ndarray, pivots: np.ndarray, info: np.ndarray) -> bool:
    """Whether a block is singular."""
    size = blocks.shape[1]
    for e in range(len(blocks)):
        call(getrf, (size, size, blocks[e], size, pivots[e], info))
        if info[0]:
            return True
    return False


@compiled
def _substitute(
    getrs: int, way: int, lu: np.ndarray, pivots: np.ndarray, before: np.ndarray, after: np.ndarray, x: np.ndarray,
    info: np.ndarray,
) -> None:  # fmt: skip
    count, columns, size = x.shape
    for e in range(count):
        for c in range(columns):
            for i in range(size):
                x[e, c, i] *= before[e, i]
        call(getrs, (way, size, columns, lu[e], size, pivots[e], x[e], size, info))
        for c in range(columns):
            for i in range(size):
                x[e, c, i] *= after[e, i]
