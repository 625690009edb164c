"""Enrichment of a path's reduced basis: what it lacks, told by the residual of the equations on the whole mesh.

That residual drives each field's transport, forward in time for a state and backward for a costate. The responses'
principal components are the new functions, as those of the errors are in the POD-greedy method (Haasdonk and Ohlberger
2008). Reactions are left to the reduced equations, as if they only damped.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from contfish.linear.matrices import as_matrix
from contfish.space.discretization import Discretization, Galerkin
from contfish.space.initial import Initial
from contfish.space.reduction.reduced import Reduced
from contfish.space.region.frame import RegionFrame

_RUNG = 8.0  # steps in time are rounded to its powers, so that a few factorizations serve them all
_MOST = 8  # new functions for each state at a time


@dataclass(frozen=True)
class Lack:
    """The functions that a reduced space should gain, and their worth."""

    space: Reduced
    functions: list[np.ndarray]
    sizes: list[np.ndarray]
    """For each state, those of its functions: a root mean square in space and time, relative to the fields."""
    worth: float
    """About how much the value would change with all of them."""

    @property
    def size(self) -> float:
        return max(sizes[0] for sizes in self.sizes)

    def supplied(self, wanted: float) -> Reduced:
        """The space with the functions that matter at this accuracy."""
        least = min(max(self.size / 100, wanted / 3), self.size / 3)
        return self.space.extended([f[:, sizes > least] for f, sizes in zip(self.functions, self.sizes, strict=True)])


@np.errstate(all="ignore")
def lack(galerkin: Galerkin, rows: np.ndarray, breaks: np.ndarray) -> Lack:
    """`rows` are the unknowns in the middles between the breaks."""
    space, times, lengths = galerkin.space, (breaks[:-1] + breaks[1:]) / 2, np.diff(breaks)
    assert isinstance(space, Reduced)
    whole, nodal, n = Galerkin(space.whole.entire, galerkin.parameters), galerkin.nodal(rows, times), space.states
    frame = whole.frame
    assert isinstance(frame, RegionFrame)
    loads = np.nan_to_num(
        whole.space.embedded(whole.residuals(whole.space.restricted(nodal), times)), posinf=0, neginf=0
    )
    rates, mass = frame.dampings(whole.local_terms(nodal[-1:], times[-1:])[1]) + 1 / breaks[-1], frame.scalar_mass
    # Each doubling of the time from either end counts alike.
    importance = lengths / (np.minimum(times, breaks[-1] - times) + 0.01 * breaks[-1])
    weights = np.sqrt(importance / importance.sum() / frame.length)[:, None]
    functions, sizes, worth = [], [], np.zeros(len(times))
    fluxes = whole.fluxes(nodal.mean(axis=0, keepdims=True), times[-1:], 1)
    for i, basis in enumerate(space.bases):
        if space.canonical.uniform[i]:  # a constant is all that it needs
            functions.append(basis)
            sizes.append(np.zeros(1))
            continue
        steps = lengths + np.inf if space.canonical.algebraic[i] else lengths  # with no mass, it responds at once
        weighted = mass @ basis
        dual = la.solve(basis.T @ weighted, weighted.T, assume_a="pos")
        missed = {f: loads[..., f] - (loads[..., f] @ basis) @ dual for f in range(i, space.width, n)}
        forward = _response(frame, i, rates[i], missed[i], steps, fluxes)
        pairs = [(forward, nodal[..., i])]
        for f in range(n + i, space.width, n):
            backward = _response(frame, f, rates[i], missed[f][::-1], steps[::-1], fluxes)[::-1]
            worth += np.abs((missed[i] * backward).sum(axis=1)) + np.abs((missed[f] * forward).sum(axis=1))
            pairs.append((backward, nodal[..., f]))
        snapshots = np.vstack([weights * e / max(np.abs(e).max(), np.abs(u).max(), 1e-300) for e, u in pairs])
        principal, squares = _principal(snapshots - (snapshots @ dual.T) @ basis.T, mass)
        functions.append(principal)
        sizes.append(np.sqrt(np.abs(squares)))
    return Lack(space, functions, sizes, float(worth @ (lengths * galerkin.discount_factor(times))) / 2)


def first_reduced(whole: Discretization, last: np.ndarray, ends: Sequence[Initial], duration: float) -> Reduced:
    """The first reduced space for paths from the first of the `ends` to these nodal values, in about this time."""
    space, breaks = Reduced.through(whole, last[None], ends), duration * np.append(0.0, np.geomspace(1e-3, 1, 8))
    for _ in range(2):
        galerkin, end = space.at({}), space.restricted(last[None])[0]
        start = np.where(space.backward, end, ends[0].unknowns(galerkin))
        rows = end + np.exp(-3 * breaks[:-1, None] / duration) * (start - end)
        if (found := lack(galerkin, rows, breaks)).size > 1e-6:
            space = found.supplied(1e-2)
    return space


def with_slow_modes(space: Reduced, nodal: np.ndarray, count: int) -> Reduced:
    """The space with a Krylov space of the modes that decide whether a steady state is a saddle point."""
    whole, galerkin = space.whole.entire, space.whole.entire.at({})
    assert galerkin.mass is not None
    mass, jacobian = galerkin.mass.sparse(), galerkin.jacobian(whole.restricted(nodal[None])[0]).sparse()
    centred, vectors = as_matrix(jacobian - 0.49 * galerkin.discount * mass), np.empty((0, whole.size))
    vector = np.random.default_rng(0).normal(size=whole.size)
    for _ in range(count):
        vector = centred.solve(mass @ vector)
        vector = vector - (vectors @ vector) @ vectors
        vectors = np.vstack([vectors, vector := vector / np.linalg.norm(vector)])
    return space.extended(Reduced.through(space.whole, whole.embedded(np.nan_to_num(vectors))).bases)


def _response(
    frame: RegionFrame, field: int, damping: float, loads: np.ndarray, lengths: np.ndarray, fluxes: np.ndarray | None
) -> np.ndarray:
    """A field's response to these loads over time, by backward Euler steps."""
    free, responses = frame.numbering.free[:, field], np.zeros_like(loads)
    for j, rate in enumerate(_RUNG ** np.round(np.log(damping + 1 / lengths) / np.log(_RUNG))):
        load = loads[j] + max(rate - damping, 0.0) * (lengths[j] < np.inf) * (frame.scalar_mass @ responses[j - 1])
        responses[j, free] = frame.relaxation(field, rate, fluxes).solve(load[free])
    return responses


def _principal(snapshots: np.ndarray, mass: sp.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Nodes × the leading components, and their squared sizes."""
    squares, combinations = np.linalg.eigh(snapshots @ (mass @ snapshots.T))
    return snapshots.T @ combinations[:, : -_MOST - 1 : -1], squares[: -_MOST - 1 : -1]
