"""How well a mesh resolves a steady state and its unstable modes, and where it should be finer."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from contfish.continuation.scales import by_field
from contfish.geometry.grid import Grid
from contfish.geometry.triangulation import Triangulation
from contfish.linear.vectors import max_norm
from contfish.model.expressions.tree import Expression
from contfish.model.specification import Specification
from contfish.space.discretization import Discretization, Galerkin
from contfish.space.dispersion import Dispersion
from contfish.space.fluxes import linear_diffusion
from contfish.space.interval.transport import LEAST_DAMPING
from contfish.space.mesh import POINT, AnyMesh, Mesh
from contfish.space.outputs.quantities import Quantities
from contfish.space.region import jumps, memory
from contfish.space.region.frame import RegionFrame

_RESOLVED = 0.6  # wavenumber × width ÷ degree up to which an element holds a wave
_FLOOR = 1e-3  # a value that nearly vanishes is measured by this fraction of what it is made of
_NUDGE = 1e-6  # a relative change of the fields that is linear, and far above rounding
_ROUNDING = 1e-13  # of the greatest field: one below this is rounding error
_DOMINANT = 0.5  # below 1, reactions that are this much slower than diffusion cannot change a wave's stability
NARROWEST = 1e-9
_MOST = {2: 100_000, 3: 30_000}  # unknowns, to which a region is refined


@dataclass(frozen=True)
class Estimate:
    """The error of one steady state, and where in the mesh it is made."""

    error: float
    """The greatest relative error of any reported value."""
    local: np.ndarray
    """The part of it that is made within each piece of the mesh."""
    doubtful: np.ndarray | bool = False
    """The pieces that leave the sign of an eigenvalue in doubt."""


@np.errstate(all="ignore")
def error_from(change: float, galerkin: Galerkin, starts: Iterable[Expression] = ()) -> float:
    """The error that a relative change on the finer mesh stands for, with these starts."""
    return galerkin.frame.error_from(change, galerkin.parameters, starts)


def relative_change(coarse: Quantities, fine: Quantities, tolerance: float) -> float:
    """The greatest of the `relative_changes`."""
    return float(relative_changes(coarse, fine, tolerance).max())


@np.errstate(all="ignore")
def relative_changes(coarse: Quantities, fine: Quantities, tolerance: float) -> np.ndarray:
    """For each solution the greatest change of a value, relative to that value or a thousandth of what it is made of.

    A value may be 0 at one end, in the mean, or everywhere as the difference of two terms. The terms are sized only
    where a change would otherwise exceed the tolerance.
    """
    extremes = bool(coarse.spec.region)  # on an interval, the error of the fields covers them
    old, new = coarse.values(extremes), fine.values(extremes)
    peaks = {name: np.fmax.reduce(np.abs(rows), axis=-1, initial=0.0) for name, rows in coarse.profiles().items()}
    before, none = np.array(list(old.values())), np.zeros(len(coarse.t))
    changes = np.abs(np.array(list(new.values())) - before)
    sizes = np.maximum(np.abs(before), _FLOOR * np.array([peaks.get(name.partition(".")[0], none) for name in old]))
    derived = [[name.partition(".")[0] not in coarse.spec.unknowns] for name in old]  # a field is its own only term
    if (large := ((changes > tolerance * sizes) & derived).any(axis=0)).any():
        nudged = np.array(list(coarse.nudged(_NUDGE).values(extremes).values()))
        sizes = np.where(large, np.fmax(sizes, _FLOOR * np.abs(nudged - before) / _NUDGE), sizes)
    return np.fmax.reduce(changes / sizes, axis=0, initial=0.0, where=sizes > 0)


def resolvable_sizes(u: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """Each unknown's field size. A field that is 0, or mere rounding of the others, has no relative error."""
    sizes = by_field(u, fields)
    return np.where(sizes > _ROUNDING * max_norm(sizes), sizes, np.inf).take(fields)


def field_error(fine: Galerkin, change: np.ndarray) -> float:
    """What a relative change of the unknowns counts against the tolerance."""
    return fine.frame.field_error(change, fine.space.fields, fine.mass if fine.space.condensed else fine.frame.mass)


@np.errstate(all="ignore")
def hides_modes(galerkin: Galerkin, u: np.ndarray) -> np.ndarray:
    """The pieces of the mesh in which a wave that is too short for them would still count as unstable.

    For a `stacked` Galerkin and a solution for each of its members, there is a row for each.
    """
    if u.ndim == 1:
        return hides_modes(galerkin, u[None])[0]
    space = galerkin.space
    mesh, m, own = space.mesh, space.width, np.flatnonzero(~space.canonical.algebraic)
    rates = galerkin.local_terms(galerkin.nodal(u))[1].reshape(len(u), mesh.elements, -1, m, m)
    every = slice(None, None, galerkin.frame.stride)
    frames = {each.frame for each in galerkin.members}
    paces = np.array([each.frame.paces for each in galerkin.members[: 1 if len(frames) == 1 else None]])
    axes = paces[:, :, :, every].transpose(4, 1, 0, 2, 3, 5)
    rates, signs = rates[:, :, every][..., own[:, None], own], space.canonical.direction[own]
    coupled = space.spec.has_nonlinear_transport or (space.canonical.algebraic & ~space.canonical.uniform).any()
    bare = [not state.diffusion or bool(linear_diffusion(space.spec, state)) for state in space.spec.states.values()]
    states, resolved = space.canonical.state[own], _RESOLVED * mesh.degree
    hidden = np.stack(
        [
            _outgrows_diffusion(rates, resolved**2 * diffusion[..., states] * signs * (not coupled))
            | _outgrows_current(rates, (speeds * (diffusion == 0) * bare)[..., states], signs)
            for diffusion, speeds in axes
        ],
        axis=2,
    )
    for i, member in enumerate(galerkin.members if coupled else ()):
        hidden[i] |= Dispersion.at(member, u[i]).outgrows(resolved)
    return np.array([mesh.pieces_of(each) for each in hidden])


def _outgrows_current(rates: np.ndarray, speeds: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """Where a wave that is too short for its cell would grow against the current.

    Without diffusion, only the damping of a current holds short waves down. More of it must change no count.
    """
    if not speeds.any():
        return np.zeros(rates.shape[:2], bool)
    typical = speeds.max(axis=2, keepdims=True) + np.median(speeds, axis=(1, 2), keepdims=True)
    speeds = np.maximum(speeds, 0.1 * typical)  # it may stand still somewhere
    damping = (LEAST_DAMPING * speeds * signs)[..., None] * np.eye(len(signs))
    least, more = (_growing(np.nan_to_num(rates - factor * damping)) for factor in (1, 1e3))
    return (least != more).any(axis=2)


def _outgrows_diffusion(rates: np.ndarray, held: np.ndarray) -> np.ndarray:
    """For solutions × cells, whether the count of growing modes changes beyond the shortest wave that a cell holds.

    A wave of number k sees A − k²D, with A the Jacobian of the rates; `held` is k²D for that wave. Where the spectral
    radius of |A| ÷ k²D is below 1, that is an H-matrix, whose count is that of its diagonal (Ostrowski 1937).
    """
    hidden = np.zeros(rates.shape[:3], bool)
    if not held.any():
        return hidden[..., 0]
    largest = np.abs(held).max(axis=(2, 3), keepdims=True)
    floor = 1e-8 * np.where(
        largest > 0, largest, largest.max(axis=1, keepdims=True)
    )  # for a field that does not diffuse
    radii = _perron_bound(np.abs(rates) / np.maximum(np.abs(held), floor)[..., None])
    if (doubtful := (radii > _DOMINANT) & np.isfinite(radii).all(axis=(1, 2), keepdims=True)).any():
        ratios = (4 * radii[doubtful][:, None]) ** np.linspace(0, 1, 7)
        damping = ratios[:, :, None] * np.broadcast_to(held, rates.shape[:4])[doubtful][:, None]
        counts = _growing(rates[doubtful][:, None] - damping[..., None] * np.eye(held.shape[3]))
        hidden[doubtful] = (counts != counts[:, -1:]).any(axis=1)
    return hidden.max(axis=2)


def _perron_bound(matrices: np.ndarray) -> np.ndarray:
    """For a stack of nonnegative matrices the spectral radii, or bounds on them where those are below `_DOMINANT`.

    The bound is Collatz and Wielandt's, after a few steps of the power method, which undo the units of the fields.
    """
    vectors = np.ones(matrices.shape[:-1])
    for _ in range(3):
        vectors = np.einsum("...ij,...j->...i", matrices, vectors) + _DOMINANT / 10 * vectors
    bounds = (np.einsum("...ij,...j->...i", matrices, vectors) / vectors).max(axis=-1)
    if (loose := ~(bounds <= _DOMINANT) & np.isfinite(matrices).all(axis=(-2, -1))).any():
        bounds[loose] = np.abs(np.linalg.eigvals(matrices[loose])).max(axis=1)
    return bounds


def _growing(matrices: np.ndarray) -> np.ndarray:
    """For a stack of matrices, how many eigenvalues of each have a positive real part."""
    return (np.linalg.eigvals(matrices).real > 0).sum(axis=-1)


def refined(space: Discretization, marked: np.ndarray, work: memory.Work = "branch") -> Discretization | None:
    """Halve the marked pieces, unless the model fixes its mesh or the mesh has reached its limit."""
    marked, spec = marked & (space.mesh.widths > NARROWEST), space.spec
    if not marked.any() or not adaptive(space):
        return None
    mesh = space.mesh.bisected(marked)
    if isinstance(mesh, Mesh):
        return space.on(mesh) if space.size * (1 + marked.mean()) <= (2000 if space.width > 1 else 8000) else None
    fitting = memory.needed(spec, len(mesh.nodes), len(mesh.element.nodes), work) < memory.available()
    unknowns = len(mesh.nodes) * (~space.canonical.uniform).sum()
    return space.on(mesh) if fitting and unknowns <= _MOST[mesh.dimension] else None


def adaptive(space: Discretization) -> bool:
    return bool(space.spec.domain and not space.spec.domain.elements)


@np.errstate(all="ignore")
def serves(space: Discretization, first: Discretization) -> bool:
    """Whether a region's stored mesh still follows the parts and jumps that the model's first mesh does."""
    stored, own = (each.at({}).frame for each in (space, first))
    if not (isinstance(stored, RegionFrame) and isinstance(own, RegionFrame)):
        return True
    missed = [len(jumps.misjudged(frame.layout, frame.parameters, ())) for frame in (stored, own)]
    return bool(np.isfinite(stored.length)) and missed[0] <= missed[1]


def stored_mesh(arrays: Mapping[str, np.ndarray]) -> AnyMesh:
    if "simplices" in arrays:
        return Triangulation.from_arrays(arrays)
    if "joined" in arrays:
        return Grid.from_arrays(arrays)
    return Mesh(arrays["vertices"], int(arrays["degree"][0])) if "degree" in arrays else POINT


def is_mesh_of(spec: Specification, mesh: AnyMesh) -> bool:
    """Whether its reference places are those of the model's domain, which may have another size."""
    if not (region := spec.region):
        return isinstance(mesh, Mesh) and bool(mesh.degree) == bool(spec.domain)
    if isinstance(mesh, Grid):
        kind = region.dimension, region.joined, region.shape == "disk"
        return not region.survey and (mesh.dimension, mesh.joined, mesh.pinched) == kind
    return bool(region.survey and isinstance(mesh, Triangulation) and mesh.refines(region.survey.mesh))
