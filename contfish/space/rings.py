"""Patterns on a periodic domain that is the same all round. Each can be turned, so it stands for a continuum.

A mesh spoils that symmetry a little: the zero eigenvalue is only nearly 0, and so cannot be found by its rank.
"""

import numpy as np

from contfish.continuation.newton import by_field, newton
from contfish.space import pointwise
from contfish.space.discretization import Galerkin
from contfish.space.guesses import Held
from contfish.space.mesh import Mesh

_FLAT = 1e-6
_PLACES = np.arange(4096) / 4096


@np.errstate(all="ignore")
def turns_freely(galerkin: Galerkin, u: np.ndarray) -> bool:
    """Whether u varies round a ring on which no coefficient does."""
    if not galerkin.space.spec.periodic:
        return False
    nodal = galerkin.nodal(u[None])
    sizes = np.abs(nodal[0]).max(axis=0)
    if (np.ptp(nodal[0], axis=0) <= _FLAT * sizes + 1e-13 * sizes.max()).all():
        return False
    if any(np.ptp(c, axis=0).any() for c in (galerkin.diffusion, galerkin.velocity)):
        return False
    z, width = galerkin.inputs(nodal)[0], galerkin.space.width
    turned = (np.hstack([z[:, :width], np.roll(z[:, width:], shift, axis=0)]) for shift in (0, 1, len(z) // 3))
    here, *there = (pointwise.dynamics(galerkin.space.kernel, 0, each, galerkin.vector, width)[0] for each in turned)
    return all(np.array_equal(here, sources) for sources in there)


def pinned_solution(galerkin: Galerkin, guess: np.ndarray) -> np.ndarray | None:
    """Newton's method, with the unknown at which the guess is steepest held still.

    That unknown's equation is left out. For a pattern that stands still it holds as well as the mesh allows.
    """
    space, nodal = galerkin.space, galerkin.nodal(guess[None])[0]
    slopes = np.abs(np.gradient(nodal, space.mesh.nodes, axis=0)) / (by_field(guess, space.fields) + 1e-300)
    held = np.arange(space.size) == space.index.ravel()[slopes.argmax()]
    return newton(Held(galerkin, held), guess, 0.0, iterations=30)


def same_but_turned(a: tuple[Mesh, np.ndarray], b: tuple[Mesh, np.ndarray]) -> bool:
    """For two patterns, each a mesh and its nodal values: whether some turn makes them agree to 1%."""
    first, second = (mesh.sample(nodal[None], _PLACES)[0] for mesh, nodal in (a, b))
    sizes = np.maximum(np.ptp(first, axis=0), _FLAT * np.abs(first).max(axis=0)) + 1e-13 * np.abs(first).max()
    first, second = ((values - first.mean(axis=0)) / sizes for values in (first, second))
    products = np.fft.irfft((np.fft.rfft(first, axis=0) * np.fft.rfft(second, axis=0).conj()).sum(axis=1))
    return bool((first**2 + second**2).sum() - 2 * products.max() < 1e-4 * (first**2).sum())
