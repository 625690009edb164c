"""Find the periodic point that a plain map is drawn to from a start."""

import numpy as np

from contfish.continuation.newton import damped_newton
from contfish.discrete.periodic_points import MOST_UNKNOWNS, PeriodicPointProblem
from contfish.discrete.step import PeriodMap

_ROUNDS = 20
_ITERATES = 2 * MOST_UNKNOWNS
_RETURNS = 1e-4  # an orbit that comes back this close, relative to its size, is given to Newton's method


@np.errstate(all="ignore")
def attractor(
    step: PeriodMap, problem: PeriodicPointProblem, x: np.ndarray, p: float
) -> tuple[PeriodicPointProblem, np.ndarray] | str:
    """The stable orbit that the map reaches from x, as its Problem and its point; or else what the map does instead."""
    orbit = np.tile(x, (_ITERATES, 1))
    for _ in range(_ROUNDS):
        for t in range(_ITERATES):
            orbit[t] = np.clip(step.following(orbit[t - 1][None])[0], step.low, step.high)
        if not np.isfinite(orbit).all():
            return "from this start the states grow without bound, or leave the range in which `next` has a value."
        gaps = np.abs(orbit[::-1][1 : MOST_UNKNOWNS // step.n + 1] - orbit[-1])
        for period in np.flatnonzero((gaps <= _RETURNS * np.abs(orbit).max(axis=0)).all(axis=1))[:4] + 1:
            own = problem.of_period(int(period))
            if (u := damped_newton(own, orbit[-period:].ravel(), p, 30).u) is None:
                continue
            own = problem.of_period(own.least_period(u))
            point = np.append(u[: len(own.fields)], p)
            if not own.indicators(point, own.jacobian(point[:-1], p)).positive:
                return (own, point) if own.period > 1 else "from this start it settles on a fixed point. Use trace."
    return (
        f"from this start the motion has not repeated after {_ROUNDS * _ITERATES:,} periods. "
        "It may be chaotic, or go round an invariant circle."
    )
