"""The Jacobian of a cycle's equations, in dense blocks.

The elements are condensed, and their flows then form a cyclic system. On a moving mesh each element's duration, and
under forcing its start, join the flows as further unknowns.
"""

from functools import cached_property

import numpy as np

from contfish.bvp.condensation import Condensation
from contfish.bvp.cyclic import Cyclic
from contfish.kernels.calling import compiled
from contfish.periodic.crossings import Crossings
from contfish.periodic.dense.floquet import without_mode
from contfish.periodic.orbit import Orbit
from contfish.periodic.phase import Gradients
from contfish.periodic.timemesh import following

_NOTHING = 1e-200  # a scale below this would underflow in products


class CollocationJacobian:
    """The factored Jacobian of a CycleSystem. The mesh moves if its vertices have conditions, with these `gradients`.

    Like any matrix here it never raises: where it is not defined, solutions are NaN.
    """

    @np.errstate(all="ignore")
    def __init__(self, orbit: Orbit, gradients: Gradients | None) -> None:
        self.orbit, self._gradients, flow = orbit, gradients, orbit.flow
        self.size = orbit.u.size + (orbit.mesh.elements + 1 if gradients else 0)
        self._canonical, pushes = flow.backward.any(), orbit.spans[:, :, None] * flow.jacobians(orbit.u, orbit.t)
        lasts = orbit.period > 0 and (not gradients or orbit.mesh.lengths.min() > 0)
        self.defined = bool(lasts and np.isfinite(pushes).all() and np.isfinite(orbit.u).all())
        if not self.defined:
            return
        mass = np.eye(len(flow.backward)) if flow.mass is None else flow.mass.dense()
        self.scales = _scales(orbit, pushes, mass)
        """The units of the flows through each vertex."""
        closed = np.concatenate([self.scales, self.scales[:1]])
        self.elements = Condensation(orbit, mass, pushes, closed, orbit.motions if gradients else [])
        self.defined = not self.elements.singular
        if gradients:
            self._add_conditions(gradients)

    @np.errstate(all="ignore")
    def solve(self, b: np.ndarray) -> np.ndarray:
        if not self.defined:
            return np.full(self.size, np.nan)
        size, n = self.orbit.u.size, self.scales.shape[1]
        y, loads = self.elements.particular(b[:size])
        if self._gradients:
            loads[:-1, n], loads[-1, n], loads[-1, n + 1 :] = b[size + 1 : -1], b[size], -b[-1]
        solution = self.lifted(self._cyclic.solve(loads))
        solution[:size] += y
        if self._gradients and not self.orbit.flow.period:
            solution[-1] -= b[-1]
        return solution

    def padded(self, flows: np.ndarray) -> np.ndarray:
        """Vertices × unknowns, with a 0 for each motion of the mesh, as the cyclic system takes them."""
        padded = np.zeros(self.elements.pencil.shape[1:3], flows.dtype)
        padded[:, : flows.shape[1]] = flows
        return padded

    def twisted(self, multiplier: complex) -> Cyclic:
        """The cyclic system of perturbations that come back times this factor. It is singular at a multiplier."""
        if multiplier == 1:
            return self._cyclic
        a, b = self.elements.pencil
        return Cyclic(a, np.concatenate([b[:-1], multiplier * b[-1:]]))

    def lifted(self, z: np.ndarray, multiplier: complex = 1) -> np.ndarray:
        """The change of the unknowns that goes with a solution of the cyclic system."""
        orbit, n, inflows = self.orbit, self.scales.shape[1], z
        if self._canonical:  # costates flow into an element from its end
            inflows = z.copy()
            inflows[:, :n] = np.where(orbit.backward, np.vstack([z[1:, :n], multiplier * z[0, :n]]), z[:, :n])
        states = self.elements.response(inflows)
        if not self._gradients:
            return states
        durations = z[:, n] * orbit.durations
        return np.concatenate([states, durations, z[0, -1:] if orbit.flow.period else durations.sum(keepdims=True)])

    def transfers(self, crossings: Crossings | None) -> np.ndarray:
        """The matrices that carry a perturbation over each element; of a free cycle, one across the flow."""
        n = self.scales.shape[1]
        a, b = self.elements.pencil[:, :, :n, :n].copy()
        if crossings and len(at := crossings.vertices):
            a[at] = a[at] @ (crossings.saltations(self.orbit) * self.scales[at, None] / self.scales[at, :, None])
        transfers = -np.linalg.solve(b, a) if self._canonical else -a
        if self.orbit.flow.period:
            return transfers
        # The discrete equations' own shift in time is far more accurate than a derivative of the orbit.
        return without_mode(transfers, Cyclic(a, b).null_vector())

    @cached_property
    def _cyclic(self) -> Cyclic:
        return Cyclic(*self.elements.pencil)

    def _add_conditions(self, gradients: Gradients) -> None:
        """Give each element the condition of the vertex at its end and, under forcing, the start of the next one."""
        (a, b), n, durations = self.elements.pencil, self.scales.shape[1], self.orbit.durations
        a[:, n, n], b[:, n, n] = following(gradients.before) * durations, following(gradients.after * durations)
        b[:, n, :n] = following(gradients.state * self.scales)
        if self.orbit.flow.period:
            b[:, n, -1], a[:, -1, n], a[:, -1, -1], b[:, -1, -1] = following(gradients.time), -durations, -1, 1


def _scales(orbit: Orbit, pushes: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """Elements × unknowns: each unknown's size there or, if greater, what the others can make of it.

    So units do not matter, and a stock that falls to 1e-20 for a while keeps its relative accuracy.
    """
    scales, flow = np.zeros(orbit.y.shape[::2]), orbit.flow
    fields = np.arange(len(mass)) if flow.mass is None else flow.fields.astype(int)
    paces = 2 * np.pi * orbit.mesh.lengths[:, None] * mass.diagonal()
    _measure(scales, orbit.y, np.ascontiguousarray(pushes), fields, paces)
    if scales.min() > _NOTHING:
        return scales
    largest = np.fmax.reduce(scales, axis=0)
    return np.where(scales > _NOTHING, scales, np.where(largest > _NOTHING, largest, 1.0))


@compiled
def _measure(scales: np.ndarray, y: np.ndarray, pushes: np.ndarray, fields: np.ndarray, paces: np.ndarray) -> None:
    """Fill the scales. A field's unknowns share theirs. One field drives another against its decay and the `paces`."""
    count, points, n = y.shape
    sizes, couplings, driven = np.empty(n), np.empty((n, n)), np.empty(n)
    for e in range(count):
        sizes[:], couplings[:] = 0.0, 0.0
        for k in range(points):
            for a in range(n):
                sizes[fields[a]] = max(sizes[fields[a]], abs(y[e, k, a]))
                for b in range(n):
                    if a == b or fields[a] != fields[b]:
                        couplings[a, b] = max(couplings[a, b], abs(pushes[e * points + k, a, b]))
        for a in range(n):
            scales[e, a] = sizes[fields[a]]
        for _ in range(2):
            driven[:] = 0.0
            for a in range(n):
                for b in range(n):
                    driven[a] += couplings[a, b] * scales[e, b]
            for a in range(n):
                if driven[a]:  # an element of a season that has closed up has no duration
                    scales[e, a] = max(scales[e, a], 0.1 * driven[a] / (couplings[a, a] + paces[e, a]))
