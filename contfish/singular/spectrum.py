"""The eigenvalues of a steady state at which controls are singular.

With z the states and costates, and s the singular controls, small deviations obey z' = A z + B s and 0 = C z. That is a
differential-algebraic equation: a singular control of order q sends 2q of its eigenvalues to infinity. They still count
for the defect, by the direction in which they lie. Where Kelley's condition holds, half are stable; where it fails, a
pair lies on the line Re μ = ρ/2. To see that direction, the constraint is softened to ε N s = C z, the limit of cheap
control (Jameson and O'Malley 1975), with an ε that moves the finite eigenvalues by less than the tolerance.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from contfish.linear.eigenvalues.dense import require_finite
from contfish.linear.eigenvalues.selection import exact_half
from contfish.linear.matrices import Matrix, as_matrix
from contfish.space.discretization import Galerkin

_FAINTER = 1e-2  # the factor on ε by which infinite eigenvalues show: they grow as a root of 1/ε
_STILL = 0.05  # a finite eigenvalue moves by less than this fraction of itself


@dataclass(frozen=True, eq=False)
class SingularFlow:
    """z' = (A + B G / ε) z, with G = N⁻¹ C."""

    drift: np.ndarray
    """A."""
    steering: np.ndarray
    """B, with a column for each singular fraction."""
    gain: np.ndarray
    """G."""
    epsilon: float
    paired: bool = True
    """Whether each state has one costate, as it has not in a game."""

    @cached_property
    def eigenvalues(self) -> np.ndarray:
        return np.linalg.eigvals(self._matrix(self.epsilon)).astype(complex)

    @cached_property
    def horizon(self) -> float:
        """The magnitude from which on the eigenvalues stand for infinite ones."""
        if not len(self.gain):
            return np.inf
        if self.paired and 2 * len(self.gain) == len(self.drift):  # every state is held
            return 0.0
        sizes, fainter = np.abs(self.eigenvalues), np.linalg.eigvals(self._matrix(_FAINTER * self.epsilon))
        moves = np.abs(self.eigenvalues[:, None] - fainter).min(axis=1)
        # An eigenvalue at 0 moves by more than itself. The infinite ones are no smaller than A's slowest rates.
        floor = 1e-3 * np.median(np.abs(np.linalg.eigvals(self.drift)))
        return float((1 - 1e-3) * sizes[moves > _STILL * sizes + floor].min(initial=np.inf))

    @property
    def is_degenerate(self) -> bool:
        """Whether the steady state's own Jacobian is singular: its determinant is then proportional to ε."""
        softer, count = 1e3 * self.epsilon, len(self.gain)
        own, other = (np.linalg.slogdet(self._matrix(e))[1] + count * np.log(e) for e in (self.epsilon, softer))
        return bool(own < other - 2)

    def _matrix(self, epsilon: float) -> np.ndarray:
        drift, feedback = self._rotated
        return drift + feedback / epsilon

    @cached_property
    def _rotated(self) -> tuple[np.ndarray, np.ndarray]:
        """A and B G in a basis that begins with the columns of B. Only a few rows are large, which balancing mends."""
        sizes = np.abs(self.drift) + np.abs(self.steering) @ np.abs(self.gain)
        require_finite(sizes)
        with np.errstate(invalid="ignore"):  # SciPy casts the factors to integers, and does not use them
            scale = la.matrix_balance(sizes, permute=False, separate=True)[1][0]
        basis, triangle = np.linalg.qr(self.steering / scale[:, None], mode="complete")
        return basis.T @ (self.drift * scale / scale[:, None]) @ basis, triangle @ (self.gain * scale) @ basis


def stable_half(eigenvalues: np.ndarray, discount: float) -> np.ndarray:
    """The left one of each pair μ, ρ − μ, by decreasing real part, where a ramp has moved them off that symmetry.

    A complex one that lies nearer to its own mirror image than any other does belongs on the line Re μ = ρ/2.
    """
    nearest = np.abs(discount - eigenvalues.conj()[:, None] - eigenvalues).argmin(axis=1)
    alone = (eigenvalues[nearest].real - discount / 2) * (eigenvalues.real - discount / 2) >= 0
    values = np.where(alone & (eigenvalues.imag != 0), discount / 2 + 1j * eigenvalues.imag, eigenvalues)
    return exact_half(values, discount)


def hamiltonian_part(jacobian: Matrix, galerkin: Galerkin) -> Matrix:
    """The mean of J = [A, B; C, D] and its mirror image [ρM − Dᵀ, Bᵀ; Cᵀ, ρM − Aᵀ]. Its eigenvalues pair up."""
    space, rows = galerkin.space, jacobian.sparse()
    assert galerkin.mass is not None
    partners = space.index[space.nodes, (space.fields + space.states) % space.width]
    swap = sp.csr_array((np.where(space.backward, -1.0, 1.0), (np.arange(space.size), partners)))
    return as_matrix((rows + swap @ rows.T @ swap + galerkin.discount * galerkin.mass.sparse()) / 2)
