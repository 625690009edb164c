"""How well a mesh resolves a steady state and its unstable modes, and where it should be finer."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from contfish.continuation.newton import field_sizes
from contfish.space.discretization import Discretization, Galerkin
from contfish.space.mesh import Mesh, lobatto_points
from contfish.space.quantities import Quantities
from contfish.space.transport import LEAST_DAMPING

_RESOLVED = 0.6  # wavenumber × width ÷ degree up to which an element holds a wave
_NARROWEST = 1e-9


@dataclass(frozen=True)
class Estimate:
    error: float
    """The greatest relative error of any reported value."""
    local: np.ndarray
    """The part of it that is made within each element."""


@np.errstate(all="ignore")
def relative_change(coarse: Quantities, fine: Quantities, tolerance: float) -> float:
    """The greatest change of a value, relative to that value or to a thousandth of what it is made of.

    A value may be 0 at one end, in the mean, or everywhere as the difference of two terms.
    """
    old, new = coarse.values(extremes=False), fine.values(extremes=False)
    peaks = {name: np.abs(profile).max() for name, profile in coarse.profiles().items()}
    before, after = np.array(list(old.values())), np.array(list(new.values()))
    sizes = np.maximum(np.abs(before), [[1e-3 * peaks.get(name.partition(".")[0], 0.0)] for name in old])
    if (np.abs(after - before) > tolerance * sizes).any():
        nudged = np.array(list(coarse.nudged(1e-6).values(extremes=False).values()))
        sizes = np.fmax(sizes, 1e-3 * np.abs(nudged - before) / 1e-6)
    return float(np.nanmax(np.where(sizes > 0, np.abs(after - before) / sizes, 0.0), initial=0.0))


def resolvable_sizes(u: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """Each unknown's field size. A field that is 0, or mere rounding of the others, has no relative error."""
    sizes = field_sizes(u, fields)
    return np.where(sizes > 1e-13 * sizes.max(), sizes, np.inf)


def local_errors(mesh: Mesh, change: np.ndarray) -> np.ndarray:
    """For a change on the halved mesh (nodes × fields), each element's part that is not a straight line.

    What is linear within an element has come from errors that were made elsewhere.
    """
    degree, shares = mesh.degree, lobatto_points(mesh.degree)
    shares = np.concatenate([shares[:-1], 1 + shares])[:, None] / 2
    within = change[2 * degree * np.arange(mesh.elements)[:, None] + np.arange(2 * degree + 1)]
    return np.abs(within - within[:, :1] * (1 - shares) - within[:, -1:] * shares).max(axis=(1, 2))


@np.errstate(all="ignore")
def hides_modes(galerkin: Galerkin, u: np.ndarray) -> np.ndarray:
    """The elements in which a wave that is too short for them would still count as unstable."""
    return _outgrows_diffusion(galerkin, u) | _outgrows_current(galerkin, u)


def _outgrows_current(galerkin: Galerkin, u: np.ndarray) -> np.ndarray:
    """Without diffusion, only the damping of a current holds short waves down. More of it must change no count."""
    mesh, m, n = galerkin.space.mesh, galerkin.space.width, galerkin.space.states
    speeds = np.abs(galerkin.velocity) * (galerkin.diffusion[:, :n] == 0)
    if not speeds.any():
        return np.zeros(mesh.elements, bool)
    speeds = np.maximum(speeds, 0.1 * speeds.max(axis=0)).reshape(mesh.elements, -1, n)  # it may stand still somewhere
    damping = LEAST_DAMPING * speeds / (np.diff(galerkin.vertices) * galerkin.length)[:, None, None]
    damping = np.concatenate([damping, -damping], axis=2)[..., :m, None] * np.eye(m)
    rates = galerkin.local_terms(galerkin.nodal(u[None]))[1].reshape(damping.shape)
    least, more = ((np.linalg.eigvals(np.nan_to_num(rates - f * damping)).real > 0).sum(axis=2) for f in (1, 1e3))
    return (least != more).any(axis=1)


def _outgrows_diffusion(galerkin: Galerkin, u: np.ndarray) -> np.ndarray:
    """A wave of number k sees A − k²D, with A the Jacobian of the rates. Beyond the shortest wave that an
    element holds, the count of that matrix's eigenvalues with a positive real part must not change.
    """
    mesh, m = galerkin.space.mesh, galerkin.space.width
    every = slice(None, None, max(1, mesh.degree // 2))
    rates = galerkin.local_terms(galerkin.nodal(u[None]))[1].reshape(mesh.elements, -1, m, m)[:, every]
    diffusion = galerkin.diffusion.reshape(mesh.elements, -1, m)[:, every]
    hidden = np.zeros(rates.shape[:2], bool)
    if not diffusion.any() or not np.isfinite(rates).all():
        return np.zeros(mesh.elements, bool)
    least = 1e-8 * np.abs(diffusion).max()
    relative = rates / np.maximum(np.abs(diffusion), least)[..., None]
    held = np.broadcast_to(
        (_RESOLVED * mesh.degree / (np.diff(galerkin.vertices) * galerkin.length))[:, None] ** 2, hidden.shape
    )
    doubtful = np.abs(relative).sum(axis=3).max(axis=2) > held / 2
    if doubtful.any():
        felt = 4 * np.abs(np.linalg.eigvals(np.abs(relative[doubtful]))).max(axis=1)
        ratios = np.maximum(felt / held[doubtful], 1.0)[:, None] ** np.linspace(0, 1, 7)
        damping = (held[doubtful][:, None] * ratios)[:, :, None] * diffusion[doubtful][:, None]
        symbols = rates[doubtful][:, None] - damping[..., None] * np.eye(m)
        counts = (np.linalg.eigvals(symbols).real > 0).sum(axis=2)
        hidden[doubtful] = (counts != counts[:, -1:]).any(axis=1)
    return hidden.sum(axis=1) > 0


def refined(space: Discretization, marked: np.ndarray) -> Discretization | None:
    """Halve the marked elements, unless the model fixes its mesh or the mesh has reached its limit."""
    marked = marked & (space.mesh.widths > _NARROWEST)
    most = 2000 if space.spec.objective or space.width > 1 else 8000
    if not marked.any() or not adaptive(space) or space.size * (1 + marked.mean()) > most:
        return None
    return space.on(space.mesh.bisected(marked))


def adaptive(space: Discretization) -> bool:
    return bool(space.spec.domain and not space.spec.domain.elements)


def mesh_arrays(galerkin: Galerkin) -> dict[str, np.ndarray]:
    """The mesh as it is stored with a result."""
    mesh = galerkin.space.mesh
    if not mesh.degree:
        return {}
    return {
        "nodes": galerkin.places(mesh.nodes)[:, 0],
        "vertices": galerkin.vertices,
        "degree": np.array([mesh.degree]),
    }


def stored_mesh(arrays: Mapping[str, np.ndarray]) -> Mesh:
    return Mesh(arrays["vertices"], int(arrays["degree"][0])) if "degree" in arrays else Mesh(np.array([0, 1]), 0)
