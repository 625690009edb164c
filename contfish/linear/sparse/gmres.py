"""GMRES (Saad and Schultz 1986), for an operator that is well preconditioned already."""

from collections.abc import Callable

import numpy as np
import scipy.sparse.linalg as sla

_RESTART, _ROUNDS = 30, 2  # an operator that needs more products than these is not well preconditioned


@np.errstate(all="ignore")
def gmres(times: Callable[[np.ndarray], np.ndarray], b: np.ndarray, residual: float) -> np.ndarray | None:
    """Return an x for which b − times(x) is no longer than `residual`, or None if none is found."""
    operator = sla.LinearOperator((len(b), len(b)), times, dtype=float)
    x, failed = sla.gmres(operator, b, rtol=0.0, atol=residual, restart=_RESTART, maxiter=_ROUNDS)
    return None if failed or not np.isfinite(x).all() else x
