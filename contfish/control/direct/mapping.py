"""Terms at many points in time as one mapped call, with their derivatives by a program's unknowns.

The derivatives are block diagonal in the points' own variables z, and only a constant sparse matrix lies between these
and the unknowns. So the cost of building a program does not grow with its mesh.
"""

from functools import cached_property

import casadi as ca
import numpy as np
import scipy.sparse as sp

from contfish.control.direct.symbols import Symbol


class Differentiated:
    """A vector that depends on z, the time and the ramp, with its derivatives by z."""

    def __init__(self, terms: Symbol, z: Symbol, t: Symbol, ramp: Symbol) -> None:
        self._terms, self._inputs = ca.densify(terms), [z, t, ramp]
        self.values = ca.Function("values", self._inputs, [self._terms])

    @cached_property
    def slopes(self) -> ca.Function:
        return ca.Function("slopes", self._inputs, [ca.jacobian(self._terms, self._inputs[0])])

    @cached_property
    def curvatures(self) -> ca.Function:
        """The Hessian of a weighted sum of the terms. The weights are a further argument."""
        weights = ca.SX.sym("weights", self._terms.shape[0])
        hessian, _ = ca.hessian(ca.dot(weights, self._terms), self._inputs[0])
        return ca.Function("curvatures", [*self._inputs, weights], [hessian])


class Mapped:
    """The terms at each of some times, where z is `spread` @ u + `offset`."""

    def __init__(
        self, terms: Differentiated, u: ca.MX, spread: sp.csr_array, offset: np.ndarray, times: np.ndarray, ramp: float
    ) -> None:
        self._terms, self._u, self._count, self._spread = terms, u, len(times), constant_matrix(spread)
        self._at = ca.reshape(self._spread @ u + ca.DM(offset), -1, len(times)), ca.DM(times).T, ramp
        self.values = ca.vec(terms.values.map(len(times))(*self._at))

    def jacobian(self, combinations: ca.DM) -> ca.MX:
        """That of `combinations` @ `values`."""
        return combinations @ self._blocks(self._terms.slopes) @ self._spread

    def hessian(self, weights: ca.MX) -> ca.MX:
        """That of `weights` · `values`."""
        blocks = self._blocks(self._terms.curvatures, ca.reshape(ca.densify(weights), -1, self._count))
        return self._spread.T @ blocks @ self._spread

    def sizes(self, u: np.ndarray) -> np.ndarray:
        """Times × terms: by how much each changes as the unknowns do by 1, but no less than it does as a rule."""
        changes = ca.sum2(ca.fabs(self._blocks(self._terms.slopes) @ self._spread))
        sizes = ca.Function("sizes", [self._u], [changes])(u).full().reshape(self._count, -1)
        sizes = np.nan_to_num(sizes, posinf=0.0)
        sizes = np.maximum(sizes, np.minimum(sizes[: 1 + self._count // 4].max(axis=0), np.median(sizes, axis=0)))
        return np.where(sizes > 0, sizes, 1.0)

    def _blocks(self, function: ca.Function, *more: ca.MX) -> ca.MX:
        """Blocks side by side have their entries in the same order as on a diagonal."""
        blocks = function.map(self._count)(*self._at, *more)
        return ca.sparsity_cast(blocks, ca.kron(ca.Sparsity.diag(self._count), function.sparsity_out(0)))


def constant_matrix(matrix: sp.sparray) -> ca.DM:
    matrix = sp.csc_matrix(matrix)
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return ca.DM(matrix)
