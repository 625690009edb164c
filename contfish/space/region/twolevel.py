"""Solve on a finer mesh without assembling its Jacobian, to the digit or two that an error estimate needs.

GMRES is preconditioned by each field's transport, which holds the short waves, and then by the coarse Jacobian.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, gmres

from contfish.geometry.tessellation import Tessellation
from contfish.linear.bordered import bordered
from contfish.linear.matrices import Matrix, Solvable
from contfish.model.specification import DOMAIN
from contfish.space.discretization import Discretization, Galerkin
from contfish.space.region.frame import RegionFrame

SMALL = 1500
"""Up to this many fine unknowns, a factorization is faster."""


class Linearized:
    """The Jacobian at u, less rate·M, as far as products with it go."""

    def __init__(self, galerkin: Galerkin, u: np.ndarray, rate: float) -> None:
        self._galerkin, self.size = galerkin, len(u)
        self._blocks = galerkin.terms(galerkin.nodal(u[None]), None, 1)
        self._blocks[DOMAIN] = self._blocks[DOMAIN] - rate * np.eye(galerkin.space.width)

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        frame, nodal = self._galerkin.frame, self._galerkin.space.embedded(x[None])
        assert isinstance(frame, RegionFrame)
        sources = {
            site: np.einsum("pfg,gp->pf", block, frame.rules[site].values(nodal[0].T))
            for site, block in self._blocks.items()
        }
        return frame.residuals(nodal, sources)[0]


class Levels:
    """What serves all along a branch, although it is made at one of its points."""

    def __init__(self, coarse: Discretization, fine: Galerkin, u: np.ndarray) -> None:
        space, frame = fine.space, fine.frame
        assert isinstance(frame, RegionFrame)
        assert isinstance(coarse.mesh, Tessellation)
        transfer = sp.csr_array(sp.kron(coarse.mesh.transfer(frame.mesh), sp.eye_array(space.width), "csr"))
        self.prolongation = transfer[space.free.ravel()][:, coarse.free.ravel()]
        rates = frame.dampings(fine.local_terms(fine.nodal(u[None]))[1])
        self._solvers = [
            (np.flatnonzero(space.fields == field), frame.relaxation(field, rates[field % space.states] or 1.0))
            for field in range(space.width)
        ]
        self._signs = np.where(space.fields < space.states, -1.0, 1.0)

    def solve(
        self, coarse: Solvable, fine: Linearized, column: np.ndarray, row: np.ndarray, b: np.ndarray, scale: np.ndarray
    ) -> np.ndarray | None:
        """With the fine matrix, bordered as by `bordered`. None if it does not converge."""
        nearly = bordered(_Cycle(self, coarse, fine), column, row, scale)

        def preconditioned(y: np.ndarray) -> np.ndarray:
            x = y * scale
            return nearly(np.append(fine @ x[:-1] + x[-1] * column, row @ x)) / scale

        if not np.isfinite(start := nearly(b) / scale).all():
            return None
        operator = LinearOperator((len(b), len(b)), preconditioned, dtype=float)
        y, failed = gmres(operator, start, rtol=0.03, atol=1e-14, restart=30, maxiter=2)
        return None if failed else y * scale

    def refined_loads(self, fine: Linearized, mass: Matrix, values: np.ndarray, right: np.ndarray) -> np.ndarray:
        """(J − μM) v on the finer mesh, tested on the coarse one, once each coarse eigenvector has its short waves."""
        vectors = self.prolongation @ right - self.short_waves(fine, mass, values, right)
        return self.prolongation.T @ _loads(fine, mass, values, vectors)

    def short_waves(self, fine: Linearized, mass: Matrix, values: np.ndarray, right: np.ndarray) -> np.ndarray:
        """What each coarse eigenvector has too much on the finer mesh, as columns."""
        return np.column_stack([self.smoothed(b) for b in _loads(fine, mass, values, self.prolongation @ right).T])

    def smoothed(self, b: np.ndarray) -> np.ndarray:
        x = np.empty_like(b)
        for unknowns, solver in self._solvers:
            x[unknowns] = solver.solve(b[unknowns])
        return x * self._signs


def _loads(fine: Linearized, mass: Matrix, values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    products = [fine @ v.real + (1j * (fine @ v.imag) if v.dtype == complex else 0) for v in vectors.T]
    return np.column_stack(products) - mass @ vectors * values


class _Cycle:
    """Nearly the inverse of the fine matrix."""

    def __init__(self, levels: Levels, coarse: Solvable, fine: Linearized) -> None:
        self._levels, self._coarse, self._fine, self.size = levels, coarse, fine, fine.size

    def solve(self, b: np.ndarray) -> np.ndarray:
        x, prolongation = self._levels.smoothed(b), self._levels.prolongation
        return x + prolongation @ self._coarse.solve(prolongation.T @ (b - self._fine @ x))
