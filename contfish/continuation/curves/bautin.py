"""The first Lyapunov coefficient along a Hopf curve, where its zero is wanted and not just its sign."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, islice

import numpy as np
import scipy.sparse as sp

from contfish.continuation.curves.augmented import Site
from contfish.linear.matrices import Matrix, as_matrix

_FIRST_STEP = 0.03
_HALVINGS = 16
_ORDERS = 3


@dataclass(frozen=True)
class Lyapunov:
    value: float
    """With the eigenvector scaled as in `contfish.continuation.lyapunov`, which has the formula."""
    error: float
    unit: float
    """The value that changes the growth rate by the frequency, at an amplitude of the states' units."""


@np.errstate(all="ignore")
def extrapolated_lyapunov(site: Site, frequency: float, sizes: np.ndarray) -> Lyapunov:
    """Halve the step of the differences and extrapolate, until rounding takes over (Ridders' method)."""
    linear, modes = site.linear, site.modes
    q = modes.right @ [1j * frequency, modes.stretch]
    q /= np.sqrt(np.vdot(q, linear.weighted(q)).real)
    adjoint = modes.left @ [modes.stretch, 1j * frequency]
    adjoint /= adjoint @ linear.weighted(q)
    value, error, row = np.nan, np.inf, list[np.ndarray]()
    for terms in islice(_terms(site, frequency, q, adjoint, _FIRST_STEP / np.abs(q / sizes).max()), _HALVINGS):
        above, row = row, [terms]
        for order, coarser in enumerate(above[:_ORDERS], 1):
            row.append(row[-1] + (row[-1] - coarser) / (4**order - 1))
        change, size = np.abs(row[-1] - above[-1]).sum() if above else np.inf, np.abs(terms).sum()
        if change < error:
            value, error = row[-1].sum().real, change
        elif error < 1e-4 * size or (change < np.inf and error < 1e-11 * np.abs(q / sizes).max() ** 2):
            break
        if error <= 1e-9 * size:
            break
    return Lyapunov(float(value), float(error), float(np.abs(q / linear.sizes).max() ** 2))


def _terms(site: Site, frequency: float, q: np.ndarray, adjoint: np.ndarray, h: float) -> Iterator[np.ndarray]:
    """The cubic term, and those of the mean and of the second harmonic, for ever shorter steps."""
    jacobian, mass = site.linear.jacobian, site.linear.mass
    weights = sp.eye_array(len(q)) if mass is None else mass.sparse()
    resonance = as_matrix(2j * frequency * weights - jacobian.sparse())
    for step in (h / 2**i for i in count()):
        moved = [site.operator.jacobian(site.u + d * part) for part in (q.real, q.imag) for d in (step, -step)]
        mean = jacobian.solve((_slope(moved, q.conj(), 1j) / step).real)
        harmonic = resonance.solve(_slope(moved, q, 1j) / step)
        cubic = sum(each @ q - jacobian @ q for each in moved) / step**2
        quadratic = -2 * _slope(moved, mean, 1j) / step, _slope(moved, harmonic, -1j) / step
        yield np.array([cubic, *quadratic]) @ adjoint / (2 * frequency)


def _slope(moved: list[Matrix], x: np.ndarray, i: complex) -> np.ndarray:
    """The step times B(q, x), or times B(q̄, x) if i is −1j."""
    a_up, a_down, b_up, b_down = (each @ x for each in moved)
    return (a_up - a_down + i * (b_up - b_down)) / 2
