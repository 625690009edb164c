"""A system of two unknowns, and the plane in which it is seen."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize.elementwise import find_root

Rows = Callable[[np.ndarray], np.ndarray]
"""A function of many places, which are rows of the two unknowns."""

_ROUNDING = 1e-7  # beside an eigenvalue's size, or the other's
_DIFFERENCE = 1e-6
_DECADES = np.logspace(-8, 8, 97)


@dataclass(frozen=True)
class PlanarFlow:
    """u′ = f(u), seen in the plane of its own unknowns."""

    rates: Rows
    jacobian: Callable[[np.ndarray], np.ndarray]
    bounds: np.ndarray
    """The rows of the least and the greatest valid unknowns."""

    def project(self, u: np.ndarray) -> np.ndarray:
        """The places in the plane of these unknowns."""
        return u

    def lift(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The unknowns at the nodes of a grid in the plane, indexed [x, y, unknown]. NaN where there are none."""
        return np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1)

    def velocity(self, u: np.ndarray) -> np.ndarray:
        """The rates of the plane's two quantities."""
        return self.rates(u)

    def sizes(self, window: np.ndarray) -> np.ndarray:
        """How much each unknown changes across a window."""
        return np.ptp(window, axis=0)

    def kind(self, rest: np.ndarray) -> str:
        """The kind of a steady state, by its linearization."""
        jacobian = self.jacobian(rest)
        if not np.isfinite(jacobian).all():
            return "degenerate"
        spectrum = np.linalg.eigvals(jacobian)
        turns = bool(np.abs(spectrum.imag).max() > _ROUNDING * np.abs(spectrum).max())
        if np.abs(spectrum.real).min() <= (_ROUNDING if turns else _ROUNDING**2) * np.abs(spectrum).max():
            return "centre" if turns else "degenerate"
        if spectrum.real.prod() < 0:
            return "saddle"
        return f"{'unstable' if spectrum.real[0] > 0 else 'stable'} {'focus' if turns else 'node'}"


@dataclass(frozen=True)
class ControlFlow(PlanarFlow):
    """A canonical system of one state, seen in the plane of the state and a control that depends on the costate."""

    control: Rows
    typical: np.ndarray
    """A state and a costate, neither 0. Where several costates give one control, the one nearest to this is taken."""

    def project(self, u: np.ndarray) -> np.ndarray:
        return np.column_stack([u[:, 0], self.control(u)])

    def lift(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The control law is inverted: bracketed among costates of many sizes, and solved by Chandrupatla's method."""
        costates = np.concatenate([-_DECADES[::-1], _DECADES]) * self.typical[1]
        table = self.control(super().lift(x, costates).reshape(-1, 2)).reshape(len(x), 1, -1)
        gaps = np.where(np.isfinite(table), table, np.nan) - y[:, None]
        remoteness = np.abs(np.arange(len(costates) - 1) - 1.5 * len(_DECADES))
        brackets = np.where(gaps[..., :-1] * gaps[..., 1:] < 0, remoteness, np.inf).argmin(axis=-1)
        states, wanted = np.moveaxis(super().lift(x, y), -1, 0)

        def gap(costate: np.ndarray, state: np.ndarray, control: np.ndarray) -> np.ndarray:
            return self.control(np.column_stack([state.ravel(), costate.ravel()])).reshape(state.shape) - control

        ends = costates[brackets], costates[brackets + 1]
        found = find_root(gap, ends, args=(states, wanted), tolerances={"xrtol": 1e-8}, maxiter=30)
        is_met = np.abs(gap(np.nan_to_num(found.x), states, wanted)) < 1e-4 * np.ptp(y)
        return np.stack([states, np.where(is_met, found.x, np.nan)], axis=-1)

    def velocity(self, u: np.ndarray) -> np.ndarray:
        """The control's rate is a central difference along the flow."""
        rates = self.rates(u)
        speed = np.abs(rates / (np.abs(u) + 1e-3 * np.abs(self.typical))).max(axis=1)
        step = _DIFFERENCE / np.where(speed > 0, speed, 1.0)
        ahead, behind = (self.control(u + sign * step[:, None] * rates) for sign in (1, -1))
        return np.column_stack([rates[:, 0], (ahead - behind) / (2 * step)])

    def sizes(self, window: np.ndarray) -> np.ndarray:
        return np.array([np.ptp(window[:, 0]), abs(self.typical[1])])
