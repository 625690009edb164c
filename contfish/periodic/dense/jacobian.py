"""The Jacobian of the collocation equations, in dense blocks.

Each element is solved for what flows out of it, given what flows in: the states at its start and the
costates at its end. That map is bounded however stiff the system. The flows then form a cyclic system.
On a moving mesh each element's duration, and under forcing its start, join the flows as further unknowns.
"""

from functools import cached_property

import numpy as np

from contfish.bvp.cyclic import Cyclic
from contfish.periodic.crossings import Crossings
from contfish.periodic.dense.condensation import Condensation
from contfish.periodic.dense.floquet import without_mode
from contfish.periodic.orbit import Orbit
from contfish.periodic.phase import Gradients
from contfish.periodic.timemesh import following


class CollocationJacobian:
    """The mesh moves if its vertices have conditions, with these `gradients`. The unknowns are those of CycleProblem.

    Like any matrix here it never raises: where it is not defined, solutions are NaN.
    """

    def __init__(self, orbit: Orbit, gradients: Gradients | None) -> None:
        self.orbit, self._gradients = orbit, gradients
        self.size = orbit.u.size + (orbit.mesh.elements + 1 if gradients else 0)
        self._way, self._canonical = orbit.flow.backward.astype(int), orbit.flow.backward.any()
        self._mass = np.eye(len(self._way)) if orbit.flow.mass is None else orbit.flow.mass.dense()
        with np.errstate(all="ignore"):
            jacobians = orbit.flow.jacobians(orbit.u, orbit.t).reshape(*orbit.y.shape, -1)
            lasts = orbit.period > 0 and (not gradients or orbit.mesh.lengths.min() > 0)
            self.defined = bool(lasts and np.isfinite(jacobians).all() and np.isfinite(orbit.u).all())
            if self.defined:
                self._elements = Condensation(orbit, self._mass, np.ascontiguousarray(jacobians))
                self.scales, self.defined = self._elements.scales, not self._elements.singular
            if self.defined:
                self._condense()

    @np.errstate(all="ignore")
    def solve(self, b: np.ndarray) -> np.ndarray:
        if not self.defined:
            return np.full(self.size, np.nan)
        orbit, (count, n) = self.orbit, self.scales.shape
        y = self._elements.solve(b[: orbit.u.size].reshape(count, 1, -1))
        loads = self.padded(np.vecdot(self._outlets, y))
        if self._gradients:
            loads[:, n] = following(b[orbit.u.size : -1])
            loads[-1, n + 1 :] = -b[-1]
        solution = self.lifted(self._cyclic.solve(loads))
        solution[: y.size] += y.ravel()
        if self._gradients and not orbit.flow.period:
            solution[-1] -= b[-1]
        return solution

    def padded(self, flows: np.ndarray) -> np.ndarray:
        """Vertices × unknowns, with a 0 for each motion of the mesh, as the cyclic system takes them."""
        padded = np.zeros((len(flows), self._response.shape[1]), flows.dtype)
        padded[:, : flows.shape[1]] = flows
        return padded

    def twisted(self, multiplier: complex) -> Cyclic:
        """The cyclic system of perturbations that come back times this factor. It is singular at a multiplier."""
        if multiplier == 1:
            return self._cyclic
        a, b = self._pencil
        return Cyclic(a, np.concatenate([b[:-1], multiplier * b[-1:]]))

    def lifted(self, z: np.ndarray, multiplier: complex = 1) -> np.ndarray:
        """The change of the unknowns that goes with a solution of the cyclic system."""
        orbit, n, inflow = self.orbit, len(self._way), z
        if self._canonical:  # costates flow into an element from its end
            inflow = z.copy()
            inflow[:, :n] = np.where(self._way, np.vstack([z[1:, :n], multiplier * z[0, :n]]), z[:, :n])
        states = (inflow[:, None] @ self._response).ravel()
        if not self._gradients:
            return states
        durations = z[:, n] * orbit.durations
        return np.concatenate([states, durations, z[0, -1:] if orbit.flow.period else [durations.sum()]])

    def adjoint(self, weights: np.ndarray) -> np.ndarray:
        """Nodes × unknowns: the weights on the residual that amount to these on the cyclic system's equations."""
        loads = weights[:, None, : len(self._way)] @ self._outlets
        return self._elements.solve(loads, transposed=True).reshape(self.orbit.u.shape)

    def transfers(self, crossings: Crossings | None) -> np.ndarray:
        """The matrices that carry a perturbation over each element; of a free cycle, one across the flow."""
        n = len(self._way)
        a, b = (each[:, :n, :n].copy() for each in self._pencil)
        if crossings and len(at := crossings.vertices):
            a[at] = a[at] @ (crossings.saltations(self.orbit) * self.scales[at, None] / self.scales[at, :, None])
        transfers = -np.linalg.solve(b, a)
        if self.orbit.flow.period:
            return transfers
        # The discrete equations' own shift in time is far more accurate than a derivative of the orbit.
        return without_mode(transfers, Cyclic(a, b).null_vector())

    def _condense(self) -> None:
        """Find each element's response to what flows in and to the motions, as elements × those × its unknowns."""
        orbit, way, element = self.orbit, self._way, self.orbit.mesh.element
        count, n = self.scales.shape
        at_start, at_end = self.scales, following(self.scales)
        self.outflow_scales = np.where(way, at_start, at_end)
        outlets = (np.eye(n)[:, None] * element.outlet[way][:, :, None]).reshape(n, -1)
        self._outlets = outlets / self.outflow_scales[:, :, None]
        """From an element's unknowns to what flows out, in the scales of the element that its vertex starts."""
        inflow = (element.lift[way].T[:, :, None] * self._mass).reshape(-1, n).T
        loads = [inflow * np.where(way, at_end, at_start)[:, :, None]]
        loads += [load.reshape(count, 1, -1) for load in (orbit.motions if self._gradients else ())]
        self._response = self._elements.solve(np.concatenate(loads, axis=1))
        self._pencil = self._coupled()

    @cached_property
    def _cyclic(self) -> Cyclic:
        return Cyclic(*self._pencil)

    def _coupled(self) -> tuple[np.ndarray, np.ndarray]:
        """A and B of the cyclic system. Its z_j holds the scaled flows through vertex j, and then the motions."""
        scattering, backward = self._outlets @ self._response.mT, self._way
        count, n, size = scattering.shape
        a, b = np.zeros((2, count, size, size))
        a[:, :n, :n] = np.diag(backward) - scattering[:, :, :n] * (1 - backward)
        b[:, :n, :n] = np.diag(1 - backward) - scattering[:, :, :n] * backward
        if gradients := self._gradients:
            durations = self.orbit.durations
            a[:, :n, n:] = -scattering[:, :, n:]
            row = np.column_stack([gradients.state * self.scales, gradients.after * durations, gradients.time])
            a[:, n, n], b[:, n] = following(gradients.before) * durations, following(row[:, :size])
            if self.orbit.flow.period:
                a[:, -1, n], a[:, -1, -1], b[:, -1, -1] = -durations, -1, 1
        return a, b
