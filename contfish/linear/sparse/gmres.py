"""GMRES for a well preconditioned operator, whose few products are all of the cost."""

from collections.abc import Callable

import numpy as np

_RESTART = 30
_ROUNDS = 2


def gmres(times: Callable[[np.ndarray], np.ndarray], b: np.ndarray, residual: float) -> np.ndarray | None:
    """Return an x for which b − times(x) is no longer than `residual`, or None if none is found."""
    x, rest = np.zeros(len(b)), b
    for _ in range(_ROUNDS):
        if not residual < (length := np.linalg.norm(rest)) < np.inf:
            break
        basis, projection = [rest / length], np.zeros((_RESTART + 1, _RESTART))
        for k in range(1, _RESTART + 1):
            image = times(basis[-1])
            for i, vector in enumerate(basis):
                projection[i, k - 1] = vector @ image
                image = image - projection[i, k - 1] * vector
            projection[k, k - 1] = np.linalg.norm(image)
            if not np.isfinite(projection).all():
                return None
            basis.append(image / (projection[k, k - 1] or 1.0))
            target, known = length * np.eye(k + 1)[0], projection[: k + 1, :k]
            weights = np.linalg.lstsq(known, target)[0]
            if np.linalg.norm(missed := target - known @ weights) <= residual:
                break
        x, rest = x + _combined(weights, basis[:-1]), _combined(missed, basis)
    return x if np.linalg.norm(rest) <= residual < np.inf else None


def _combined(weights: np.ndarray, vectors: list[np.ndarray]) -> np.ndarray:
    return sum((weight * vector for weight, vector in zip(weights, vectors, strict=True)), np.zeros(1))
