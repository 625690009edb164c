"""Undo what a mesh does to a branch point by breaking the model's symmetry."""

from typing import cast

import numpy as np

from contfish.continuation.parameter import Range
from contfish.continuation.scales import field_sizes
from contfish.linear.matrices import Matrix
from contfish.linear.vectors import max_norm
from contfish.steady.base import SteadyProblem
from contfish.steady.unfolding import Surface

_NEGLIGIBLE = 1e-14  # an imperfection that the engine steps over, beside the curvature


@np.errstate(all="ignore")
def mesh_imperfection(coarse: SteadyProblem, fine: SteadyProblem, x: np.ndarray, limits: Range) -> np.ndarray | None:
    """The load whose removal from F restores a branch point near x, where one eigenvalue is close to 0.

    None if there is no such point, or if the finer mesh agrees on the imperfection, which then is the model's own.
    """
    u, p = x[:-1], float(x[-1])
    jacobian, mass = coarse.jacobian(u, p), cast(Matrix, coarse.at(p).mass)
    mode = field_sizes(u, coarse.fields) * np.random.default_rng(0).standard_normal(len(u))
    for _ in range(6):
        mode = jacobian.solve(mass @ mode)
        mode /= max_norm(mode)
    surface = Surface(coarse, x, mode, limits)
    saddle = surface.saddle() if np.isfinite(mode).all() else None
    if saddle is None or abs(saddle.imperfection) < _NEGLIGIBLE * saddle.curvature:
        return None
    there, moved = (fine.adopt(coarse, saddle.x + np.append(step * saddle.mode, 0.0)) for step in (0, 1))
    finer = Surface(fine, there, (moved - there)[:-1], limits).height()
    own = abs(finer) < 2 * abs(finer - saddle.imperfection) + 100 * _NEGLIGIBLE * saddle.curvature
    return saddle.imperfection * surface.load if own else None
