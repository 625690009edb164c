"""The flow of an ODE at a place in the plane of two parameters, and its saddles."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg as la

from contfish.continuation.curves.plane import ParameterPlane
from contfish.continuation.system import Operator
from contfish.space.discretization import Galerkin
from contfish.space.outputs.quantities import Quantities
from contfish.steady.base import SteadyProblem


class AutonomousField:
    """u′ = f(u). The methods take rows of unknowns."""

    def __init__(self, steady: SteadyProblem, plane: ParameterPlane, p: float, q: float) -> None:
        self.steady, self.p, self.q = steady, p, q
        self._terms = [(weight, steady.operator({plane.p: p, plane.q: value})) for weight, value in plane.stencil(q)]
        self.operator = self._terms[0][1]
        """That of the nearest place within the ranges."""

    def rates(self, u: np.ndarray) -> np.ndarray:
        return np.sum([weight * _rates(operator, u) for weight, operator in self._terms], axis=0)

    def jacobians(self, u: np.ndarray) -> np.ndarray:
        return np.sum([weight * _jacobians(operator, u) for weight, operator in self._terms], axis=0)

    def series(self, u: np.ndarray) -> dict[str, np.ndarray]:
        """Each quantity that is reported, at each row."""
        if isinstance(self.operator, Galerkin):
            return Quantities(self.operator, u).values()
        rows = [self.steady.values(row, self.p) for row in u]
        return {name: np.array([row[name] for row in rows]) for name in rows[0] if "." not in name}

    def excess(self, u: np.ndarray, sizes: np.ndarray) -> float:
        """How far these rows lie beyond the states' bounds, relative to `sizes`; negative within them."""
        if not isinstance(self.operator, Galerkin):
            return -np.inf
        low, high = self.operator.bounds
        return float((np.maximum(low - u, u - high) / sizes).max())


@dataclass(frozen=True, eq=False)
class SaddleFlow:
    """The linear flow at a steady state, split between its `unstable` leading eigenvalues and the others.

    The split is by count and not by sign, so it stays smooth where an eigenvalue passes 0.
    """

    jacobian: np.ndarray
    unstable: int

    @cached_property
    def spectrum(self) -> np.ndarray:
        """By decreasing real part."""
        if not np.isfinite(self.jacobian).all():
            return np.full(len(self.jacobian), np.nan, complex)
        return np.sort(np.linalg.eigvals(self.jacobian).astype(complex))[::-1]

    def side(self, leaving: bool) -> np.ndarray:
        """The unstable eigenvalues or the stable ones, from the nearest to the imaginary axis."""
        return self.spectrum[: self.unstable][::-1] if leaving else self.spectrum[self.unstable :]

    @property
    def hyperbolicity(self) -> float:
        """The slowest rate at which orbits leave or arrive. It is negative where this is no such saddle."""
        return float(min(self.side(True)[0].real, -self.side(False)[0].real))

    def subspace(self, leaving: bool, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Orthonormal bases of the unstable or the stable subspace, and of its complement, in the units `sizes`.

        They come from an ordered Schur form, and are NaN where the split falls within a complex pair.
        """
        n, real = len(sizes), self.spectrum.real
        count = self.unstable if leaving else n - self.unstable
        above, below = real[self.unstable - 1 : self.unstable + 1]
        basis = np.full((n, n), np.nan)
        if above - below > 1e-12 * np.abs(self.spectrum).max():
            shifted = self.jacobian * sizes / sizes[:, None] - (above + below) / 2 * np.eye(n)
            basis = la.schur(shifted, sort="rhp" if leaving else "lhp", check_finite=False)[1]
        return basis[:, :count], basis[:, count:]

    def carried(self, offset: np.ndarray, times: np.ndarray, leaving: bool, sizes: np.ndarray) -> np.ndarray:
        """Where the flow within that subspace takes an offset from the saddle after these times."""
        basis = self.subspace(leaving, sizes)[0]
        block = basis.T @ (self.jacobian * sizes / sizes[:, None]) @ basis
        return la.expm(times[:, None, None] * block) @ (basis.T @ (offset / sizes)) @ basis.T * sizes


def _rates(operator: Operator, u: np.ndarray) -> np.ndarray:
    return operator.residuals(u) if isinstance(operator, Galerkin) else np.array([operator.residual(row) for row in u])


def _jacobians(operator: Operator, u: np.ndarray) -> np.ndarray:
    if isinstance(operator, Galerkin):
        return operator.jacobians(u)
    return np.array([operator.jacobian(row).dense() for row in u])
