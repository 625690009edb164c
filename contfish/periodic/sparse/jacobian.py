"""The Jacobian of the collocation equations, for many unknowns at one time.

The cycle is cut open at its first vertex. A sweep through its slabs then gives all of a perturbation from what flows
in, and from the motions of the time mesh. These are found within a subspace that grows by its own residual, and that
all solves with one Jacobian share.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from contfish.continuation.scales import by_field
from contfish.linear.matrices import Dense
from contfish.periodic.orbit import Orbit
from contfish.periodic.phase import Gradients
from contfish.periodic.sparse.slabs import slabs
from contfish.periodic.sparse.subspace import MOST_VECTORS, MonodromySubspace, leading_logs
from contfish.periodic.timemesh import preceding

_ACCURATE, _COARSE = 1e-8, 1e-3  # relative residuals


class SparseJacobian:
    """The Jacobian of a CycleSystem. The mesh moves if its vertices have conditions, with these `gradients`.

    Like any matrix here it never raises: where it is not defined, solutions are NaN.
    """

    def __init__(self, orbit: Orbit, gradients: Gradients | None) -> None:
        self.orbit, self._moving = orbit, len(orbit.y) + 1 if gradients else 0
        self.size = orbit.u.size + self._moving
        with np.errstate(all="ignore"):
            lasts = orbit.period > 0 and (not gradients or orbit.mesh.lengths.min() > 0)
            self.defined = bool(lasts and np.isfinite(orbit.u).all() and np.isfinite(orbit.rates).all())
            if self.defined:
                self._sweep = _Sweep(orbit, gradients)
                self._space, self._error = self._sweep.subspace(), _ACCURATE

    @np.errstate(all="ignore")
    def solve(self, b: np.ndarray) -> np.ndarray:
        """Solve within the subspace. The first solve is a tangent or a Newton step; later ones correct it, coarsely."""
        if not (self.defined and np.isfinite(b).all()):
            return np.full(self.size, np.nan)
        n, space, (stretches, moved) = self.orbit.u.shape[1], self._space, self._motions
        error, self._error = self._error, _COARSE
        known, loaded = self._sweep.scattered(np.zeros((n, 1)), b[: self.orbit.u.size].reshape(-1, n, 1), error)
        known[n:, 0] -= b[self.orbit.u.size :]
        while np.isfinite(known).all() and np.isfinite(space.images).all() and len(space.ways) <= MOST_VECTORS:
            # Galerkin's equations: within the subspace what flows out is what came in, and the conditions hold.
            columns, count = np.hstack([space.images, stretches, known]), len(space.ways)
            projected = np.vstack([space.basis.T @ columns[:n], columns[n:]])
            projected[:count, :count] -= np.eye(count)
            weights = np.append(Dense(projected[:, :-1]).solve(-projected[:, -1]), 1.0)
            outflow, moves = columns[:n] @ weights, weights[count:-1]
            size = np.linalg.norm(outflow) + (np.linalg.norm(moves[:-1] / self.orbit.durations) if self._moving else 0)
            if not np.isfinite(size):
                break
            # Near a fold the solution is huge, and no residual is smaller than the errors of its images.
            allowed = max(error * np.linalg.norm(known[:n]), 10 * _ACCURATE * size)
            if np.linalg.norm(space.outside(outflow)) <= allowed or not space.extend(outflow[:, None], 1):
                return np.append(loaded[:, 0] + space.response(weights[:count]) + moved @ moves, moves)
        return np.full(self.size, np.nan)

    @np.errstate(all="ignore")
    def log_multipliers(self) -> np.ndarray:
        """The `leading_logs`. Their subspace holds the slow modes, and so serves the solves that follow."""
        flow = self.orbit.flow
        logs, self._space = leading_logs(self._sweep.subspace, flow.backward, free=not flow.period)
        return logs

    @cached_property
    def _motions(self) -> tuple[np.ndarray, np.ndarray]:
        """The images of a change in each duration and in the last unknown, and their whole perturbations."""
        n = self.orbit.u.shape[1]
        if not self._moving:
            return np.empty((n, 0)), np.empty((self.size, 0))
        images, responses = self._sweep.scattered(np.zeros((n, self._moving)), self._sweep.motion_loads)
        images[n:] += self._sweep.springs
        return images, responses


class _Sweep:
    """The equations of the opened cycle. Flows count in the scales of their fields, and loads are as residuals are."""

    def __init__(self, orbit: Orbit, gradients: Gradients | None) -> None:
        self._orbit, self._gradients, flow = orbit, gradients, orbit.flow
        self._mass = sp.eye_array(len(flow.fields), format="csr") if flow.mass is None else flow.mass.sparse()
        self._scales = _scales(orbit, self._mass)[:, None]
        self._slabs = slabs(orbit, self._mass, self._scales[:, 0])

    def subspace(self) -> MonodromySubspace:
        count, _, n = self._orbit.y.shape
        return MonodromySubspace(self.scattered, self._orbit.flow.backward, n + (count + 1 if self._gradients else 0))

    def scattered(
        self, inflow: np.ndarray, loads: np.ndarray | None = None, error: float = _ACCURATE
    ) -> tuple[np.ndarray, np.ndarray]:
        """The images of columns of inflows and loads, and their whole perturbations.

        An image is what flows out and, below that, what the states add to the vertices' conditions and the period's.
        """
        orbit, y = self._orbit, self._response(inflow, loads, error)
        outlets = orbit.mesh.element.outlet @ y.reshape(*orbit.y.shape[:2], -1)
        ends, starts = np.moveaxis(outlets, 1, 0).reshape(2, len(outlets), *inflow.shape)
        through = np.where(orbit.flow.backward[:, None], starts, preceding(ends))
        rows = [through[0] / self._scales]
        if self._gradients:
            rows += [(self._gradients.state[:, None] @ through)[:, 0], np.zeros((1, inflow.shape[1]))]
        return np.vstack(rows), y.reshape(-1, inflow.shape[1])

    @property
    def motion_loads(self) -> np.ndarray:
        """The loads of a change in each duration, and in the last unknown."""
        orbit = self._orbit
        amounts = np.eye(*self._starts.shape) / orbit.durations[:, None], self._starts
        pairs = zip(orbit.motions, amounts, strict=False)
        return np.sum([load[:, :, None] * amount.repeat(orbit.mesh.points, 0)[:, None] for load, amount in pairs], 0)

    @property
    def springs(self) -> np.ndarray:
        """What the durations and the last unknown add to the conditions themselves."""
        assert self._gradients is not None
        gradients, own = self._gradients, np.eye(*self._starts.shape)
        rows = gradients.after[:, None] * own + gradients.before[:, None] * preceding(own)
        total = np.append(np.ones(len(own)), 0.0 if self._orbit.flow.period else -1.0)
        return np.vstack([rows + gradients.time[:, None] * self._starts, total])

    def _response(self, inflow: np.ndarray, loads: np.ndarray | None, error: float) -> np.ndarray:
        """Nodes × unknowns × columns."""
        rule, backward = self._orbit.mesh.element, self._orbit.flow.backward[:, None]
        points, flow = len(rule.nodes), inflow * self._scales
        y = np.zeros((len(self._orbit.u), *inflow.shape)) if loads is None else loads.copy()
        for slab, part in zip(self._slabs, np.split(y, len(self._slabs)), strict=True):
            pushed = self._mass @ flow
            part[:points] += rule.lift[0][:, None, None] * (pushed * ~backward)
            if backward.any():
                part[-points:] += rule.lift[1][:, None, None] * (pushed * backward)
            if (loaded := part.any(axis=(0, 1))).any():
                part[:, :, loaded] = slab(part[:, :, loaded], error)
            flow = np.tensordot(rule.outlet[0], part[-points:], 1)
        return y

    @property
    def _starts(self) -> np.ndarray:
        """Under forcing, how far each element's start moves with the durations and with the last unknown."""
        count = len(self._orbit.y)
        return np.column_stack([np.tri(count, k=-1), np.ones(count)])


def _scales(orbit: Orbit, mass: sp.csr_array) -> np.ndarray:
    """The size of each unknown's field. One that is 0 has the size at which it would move the others by theirs."""
    fields, known = orbit.flow.fields, np.isfinite(orbit.sizes)
    scales = np.where(known, by_field(np.abs(orbit.u).max(axis=0), fields)[fields], 0.0)
    if known.all():
        return scales
    couplings, inertia = abs(orbit.flow.jacobian(orbit.u[0], orbit.t[0]).sparse()), abs(mass).sum(axis=1) / orbit.period
    for field in np.unique(fields[~known]):
        effect = ((couplings @ (fields == field))[known] / (inertia * scales)[known]).max(initial=0.0)
        scales[fields == field] = 1 / effect if effect > 0 else 1.0
    return scales
