"""The Jacobian of the collocation equations.

Each element is solved for what flows out of it, given what flows in: the states at its start and the
costates at its end. That map is bounded however stiff the system. The flows then form a cyclic system.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from contfish.linear.factors import factor_dense
from contfish.periodic.cyclic import Cyclic
from contfish.periodic.floquet import without_mode
from contfish.periodic.orbit import Orbit

_BATCHED = 64  # blocks up to this size are inverted all at once


class Linearization:
    """With `phase`, the gradient of a phase condition, that is the last equation and the period the last unknown.

    Like any matrix here it never raises: where it is not defined, solutions are NaN.
    """

    def __init__(self, orbit: Orbit, phase: np.ndarray | None) -> None:
        self.orbit, self._phase = orbit, phase
        self.size = orbit.u.size + (phase is not None)
        self._way = orbit.flow.backward.astype(int)
        self._mass = np.eye(len(self._way)) if orbit.flow.mass is None else orbit.flow.mass
        with np.errstate(all="ignore"):
            jacobians = orbit.flow.jacobians(orbit.u, orbit.t).reshape(*orbit.y.shape, -1)
            self.defined = bool(np.isfinite(jacobians).all() and np.isfinite(orbit.u).all() and orbit.period > 0)
            try:
                if self.defined:
                    self.scales = self._scales(jacobians)
                    self._factor(jacobians)
            except np.linalg.LinAlgError:
                self.defined = False

    @np.errstate(all="ignore")
    def solve(self, b: np.ndarray) -> np.ndarray:
        if not self.defined:
            return np.full(self.size, np.nan)
        y = self._within(b[: self.orbit.u.size].reshape(len(self.scales), -1, 1))
        reduced, middles = self._cyclic.reduce(self._outflow(y))
        if self._phase is None:
            return self._completed(y, self._closing.solve(reduced), middles)
        particular = self._completed(y, 0 * reduced, middles)
        closing = self._closing.solve(np.append(reduced, b[-1] - self._phase @ particular))
        first, period = closing[:-1, None], closing[-1]
        return np.append(particular + self._completed(0 * y, first) - period * self._stretch, period)

    def transfers(self) -> np.ndarray:
        """The matrices that carry a perturbation over each element; of a free cycle, one across the flow."""
        a, b = self._pencil
        transfers = -np.linalg.solve(b, a)
        if self._phase is None:
            return transfers
        # The discrete equations' own shift in time is far more accurate than a derivative of the orbit.
        shift = np.linalg.svd(self._cyclic.matrix)[2][-1]
        return without_mode(transfers, self._cyclic.expand(shift[:, None])[:, :, 0])

    def _scales(self, jacobians: np.ndarray) -> np.ndarray:
        """Elements × unknowns: each one's size there or, if greater, what the others can make of it.

        So units do not matter, and a stock that falls to 1e-20 for a while keeps its relative accuracy.
        """
        scales, couplings = np.abs(self.orbit.y).max(axis=1), np.abs(jacobians).max(axis=1)
        if self.orbit.flow.mass is not None:
            fields = self.orbit.flow.fields
            for field in np.unique(fields):
                scales[:, fields == field] = scales[:, fields == field].max(axis=1, keepdims=True)
            couplings = couplings * ((fields[:, None] != fields) | np.eye(len(fields), dtype=bool))
        inertia = couplings.diagonal(axis1=1, axis2=2) + self._mass.diagonal() * 2 * np.pi / self.orbit.period
        for _ in range(2):
            scales = np.maximum(scales, 0.1 * (couplings @ scales[:, :, None])[:, :, 0] / inertia)
        return np.where(scales > 1e-200, scales, scales.max(axis=0) + ~(scales.max(axis=0) > 1e-200))

    def _factor(self, jacobians: np.ndarray) -> None:
        orbit, way, mass = self.orbit, self._way, self._mass
        rule, (count, points, n) = orbit.mesh.rule, orbit.y.shape
        slopes = (rule.derivative + rule.lift[:, :, None] * rule.inlet[:, None])[way]
        blocks = np.repeat(np.einsum("aik,ab->iakb", slopes, mass)[None], count, axis=0)
        for i in range(points):
            blocks[:, i, :, i] -= orbit.spans[::points, :, None] * jacobians[:, i]
        self._within = _solver(blocks.reshape(count, points * n, -1), np.tile(self.scales, points))
        inflow = (rule.lift[way].T[:, :, None] * mass).reshape(-1, n)
        self._response = self._within(inflow * self._scale_at(way)[:, None])
        self._cyclic = Cyclic(*self._pencil)
        closing = self._cyclic.matrix
        if self._phase is not None:
            y = self._within((-orbit.spans * orbit.rates / orbit.period).reshape(count, -1, 1))
            column, middles = self._cyclic.reduce(self._outflow(y))
            self._stretch = self._completed(y, 0 * column, middles)
            row = self._phase.reshape(count, 1, -1) @ self._response @ self._inflow(self._cyclic.expand(np.eye(n)))
            closing = np.block([[closing, column], [row.sum(axis=0), -self._phase @ self._stretch]])
        self._closing = factor_dense(closing)

    @cached_property
    def _pencil(self) -> tuple[np.ndarray, np.ndarray]:
        """A and B of the cyclic system, whose z_j holds the scaled flows through vertex j."""
        scattering, backward = self._outflow(self._response), self._way
        return np.diag(backward) - scattering * (1 - backward), np.diag(1 - backward) - scattering * backward

    def _scale_at(self, at_end: np.ndarray) -> np.ndarray:
        """A vertex has the scales of the element that it starts."""
        return np.where(at_end, np.roll(self.scales, -1, axis=0), self.scales)

    def _outflow(self, y: np.ndarray) -> np.ndarray:
        outlet = self.orbit.mesh.rule.outlet[self._way]
        flows = np.einsum("ai,jiac->jac", outlet, y.reshape(*self.orbit.y.shape, -1))
        return flows / self._scale_at(1 - self._way)[:, :, None]

    def _inflow(self, z: np.ndarray) -> np.ndarray:
        return np.where(self._way[:, None], np.roll(z, -1, axis=0), z)

    def _completed(self, y: np.ndarray, first: np.ndarray, middles: list[np.ndarray] | None = None) -> np.ndarray:
        return (y + self._response @ self._inflow(self._cyclic.expand(first, middles))).ravel()


def _solver(blocks: np.ndarray, scales: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    if blocks.shape[1] <= _BATCHED:
        ratios = scales[:, None] / scales[:, :, None]
        return (np.linalg.inv(blocks * ratios) / ratios).__matmul__
    factors = [factor_dense(block, scale) for block, scale in zip(blocks, scales, strict=True)]
    return lambda b: np.array([each.solve(part) for each, part in zip(factors, b, strict=True)])
