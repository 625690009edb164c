"""The sizes of fields, by which all else is measured so that no unit matters.

A field is a set of unknowns that share a unit: one state of an ODE, or its values on a mesh.
"""

import numpy as np

from contfish.continuation.system import System
from contfish.linear.vectors import greatest

# Relative changes that are small, and no multiples of each other, since two rounding errors are often equal.
_PROBES = [1e-4 * n**0.5 for n in (1, 2, 3, 5, 7, 11, 13)]


def by_field(u: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """For each field, its greatest magnitude."""
    if not (last := fields[fields.argmax()]):
        return np.array([greatest(u)])
    sizes = np.zeros(last + 1)
    if last + 1 == len(u):  # as in an ODE
        sizes[fields] = np.abs(u)
        return sizes
    np.maximum.at(sizes, fields, np.abs(u))
    return sizes


def field_sizes(u: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """For each unknown, the greatest magnitude in its field."""
    return by_field(u, fields).take(fields)


@np.errstate(all="ignore")
def mere_rounding(system: System, u: np.ndarray, p: float) -> np.ndarray:
    """The unknowns of the fields that are 0 but for rounding, in whatever units.

    F does not answer a small change of such a field as its Jacobian says, and yet does answer a huge one so.
    """
    if not u.any():
        return np.zeros(len(u), bool)
    jacobian = system.jacobian(u, p)

    def is_linear(direction: np.ndarray, factors: list[float]) -> np.ndarray:
        differences = (system.residual(u + f * direction, p) - system.residual(u - f * direction, p) for f in factors)
        answers = np.array([jacobian.solve(each) / (2 * f) for each, f in zip(differences, factors, strict=True)])
        errors = np.abs(answers - direction).max(axis=0)
        return field_sizes(errors, system.fields) < 0.1 * field_sizes(direction, system.fields)

    doubtful = ~is_linear(u, _PROBES) & (field_sizes(u, system.fields) > 0)
    if not doubtful.any():
        return doubtful
    doubtful &= ~is_linear(u, [1e-10])  # it may only lie beside a kink
    return doubtful & (is_linear(u * doubtful, [1e4]) | is_linear(u * doubtful, [1e9]))
