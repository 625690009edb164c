"""The linear flow at a saddle that an orbit leaves or reaches, and the subspace in which it does so."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg as la

_SPLIT = 1e-12  # real parts closer than this fraction of the greatest eigenvalue are those of a complex pair


@dataclass(frozen=True, eq=False)
class SaddleEnd:
    """A steady state at one end of an orbit, with its eigenvalues split into the `unstable` leading ones and the rest.

    The split is by count and not by sign, so it stays smooth where an eigenvalue passes 0.
    """

    u: np.ndarray
    jacobian: np.ndarray
    unstable: int
    leaving: bool
    """Whether the orbit leaves it, in the unstable subspace. If not, it arrives in the stable one."""

    @cached_property
    def spectrum(self) -> np.ndarray:
        """The eigenvalues, by decreasing real part."""
        if not np.isfinite(self.jacobian).all():
            return np.full(len(self.jacobian), np.nan, complex)
        return np.sort(np.linalg.eigvals(self.jacobian).astype(complex))[::-1]

    @property
    def slowest(self) -> np.ndarray:
        """The unstable and the stable eigenvalue that are nearest to the imaginary axis."""
        return self.spectrum[self.unstable - 1 : self.unstable + 1]

    @property
    def hyperbolicity(self) -> float:
        """The slowest rate at which orbits leave or arrive. It is negative where this is no such saddle."""
        return float((self.slowest.real * [1, -1]).min())

    def bases(self, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Orthonormal bases of the orbit's subspace and of its complement, in the units `sizes`.

        They come from an ordered Schur form, and are NaN where the split falls within a complex pair.
        """
        n, (above, below) = len(sizes), self.slowest.real
        basis, count = np.full((n, n), np.nan), self.unstable if self.leaving else n - self.unstable
        if above - below > _SPLIT * np.abs(self.spectrum).max():
            shifted = self.jacobian * sizes / sizes[:, None] - (above + below) / 2 * np.eye(n)
            basis = la.schur(shifted, sort="rhp" if self.leaving else "lhp", check_finite=False)[1]
        return basis[:, :count], basis[:, count:]

    def projection(self, known: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """The rows that vanish on the subspace, and are closest to the `known` basis of a complement nearby.

        Unlike Schur vectors, they vary smoothly with the saddle.
        """
        normals = self.bases(sizes)[1]
        return known.T @ normals @ normals.T / sizes

    def carried(self, gap: np.ndarray, times: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """The places to which the flow within the subspace takes a gap from the saddle, at these times."""
        basis = self.bases(sizes)[0]
        block = basis.T @ (self.jacobian * sizes / sizes[:, None]) @ basis
        return self.u + la.expm(times[:, None, None] * block) @ (basis.T @ (gap / sizes)) @ basis.T * sizes
