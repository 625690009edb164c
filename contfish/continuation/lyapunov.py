"""The first Lyapunov coefficient, which tells a supercritical Hopf point from a subcritical one."""

import numpy as np
import scipy.sparse as sp

from contfish.continuation.newton import field_sizes
from contfish.continuation.system import Operator
from contfish.linear.eigenvalues import eigenvectors
from contfish.linear.matrices import as_matrix


@np.errstate(all="ignore")
def first_lyapunov(operator: Operator, u: np.ndarray, fields: np.ndarray, frequency: float) -> float:
    """Negative if the Hopf point is supercritical.

    With A q = iωMq, ψ*A = iωψ*M, ψ*Mq = 1 and q*Mq = 1, and B and C the second and third derivatives of F,

        l = Re ψ*[C(q, q, q̄) − 2 B(q, A⁻¹B(q, q̄)) + B(q̄, (2iωM − A)⁻¹B(q, q))] / 2ω

    (Kuznetsov, Elements of Applied Bifurcation Theory). B and C are differences of the Jacobian.
    """
    jacobian = operator.jacobian(u)
    mass = sp.eye_array(len(u)) if operator.mass is None else operator.mass.sparse()
    _, right, left = eigenvectors(jacobian, operator.mass, 1j * frequency)
    q = right[:, 0] / np.sqrt(np.vdot(right[:, 0], mass @ right[:, 0]).real)
    adjoint = left[:, 0].conj() / np.vdot(left[:, 0], mass @ q)

    def differences(h: float) -> tuple[sp.csr_array, sp.csr_array]:
        """B(q, ·) and C(q, q̄, ·)."""
        a_up, a_down, b_up, b_down = (
            operator.jacobian(u + sign * h * part).sparse() for part in (q.real, q.imag) for sign in (1, -1)
        )
        second = ((a_up - a_down) + 1j * (b_up - b_down)) / (2 * h)
        return second, (a_up + a_down + b_up + b_down - 4 * jacobian.sparse()) / h**2

    # A state that is 0 says nothing of its scale, so the step is set by how much it changes the Jacobian.
    sizes = field_sizes(u, fields)
    longest = 1e-3 / np.abs(q[sizes > 0] / sizes[sizes > 0]).max(initial=1e-30)
    h = min(longest, 1e-3)
    for _ in range(16):
        second, third = differences(h)
        change = (h * np.abs(adjoint) @ (abs(second) + h * abs(third)) @ np.abs(q)) / frequency
        if 1e-5 < change < 3e-3 or (change <= 1e-5 and h >= longest):
            break
        h = min(10 * h, longest) if change <= 1e-5 else h / 10

    mean = jacobian.solve((second @ q.conj()).real)
    harmonic = as_matrix(2j * frequency * mass - jacobian.sparse()).solve(second @ q)
    return float((adjoint @ (third @ q - 2 * second @ mean + second.conj() @ harmonic)).real / (2 * frequency))
