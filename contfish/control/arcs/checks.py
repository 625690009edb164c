"""Checks of a path with arcs, as `contfish.control.checks` has them for one without."""

import casadi as ca
import numpy as np

from contfish.bvp.elements import LOBATTO
from contfish.control.arcs.ends import Tied
from contfish.control.arcs.prices import Priced

_TRIALS = 6000
_ACCURACY = 1e-12  # of the simulation


def figures(priced: Priced) -> dict[str, float]:
    problem, x = priced.conditions.problem, priced.solution.z[:, : priced.conditions.n]
    low, high = (bound[: len(x[0])] for bound in problem.galerkin.bounds)
    margin = float(min(1.0, (np.minimum(x - low, high - x) / (np.abs(x).max(axis=0) + 1e-300)).min()))
    found = {
        "simulation": problem.sign * _simulation_gap(priced),
        "bounds": margin,
        "concave": int(_is_concave(priced)),
    }
    return found | ({} if problem.spec.depends_on_time else {"hamiltonian": _hamiltonian_gap(priced)})


def _simulation_gap(priced: Priced) -> float:
    """What its controls gain in a simulation by CVODES, less what it claims; relative.

    Each element is simulated from the path's own state, and what is missed of the next is valued at the costate.
    """
    c, solution = priced.conditions, priced.solution
    rows = np.column_stack([solution.z[:, : c.n], priced.costates, solution.z[:, 2 * c.n : 2 * c.n + c.m], solution.t])
    nodal = np.concatenate([LOBATTO.by_element(arc) for arc in solution.by_arc(rows)])
    s, moved = ca.SX.sym("s"), ca.SX.sym("moved", c.n + 1)
    start, given = ca.SX.sym("start", c.n), ca.SX.sym("given", c.m + 1, LOBATTO.degree + 1)
    shapes = [np.prod([(s - b) / (a - b) for b in LOBATTO.nodes if b != a]) for a in LOBATTO.nodes]
    length, sizes = given[-1, -1] - given[-1, 0], np.append(np.abs(rows[:, : c.n]).max(axis=0) + 1e-300, priced.size)
    at = ca.vertcat(start + sizes[:-1] * moved[:-1], ca.substitute(given @ ca.vertcat(*shapes), s, ca.fmin(s, 1)))
    slopes = ca.vertcat(c.rates, c.gain * ca.exp(-c.problem.discount * c.t))
    # A polynomial may dip beyond the bound on which its control rests.
    for limit in (limit for limit in c.limits if limit.side):
        own = c.u[[*c.problem.spec.controls].index(limit.name)]
        slopes = ca.substitute(slopes, own, own + limit.side * ca.fmin(limit.chain[0], 0))
    slopes = length * ca.substitute(slopes, ca.vertcat(c.x, c.u, c.t), at) / sizes
    options = {"abstol": _ACCURACY, "reltol": _ACCURACY, "disable_internal_warnings": True, "show_eval_warnings": False}
    equations = {"t": s, "x": moved, "p": ca.vertcat(start, ca.vec(given)), "ode": slopes}
    integrator = ca.integrator("element", "cvodes", equations, 0.0, 1.0, options)
    try:
        ends = integrator(p=np.hstack([nodal[:, 0, : c.n], nodal[:, :, 2 * c.n :].reshape(len(nodal), -1)]).T)["xf"]
    except RuntimeError:  # CasADi's word for a simulation that fails, and so does the check
        return np.inf
    ends = ends.full().T * sizes
    misses = nodal[:, 0, : c.n] + ends[:, :-1] - nodal[:, -1, : c.n]
    worth = (misses * nodal[:, -1, c.n : 2 * c.n]).sum(axis=1) * c.problem.discount_factor(nodal[:, -1, -1])
    return float((ends[:, -1] + worth - priced.earnings).sum()) / priced.size


def _hamiltonian_gap(priced: Priced) -> float:
    """How far ρ ∫ e^(−ρt) π dt is from the fall of e^(−ρt) H, which it equals along a canonical path; relative."""
    c, solution, discount = priced.conditions, priced.solution, priced.conditions.problem.discount
    first, last = (c.of(c.hamiltonian, solution.z, solution.t)[:, 0] * c.problem.discount_factor(solution.t))[[0, -1]]
    pace = max(discount, 1 / solution.structure.horizon)
    return float(first - last - discount * priced.earnings.sum()) / (pace * priced.size)


@np.errstate(all="ignore")
def _is_concave(priced: Priced) -> bool:
    """The sufficient condition of Leitmann and Stalford (1971), at sampled states and controls that are admissible.

    At the path's prices the Lagrangian lies below its tangent plane in the states. So do the salvage value, and each
    constraint whose costates jump. It proves nothing of a horizon that is chosen, or of what follows a tied end.
    """
    c, solution, problem = priced.conditions, priced.solution, priced.conditions.problem
    if problem.earliest < problem.horizon or isinstance(priced.end, Tied):
        return False
    slacks, random = ca.vertcat(ca.SX(0, 1), *(limit.chain[0] for limit in c.limits)), np.random.default_rng(0)
    jumping = [limit.chain[0] for limit in c.end_limits if any(jump.name == limit.name for jump in priced.jumps)]
    terms = ca.vertcat(c.hamiltonian + ca.dot(c.multipliers, slacks), c.salvage, *jumping)
    nodes, moving = random.integers(len(solution.z), size=_TRIALS), np.r_[: c.n, 2 * c.n : 2 * c.n + c.m]
    z = np.hstack([solution.z[:, : c.n], priced.costates, solution.z[:, 2 * c.n : 2 * c.n + c.m], priced.multipliers])
    sizes, z, t = np.abs(z).max(axis=0)[moving], z[nodes], solution.t[nodes]
    reach = 10 ** random.normal(-0.7, random.choice([0.7, 2.0], (_TRIALS, 1)))
    trial = z.copy()
    trial[:, moving] += np.where(sizes > 0, sizes, 1.0) * reach * random.normal(size=(_TRIALS, len(moving)))
    inside = (c.of(slacks, trial, t) >= 0).all(axis=1)
    inside &= ((problem.low <= trial[:, : c.n]) & (trial[:, : c.n] <= problem.high)).all(axis=1)
    here, there = c.of(terms, z, t), c.of(terms, trial, t)
    rises = np.einsum(
        "tx,txk->tk", (trial - z)[:, : c.n], c.of(ca.jacobian(terms, c.x), z, t).reshape(_TRIALS, c.n, -1)
    )
    noise = 1e-8 * (np.abs(here).max(axis=0) + np.abs(there) + np.abs(rises))
    return bool(inside.sum() > _TRIALS / 100 and (there - here - rises <= noise)[inside].all())
