"""How well the meshes resolve a cycle and its multipliers, and where they should be finer."""

from functools import cached_property
from math import factorial

import numpy as np

from contfish.linear.matrices import Sparse
from contfish.linear.scaling import EPSILON
from contfish.periodic.flow import VectorField
from contfish.periodic.orbit import Orbit
from contfish.periodic.timemesh import PeriodMesh, uniform

_SMALL = 12  # up to this many unknowns accuracy is cheap
_FEWEST, _SPARING = 8, 5  # elements in a period; on a region, whose tolerance is looser and whose elements are dear
_TIGHT = 0.8  # an element that needs this many parts will soon need more than one
_RESERVE, _GENEROUS = 1.4, 1.8  # a new mesh is finer than it need be by this factor, so that it lasts; more if small
_WHOLE = 700.0  # the natural logarithm of the greatest number, nearly
_LEADING = 15.0
_COARSE = 1e-3  # the error in each element of a multiplier that is not reported
_DAMPED = 3.0  # an element damps a mode that it does not resolve by about e to this power, at least


def first_mesh(flow: VectorField) -> PeriodMesh:
    """The time mesh to begin with. An odd number of points keeps the multiplier of a stiff mode positive."""
    return uniform(_fewest(flow), 7 if is_small(flow) else 5)


def is_small(flow: VectorField) -> bool:
    return flow.mass is None and len(flow.fields) <= _SMALL


def _fewest(flow: VectorField) -> int:
    return _SPARING if flow.is_sparse and isinstance(flow.mass, Sparse) else _FEWEST


def leading_window(orbit: Orbit) -> tuple[float, float]:
    """The log moduli of the multipliers that are resolved however stiff the system."""
    return -_LEADING, np.inf if orbit.flow.discount is None else _LEADING + orbit.flow.discount * orbit.period


class Accuracy:
    """The error estimates of one cycle, and the meshes that they ask for."""

    def __init__(self, orbit: Orbit, tolerance: float, logs: np.ndarray | None = None) -> None:
        """`logs` are those of the multipliers, if they are known."""
        self.orbit, self.flow, self.tolerance, self._logs = orbit, orbit.flow, tolerance, logs
        self._aim = max(tolerance * (3e-3 if is_small(self.flow) else 1), 1e-13)
        self._middles = slice(orbit.mesh.points // 2, None, orbit.mesh.points)  # the middle node of each element

    @property
    def error(self) -> float:
        return error if (error := float(np.maximum(self.in_time.max(), self.in_space.max()))) >= 0 else np.inf

    @cached_property
    def window(self) -> tuple[float, float]:
        """The log moduli of the multipliers that are resolved."""
        if self._resolves_all:
            return -np.inf, np.inf
        low, high = leading_window(self.orbit)
        return low, high if self._has_multipliers else _LEADING

    @cached_property
    def in_time(self) -> np.ndarray:
        """Half of each element's jump: the error of its polynomial, which is an order above that of any result."""
        return (np.maximum(np.abs(self.orbit.jumps) - self._rounding, 0.0) / self.orbit.sizes).max(axis=1) / 2

    @cached_property
    def in_space(self) -> np.ndarray:
        orbit, middles = self.orbit, self._middles
        lasting = orbit.mesh.lengths > 0
        u, slopes, t = (samples[middles][lasting] for samples in (orbit.u, orbit.slopes, orbit.t))
        return self.flow.spatial_errors(u, slopes, t, 2 * np.pi / orbit.period)

    @cached_property
    def pieces(self) -> np.ndarray:
        """The number of parts that each element needs to meet the tolerance; less than 1 where it is finer."""
        mesh = self.orbit.mesh
        return np.maximum((self.in_time / self._aim) ** (1 / mesh.points), self._paces * mesh.lengths / self._longest)

    def time_mesh(self, mesh: PeriodMesh, afresh: bool) -> PeriodMesh | None:
        """A better mesh than one with the orbit's elements, if need be. Unless `afresh`, it only gains vertices."""
        pieces, most = self.pieces, 4000 if is_small(self.flow) else max(40, 12_000 // len(self.flow.fields))
        reserve = _GENEROUS if afresh and is_small(self.flow) else _RESERVE
        ample = mesh.evened(np.maximum(reserve * pieces, _fewest(self.flow) * mesh.lengths), 0.4, "wrap")
        tight = _TIGHT if afresh and is_small(self.flow) else 1.0
        if pieces.max() <= tight and not (afresh and reserve * ample.sum() < len(pieces)):
            return None
        if afresh:
            better = mesh.equidistributed(ample, mesh.anchored_breaks)
        else:
            better = mesh.divided(np.where(pieces > _TIGHT, ample, 1))
        return better if better.elements <= most and (afresh or better.elements > len(pieces)) else None

    def finer_flow(self) -> VectorField | None:
        errors = self.in_space
        return self.flow.refined((errors.max() > self.tolerance) & (errors > 0.1 * errors.max()), self.orbit.mean)

    @cached_property
    def _jacobians(self) -> np.ndarray:
        """The Jacobians without transport, in the middle of each element."""
        jacobians = self.flow.local_jacobians(self.orbit.u[self._middles], self.orbit.t[self._middles])
        return np.where(np.isfinite(jacobians), jacobians, 0.0)

    @cached_property
    def _exponents(self) -> np.ndarray:
        """Elements × the eigenvalues of the local Jacobians, per period."""
        return np.linalg.eigvals(self._jacobians).reshape(len(self._jacobians), -1) * self.orbit.period

    @property
    def _rounding(self) -> np.ndarray | float:
        """What rounding in the terms of its rate adds to an unknown's jumps. It is all of one that passes through 0."""
        if not is_small(self.flow):
            return 0.0
        couplings, middles = np.abs(self._jacobians[:, 0]), self._middles
        u, spans = self.orbit.u[middles], self.orbit.spans[middles]
        terms = (couplings @ np.abs(u)[:, :, None])[:, :, 0]
        return 4 * EPSILON * terms * spans / (1 + couplings.diagonal(axis1=1, axis2=2) * spans)

    @cached_property
    def _resolves_all(self) -> bool:
        return is_small(self.flow) and self.orbit.mesh.lengths @ np.abs(self._exponents).max(axis=1) < _WHOLE

    @property
    def _longest(self) -> float:
        """The most that a resolved mode's exponent z may be over one element."""
        m = self.orbit.mesh.points
        # An element multiplies a mode by the Padé approximant of e^z, whose error is about constant·z^2m.
        constant = factorial(m - 1) * factorial(m) / (factorial(2 * m - 1) * factorial(2 * m))
        return float(((self._aim if self._has_multipliers else max(self._aim, _COARSE)) / constant) ** (1 / (2 * m)))

    @property
    def _has_multipliers(self) -> bool:
        """Whether any is worth its digits. Along a stiff canard all are immense or minute, and only that counts."""
        if self._logs is None or self._resolves_all or not is_small(self.flow) or self.flow.discount is not None:
            return True
        return bool((np.abs(self._logs.real) < 2 * _LEADING).any())

    @property
    def _damping(self) -> np.ndarray:
        """The rate that must be resolved of each mode that decays too fast to matter.

        A long element damps such a mode far less than it should. That is harmless only as long as what damping
        is left outweighs all growth elsewhere on the cycle, which along a canard is immense.
        """
        decays, widths = -self._exponents.real, self.orbit.mesh.lengths
        plain = is_small(self.flow) and self.flow.discount is None  # a costate's growth cancels no state's decay
        needed = _LEADING + plain * widths @ np.maximum(-decays.min(axis=1), 0.0)
        needed *= max(1.0, self._longest / _DAMPED)
        caps = needed * 1.2 ** np.arange(60)
        damped = np.array([widths @ np.clip(mode[:, None], 0.0, caps) for mode in np.sort(decays, axis=1).T])
        enough = damped >= np.minimum(needed, damped[:, -1:])
        resolved = np.minimum(np.sort(decays, axis=1), caps[enough.argmax(axis=1)])
        return np.maximum(resolved.max(axis=1, keepdims=True), _LEADING)

    @property
    def _paces(self) -> np.ndarray:
        """The fastest rate of a mode whose multiplier matters, in each element."""
        exponents, (low, high) = self._exponents, self.window
        matters = (exponents.real > 2 * low) & (exponents.real < 2 * high)
        paces = np.where(matters, np.abs(exponents), 0.0 if matters.all() else self._damping).max(axis=1)
        return np.maximum(paces, (self.flow.discount or 0.0) * self.orbit.period)
