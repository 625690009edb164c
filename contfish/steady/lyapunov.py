"""The first Lyapunov coefficient, which tells a supercritical Hopf point from a subcritical one.

With A q = iωMq, ψ*A = iωψ*M, ψ*Mq = 1 and q*Mq = 1, and B and C the second and third derivatives of F,

    l = Re ψ*[C(q, q, q̄) − 2 B(q, A⁻¹B(q, q̄)) + B(q̄, (2iωM − A)⁻¹B(q, q))] / 2ω

(Kuznetsov, Elements of Applied Bifurcation Theory). B and C are differences of the Jacobian.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from contfish.continuation.scales import field_sizes
from contfish.continuation.system import Operator
from contfish.linear.eigenvalues import eigenvectors
from contfish.linear.matrices import Matrix, shifted, weighted

FIRST_STEP = 0.03
"""Of the differences, relative to the size of each state."""

_HALVINGS = 16
_ORDERS = 3
_FULL = 100  # up to this size, full arrays are faster than sparse ones


class Oscillation:
    """The critical mode q of a Hopf point and the adjoint ψ*, scaled as in the formula from a right and a left one."""

    def __init__(
        self, operator: Operator, u: np.ndarray, jacobian: Matrix, frequency: float, right: np.ndarray, left: np.ndarray
    ) -> None:
        self.operator, self.u, self.jacobian, self.frequency = operator, u, jacobian, frequency
        self.q = right / np.sqrt(np.vdot(right, weighted(operator.mass, right)).real)
        self.adjoint = left / (left @ weighted(operator.mass, self.q))

    @np.errstate(all="ignore")
    def lyapunov(self, step: float) -> tuple[float, float]:
        """The coefficient and its error: halve the step and extrapolate, until rounding takes over (Ridders)."""
        value, error, row = np.nan, np.inf, list[np.ndarray]()
        for terms in self._terms(step):
            above, row = row, [terms]
            for order, coarser in enumerate(above[:_ORDERS], 1):
                row.append(row[-1] + (row[-1] - coarser) / (4**order - 1))
            change, size = np.abs(row[-1] - above[-1]).sum() if above else np.inf, np.abs(terms).sum()
            if change < error:
                value, error = row[-1].sum().real, change
            elif error < 1e-4 * size or (change < np.inf and error < 1e-11 * (FIRST_STEP / step) ** 2):
                break
            if error <= 1e-9 * size:
                break
        return float(value), float(error)

    def moved(self, step: float) -> list[Matrix]:
        """The Jacobians a step to either side, along the real and then the imaginary part of q."""
        return [self.operator.jacobian(self.u + d * part) for part in (self.q.real, self.q.imag) for d in (step, -step)]

    def _terms(self, first: float) -> Iterator[np.ndarray]:
        """The cubic term, and those of the mean and of the second harmonic, for ever shorter steps."""
        jacobian, q = self.jacobian, self.q
        resonance = shifted(jacobian, self.operator.mass, 2j * self.frequency)
        for step in first / 2.0 ** np.arange(_HALVINGS):
            moved = self.moved(step)
            mean = jacobian.solve((_slope(moved, q.conj(), 1j) / step).real)
            harmonic = -resonance.solve(_slope(moved, q, 1j) / step)
            cubic = sum(each @ q - jacobian @ q for each in moved) / step**2
            quadratic = -2 * _slope(moved, mean, 1j) / step, _slope(moved, harmonic, -1j) / step
            yield np.array([cubic, *quadratic]) @ self.adjoint / (2 * self.frequency)


@np.errstate(all="ignore")
def first_lyapunov(
    operator: Operator, u: np.ndarray, fields: np.ndarray, frequency: float, jacobian: Matrix | None = None
) -> float:
    """The coefficient at the Hopf point u: negative if it is supercritical. A known `jacobian` lends its factors."""
    jacobian = jacobian or operator.jacobian(u)
    _, right, left = eigenvectors(jacobian, operator.mass, 1j * frequency)
    mode = Oscillation(operator, u, jacobian, frequency, right[:, 0], left[:, 0].conj())

    # A state that is 0 says nothing of its scale, so the step is set by how much it changes the Jacobian.
    q, sizes = mode.q, field_sizes(u, fields)
    longest = FIRST_STEP / np.abs(q[sizes > 0] / sizes[sizes > 0]).max(initial=1e-30)
    step = min(longest, FIRST_STEP)
    for _ in range(16):
        changes = sum(abs(_entries(each) - _entries(jacobian)) @ np.abs(q) for each in mode.moved(step))
        change = np.abs(mode.adjoint) @ changes / frequency
        if 1e-3 < change < 0.3 or (change <= 1e-3 and step >= longest):
            break
        step = min(10 * step, longest) if change <= 1e-3 else step / 10
    return mode.lyapunov(step)[0]


def _entries(matrix: Matrix) -> np.ndarray | sp.csr_array:
    return matrix.dense() if matrix.size <= _FULL else matrix.sparse()


def _slope(moved: list[Matrix], x: np.ndarray, i: complex) -> np.ndarray:
    """The step times B(q, x), or times B(q̄, x) if i is −1j."""
    a_up, a_down, b_up, b_down = (each @ x for each in moved)
    return (a_up - a_down + i * (b_up - b_down)) / 2
