"""Patterns on a domain that is the same all round: a periodic one, a disk or an annulus.

Each can be turned, so it stands for a continuum. A mesh spoils that symmetry a little: the zero eigenvalue is only
nearly 0, and so cannot be found by its rank.
"""

import numpy as np

from contfish.continuation.newton import damped_newton
from contfish.continuation.scales import by_field
from contfish.geometry.elements import tensor
from contfish.geometry.grid import Grid
from contfish.space.discretization import Discretization, Galerkin
from contfish.space.mesh import AnyMesh, Mesh
from contfish.steady.multistart.guesses import Held

_FLAT = 1e-6
_CELLS = 11  # a model that is the same after a turn by one of so many is taken to be the same after any


def free_axes(galerkin: Galerkin, u: np.ndarray) -> list[int]:
    """The joined axes along which u varies, and the model does not."""
    space = galerkin.space
    if not (space.spec.domain and space.spec.domain.joined):
        return []
    nodal = galerkin.nodal(u[None])
    sizes = np.abs(nodal[0]).max(axis=0)
    changes = {axis: _turned(space.mesh, nodal, axis, 1 / _CELLS) - nodal for axis in space.spec.domain.joined}
    varying = (axis for axis, change in changes.items() if (abs(change) > _FLAT * sizes + 1e-13 * sizes.max()).any())
    return [axis for axis in varying if _is_uniform(galerkin, nodal, axis)]


def turns_freely(galerkin: Galerkin, u: np.ndarray) -> bool:
    return bool(free_axes(galerkin, u))


def pinned_solution(galerkin: Galerkin, guess: np.ndarray) -> np.ndarray | None:
    """Newton's method, with the unknown at which the guess is steepest along each free axis held still.

    That unknown's equation is left out. For a pattern that stands still it holds as well as the mesh allows.
    """
    space, nodal, held = galerkin.space, galerkin.nodal(guess[None]), np.zeros(len(guess), bool)
    for axis in free_axes(galerkin, guess):
        slopes = np.abs(_turned(space.mesh, nodal, axis, 1e-4) - nodal) / (by_field(guess, space.fields) + 1e-300)
        held[np.where(held, 0.0, space.restricted(slopes)[0]).argmax()] = True
    return damped_newton(Held(galerkin, held), guess, 0.0, iterations=30).u


def same_but_turned(a: tuple[AnyMesh, np.ndarray], b: tuple[AnyMesh, np.ndarray]) -> bool:
    """Whether some turn makes two patterns, each a mesh and its nodal values, agree to 1%."""
    joined, dimension = (a[0].joined, a[0].dimension) if isinstance(a[0], Grid) else ((0,), 1)
    turns = 4096 if dimension == 1 else 4 * 4 ** (4 - len(joined))
    counts = [turns if axis in joined else 6 for axis in range(dimension)]
    places = tensor([(np.arange(count) + 0.5) / count for count in counts]).squeeze()
    first, second = (mesh.sample(nodal[None], places)[0] for mesh, nodal in (a, b))
    sizes = np.maximum(np.ptp(first, axis=0), _FLAT * np.abs(first).max(axis=0)) + 1e-13 * np.abs(first).max()
    first, second = (((values - first.mean(axis=0)) / sizes).reshape(*counts, -1) for values in (first, second))
    others = tuple(set(range(dimension + 1)) - set(joined))
    spectrum = (np.fft.fftn(first, axes=joined) * np.fft.fftn(second, axes=joined).conj()).sum(axis=others)
    misfit = (first**2 + second**2).sum() - 2 * np.fft.ifftn(spectrum).real.max()  # at the best turn
    return bool(misfit < (1e-4 if dimension == 1 else 2e-3) * (first**2).sum())


def _turned(mesh: AnyMesh, nodal: np.ndarray, axis: int, fraction: float) -> np.ndarray:
    places = mesh.nodes.reshape(len(mesh.nodes), -1).copy()
    places[:, axis] = (places[:, axis] + fraction) % 1.0
    return mesh.sample(nodal, places.reshape(mesh.nodes.shape))


@np.errstate(all="ignore")
def _is_uniform(galerkin: Galerkin, nodal: np.ndarray, axis: int) -> bool:
    """Whether, on even cells, turning the solution by one of them turns the residual with it."""
    space, mesh = galerkin.space, galerkin.space.mesh
    assert isinstance(mesh, Mesh | Grid)
    axes = [np.linspace(0, 1, 1 + (_CELLS if i == axis else 3)) for i in range(len(mesh.axes))]
    evenly = Discretization(space.spec, mesh.with_axes(axes).with_degree(4), space.kernel).entire
    even = Galerkin(evenly, galerkin.parameters)

    def turned(u: np.ndarray) -> np.ndarray:
        return even.space.restricted(_turned(even.space.mesh, even.nodal(u), axis, 1 / _CELLS))

    # It is disturbed, since the residual of a solution is mere rounding.
    u = even.space.carried(nodal, mesh) * np.random.default_rng(0).uniform(0.9, 1, even.space.size)
    here, there = even.residuals(u), even.residuals(turned(u))
    allowed = 1e-9 * by_field(here[0], even.space.fields)[even.space.fields] + 1e-12 * np.abs(here).max()
    return bool((np.abs(there - turned(here)) <= allowed).all())
