"""The linearized equations of each time element of a cycle on its own, as dense blocks in compiled loops.

Solving them for what flows out of an element is the condensation of parameters of AUTO (Doedel, Keller and Kernévez
1991, Int. J. Bifurcation Chaos 1).
"""

import numpy as np

from contfish.kernels.calling import compiled
from contfish.linear.sparse.fortran import N, call, routines

_TRANSPOSED = ord("T")


class ElementFactors:
    """The LU factors of all blocks. An unknown counts in its `scales`, which are elements × unknowns."""

    def __init__(self, slopes: np.ndarray, mass: np.ndarray, pushes: np.ndarray, scales: np.ndarray) -> None:
        """`slopes` is each unknown's derivative in time, and `pushes` are the Jacobians times the elements' durations."""
        count, points, n, _ = pushes.shape
        self._lu, self._pivots = np.empty((count, points * n, points * n)), np.empty((count, points * n), np.int32)
        self._rows, self._columns = np.zeros((count, points * n)), np.concatenate([scales] * points, axis=1)
        _assemble(self._lu, self._rows, slopes, mass, pushes, scales)
        self.singular = _factor(routines(True).getrf, self._lu, self._pivots, np.zeros(1, np.int32))

    def solve(self, loads: np.ndarray, transposed: bool = False) -> np.ndarray:
        """Loads and solutions are elements × right-hand sides × the unknowns of an element."""
        if loads.dtype.kind == "c":
            return self.solve(loads.real, transposed) + 1j * self.solve(loads.imag, transposed)
        before, after = (self._columns, self._rows) if transposed else (self._rows, self._columns)
        x = np.multiply(loads, before[:, None], order="C")
        way = _TRANSPOSED if transposed else N
        _substitute(routines(True).getrs, way, self._lu, self._pivots, x, np.zeros(1, np.int32))
        return x * after[:, None]


@compiled
def _assemble(
    blocks: np.ndarray, rows: np.ndarray, slopes: np.ndarray, mass: np.ndarray, pushes: np.ndarray, scales: np.ndarray
) -> None:
    """In LAPACK's order. Each row gets the greatest entry 1, since those of a stiff unknown would win every pivot."""
    count, points, n, _ = pushes.shape
    for e in range(count):
        for k in range(points):
            for b in range(n):
                for i in range(points):
                    for a in range(n):
                        entry = (slopes[a, i, k] * mass[a, b] - (pushes[e, i, a, b] if i == k else 0.0)) * scales[e, b]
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
def _substitute(getrs: int, way: int, lu: np.ndarray, pivots: np.ndarray, x: np.ndarray, info: np.ndarray) -> None:
    size = lu.shape[1]
    for e in range(len(lu)):
        call(getrs, (way, size, x.shape[1], lu[e], size, pivots[e], x[e], size, info))
