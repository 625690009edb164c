"""Keep the players' values smooth.

A ripple in one player's value moves its control by the ripple's slope, and that moves the others' values. So each
period of a game magnifies the ripples of a fine grid, until they swamp the equilibrium. The values are therefore
projected, by least squares, on polynomials, as collocation methods for games have them (Miranda and Fackler 2002,
chapter 9). The degree grows as the grid is refined, and so enters the error's estimate.
"""

import numpy as np
import scipy.linalg as la

from contfish.discrete.bellman.grids import SplineAxis, SplineGrid


def smoothed(grid: SplineGrid, values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Values at the nodes, of which only those that are `known` count and change. Those on a floor do not."""
    table, known = values.reshape(grid.shape).copy(), known.reshape(grid.shape)
    typical = float(np.median(np.abs(table[known]))) if known.any() else 0.0
    for i, axis in enumerate(grid.axes):
        inner = slice(int(axis.floor > -np.inf), None)
        lines, counts = (
            np.moveaxis(each, i, 0)[inner].reshape(len(grid.rows[i][inner]), -1) for each in (table, known)
        )
        # Errors are relative, so that the huge values at a far end do not spoil the rest.
        weights = counts / (np.abs(lines) + (typical or 1.0))
        basis, fitted = _basis(axis, grid.rows[i][inner]), lines.copy()
        for j in np.flatnonzero(counts.sum(axis=0) > basis.shape[1]):
            coefficients = la.lstsq(weights[:, j, None] * basis, weights[:, j] * lines[:, j], lapack_driver="gelsy")[0]
            fitted[:, j] = np.where(counts[:, j], basis @ coefficients, lines[:, j])
        np.moveaxis(table, i, 0)[inner] = fitted.reshape(np.moveaxis(table, i, 0)[inner].shape)
    return table.ravel()


def _basis(axis: SplineAxis, nodes: np.ndarray) -> np.ndarray:
    """Chebyshev's polynomials, in the logarithm of a stock. The degree is 8 for 32 nodes, and 16 for 1024."""
    y = axis.coordinate(nodes)
    return np.polynomial.chebyshev.chebvander(2 * (y - y[0]) / (y[-1] - y[0]) - 1, round(4 * len(nodes) ** 0.2))
