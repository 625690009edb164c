"""Rid a full pencil of its infinite eigenvalues, which come from rows and columns of M that are 0."""

import numpy as np
import scipy.linalg as la

from contfish.errors import ComputationError
from contfish.linear.factors import factor_dense

_RANK = 1e-12  # the singular value of an equilibrated matrix below which it counts as 0


def finite_part(jacobian: np.ndarray, mass: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """J and a regular M with just the finite eigenvalues. M is definite where the system has index 1."""
    kept = mass.diagonal() != 0
    rates, conditions = jacobian[kept], jacobian[~kept]
    block = conditions[:, ~kept]
    factors = factor_dense(block)
    probe = np.random.default_rng(0).standard_normal(len(block))
    if np.abs(factors.substitute(probe, 0)).max() < 1 / _RANK and block.any(axis=0).all() and block.any(axis=1).all():
        return rates[:, kept] - rates[:, ~kept] @ factors.solve(conditions[:, kept]), mass[np.ix_(kept, kept)]
    return _staircase(jacobian, mass)


def _staircase(jacobian: np.ndarray, mass: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At any index: keep to where the algebraic equations hold, until none is left (Van Dooren 1979)."""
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
            raise ComputationError("The equations with mass = 0 do not determine their states, at any time.")
        jacobian, mass = (left[:, :rank].T @ each @ right[len(sizes) :].T for each in (jacobian, mass))
    return np.linalg.solve(mass, jacobian), np.eye(len(mass))
