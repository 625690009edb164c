"""Arrow's sufficient condition, at sampled states.

If at each time the maximized Hamiltonian, at the path's costate, lies below its tangent plane in the states,
no other admissible path is better (Arrow and Kurz 1970; Leitmann and Stalford 1971).
"""

from itertools import product

import numpy as np

from contfish.kernels import pointwise
from contfish.model import layout
from contfish.model.specification import DOMAIN
from contfish.space.discretization import Galerkin

_BATCHES = (200, 5800)  # of trial states; most problems that are not concave show it in the first
_POINTS = 1_000_000  # in space and time, from which they are drawn


@np.errstate(all="ignore")
def is_concave(galerkin: Galerkin, rows: np.ndarray, times: np.ndarray) -> bool:
    """Trial states run from close to the path to a million times its size.

    A salvage value is not judged, nor is nonlinear transport.
    """
    spec, n, random = galerkin.space.spec, galerkin.space.states, np.random.default_rng(0)
    assert spec.objective is not None
    if spec.objective.salvage or spec.has_nonlinear_transport:
        return False
    every = slice(None, None, 1 + len(rows) * len(galerkin.weights) // _POINTS)
    nodal, times, (low, high) = galerkin.nodal(rows[every], times[every]), times[every], galerkin.bounds
    sizes = np.abs(nodal[..., :n]).max(axis=(0, 1))
    for count, site in product(_BATCHES, galerkin.space.sites):
        z = galerkin.inputs(nodal, times, site)
        z = random.choice(z.reshape(-1, z.shape[-1]), count)
        reach = 10 ** random.normal(-0.3, random.choice([0.5, 2.0], (count, 1)))
        moves = np.where(sizes > 0, sizes, 1.0) * reach * random.normal(size=(count, n))
        trial = z.copy()
        trial[:, :n] += moves * np.where(random.random((count, 1)) < 0.5, 1, random.random((count, n)) < 1 / n)
        inside = np.clip(trial[:, :n], low[:n], high[:n])
        trial[:, :n] = np.where(
            inside == trial[:, :n], inside, inside + (z[:, :n] - inside) * random.random((count, n)) ** 3
        )
        (here, slopes), (there, _) = _hamiltonian(galerkin, site, z), _hamiltonian(galerkin, site, trial)
        rise = ((trial - z)[:, :n] * slopes).sum(axis=1)
        excess = (there - here - rise) * spec.sign
        if not (excess <= 1e-9 * (np.abs(here) + np.abs(there) + np.abs(rise))).all():
            return False
    return True


def _hamiltonian(galerkin: Galerkin, site: str, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """H at the best control, and its gradient in the states, which the costates' sources hold."""
    space, n = galerkin.space, galerkin.space.states
    position, costates = space.spec.sites.index(site), z[:, n : 2 * n]
    profit = pointwise.outputs(space.kernel, position, z, galerkin.vector, len(layout.outputs(space.spec, site)))[:, -1]
    sources, _ = pointwise.dynamics(space.kernel, position, z, galerkin.vector, space.width)
    slopes = (galerkin.discount * costates * ~space.canonical.algebraic[:n] if site == DOMAIN else 0.0) - sources[:, n:]
    return profit + (costates * sources[:, :n]).sum(axis=1), slopes
