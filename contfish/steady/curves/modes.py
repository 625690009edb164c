"""The critical modes of J v = μ M v: a null vector at a fold, and an invariant plane at a Hopf point.

Both solve J V = M V N, where N is 0 at a fold and has trace 0 and determinant κ = ω² at a Hopf point. Unlike
a complex eigenvector, the plane stays regular where κ passes 0, at a Bogdanov-Takens point.
"""

from dataclasses import dataclass
from typing import cast

import numpy as np
import scipy.sparse as sp

from contfish.linear.matrices import Dense, Matrix, as_matrix
from contfish.linear.sparse.layout import laid_out


@dataclass(frozen=True, eq=False)
class Modes:
    """The right and left critical modes at a point, and the Jacobian between them."""

    right: np.ndarray
    """V, one or two columns of unit length."""
    left: np.ndarray
    """W. At a fold it has unit length; at a Hopf point WᵀMV = I."""
    block: np.ndarray
    """WᵀJV. Its error is of second order in that of the columns."""

    @property
    def stretch(self) -> float:
        """The greatest rate within the plane, at which J takes the first column to the second."""
        return float(self.block[1, 0])

    def conditions(self, kappa: float | None) -> np.ndarray:
        """The test functions that vanish on the curve: the block itself, or its trace and its determinant less κ."""
        if kappa is None:
            return self.block[0]
        (a, b), (c, d) = self.block
        return np.array([a + d, a * d - b * c - kappa])

    @property
    def gradients(self) -> np.ndarray:
        """The derivatives of each condition with respect to the block."""
        if len(self.block) == 1:
            return np.ones((1, 1, 1))
        (a, b), (c, d) = self.block
        return np.array([np.eye(2), [[d, -c], [-b, a]]])


@dataclass(frozen=True, eq=False)
class Linearization:
    """The pencil at a point of a curve, from which its critical modes are found."""

    jacobian: Matrix
    mass: Matrix | None
    sizes: np.ndarray
    """The unit of each unknown."""
    kappa: float | None
    """None at a fold."""
    speeds: np.ndarray | float = 1.0
    """How fast each equation is. Measured without it, a slow one would swamp the left modes."""

    def weighted(self, columns: np.ndarray) -> np.ndarray:
        return columns if self.mass is None else self.mass @ columns

    def modes(self) -> Modes:
        """The modes of a point that lies on the curve, from no knowledge of them."""
        count = 1 if self.kappa is None else 2
        right, left = np.random.default_rng(0).standard_normal((2, len(self.sizes), count))
        rate = np.sqrt(abs(self.kappa or 0.0)) or 1.0
        modes = Modes(right * self.sizes[:, None], left / self.sizes[:, None], np.full((count, count), rate))
        for _ in range(3):
            modes = self.modes_near(modes)
        return modes

    @np.errstate(all="ignore")
    def modes_near(self, known: Modes) -> Modes:
        """Solve the singular equations, bordered with the modes of a point nearby. NaN if there are none."""
        rights, lefts, matrix = [known.right], [known.left], self.jacobian
        if self.kappa is not None:
            # Slightly detuned, so that both null vectors show even where zero pivots would favour one.
            turn = np.array([[0, -(1 + 1e-12) * self.kappa / known.stretch**2 - 1e-14], [1, 0]])
            rights, lefts = [known.right, known.right @ turn], [known.left, known.left @ turn.T]
            matrix = self._sylvester(known.stretch * turn)
        squares = self.sizes[:, None] ** 2
        columns = np.column_stack([self.weighted(w * self._loads**2).ravel() for w in lefts])
        rows = np.column_stack([self.weighted(v / squares).ravel() for v in rights])
        factors = cast(Dense, matrix).factors
        try:
            right = _aligned(factors.solve(columns), rows, known.right)
            left = _aligned(factors.solve(rows, transposed=True), columns, known.left)
            return self._normalized(right, left)
        except np.linalg.LinAlgError:
            return Modes(known.right * np.nan, known.left * np.nan, known.block * np.nan)

    @np.errstate(all="ignore")
    def with_modes(self, known: Modes) -> Modes:
        """The columns of a point very close by. That leaves the block's first derivatives as they are."""
        block = known.left.T @ (self.jacobian @ known.right)
        if self.kappa is not None and self.mass is not None:
            block = Dense(known.left.T @ (self.mass @ known.right)).solve(block)
        return Modes(known.right, known.left, block)

    @property
    def _loads(self) -> np.ndarray:
        return (self.sizes * self.speeds)[:, None]

    def _sylvester(self, block: np.ndarray) -> Matrix:
        """V ↦ J V − M V N, with V taken row by row, so that a band stays a band."""
        if isinstance(self.jacobian, Dense):
            mass = np.eye(len(self.sizes)) if self.mass is None else self.mass.dense()
            return Dense(np.kron(self.jacobian.array, np.eye(2)) - np.kron(mass, block.T))
        mass = sp.eye_array(len(self.sizes), format="csr") if self.mass is None else self.mass.sparse()
        layout, (entries, weights) = laid_out(self.jacobian.sparse(), mass)
        blocks = entries[:, None, None] * np.eye(2) - weights[:, None, None] * block.T
        return as_matrix(sp.bsr_array((blocks, layout.columns, layout.pointers), (2 * layout.size,) * 2).tocsr())

    def _normalized(self, right: np.ndarray, left: np.ndarray) -> Modes:
        squares = self.sizes[:, None] ** 2
        right = right @ np.linalg.inv(np.linalg.cholesky(right.T @ self.weighted(right / squares))).T
        if self.kappa is None:
            left = left / np.sqrt(left.T @ self.weighted(left * self._loads**2))
            return Modes(right, left, left.T @ (self.jacobian @ right))
        left = left @ np.linalg.inv(right.T @ self.weighted(left))
        block = left.T @ (self.jacobian @ right)
        # The direction that is stretched most is never an eigenvector, so with its image it spans the plane.
        first = np.linalg.svd(block)[2][0]
        basis = np.column_stack([first, block @ first / np.linalg.norm(block @ first)])
        inverse = np.linalg.inv(basis)
        return Modes(right @ basis, left @ inverse.T, inverse @ block @ basis)


class ModeAtlas:
    """The modes at points along a curve. Each point borrows from the nearest, which keeps their signs."""

    _SPACING = 0.01

    def __init__(self, unknowns: int) -> None:
        self._places = np.empty((0, unknowns))
        self._modes: list[Modes] = []

    def nearest(self, place: np.ndarray) -> Modes | None:
        return self._modes[self._distances(place).argmin()] if self._modes else None

    def covers(self, place: np.ndarray) -> bool:
        return bool((self._distances(place) < self._SPACING).any())

    def add(self, place: np.ndarray, modes: Modes) -> None:
        if np.isfinite(modes.block).all() and not self.covers(place):
            self._places = np.vstack([self._places, place])
            self._modes.append(modes)

    def _distances(self, place: np.ndarray) -> np.ndarray:
        return np.abs(self._places - place).max(axis=1) / max(1.0, np.abs(place).max())


def _aligned(span: np.ndarray, border: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The combination of the columns that agrees with `known` along the border."""
    return (span @ Dense(border.T @ span).solve(border.T @ known.ravel())).reshape(known.shape)
