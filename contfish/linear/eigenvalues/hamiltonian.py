"""The whole spectrum of a small canonical system on an interval, from an eigenvalue problem of half its size.

H = M⁻¹J − discount/2 is a Hamiltonian matrix, whose eigenvalues pair as ±λ. So W = (H² − σ²)⁻¹ is skew-Hamiltonian, and
has each θ = 1/(λ² − σ²) twice. An Arnoldi process that keeps its basis isotropic meets each once (Mehrmann and Watkins
2001), and after half as many steps as there are unknowns it has them all. The square alone (Van Loan 1984) would lose
the slow eigenvalues, which are those that matter. Its inverse loses digits of the fast ones instead.

With each state beside its costate, as the parts of a complex number, a basis is orthonormal and isotropic just if it is
orthonormal as complex vectors.
"""

from typing import Self

import numpy as np
from numba import uintp
from scipy.linalg import cholesky, lapack

from contfish.linear.banded import BandFactors
from contfish.linear.compiling import compiler
from contfish.linear.matrices import Banded
from contfish.linear.scaling import EPSILON
from contfish.linear.sparse.fortran import C, N, address, call

_LEADING = 13  # eigenvalues of each half, beyond those on the axis, that must be as accurate as the QR algorithm's
_RELATIVE = 1e-12  # a relative error that is as good, being a tenth of what an event's test allows for rounding
_FAST = 1e-3  # the relative error of the other real parts, which need only be known to lie far to the left
_ASYMMETRY = 100 * EPSILON  # of the terms of a symplectic form, which their rounding explains
_SHIFTS = np.geomspace(1 / 30, 30, 24)  # those that are considered, in units of the third slowest eigenvalue
_ROUTINES = address("blas", "dgemv"), address("blas", "zgemv"), address("lapack", "dlahqr")
_SCALARS = np.array([[1.0, 0.0], [0.0, 0.0], [-1.0, 0.0]])  # 1, 0 and −1, as complex numbers


class PairedSpectrum:
    """A solver for the pencils of a stretch of a branch. It judges each result by its own rounding.

    Its unknowns are in pairs of a state and its costate, and multiplied by Lᵀ, where M = L Lᵀ on either.
    """

    def __init__(self, jacobian: Banded, mass: Banded, discount: float, fields: np.ndarray, shift: float) -> None:
        """The first half of the `fields` are states, and the others their costates in the same order."""
        size, count = mass.size, fields.max() + 1
        states, costates = np.flatnonzero(2 * fields < count), np.flatnonzero(2 * fields >= count)
        self._shift, self._order = shift, np.column_stack([states, costates]).ravel()
        self._mass: Banded | None = None
        self._random = np.random.default_rng(0).standard_normal((size // 2 + 1, size))
        self._random /= np.linalg.norm(self._random, axis=1, keepdims=True)
        members = np.eye(count)[fields[self._order]]
        norms = np.sqrt(members.T @ np.square(self._resolvent(jacobian, mass, discount)) @ members)
        units = lapack.dgebal(np.nan_to_num(norms), scale=1)[3]
        self._units = members @ np.sqrt(units / np.roll(units, count // 2))  # a costate's is the inverse of its state's
        self._probes, self._duals = np.empty((2, 2, size))
        self._probes[:, self._order] = self._random[:2] * self._units
        self._duals[:, self._order] = (1j * self._random[:2].view(complex)).view(float) / self._units

    @classmethod
    def near(
        cls, jacobian: Banded, mass: Banded, discount: float, fields: np.ndarray, values: np.ndarray
    ) -> Self | None:
        """A solver for the neighbours of a pencil with these eigenvalues, in order. None if no shift σ would serve."""
        offsets = values[: len(values) // 2] - discount / 2
        shifts = np.sort(np.abs(offsets))[2] * _SHIFTS[:, None]
        losses = _loss(offsets, shifts, np.linalg.norm(1 / (values - discount / 2 - shifts), axis=1, keepdims=True))
        return cls(jacobian, mass, discount, fields, shifts[losses.argmin(), 0]) if losses.min() < 1 / 2 else None

    def eigenvalues(self, jacobian: Banded, mass: Banded, discount: float) -> np.ndarray | None:
        """All, by decreasing real part. None if H is not Hamiltonian, or they would not be accurate enough."""
        if (size := jacobian.size) != len(self._order) or not self._is_hamiltonian(jacobian, mass, discount):
            return None
        values, failed = np.empty((2, size // 2)), np.zeros(1, np.int32)
        work = np.empty((size, size)), self._random.copy(), np.zeros((size // 2, size // 2 + 1)), np.empty(size)
        norm = _halved(
            *_ROUTINES, _SCALARS, self._resolvent(jacobian, mass, discount), self._units, *work, values, failed
        )
        offsets = np.sqrt(self._shift**2 + 2 * self._shift / (values[0] + 1j * values[1]))
        if failed[0] or not _loss(offsets, self._shift, norm) < 1:
            return None
        return np.sort(discount / 2 + np.concatenate([offsets, -offsets]))[::-1]

    def _resolvent(self, jacobian: Banded, mass: Banded, discount: float) -> np.ndarray:
        """(H − σ)⁻¹."""
        if mass is not self._mass:
            states, costates = self._order.reshape(-1, 2).T
            self._mass, self._root = mass, cholesky(mass.dense()[states[:, None], states])
            self._loads = np.zeros((mass.size, mass.size))
            self._loads[states, ::2] = self._loads[costates, 1::2] = self._root.T
        factors = BandFactors((jacobian.band - (discount / 2 + self._shift) * mass.band).T)
        responses = factors.solve(self._loads).take(self._order, axis=0)
        return (self._root @ responses.reshape(len(self._root), -1)).reshape(responses.shape)

    def _is_hamiltonian(self, jacobian: Banded, mass: Banded, discount: float) -> bool:
        """Whether the symplectic form of x and Hy is that of y and Hx, to rounding, for two random vectors."""
        centred = Banded(jacobian.band - discount / 2 * mass.band)
        forth, back = self._duals[0] * (centred @ self._probes[1]), self._duals[1] * (centred @ self._probes[0])
        return bool(abs((forth - back).sum()) < _ASYMMETRY * np.abs(forth).sum())


def _loss(offsets: np.ndarray, shift: np.ndarray | float, norm: np.ndarray | float) -> np.ndarray:
    """The greatest ratio of an eigenvalue's error to what it may have, if (H − σ)⁻¹ has this norm."""
    sizes, distances = np.abs(offsets), np.abs(offsets.real)
    errors = EPSILON * norm / shift * np.abs(offsets**2 - shift**2) ** 2 / (2 * sizes)
    edge = np.sort(distances)[min(int(np.count_nonzero(distances == 0)) + _LEADING, len(offsets) - 1)]
    allowed = np.where(distances <= edge, EPSILON * sizes.max() + _RELATIVE * sizes, _FAST * distances)
    return np.asarray((errors / allowed).max(axis=-1))


@compiler(fastmath={"contract", "reassoc"}, _nrt=False)
def _halved(
    dgemv: int, zgemv: int, dlahqr: int, scalars: np.ndarray, resolvent: np.ndarray, units: np.ndarray,
    skew: np.ndarray, basis: np.ndarray, hessenberg: np.ndarray, parts: np.ndarray,
    values: np.ndarray, failed: np.ndarray,
) -> float:  # fmt: skip
    """Write to the rows of `values` the real and imaginary parts of each 2σθ, and return the resolvent's norm.

    2σW = (H − σ)⁻¹ − (H + σ)⁻¹, and the second term is the symplectic adjoint of the first. The `basis` comes filled
    with random vectors. Each is added at the level of rounding, which takes the process on beyond an invariant
    subspace. BLAS sees each matrix transposed.
    """
    size, half, one, zero, minus = skew.shape[0], hessenberg.shape[0], scalars[0], scalars[1], scalars[2]
    norm = 0.0
    for i in range(size):
        for j in range(size):
            scale = units[j] * units[uintp(i ^ 1)]
            adjoint = (1 - 2 * ((i + j) & 1)) * resolvent[uintp(j ^ 1), uintp(i ^ 1)]
            skew[i, j], norm = (resolvent[i, j] + adjoint) * scale, norm + (resolvent[i, j] * scale) ** 2
    norm = norm**0.5
    for k in range(half):
        new = basis[k + 1]
        call(dgemv, (C, size, size, 1.0, skew, size, basis[k], 1, EPSILON * norm, new, 1))
        for _ in range(2):  # classical Gram–Schmidt, of which twice is enough
            call(zgemv, (C, half, k + 1, one, basis, half, new, 1, zero, parts, 1))
            call(zgemv, (N, half, k + 1, minus, basis, half, parts, 1, one, new, 1))
            for i in range(k + 1):
                hessenberg[k, i] += parts[2 * i]
        square = 0.0
        for i in range(size):
            square += new[i] * new[i]
        hessenberg[k, k + 1] = length = square**0.5
        for i in range(size):
            new[i] /= length
    call(dlahqr, (0, 0, half, 1, half, hessenberg, half + 1, values[0], values[1], 1, half, parts, 1, failed))
    return norm
