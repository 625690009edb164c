"""The condition that keeps a free cycle from sliding in time."""

import numpy as np

from contfish.periodic.orbit import Orbit

_SHIFTS = np.arange(32) / 32


class Phase:
    """∫ v'·u dt = 0, with v a reference cycle less its mean, and each field in units of its size.

    It holds where a shift in time brings u closest to v, so the steepest parts of a cycle stay in place.
    """

    def __init__(self, reference: Orbit) -> None:
        self._mesh, weights = reference.mesh, reference.mesh.weights[:, None]
        centred = reference.u - reference.mean
        self._shape = (weights * centred / reference.sizes / reference.sizes).ravel()
        self._shape /= self._shape @ centred.ravel()
        self._slopes = (np.sqrt(weights) * reference.slopes / reference.sizes).ravel()
        self._units = (np.sqrt(weights) / reference.sizes).ravel()
        gradient = (self._slopes * self._units).reshape(centred.shape)
        # The discrete integral is 0 for a constant and for the reference only to the accuracy of the mesh.
        gradient = (gradient - weights * gradient.sum(axis=0)).ravel()
        self.gradient: np.ndarray = gradient - (gradient @ centred.ravel()) * self._shape

    def amplitude(self, u: np.ndarray) -> float:
        """It is 1 for the reference and 0 for a steady state. Through a Hopf point it would change sign."""
        return float(self._shape @ self._centred(u))

    def offset(self, u: np.ndarray) -> float:
        return float(self.gradient @ self._centred(u))

    def suits(self, orbit: Orbit) -> bool:
        """Whether an orbit on the same mesh is still steep where the reference is."""
        slopes = orbit.slopes.ravel() * self._units
        return bool(slopes @ self._slopes > 0.8 * np.linalg.norm(slopes) * np.linalg.norm(self._slopes))

    def aligned(self, orbit: Orbit) -> np.ndarray:
        """The states at the nodes, of an orbit on any time mesh that is shifted to meet the condition."""
        nodes = self._mesh.nodes
        shift = max(_SHIFTS, key=lambda shift: self.amplitude(orbit(nodes + shift)))
        for _ in range(12):
            here, ahead = (self.offset(orbit(nodes + shift + h)) for h in (0.0, 1e-8))
            step = float(np.clip(1e-8 * here / (here - ahead), -0.02, 0.02)) if here != ahead else 0.0
            shift += step
            if abs(step) < 1e-13:
                break
        return orbit(nodes + shift)

    def _centred(self, u: np.ndarray) -> np.ndarray:
        states = u.reshape(len(self._mesh.nodes), -1)
        return (states - states[0]).ravel()
