"""The points at which the direct method takes a site's sources, and what joins them: totals and nonlinear fluxes."""

from collections.abc import Mapping
from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy.optimize import nnls

from contfish.control.direct.symbols import Symbol, Translation
from contfish.model import layout
from contfish.model.specification import DOMAIN, Specification
from contfish.space.discretization import Galerkin
from contfish.space.fluxes import mobilities

_MOST_POINTS = 48


@dataclass(frozen=True)
class QuadraturePoint:
    """A place in the domain or on its boundary. An ODE has one."""

    weight: float
    shapes: ca.DM
    """Maps the unknown states to the model's states here."""
    offset: np.ndarray
    """What fixed values add to them."""
    place: np.ndarray
    """See `layout.place_names`."""
    gradient: tuple[tuple[ca.DM, np.ndarray], ...] = ()
    """For nonlinear transport: the `shapes` and the `offset` of the slopes along each axis."""

    def states(self, x: Symbol) -> Symbol:
        return self.shapes @ x + self.offset

    def place_at(self, t: Symbol) -> Symbol:
        return ca.vertcat(self.place[0], t, *self.place[2:])


def cubature(galerkin: Galerkin, states: np.ndarray, site: str) -> list[QuadraturePoint]:
    """A site's quadrature points, or on a region a few. `states` are the positions of the states among the unknowns."""
    space, weights = galerkin.space, galerkin.frame.rules[site].weights
    nodal = galerkin.embedded(np.vstack([np.zeros(space.size), np.eye(space.size)[states]]))
    z, slopes = galerkin.inputs(nodal, site=site), np.empty((len(nodal), len(weights), 0, space.states))
    if site == DOMAIN and space.spec.has_nonlinear_transport:
        slopes = galerkin.frame.slopes(nodal)[..., : space.states].reshape(len(nodal), len(weights), -1, space.states)
    offsets, places = z[0, :, : space.states], z[0, :, space.width :]
    shapes = (z[1:, :, : space.states] - offsets).transpose(1, 2, 0)
    if space.spec.region and len(weights) > _MOST_POINTS:
        weights = _thinned(weights, shapes)
    return [
        QuadraturePoint(
            float(weights[i]), ca.sparsify(ca.DM(shapes[i])), offsets[i], places[i], _gradient(slopes[:, i])
        )
        for i in np.flatnonzero(weights)
    ]


def solved_totals(totals: Symbol, equations: Symbol) -> Symbol:
    """Solve for the totals in turn. Each one's equation is linear in it, and none uses itself through others."""
    unknown = list(range(totals.numel()))
    values = ca.SX.zeros(len(unknown))
    while unknown:
        i = next(i for i in unknown if not any(ca.depends_on(equations[i], totals[j]) for j in unknown if j != i))
        values[i] = -ca.substitute(equations[i], totals[i], 0) / ca.jacobian(equations[i], totals[i])
        equations = ca.substitute(equations, totals[i], values[i])
        unknown.remove(i)
    return values


def flux_loads(
    spec: Specification, parameters: Mapping[str, float], point: QuadraturePoint, x: Symbol, states: Symbol
) -> Symbol:
    """The integrand of −∫ A(v)∇v·∇φ at a point at which the model's states have these values."""
    place = {name: value for name, value in zip(layout.place_names(spec), point.place, strict=True) if name}
    known = {**parameters, **place, **dict(zip(spec.states, ca.vertsplit(states), strict=True))}
    symbol, loads = Translation(known, set(), 0.0, {}), ca.SX.zeros(x.numel())
    for axis, (shapes, offset) in enumerate(point.gradient):
        slopes = dict(zip(spec.states, ca.vertsplit(shapes @ x + offset), strict=True))
        rows = (mobilities(spec, name, axis) for name in spec.states)
        fluxes = [sum((symbol(a) * slopes[other] for other, a in row.items()), ca.SX(0)) for row in rows]
        loads -= shapes.T @ ca.vertcat(*fluxes)
    return loads


def _gradient(slopes: np.ndarray) -> tuple[tuple[ca.DM, np.ndarray], ...]:
    """A point's `gradient`, from the slopes of 0 and of each unknown's shape, as solutions × axes × states."""
    return tuple((ca.sparsify(ca.DM((each[1:] - each[0]).T)), each[0]) for each in slopes.swapaxes(0, 1))


def _thinned(weights: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """Empirical cubature: few positive weights, which integrate the leading products of two shapes as all do."""
    functions = np.column_stack([np.ones(len(weights)), shapes.sum(axis=1)])
    first, second = np.triu_indices(functions.shape[1])
    root = np.sqrt(weights)
    products = functions[:, first] * functions[:, second] * root[:, None]
    leading, sizes, _ = np.linalg.svd(products, full_matrices=False)
    moments = np.vstack([root / np.linalg.norm(root), leading[:, sizes > 1e-9 * sizes[0]].T[: _MOST_POINTS - 1]])
    return root * nnls(moments, moments @ root, maxiter=100 * _MOST_POINTS)[0]
