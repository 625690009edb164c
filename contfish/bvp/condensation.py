"""The linearized collocation equations, with each element solved on its own for what flows out of it.

This is AUTO's condensation of parameters (Doedel, Keller and Kernévez 1991, Int. J. Bifurcation Chaos 1). An element
is given the states at its start and the costates at its end, so its map is bounded however stiff the system. What
remains is A_j z_j + B_j z_(j+1) = c_j in the flows z through the breaks, which the ends close to a `Cyclic` system.
"""

import numpy as np

from contfish.bvp.collocation import Collocation
from contfish.kernels.calling import compiled
from contfish.linear.sparse.fortran import N, call, routines

_TRANSPOSED = ord("T")


class Condensation:
    """The LU factors of all elements, in dense blocks, and the `pencil` A, B of their flows.

    A z_j holds the flows through break j in the units `scales[j]`, and then one unknown for each further load. The
    pencil's rows for those unknowns are left 0, for the caller to fill.
    """

    def __init__(
        self, solution: Collocation, mass: np.ndarray, pushes: np.ndarray, scales: np.ndarray, loads: list[np.ndarray]
    ) -> None:
        """`pushes` are the Jacobians h ∂F/∂u at the nodes. The `loads` are h ∂F/∂s, for each further unknown s."""
        (count, points, n), element = solution.y.shape, solution.mesh.element
        self._way, self._shape = solution.backward.astype(int), (count, n + len(loads))
        self.outflow_scales = np.where(solution.backward, scales[:-1], scales[1:])
        """The units of each element's equations in the pencil."""
        self._outlets = (element.outlet + element.passed * element.inlet)[self._way]
        self._lu, self._pivots = np.empty((count, points * n, points * n)), np.empty((count, points * n), np.int32)
        self._rows, self._columns = np.zeros((count, points * n)), np.concatenate([scales[:-1]] * points, axis=1)
        blocks = self._rows, self._columns, element.slopes[self._way], mass, np.ascontiguousarray(pushes)
        self.singular = _factor(routines(True).getrf, self._lu, self._pivots, *blocks)
        inflow_scales = np.where(solution.backward, scales[1:], scales[:-1])
        inflows = (mass.T[:, None] * element.lift[self._way].T).reshape(n, -1) * inflow_scales[:, :, None]
        self._responses = self._solved(np.concatenate([inflows, *(each.reshape(count, 1, -1) for each in loads)], 1))
        self.pencil = a, b = np.zeros((2, *self._shape, self._shape[1]))
        _couple(a, b, self._responses, self._outlets, self._way, element.passed * inflow_scales, self.outflow_scales)

    def particular(self, residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The solution for these residuals at the nodes if nothing flows in, and the c_j that its outflows make."""
        y, c = self._solved(residuals.reshape(self._shape[0], 1, -1)), np.zeros(self._shape)
        _flow_out(c, y, 0, self._outlets, self.outflow_scales)
        return y.ravel(), c

    def response(self, inflows: np.ndarray) -> np.ndarray:
        """The values at the nodes, as one vector, given what flows into each element and its further unknowns."""
        return (inflows[:, None] @ self._responses).ravel()

    def weighed(self, weights: np.ndarray) -> np.ndarray:
        """The weights on each element's inflows and further unknowns that amount to these on the nodes' values."""
        return np.vecdot(self._responses, weights.reshape(self._shape[0], 1, -1))

    def adjoint(self, weights: np.ndarray) -> np.ndarray:
        """Nodes × unknowns: the weights on the residuals that amount to these on the pencil's equations."""
        if np.iscomplexobj(weights):
            return self.adjoint(weights.real) + 1j * self.adjoint(weights.imag)
        n = len(self._way)
        loads = (weights[:, :n] / self.outflow_scales)[:, None] * self._outlets.T
        return self._solved(loads.reshape(len(loads), 1, -1), transposed=True).reshape(-1, n)

    def _solved(self, loads: np.ndarray, transposed: bool = False) -> np.ndarray:
        """Solve each element. Loads and solutions are elements × right-hand sides × an element's unknowns."""
        x = loads.copy()
        way, before, after = (_TRANSPOSED, self._columns, self._rows) if transposed else (N, self._rows, self._columns)
        _substitute(routines(True).getrs, way, self._lu, self._pivots, before, after, x, np.zeros(1, np.int32))
        return x


@compiled
def _factor(
    getrf: int, blocks: np.ndarray, pivots: np.ndarray, rows: np.ndarray, columns: np.ndarray, slopes: np.ndarray,
    mass: np.ndarray, pushes: np.ndarray,
) -> bool:  # fmt: skip
    """Fill and factor the blocks, in LAPACK's order. Returns whether one is singular."""
    (n, points), info, singular = slopes.shape[:2], np.empty(1, np.int32), False
    for e in range(len(blocks)):
        for k in range(points):
            for b in range(n):
                for i in range(points):
                    for a in range(n):
                        push = pushes[e * points + i, a, b] if i == k else 0.0
                        entry = (slopes[a, i, k] * mass[a, b] - push) * columns[e, b]
                        blocks[e, k * n + b, i * n + a] = entry
                        rows[e, i * n + a] = max(rows[e, i * n + a], abs(entry))
        for i in range(points * n):  # each row gets the greatest entry 1, or a stiff one would win every pivot
            rows[e, i] = 1 / rows[e, i]
        for k in range(points * n):
            for i in range(points * n):
                blocks[e, k, i] *= rows[e, i]
        call(getrf, (points * n, points * n, blocks[e], points * n, pivots[e], info))
        singular |= info[0] != 0
    return singular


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


@compiled
def _flow_out(out: np.ndarray, y: np.ndarray, column: int, outlets: np.ndarray, scales: np.ndarray) -> None:
    """What flows out of each element for one of its solutions `y`, in the units `scales`."""
    n, points = outlets.shape
    for e in range(len(out)):
        for a in range(n):
            flow = 0.0
            for k in range(points):
                flow += outlets[a, k] * y[e, column, k * n + a]
            out[e, a] = flow / scales[e, a]


@compiled
def _couple(
    a: np.ndarray, b: np.ndarray, responses: np.ndarray, outlets: np.ndarray, way: np.ndarray, passed: np.ndarray,
    scales: np.ndarray,
) -> None:  # fmt: skip
    """Fill the pencil: each outflow, less its response to each inflow, which a costate takes from the next break."""
    n, out = len(way), np.empty(scales.shape)
    for column in range(a.shape[2]):
        _flow_out(out, responses, column, outlets, scales)
        inlet, outlet = (b, a) if column < n and way[column] else (a, b)
        for e in range(len(a)):
            for i in range(n):
                inlet[e, i, column] = -out[e, i]
            if column < n:
                inlet[e, column, column] += passed[e, column] / scales[e, column]
                outlet[e, column, column] = 1.0
