"""The points at which the direct method takes a site's sources, with their weights."""

from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy.optimize import nnls

from contfish.control.direct.symbols import Symbol
from contfish.space.discretization import Galerkin

_MOST_POINTS = 48


@dataclass(frozen=True)
class QuadraturePoint:
    weight: float
    shapes: ca.DM
    """Maps the unknown states to the model's states here."""
    offset: np.ndarray
    """What fixed values add to them."""
    place: np.ndarray
    """See `layout.place_names`."""

    def states(self, x: Symbol) -> Symbol:
        return self.shapes @ x + self.offset

    def place_at(self, t: Symbol) -> Symbol:
        return ca.vertcat(self.place[0], t, *self.place[2:])


def cubature(galerkin: Galerkin, states: np.ndarray, site: str) -> list[QuadraturePoint]:
    """Those of the mesh, or on a region a few of them. `states` are the positions of the states among the unknowns."""
    space, weights = galerkin.space, galerkin.frame.rules[site].weights
    z = galerkin.inputs(galerkin.nodal(np.vstack([np.zeros(space.size), np.eye(space.size)[states]])), site=site)
    offsets, places = z[0, :, : space.states], z[0, :, space.width :]
    shapes = (z[1:, :, : space.states] - offsets).transpose(1, 2, 0)
    if space.spec.region and len(weights) > _MOST_POINTS:
        weights = _thinned(weights, shapes)
    return [
        QuadraturePoint(float(weights[i]), ca.sparsify(ca.DM(shapes[i])), offsets[i], places[i])
        for i in np.flatnonzero(weights)
    ]


def _thinned(weights: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """Empirical cubature: few positive weights, which integrate the leading products of two shapes as all do."""
    functions = np.column_stack([np.ones(len(weights)), shapes.sum(axis=1)])
    first, second = np.triu_indices(functions.shape[1])
    root = np.sqrt(weights)
    products = functions[:, first] * functions[:, second] * root[:, None]
    leading, sizes, _ = np.linalg.svd(products, full_matrices=False)
    moments = np.vstack([root / np.linalg.norm(root), leading[:, sizes > 1e-9 * sizes[0]].T[: _MOST_POINTS - 1]])
    return root * nnls(moments, moments @ root, maxiter=100 * _MOST_POINTS)[0]
