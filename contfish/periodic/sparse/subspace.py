"""A subspace of what flows into one period, with what flows out for it; and the leading multipliers from such a one.

The period's scattering S takes the states at its start and the costates at its end to the states at its end and the
costates at its start. For a plain system that is the monodromy matrix. It damps all but a few modes, however fine the
mesh, so a few dozen products with it span all that matters (Lust, Roose, Spence and Champneys 1998, SIAM J. Sci.
Comput. 19).
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg as la

from contfish.continuation.system import Rejected

Scattering = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""Maps columns of inflows to their images, whose first rows are the outflows; and to the whole perturbations."""

MOST_VECTORS = 400
BEYOND = 1e3
"""With a sign, it stands for the logarithm of a multiplier that is not computed."""

_BLOCK, _WIDEST_BLOCK = 2, 64  # a block of random starts finds that many copies of a multiple multiplier
_DEPTH = 4  # so many products with each start are taken before any is judged
_NEAREST = 4  # multipliers that are computed on each side of the unit circle, with the trivial one
_REACH = 9.0  # but none whose logarithm is further than this from 0
_TIGHT, _LOOSE, _LISTED = 1e-9, 1e-6, 1e-5  # relative residuals: on the unit circle, away from it, and at worst
_PATIENCE = 48  # beyond so many vectors, a multiplier is taken to lie in a band, as a field that does not diffuse has


class MonodromySubspace:
    """A subspace of inflows with their images. Each vector of its orthonormal basis is of states or of costates."""

    def __init__(self, scattering: Scattering, backward: np.ndarray, rows: int) -> None:
        self._scattering, self._backward = scattering, backward
        self.basis, self.images = np.empty((len(backward), 0)), np.empty((rows, 0))
        self.ways = np.empty(0, bool)
        """Whether each vector is of costates."""
        self._responses: list[np.ndarray] = []

    @property
    def outflows(self) -> np.ndarray:
        return self.images[: len(self.basis)]

    def outside(self, vectors: np.ndarray) -> np.ndarray:
        return vectors - self.basis @ (self.basis.T @ vectors)

    def extend(self, vectors: np.ndarray, most: int) -> int:
        """Add the main directions of these columns that it lacks, at most so many each way. Returns how many."""
        new, ways = [], list[bool]()
        for way in np.unique(self._backward):
            own = (self._backward == way)[:, None]
            directions, sizes, _ = np.linalg.svd(self.outside(vectors * own), full_matrices=False)
            kept = directions[:, :most][:, sizes[:most] > 1e-13 * np.linalg.norm(vectors * own)]
            new.append(np.linalg.qr(self.outside(kept))[0] * own)
            ways += [way] * kept.shape[1]
        if ways:
            images, responses = self._scattering(block := np.hstack(new))
            self.basis, self.images = np.hstack([self.basis, block]), np.hstack([self.images, images])
            self.ways = np.append(self.ways, ways)
            self._responses.append(responses)
        return len(ways)

    def response(self, weights: np.ndarray) -> np.ndarray | float:
        """The whole perturbation whose inflow has these weights on the basis."""
        parts = np.split(weights, np.cumsum([block.shape[1] for block in self._responses], dtype=int))
        return sum(block @ part for block, part in zip(self._responses, parts, strict=False))

    def pencil(self) -> tuple[np.ndarray, np.ndarray]:
        """A and B of A x = μ B x: the states leave as μ times what came in, and the costates come in so."""
        projected, identity, ways = self.basis.T @ self.outflows, np.eye(len(self.ways)), self.ways[:, None]
        return np.where(ways, identity, projected), np.where(ways, projected, identity)


def leading_logs(
    empty: Callable[[], MonodromySubspace], backward: np.ndarray, free: bool, block: int = _BLOCK
) -> tuple[np.ndarray, MonodromySubspace]:
    """The logarithms of the multipliers by decreasing real part, by block Arnoldi; and the subspace that gave them.

    A `free` cycle's trivial one is left out. Those that are not computed stand as ±BEYOND: all of them outside the unit
    circle, so that they count, and one for all inside it. Raises Rejected if the rest do not converge.
    """
    space, vectors = empty(), np.random.default_rng(0).standard_normal((len(backward), block))
    for _ in range(_DEPTH):
        first = len(space.ways)
        if not (space.extend(vectors, block) and np.isfinite(space.images).all()):
            break
        vectors = space.outflows[:, first:] * (backward[:, None] == space.ways[first:])
    while True:
        if not np.isfinite(space.images).all() or len(space.ways) > MOST_VECTORS:
            raise Rejected
        logs, residuals, sizes = _ritz_pairs(space)
        errors = np.linalg.norm(residuals, axis=0) / sizes
        allowed = _allowed(logs, free, bool(backward.any()), patient=len(space.ways) < _PATIENCE + 8 * block)
        allowed = allowed * np.maximum(sizes, 0.1) / sizes
        missed = (residuals / sizes / allowed)[:, errors > allowed]
        if not (missed.size and space.extend(np.hstack([missed.real, missed.imag]), block)):
            break
    low, high = _resolved_range(logs.real, errors < _LISTED)
    logs = _nontrivial(*space.pencil()) if free else logs
    unstable = logs[(logs.real > -1e-3) & (logs.real < high)]
    if block < _WIDEST_BLOCK and (np.abs(unstable[:, None] - unstable) < 1e-7).sum(axis=0).max(initial=0) >= block:
        return leading_logs(empty, backward, free, 2 * block)
    outside = np.count_nonzero(logs.real > high) + backward.sum() - space.ways.sum()
    kept = logs[(logs.real >= low) & (logs.real <= high)]
    return np.concatenate([np.full(outside, BEYOND), kept[np.lexsort((-kept.imag, -kept.real))], [-BEYOND]]), space


def _ritz_pairs(space: MonodromySubspace) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The logarithms by decreasing real part, with each one's residual, and the size beside which that counts."""
    values, vectors = la.eig(*space.pencil(), homogeneous_eigvals=True)
    logs = _logarithms(values)
    order = np.argsort(-logs.real, kind="stable")
    vectors = vectors[:, order] / np.linalg.norm(vectors[:, order], axis=0)
    outflows = space.outflows @ vectors
    sizes = np.linalg.norm(outflows, axis=0)
    if space.ways.any():  # states turn into costates, so the outflow is not small even if the multiplier is far from 1
        sizes = np.minimum(sizes, np.exp(-np.abs(logs.real[order])))
    return logs[order], space.outside(outflows), sizes + 1e-300


def _allowed(logs: np.ndarray, free: bool, canonical: bool, patient: bool) -> np.ndarray:
    """The relative residual that each may keep. The nearer to the unit circle, the less."""
    distances, outside, ranks = np.abs(logs.real), np.count_nonzero(logs.real > 0), np.arange(len(logs))
    if free:  # the trivial one need only be as good as its neighbour
        trivial = np.abs(logs).argmin()
        distances[trivial] = np.delete(distances, trivial).min(initial=1.0)
    allowed = np.clip(1e-3 * distances, _TIGHT, _LOOSE if patient else 1e-3)
    near = (ranks >= outside - _NEAREST) & (ranks < outside + _NEAREST) & (np.abs(logs.real) < _REACH)
    if free and not patient:
        allowed[trivial] = min(allowed[trivial], _LOOSE)
    return np.where(near, allowed, np.where((ranks < outside) & (not canonical), _LOOSE, np.inf))


def _resolved_range(growths: np.ndarray, resolved: np.ndarray) -> tuple[float, float]:
    """The log moduli about 0 between which all are resolved. Its ends lie halfway to the first that is not."""
    low = growths[~resolved & (growths <= 0)].max(initial=-np.inf)
    high = growths[~resolved & (growths > 0)].min(initial=np.inf)
    within = growths[(growths > low) & (growths < high)]
    return (low + within.min(initial=0.0)) / 2, (high + within.max(initial=0.0)) / 2


def _nontrivial(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The logarithms across the mode of the multiplier 1, which then cannot disturb one that is close."""
    # Rows that an unstable mode has made large would hide that mode among their rounding errors.
    rows = np.maximum(np.abs(a), np.abs(b)).max(axis=1, keepdims=True)
    a, b = a / rows, b / rows
    mode = np.linalg.svd(a - b)[2][-1]
    right, left = (la.null_space(vector[None]) for vector in (mode, b @ mode))
    return _logarithms(la.eigvals(left.T @ a @ right, left.T @ b @ right, homogeneous_eigvals=True))


def _logarithms(homogeneous: np.ndarray) -> np.ndarray:
    numerators, denominators = homogeneous
    return np.log(numerators * np.copysign(1, denominators.real) + 1e-300) - np.log(np.abs(denominators) + 1e-300)
