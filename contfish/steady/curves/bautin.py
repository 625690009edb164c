"""The first Lyapunov coefficient along a Hopf curve, where its zero is wanted and not just its sign."""

from dataclasses import dataclass

import numpy as np

from contfish.steady.curves.augmented import Site
from contfish.steady.lyapunov import FIRST_STEP, Oscillation


@dataclass(frozen=True)
class Lyapunov:
    value: float
    """With the eigenvector scaled as in `contfish.steady.lyapunov`, which has the formula."""
    error: float
    unit: float
    """The value that changes the growth rate by the frequency, at an amplitude of the states' units."""


@np.errstate(all="ignore")
def extrapolated_lyapunov(site: Site, frequency: float, sizes: np.ndarray) -> Lyapunov:
    linear, modes = site.linear, site.modes
    q = modes.right @ [1j * frequency, modes.stretch]
    q /= np.sqrt(np.vdot(q, linear.weighted(q)).real)
    adjoint = modes.left @ [modes.stretch, 1j * frequency]
    adjoint /= adjoint @ linear.weighted(q)
    mode = Oscillation(site.operator, site.u, linear.jacobian, frequency, q, adjoint)
    return Lyapunov(*mode.lyapunov(FIRST_STEP / np.abs(q / sizes).max()), float(np.abs(q / linear.sizes).max() ** 2))
