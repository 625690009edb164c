"""The sizes of fields, by which all else is measured so that no unit matters.

A field is a set of unknowns that share a unit: one state of an ODE, or its values on a mesh.
"""

import numpy as np

from contfish.continuation.parameter import Range, sensitivity
from contfish.continuation.system import Rejected, System
from contfish.linear.matrices import Solvable
from contfish.linear.vectors import max_norm

# Relative changes that are small, and no multiples of each other, since two rounding errors are often equal.
_PROBES = [1e-4 * n**0.5 for n in (1, 2, 3, 5, 7, 11, 13)]


def by_field(u: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """The greatest magnitude of each field."""
    if not (last := fields[fields.argmax()]):
        return np.array([max_norm(u)])
    sizes = np.zeros(last + 1)
    if last + 1 == len(u):  # as in an ODE
        sizes[fields] = np.abs(u)
        return sizes
    np.maximum.at(sizes, fields, np.abs(u))
    return sizes


def field_sizes(u: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """The greatest magnitude in the field of each unknown."""
    return by_field(u, fields).take(fields)


def scale_of(u: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """The size of each unknown's field. A field that is 0 takes that of the greatest."""
    sizes = field_sizes(u, fields)
    return np.where(sizes > 0, sizes, sizes.max() or 1.0)


@np.errstate(all="ignore")
def mere_rounding(system: System, u: np.ndarray, p: float, jacobian: Solvable | None = None) -> np.ndarray:
    """The unknowns of the fields that are 0 but for rounding, in whatever units.

    F does not answer a small change of such a field as its Jacobian says, and yet does answer a huge one so.
    A `jacobian` at u that is known already spares its factorization.
    """
    if not u.any():
        return np.zeros(len(u), bool)
    jacobian = jacobian or system.jacobian(u, p)

    def is_linear(direction: np.ndarray, factors: list[float]) -> np.ndarray:
        differences = (system.residual(u + f * direction, p) - system.residual(u - f * direction, p) for f in factors)
        answers = np.array([jacobian.solve(each) / (2 * f) for each, f in zip(differences, factors, strict=True)])
        errors = np.abs(answers - direction).max(axis=0)
        return field_sizes(errors, system.fields) < 0.1 * field_sizes(direction, system.fields)

    doubtful = ~is_linear(u, _PROBES) & (field_sizes(u, system.fields) > 0)
    if not doubtful.any():
        return doubtful
    doubtful &= ~is_linear(u, [1e-6 * probe for probe in _PROBES])  # it may only lie beside a kink
    return doubtful & (is_linear(u * doubtful, [1e4]) | is_linear(u * doubtful, [1e9]))


@np.errstate(all="ignore")
def natural_sizes(system: System, x: np.ndarray, limits: Range, unknown: float = 1.0) -> np.ndarray:
    """A size for each field: its own or, if greater, how far it moves while it is nearly linear in p.

    A field that is 0 and stays so has no size to tell, and gets `unknown`, or more if its rounding calls for that.
    """
    u, p, fields = x[:-1], float(x[-1]), system.fields
    jacobian = system.jacobian(u, p)
    solved = u - jacobian.solve(system.residual(u, p))
    # A field that Newton's step leaves as it is counts, however small it is beside the others.
    real = field_sizes(solved - u, fields) < 1e-6 * field_sizes(u, fields)
    faint = mere_rounding(system, solved, p, jacobian if real.all() else None)
    noise, sizes = field_sizes(np.where(faint, solved, 0.0), fields), field_sizes(u * ~faint, fields)
    real &= ~faint
    try:
        drift = -jacobian.solve(sensitivity(system.residual, u, p, limits))
    except Rejected:
        drift = np.zeros_like(u)
    room = limits.high - p if limits.high - p > p - limits.low else limits.low - p
    for change in room / 2 * 4.0 ** -np.arange(16):
        first = drift * change
        second = -jacobian.solve(system.residual(u + first, p + change))
        third = -jacobian.solve(system.residual(u + first + second, p + change))
        reach = np.maximum(sizes, field_sizes(first + second, fields))
        settled = field_sizes(third, fields) <= 0.1 * reach + 1e-15 * reach.max() * ~real + 10 * noise
        if settled.all() and reach.max() < np.inf:
            faint = (noise > 0) & (reach < 1e6 * noise)
            if not sizes.all():
                faint |= mere_rounding(system, u + first + second + third, p + change) & (sizes == 0)
            sizes, noise = reach * ~faint, np.maximum(noise, reach * faint)
            break
    known = sizes > 1e-15 * sizes.max() * ~real
    return np.where(known, sizes, unknown * np.maximum(1.0, 1e15 * np.maximum(sizes, noise)))


def own_scale(system: System, x: np.ndarray) -> np.ndarray:
    """The scale of a point that is on no branch: each field's size there, or 1 where it vanishes."""
    sizes = field_sizes(x[:-1], system.fields)
    return np.append(np.where(sizes > 0, sizes, 1.0), 1.0)
