"""Undamped Newton's method for a good guess at a path. Factors are dear, so they are kept while they serve."""

import numpy as np

from contfish.continuation.system import System
from contfish.linear.vectors import max_norm


@np.errstate(all="ignore")
def chord(system: System, guess: np.ndarray, p: float, scale: np.ndarray, accuracy: float) -> np.ndarray | None:
    """None as soon as a fresh Jacobian fails to contract: a solution that is returned is the one near the guess."""
    u, jacobian = guess, system.jacobian(guess, p)
    step = -jacobian.solve(system.residual(u, p))
    fresh = True
    for _ in range(25):
        size = max_norm(step / scale)
        if size < accuracy:
            return u + step
        residual = system.residual(u + step, p)
        following = -jacobian.solve(residual)
        contraction = max_norm(following / scale) / size
        if contraction < 0.6:
            u, step, fresh = u + step, following, False
            if contraction < 0.15:
                continue
        elif size < 1e-9:  # rounding error
            return u
        elif fresh:
            return None
        else:
            residual = system.residual(u, p)
        jacobian, fresh = system.jacobian(u, p), True
        step = -jacobian.solve(residual)
    return None
