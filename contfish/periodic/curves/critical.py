"""The test function of a minimally augmented system: a number that is 0 where a cycle has a given multiplier.

K(μ) is the Jacobian of the collocation equations for perturbations that come back times μ after one period. With
fixed borders b and c, the gap is g = 1 / (cᵀK⁻¹b). Its gradient is wᵀK′v, where v = g K⁻¹b and w = g K⁻ᵀc (Kuznetsov,
Govaerts, Doedel and Dhooge 2005, SIAM J. Numer. Anal. 43).

K includes the vertices' own conditions. These take up a shift in time, so that the trivial multiplier makes nothing
singular, and they move each crossing of a threshold, so that no saltation matrix is needed.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from contfish.continuation.system import Rejected
from contfish.periodic.dense.jacobian import CollocationJacobian
from contfish.periodic.orbit import Orbit
from contfish.periodic.problem import CycleProblem
from contfish.periodic.timemesh import following, preceding

_STEP = 1e-5  # along the mode, relative to the states: central differences then err by about 1e-10
_DOUBLE = 1e-10  # multipliers whose squared distance is less than this are too close for a divided difference
_LEAST_SINE = 1e-7  # an imaginary part this small gives a derivative, as a complex step does


@dataclass(frozen=True, eq=False)
class Borders:
    """The borders b and c, as vertices × unknowns in the model's units. They are real, so g(μ̄) is g(μ)'s conjugate."""

    load: np.ndarray
    probe: np.ndarray

    @classmethod
    def suiting(cls, jacobian: CollocationJacobian, multiplier: complex) -> "Borders":
        """The null vectors of a cycle that has about this multiplier."""
        if not jacobian.defined:
            raise Rejected
        cyclic, n = jacobian.twisted(multiplier), jacobian.scales.shape[1]
        right = cyclic.null_vector()
        left = cyclic.solve_transposed(right.conj())
        return cls(_widest(left[:, :n]) * jacobian.elements.outflow_scales, _widest(right[:, :n]) / jacobian.scales)


class FloquetMode:
    """The bordered solutions v and w at one multiplier, and the gap."""

    @np.errstate(all="ignore")
    def __init__(self, jacobian: CollocationJacobian, multiplier: complex, borders: Borders) -> None:
        self._jacobian, self._multiplier, self._cyclic = jacobian, multiplier, jacobian.twisted(multiplier)
        self._load = jacobian.padded(borders.load / jacobian.elements.outflow_scales)
        self._probe = jacobian.padded(borders.probe * jacobian.scales)
        response = self._cyclic.solve(self._load)
        self.gap = 1 / (self._probe * response).sum()
        self._right = response * self.gap

    @cached_property
    def change(self) -> np.ndarray:
        """v, as a change of the cycle's unknowns."""
        return self._jacobian.lifted(self._right, self._multiplier)

    @property
    def alignments(self) -> np.ndarray:
        """The cosines between v and c, and between w and b. The gap has a pole where one of them is 0."""
        n, pairs = self._jacobian.scales.shape[1], ((self._right, self._probe), (self._left, self._load))
        return np.array([1 / np.linalg.norm(mode[:, :n]) / np.linalg.norm(border) for mode, border in pairs])

    @np.errstate(all="ignore")
    def gradient(self, cycles: CycleProblem, u: np.ndarray) -> np.ndarray:
        """The gradient of the gap. Second derivatives are symmetric, so it is the change of Kᵀw along v."""
        p = self._jacobian.orbit.flow.p

        def along(change: np.ndarray, size: float) -> np.ndarray:
            step = _STEP / max(size, 1e-300)
            orbits = (cycles.orbit(u + h * change, p) for h in (step, -step))
            ahead, behind = (_pulled_back(cycles, orbit, self._weights, self._left) for orbit in orbits)
            return (ahead - behind) / (2 * step)

        gradient = along(self.change.real, np.abs(self._right.real).max())
        if np.iscomplexobj(self.change):
            gradient = gradient + 1j * along(self.change.imag, np.abs(self._right.imag).max())
        return gradient

    def form(self, cycles: CycleProblem, orbit: Orbit) -> complex:
        """wᵀKv at an orbit close by, but for a constant. It has the gap's first derivatives, and needs no factors."""
        form = _pulled_back(cycles, orbit, self._weights, self._left) @ self.change
        return form if orbit.flow.mass is None else form + (self._weights.T * (orbit.flow.mass @ self._slopes.T)).sum()

    @cached_property
    def _slopes(self) -> np.ndarray:
        """The states of v, differentiated in time as `Orbit.changes` are."""
        orbit, scales = self._jacobian.orbit, self._jacobian.scales
        mesh, backward, y = orbit.mesh, orbit.flow.backward, self.change[: orbit.u.size].reshape(orbit.y.shape)
        flows, inlets = self._right[:, : len(backward)] * scales, mesh.element.inlet @ y
        later = np.vstack([flows[1:], self._multiplier * flows[0]])
        jumps = np.where(backward, inlets[:, 1] - later, inlets[:, 0] - flows)
        lifted = mesh.element.lift[backward.astype(int)].T * jumps[:, None]
        return (mesh.element.derivative @ y + lifted).reshape(orbit.u.shape)

    @cached_property
    def _weights(self) -> np.ndarray:
        return self._jacobian.elements.adjoint(self._left)

    @cached_property
    def _left(self) -> np.ndarray:
        return self._cyclic.solve_transposed(self._probe) * self.gap


def pair_with(cosine: float) -> list[tuple[complex, np.ndarray]]:
    """Multipliers, each with the weights of its gap in the real parts of two conditions.

    These hold if both roots of μ² − 2 cos θ μ + 1 are multipliers. They are the mean and the divided difference of the
    gap at the roots, which stay regular where the roots meet, at a strong resonance, and go on as a real pair.
    """
    if (square := cosine**2 - 1) > _DOUBLE:
        return [(cosine + root, np.array([0.5, 0.5 / root])) for root in (square**0.5, -(square**0.5))]
    sine = max(max(-square, 0.0) ** 0.5, _LEAST_SINE)
    return [(complex(cosine, sine), np.array([1, -1j / sine]))]


def _pulled_back(cycles: CycleProblem, orbit: Orbit, weights: np.ndarray, left: np.ndarray) -> np.ndarray:
    """Kᵀw, less the terms that are the same for every orbit. `weights` are w at the nodes, and `left` at vertices."""
    states = -orbit.spans * (weights[:, None] @ orbit.flow.jacobians(orbit.u, orbit.t))[:, 0]
    if not cycles.phase:
        return states.ravel()
    count, n = len(orbit.y), orbit.u.shape[1]
    stretches, *shifts = (-(weights * load).reshape(count, -1).sum(axis=1) for load in orbit.motions)
    normals = np.zeros((count, n + 1), weights.dtype)
    if cycles.crossings and len(at := cycles.crossings.vertices):
        normals[at] = preceding(left[:, n])[at, None] * cycles.crossings.gradients(orbit)
    # A vertex has its states from the element before it, and its costates from the one after.
    upwind = np.where(orbit.flow.backward, normals[:, :n], following(normals[:, :n]))
    crossed = orbit.mesh.element.outlet[orbit.flow.backward.astype(int)].T * upwind[:, None]
    later = np.cumsum((shifts[0] + normals[:, n])[::-1])[::-1] if shifts else np.zeros(count)
    durations = stretches / orbit.durations + np.append(later[1:], 0.0)
    return np.concatenate([states.ravel() + crossed.ravel(), durations, later[:1]])


def _widest(vector: np.ndarray) -> np.ndarray:
    """The real part of the multiple of a complex vector that has the greatest one, with the length 1."""
    vector = vector / np.abs(vector).max()
    real = (vector * np.exp(-0.5j * np.angle((vector * vector).sum()))).real
    return real / np.linalg.norm(real)
