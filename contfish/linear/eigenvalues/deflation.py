"""Rid a full pencil of its infinite eigenvalues, which come from rows and columns of M that are 0."""

import numpy as np
import scipy.linalg as la

from contfish.linear.factors import factor_dense

_RANK = 1e-12  # the singular value of an equilibrated matrix below which it counts as 0


def finite_part(jacobian: np.ndarray, mass: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """J and a regular M with just the finite eigenvalues. M is definite where the system has index 1."""
    kept = mass.diagonal() != 0
    rates, conditions = jacobian[kept], jacobian[~kept]
    block = conditions[:, ~kept]
    factors = factor_dense(block)
    probe = np.random.default_rng(0).standard_normal(len(block))
    if not np.abs(factors.substitute(probe, 0)).max() < 1 / _RANK and (higher := _staircase(jacobian, mass)):
        return higher
    # Where the pencil is singular, as at an impasse point, the factors are those of a neighbour.
    return rates[:, kept] - rates[:, ~kept] @ factors.solve(conditions[:, kept]), mass[np.ix_(kept, kept)]


def _staircase(jacobian: np.ndarray, mass: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Van Dooren's (1979) staircase, for any index: keep to where the algebraic equations hold, until none is left.

    None if the pencil is singular.
    """
    rate = (np.abs(jacobian[mass != 0]).sum() / np.abs(mass).sum() if mass.any() else 0.0) or 1.0
    units = factor_dense(np.abs(jacobian) + rate * np.abs(mass))
    jacobian, mass = (units.rows[:, None] * each * units.columns for each in (jacobian, mass))
    least = _RANK * np.abs(mass).max()
    while len(mass):
        left, sizes, _ = la.svd(mass)
        if (rank := int((sizes > least).sum())) == len(mass):
            break
        _, sizes, right = la.svd(left[:, rank:].T @ jacobian)
        if sizes[-1] < _RANK:
            return None
        jacobian, mass = (left[:, :rank].T @ each @ right[len(sizes) :].T for each in (jacobian, mass))
    return np.linalg.solve(mass, jacobian), np.eye(len(mass))
