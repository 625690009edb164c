"""What each player earns once a path has come close to its target."""

import numpy as np

from contfish.bvp.mesh import TimeMesh
from contfish.control.targets.saddle import Target
from contfish.space.accounts import discounts, earnings

_PIECES = 200  # of a cycle's period, each with three Gauss points


def onward(target: Target, v: np.ndarray, time: float) -> dict[str, float]:
    """Each player's value, in the current value of this time, on the linear path from v to a steady state or cycle."""
    galerkin, values = target.galerkin, {}
    for name, rho in discounts(galerkin).items():
        if period := getattr(target, "period", None):
            lap = TimeMesh(np.linspace(0, period, _PIECES + 1))
            rates = earnings(galerkin, galerkin.nodal(target.approach(v, lap.times)), time + lap.times)[name]
            values[name] = float(lap.weights * np.exp(-rho * lap.times) @ rates / -np.expm1(-rho * period))
        else:
            mean, pace = target.weighted_mean(v, rho)
            steady, near = earnings(galerkin, galerkin.nodal(np.array([target.u, mean])), np.zeros(2))[name]
            values[name] = float(steady / rho + (near - steady) / pace)
    return values
