"""The sizes of fields, by which all else is measured so that no unit matters.

A field is a set of unknowns that share a unit: one state of an ODE, or its values on a mesh.
"""

import numpy as np

from contfish.continuation.system import System
from contfish.linear.vectors import greatest

# Relative changes that are small, and no multiples of each other, since two rounding errors are often equal.
_PROBES = 1e-4 * np.sqrt([1, 2, 3, 5, 7, 11, 13])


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

    def is_linear(change: np.ndarray) -> np.ndarray:
        answer = jacobian.solve(system.residual(u + change, p) - system.residual(u - change, p)) / 2
        return field_sizes(answer - change, system.fields) < 0.1 * field_sizes(change, system.fields)

    doubtful = ~np.all([is_linear(probe * u) for probe in _PROBES], axis=0) & (field_sizes(u, system.fields) > 0)
    if not doubtful.any():
        return doubtful
    doubtful &= ~is_linear(1e-10 * u)  # it may only lie beside a kink
    return doubtful & (is_linear(1e4 * u * doubtful) | is_linear(1e9 * u * doubtful))
