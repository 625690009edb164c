"""The HJB equation on an even grid that the user fixes, by the monotone scheme or by Crank and Nicolson's.

The latter is that of Brites and Braumann (2017). Each step takes the control from the later time. Differences are
central inside, and one-sided of second order at the top. The lowest node is absorbing. It is not monotone.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from contfish.errors import ComputationError, missed
from contfish.progress import Listener
from contfish.stochastic.diffusion import Diffusion
from contfish.stochastic.hjb import choice
from contfish.stochastic.hjb.bellman import Equation, ValueFunction
from contfish.stochastic.hjb.extrapolation import Answer
from contfish.stochastic.hjb.grids import StateGrid
from contfish.stochastic.hjb.switches import matched, switching_stocks


def monotone(
    diffusion: Diffusion, start: np.ndarray, rows: Sequence[np.ndarray], steps: int, say: Listener
) -> ValueFunction:
    equation = Equation(diffusion, StateGrid(rows), start)
    if diffusion.horizon == np.inf:
        return equation.stationary(diffusion.first_controls(equation.grid.x))
    return equation.marched(np.linspace(0, diffusion.horizon, steps + 1), say)


def crank_nicolson(
    diffusion: Diffusion, start: np.ndarray, rows: Sequence[np.ndarray], steps: int, say: Listener
) -> ValueFunction:
    grid, times = StateGrid(rows), np.linspace(0, diffusion.horizon, steps + 1)
    equation, (first, second) = Equation(diffusion, grid, start), _differences(rows[0])
    value, k, policies = diffusion.salvage(grid.x), diffusion.first_controls(grid.x), []
    nodes, identity, dt = np.zeros((grid.size, 1, choice.FACTS)), sp.eye_array(grid.size), times[1]
    for t in times[-2::-1] + dt / 2:
        say(f"solving on {grid.size} nodes, t = {t:.4g}")
        nodes[:, 0, choice.SLOPE], nodes[:, 0, choice.BEND] = first @ value, second @ value
        k = choice.best_controls(diffusion, grid.x, t, k, nodes)
        response = equation.response(t, k)
        transport = (
            sp.diags_array(response.rates[:, 0]) @ first + sp.diags_array(response.noises[:, 0] ** 2 / 2) @ second
        )
        half = dt / 2 * (transport - diffusion.discount * identity)
        value = spsolve(sp.csc_array(identity - half), value + half @ value + dt * response.gain)
        policies.append(k)
    return ValueFunction(grid, value, times[:-1], np.array(policies[::-1]), steps)


METHODS = {"monotone": monotone, "crank-nicolson": crank_nicolson}


def judged(
    diffusion: Diffusion, start: np.ndarray, solution: ValueFunction, reference: Answer, tolerance: float
) -> Answer:
    """The answer on a grid that the user fixed.

    Its errors are its distances from the converged solution, so they include what the grid cuts off.
    """
    grid, true = solution.grid, reference.measures
    found = {"value": diffusion.sign * grid.value_at(solution.value, start)}
    if not np.isfinite(solution.value).all():
        raise ComputationError(f"{diffusion.spec.source}: the scheme is unstable on this grid. Take more time steps.")
    if solution.undiscounted is not None:
        found["undiscounted"] = diffusion.sign * grid.value_at(solution.undiscounted, start)
    (stocks, errors), own = reference.switches.T, switching_stocks(diffusion, solution)
    near = matched(stocks, [own])[:, 0]
    switches = np.column_stack([near, np.abs(near - stocks) / np.where(stocks, np.abs(stocks), 1.0) + errors])
    if "switch" in true and len(own):
        found["switch"] = near[stocks == true["switch"]][0]
    measures: dict[str, float] = {}
    for name, entry in found.items():
        error = "error" if name == "value" else f"{name}_error"
        measures |= {name: entry, error: abs(entry - true[name]) / (abs(true[name]) or 1.0) + true[error]}
    notes = missed("the value", measures["error"], tolerance)
    ends = np.array([row[[0, -1]] for row in grid.rows])
    within = (ends[0, 0] < stocks) & (stocks < ends[0, 1]) & np.isfinite(near)
    return Answer(solution, measures, ends, tuple(notes), switches[within])


def _differences(x: np.ndarray) -> tuple[sp.csr_array, sp.csr_array]:
    first, second = (
        sp.diags_array(stencil, offsets=[-1, 0, 1], shape=(len(x), len(x)), format="lil")
        for stencil in ([-0.5, 0.0, 0.5], [1.0, -2.0, 1.0])
    )
    first[0, :2] = second[0, :2] = 0
    first[-1, -3:], second[-1, -4:] = [0.5, -2, 1.5], [-1, 4, -5, 2]
    return first.tocsr() / (x[1] - x[0]), second.tocsr() / (x[1] - x[0]) ** 2
