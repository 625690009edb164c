"""Terms at many points in time as one mapped call, with their derivatives by a program's unknowns.

The derivatives are block diagonal in the points' own variables z, and only a constant sparse matrix lies between these
and the unknowns. So the cost of building a program does not grow with its mesh.
"""

from functools import cached_property
from itertools import starmap

import casadi as ca
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from contfish.control.direct.symbols import Symbol

Entries = tuple[ArrayLike, ArrayLike, ArrayLike]
"""Rows, columns and values of a sparse matrix, which are broadcast against each other."""


class Differentiated:
    """A vector that depends on z, the time and the ramp, with its derivatives by z."""

    def __init__(self, terms: Symbol, z: Symbol, t: Symbol, ramp: Symbol) -> None:
        self._terms, self._inputs = ca.densify(terms), [z, t, ramp]
        self.values = ca.Function("values", self._inputs, [self._terms])
        self.is_zero = terms.is_zero()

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
        self, terms: Differentiated, u: ca.MX, spread: ca.DM, offset: ca.DM, times: ca.MX, ramp: ca.MX
    ) -> None:
        self._terms, self._count, self._spread = terms, times.numel(), spread
        self._at = ca.reshape(spread @ u + offset, -1, self._count), times.T, ramp
        self.values = ca.vec(terms.values.map(self._count)(*self._at))

    def jacobian(self, combinations: ca.DM) -> ca.MX:
        """The Jacobian of `combinations` @ `values`."""
        return combinations @ self._blocks(self._terms.slopes) @ self._spread

    def hessian(self, weights: ca.MX) -> ca.MX:
        """The Hessian of `weights` · `values`."""
        blocks = self._blocks(self._terms.curvatures, ca.reshape(ca.densify(weights), -1, self._count))
        return self._spread.T @ blocks @ self._spread

    def _blocks(self, function: ca.Function, *more: ca.MX) -> ca.MX:
        """The block-diagonal matrix of a function. Blocks side by side have their entries in that order."""
        blocks = function.map(self._count)(*self._at, *more)
        return ca.sparsity_cast(blocks, ca.kron(ca.Sparsity.diag(self._count), function.sparsity_out(0)))


def assembled(shape: tuple[int, int], *parts: Entries) -> ca.DM:
    """The sparse matrix that is the sum of these entries. Those in a negative column are left out."""
    rows, columns, values = (
        np.concatenate(each, axis=None) for each in zip(*starmap(np.broadcast_arrays, parts), strict=True)
    )
    kept = (columns >= 0) & (values != 0)
    return constant_matrix(sp.csc_array((values[kept], (rows[kept], columns[kept])), shape))


def constant_matrix(matrix: sp.sparray) -> ca.DM:
    """CasADi reads lists several times as fast as it does SciPy's matrices."""
    matrix = sp.csc_array(matrix)
    matrix.eliminate_zeros()
    matrix.sort_indices()
    pattern = ca.Sparsity(matrix.shape[0], matrix.shape[1], matrix.indptr.tolist(), matrix.indices.tolist())
    return ca.DM(pattern, matrix.data.tolist())
