"""The course of the states under the best feedback policy of a model without noise, on a coarse grid."""

import numpy as np

from contfish.progress import Listener
from contfish.stochastic.diffusion import Diffusion
from contfish.stochastic.hjb.domains import framed

_LEVELS = (5, 1)  # halvings of the grid, without and with time steps
_ACCURACY = 1e-2
_STEPS = 200


@np.errstate(all="ignore")
def best_course(diffusion: Diffusion, start: np.ndarray, say: Listener) -> tuple[np.ndarray, ...]:
    """The best course of one state: the times, and rows of the state and of the controls.

    The HJB equation compares all policies at once, so this course leads the way to the global optimum.
    """
    frame, solution, _ = framed(diffusion, start, _ACCURACY, say)
    for level in range(_LEVELS[diffusion.horizon < np.inf]):
        solution = frame.solve(level + 1, solution)
    nodes, end = solution.grid.x[:, 0], min(diffusion.horizon, 20 / (diffusion.discount or 1e-300))
    slices = zip(solution.times, solution.policies, strict=True)
    responses = [diffusion.at(solution.grid.x, t, k) for t, k in slices]
    controls = [diffusion.columns[name] for name in diffusion.spec.controls]  # as they act: 0 on an empty stock
    t, x, rows = 0.0, float(start[0]), list[list[float]]()
    while t < end and len(rows) < 2 * (len(nodes) + _STEPS):
        now = int(np.searchsorted(solution.times, t, side="right")) - 1
        rows.append([t, x, *(np.interp(x, nodes, k) for k in responses[now].out.T[controls])])
        elapsed, x = _step(nodes, responses[now].rates[:, 0], x, end / _STEPS)
        t += elapsed
    course = np.array(rows)
    return course[:, 0], course[:, 1:2], course[:, 2:]


def _step(nodes: np.ndarray, rates: np.ndarray, x: float, longest: float) -> tuple[float, float]:
    """Euler's step as far as the next node, and no further than where the rate turns: its length, and its end."""
    rate = np.interp(x, nodes, rates)
    ahead = np.searchsorted(nodes, x, side="right") if rate > 0 else np.searchsorted(nodes, x) - 1
    if not (abs(rate) > 0 and 0 <= ahead < len(nodes)):
        return longest, x
    if rates[ahead] * rate <= 0:
        way = (nodes[ahead] - x) * rate / (rate - rates[ahead])
        return longest, x + min(way, longest * rate, key=abs)
    elapsed = (nodes[ahead] - x) / rate
    return (elapsed, nodes[ahead]) if elapsed < longest else (longest, x + longest * rate)
