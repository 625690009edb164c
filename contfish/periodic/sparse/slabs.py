"""The linearized collocation equations of a slab of time elements, given what flows into it.

A plain system is solved element by element. A canonical one has its states from the past and its costates from the
future, so its whole period is one slab.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
import scipy.sparse as sp

from contfish.bvp.elements import upwinded
from contfish.linear.factors import factor_sparse
from contfish.linear.matrices import Sparse, as_matrix
from contfish.periodic.orbit import Orbit

Slab = Callable[[np.ndarray, float], np.ndarray]
"""Maps loads to the solution, with at most this relative error. Both are nodes × unknowns × columns."""

_WHOLE = 2000  # up to so many unknowns of a region, an element's own factors cost less than an iteration
_DOUBT = 3.0  # the next step of an iteration may shrink so many times less than the last one did
_SLOW = 0.5  # an iteration that shrinks its steps by less than this is given up for the factors of the whole element


def slabs(orbit: Orbit, mass: sp.csr_array, scales: np.ndarray) -> list[Slab]:
    """The slabs of a period, in order and of equal numbers of elements. `scales` are the sizes of the unknowns."""
    flow, (count, points, _) = orbit.flow, orbit.y.shape

    def pushes(nodes: range) -> list[sp.csr_array]:
        return [orbit.spans[i, 0] * flow.jacobian(orbit.u[i], orbit.t[i]).sparse() for i in nodes]

    if flow.backward.any():
        return [_factored(_inertia(mass, flow.backward, count, points), pushes(range(len(orbit.u))))]
    elements = (pushes(range(j * points, (j + 1) * points)) for j in range(count))
    if isinstance(flow.mass, Sparse) and len(scales) > _WHOLE:
        return [_FrozenElement(mass, each, scales) for each in elements]
    inertia = _inertia(mass, flow.backward, 1, points)
    return [_factored(inertia, each) for each in elements]


def _inertia(mass: sp.csr_array, backward: np.ndarray, count: int, points: int) -> sp.csr_array:
    """M d/dt over so many elements in a row, each of which takes its jump from its neighbour upwind."""
    gauss, total = upwinded(points), sp.csr_array((count * points * len(backward),) * 2)
    for way in np.unique(backward).astype(int):
        handed = sp.kron(sp.eye_array(count, k=2 * way - 1), np.outer(gauss.lift[way], gauss.outlet[way]))
        time = sp.coo_array(sp.kron(sp.eye_array(count), gauss.slopes[way]) - handed)
        time.eliminate_zeros()
        total += sp.kron(time, sp.diags_array(1.0 * (backward == way)) @ mass, format="csr")
    return total


def _factored(inertia: sp.csr_array, pushes: list[sp.csr_array]) -> Slab:
    factors = factor_sparse(inertia - sp.block_diag(pushes, "csr"))
    return lambda loads, error: factors.solve(loads.reshape(-1, loads.shape[2])).reshape(loads.shape)


class _FrozenElement:
    """Solves a plain system's element by iteration, with the Jacobian of its middle frozen at all of its nodes.

    In the eigenvectors of the time derivative those equations part into one system in space for each eigenvalue
    (Butcher 1976, BIT 16). Their factors take a fifth of the memory of the whole element's.
    """

    def __init__(self, mass: sp.csr_array, pushes: list[sp.csr_array], scales: np.ndarray) -> None:
        self._values, self._into, self._back = _diagonalized(len(pushes))
        self._mass, self._middle, self._scales = mass, pushes[len(pushes) // 2], scales[:, None]
        shifted = ((value if value.imag else value.real) * mass - self._middle for value in self._values)
        self._factors = [as_matrix(matrix).factors for matrix in shifted]
        self._changes = [push - self._middle for push in pushes]
        self._whole: Slab | None = None

    def __call__(self, loads: np.ndarray, error: float) -> np.ndarray:
        if self._whole:
            return self._whole(loads, error)
        solution = step = self._frozen(loads)
        units = self._scales * (np.linalg.norm(solution / self._scales, axis=(0, 1)) + 1e-300)
        before, size = np.inf, 1.0
        while size < _SLOW * before:
            missed = np.array([[change @ y for y in node.T] for change, node in zip(self._changes, step, strict=True)])
            step = self._frozen(missed.mT)
            solution, before, size = solution + step, size, np.linalg.norm(step / units, axis=(0, 1)).max()
            if size * min(_DOUBT * size / before, 1.0) <= error:
                return solution
        inertia = _inertia(self._mass, np.zeros(len(units), bool), 1, len(loads))
        self._whole = _factored(inertia, [self._middle + change for change in self._changes])
        return self._whole(loads, error)

    def _frozen(self, loads: np.ndarray) -> np.ndarray:
        parts = zip(self._factors, self._values, np.tensordot(self._into, loads, 1), strict=True)
        solved = [factors.solve(part if value.imag else part.real) for factors, value, part in parts]
        return np.tensordot(self._back, solved, 1).real


@cache
def _diagonalized(points: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The eigenvalues of the time derivative but for conjugates, and the maps into their eigenvectors and back."""
    values, vectors = np.linalg.eig(upwinded(points).slopes[0])
    kept = values.imag >= 0
    return values[kept], np.linalg.inv(vectors)[kept], vectors[:, kept] * np.where(values.imag[kept] > 0, 2, 1)
