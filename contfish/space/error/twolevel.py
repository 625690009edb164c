"""Solve on a finer mesh without assembling its Jacobian, to the digit or two that an error estimate needs.

GMRES is preconditioned by each field's transport, which holds the short waves, and then by the coarse Jacobian.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from contfish.geometry.tessellation import Tessellation
from contfish.linear.bordered import bordered
from contfish.linear.matrices import Matrix, Solvable
from contfish.linear.sparse.gmres import gmres
from contfish.model.specification import DOMAIN
from contfish.space.discretization import Discretization, Galerkin
from contfish.space.region.frame import RegionFrame
from contfish.space.region.pattern import for_each_field

SMALL = 1500
"""Up to this many fine unknowns, a factorization is faster."""

_ACCURACY = 0.03  # relative, which is all that an error estimate needs


class Linearized:
    """F at u, and its Jacobian less rate·M, as far as products with that go."""

    def __init__(self, galerkin: Galerkin, u: np.ndarray, rate: float) -> None:
        assert isinstance(galerkin.frame, RegionFrame)
        self._frame, self._space, self._nodal = galerkin.frame, galerkin.space, galerkin.nodal(u[None])
        terms = {site: galerkin.local_terms(self._nodal, None, site) for site in self._space.sites}
        self._sources, self._blocks = ({site: pair[order] for site, pair in terms.items()} for order in (0, 1))
        if rate:
            self._blocks[DOMAIN] = self._blocks[DOMAIN] - rate * np.eye(self._space.width)

    def residual(self) -> np.ndarray:
        return self._frame.residuals(self._nodal, self._sources)[0]

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        nodal, rules = self._space.embedded(x[None]), self._frame.rules
        sources = {site: rules[site].responses(block, nodal[0]) for site, block in self._blocks.items()}
        return self._frame.residuals(nodal, sources)[0]


class Levels:
    """What serves all along a branch, although it is made at one of its points."""

    def __init__(self, coarse: Discretization, fine: Galerkin, u: np.ndarray) -> None:
        self._coarse, self._fine, self._u = coarse, fine, u

    @cached_property
    def prolongation(self) -> sp.csr_array:
        coarse, space = self._coarse, self._fine.space
        assert isinstance(coarse.mesh, Tessellation)
        assert isinstance(space.mesh, Tessellation)
        return for_each_field(coarse.mesh.transfer(space.mesh), space.free, coarse.free)

    def solve(
        self, coarse: Solvable, fine: Linearized, column: np.ndarray, row: np.ndarray, b: np.ndarray, scale: np.ndarray
    ) -> np.ndarray | None:
        """Solve with the fine matrix, bordered as by `bordered`. None if it does not converge."""
        if not b.any():  # as on a trivial branch
            return b
        if not np.isfinite(b).all():
            return None
        restriction = self.prolongation.T
        coarse_row, coarse_scale = np.append(restriction @ row[:-1], row[-1]), scale[self._alike]
        long_waves = bordered(coarse, restriction @ column, coarse_row, coarse_scale)

        def times(y: np.ndarray) -> np.ndarray:
            x = y * scale
            return np.append(fine @ x[:-1] + x[-1] * column, row @ x)

        def cycle(load: np.ndarray) -> np.ndarray:
            """Nearly the inverse of that."""
            short = self.smoothed(load[:-1])
            long = long_waves(np.append(restriction @ (load[:-1] - fine @ short), load[-1] - row[:-1] @ short))
            return np.append(short + self.prolongation @ long[:-1], long[-1]) / scale

        start = cycle(b)
        y = gmres(lambda y: cycle(times(y)), start, max(_ACCURACY * float(np.linalg.norm(start)), 1e-14))
        return None if y is None else y * scale

    def refined_loads(self, fine: Linearized, mass: Matrix, values: np.ndarray, right: np.ndarray) -> np.ndarray:
        """(J − μM) v on the finer mesh, tested on the coarse one, once each coarse eigenvector has its short waves."""
        vectors = self.prolongation @ right - self.short_waves(fine, mass, values, right)
        return self.prolongation.T @ _loads(fine, mass, values, vectors)

    def short_waves(self, fine: Linearized, mass: Matrix, values: np.ndarray, right: np.ndarray) -> np.ndarray:
        """What each coarse eigenvector has too much on the finer mesh, as columns."""
        return np.column_stack([self.smoothed(b) for b in _loads(fine, mass, values, self.prolongation @ right).T])

    def smoothed(self, b: np.ndarray) -> np.ndarray:
        x = np.empty_like(b)
        for unknowns, sign, solver in self._solvers:
            x[unknowns] = sign * solver.solve(b[unknowns])
        return x

    @cached_property
    def _solvers(self) -> list[tuple[np.ndarray, float, Matrix]]:
        """For each field its unknowns, the sign of its transport, and that transport with some damping."""
        fine, space, frame = self._fine, self._fine.space, self._fine.frame
        assert isinstance(frame, RegionFrame)
        rates = np.resize(frame.dampings(fine.local_terms(fine.nodal(self._u[None]))[1]), space.width)
        return [
            (np.flatnonzero(space.fields == f), -1.0 if f < space.states else 1.0, frame.relaxation(f, rate or 1.0))
            for f, rate in enumerate(rates)
        ]

    @cached_property
    def _alike(self) -> np.ndarray:
        """For each coarse unknown a fine one of the same field, and last the parameter."""
        space = self._fine.space
        firsts = np.array([np.argmax(space.fields == field) for field in range(space.width)])
        return np.append(firsts[self._coarse.fields], -1)


def _loads(fine: Linearized, mass: Matrix, values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    products = [fine @ v.real + (1j * (fine @ v.imag) if v.dtype == complex else 0) for v in vectors.T]
    return np.column_stack(products) - mass @ vectors * values
