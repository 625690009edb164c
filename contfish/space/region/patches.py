"""Quadrature on the cells of a mesh, or on some of the facets of its boundary."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from contfish.geometry.tessellation import Cells

_TABULATED = 64  # nodes of an element, up to which a table of all products of shapes is small


@dataclass(frozen=True, eq=False)
class Patch:
    """A Rule. Densities and values run over its points, which are the `kept` ones of all its cells' points."""

    cells: Cells
    kept: np.ndarray | slice
    points: np.ndarray
    weights: np.ndarray
    blank: np.ndarray
    """The kernel's input at each point, with its first `width` columns left for the fields."""
    width: int
    size: int
    """The number of nodes in the whole mesh."""

    @property
    def places(self) -> np.ndarray:
        return self.blank[:, self.width :]

    def inputs(self, nodal: np.ndarray) -> np.ndarray:
        z = np.repeat(self.blank[None], len(nodal), axis=0)
        for field, values in zip(range(self.width), self.values(nodal.transpose(2, 0, 1)), strict=True):
            z[..., field] = values
        return z

    def responses(self, blocks: np.ndarray, nodal: np.ndarray) -> np.ndarray:
        """Points × fields: each point's block times the values there of nodes × fields."""
        values = self.values(nodal.T)
        return blocks[:, 0] * values.T if len(values) == 1 else np.einsum("pfg,gp->pf", blocks, values)

    def values(self, rows: np.ndarray) -> np.ndarray:
        """Interpolate … × nodes to … × points."""
        basis = self.cells.element.basis
        local = np.take(rows, self.cells.nodes, axis=-1).reshape(-1, basis.shape[1])
        return (local @ basis.T).reshape(*rows.shape[:-1], -1)[..., self.kept]

    def loads(self, densities: np.ndarray) -> np.ndarray:
        """The integrals against each node's shape, from rows × points to rows × nodes."""
        basis = self.cells.element.basis
        local = self._weighted(densities).reshape(-1, len(basis)) @ basis
        return self.scattered(local.reshape(len(densities), -1))

    def scattered(self, local: np.ndarray) -> np.ndarray:
        """Add up rows × the nodes of each cell in turn, to rows × nodes."""
        return (self._scatter @ local.T).T

    def products(
        self, density: np.ndarray, left: np.ndarray | None = None, right: np.ndarray | None = None
    ) -> np.ndarray:
        """Cells × local nodes²: ∫ density·left·right, for tables of points × local nodes, by default the shapes."""
        basis = self.cells.element.basis
        left, right = basis if left is None else left, basis if right is None else right
        weighted = self._weighted(density[None]).reshape(-1, len(basis))
        if basis.shape[1] <= min(_TABULATED, len(weighted)):
            return weighted @ (left[:, :, None] * right[:, None]).reshape(len(basis), -1)
        return ((left.T * weighted[:, None]).reshape(-1, len(basis)) @ right).reshape(len(weighted), -1)

    def _weighted(self, densities: np.ndarray) -> np.ndarray:
        if isinstance(self.kept, slice):
            return np.multiply(densities, self.weights, order="C")
        weighted = np.zeros((len(densities), len(self.cells.nodes) * len(self.cells.element.basis)))
        weighted[:, self.kept] = densities * self.weights
        return weighted

    @cached_property
    def _scatter(self) -> sp.csr_array:
        nodes = self.cells.nodes.ravel()
        return sp.csr_array((np.ones(len(nodes)), (nodes, np.arange(len(nodes)))), shape=(self.size, len(nodes)))
