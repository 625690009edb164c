"""What joins the quadrature points of the direct method beyond linear transport: totals, and nonlinear fluxes."""

from collections.abc import Mapping

import casadi as ca

from contfish.control.direct.cubature import QuadraturePoint
from contfish.control.direct.symbols import Symbol, Translation
from contfish.model import layout
from contfish.model.specification import Specification
from contfish.space.fluxes import mobilities


def solved_totals(totals: Symbol, equations: Symbol) -> Symbol:
    """Each total's equation is linear in it, and none uses itself through others. So they are solved in turn."""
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
