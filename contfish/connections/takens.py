"""The first homoclinic orbit beside a Bogdanov-Takens point, from its normal form.

About the saddle, the flow in the critical plane is w″ = ω²w + τw′ + aw² + bww′. For small ω it has the homoclinic
orbit w = −(3ω²/2a) sech²(ωt/2) where Melnikov's integral vanishes, at τ = 6bω²/7a (Kuznetsov, Elements of Applied
Bifurcation Theory, 8.4). Solving for the saddle with that trace and determinant takes the place of a change of
parameters.
"""

import numpy as np

from contfish.connections.dynamics import AutonomousField
from contfish.connections.following import INVALID, ConnectionFollower, NoConnection
from contfish.connections.orbit import Connection
from contfish.continuation.curve import Curve
from contfish.continuation.system import Rejected
from contfish.linear.matrices import Solvable
from contfish.records import End, PointRecord
from contfish.steady.curves.problem import CurveProblem

_AWAY = 0.02  # of the ranges: how far from the point the first orbit is sought
_DAMPING = 0.2  # and the most that τ/ω may be, which is the small parameter of the expansion
_TRIES = 8  # ever smaller orbits
_DEGENERATE = "The point may be degenerate, as it is under a symmetry; then start from its cycles"


class _Damped:
    """The System of a Hopf curve, with the trace of its critical block at a given value in place of 0."""

    def __init__(self, hopf: CurveProblem, trace: float) -> None:
        self._hopf, self.fields = hopf, hopf.fields
        self._load = trace * (np.arange(len(hopf.fields)) == hopf.states)

    def residual(self, u: np.ndarray, p: float) -> np.ndarray:
        return self._hopf.residual(u, p) - self._load

    def jacobian(self, u: np.ndarray, p: float) -> Solvable:
        return self._hopf.jacobian(u, p)


@np.errstate(all="ignore")
def first_orbit(follower: ConnectionFollower, point: PointRecord) -> PointRecord:
    """A small orbit on the homoclinic curve that leaves a Bogdanov-Takens point. Raises NoConnection."""
    try:
        place = follower.hopf.opened(follower.plane, point)
    except Rejected as rejected:
        raise NoConnection(f"{rejected.failure}. {_DEGENERATE}") from None
    hopf, x, plane = place.problem, place.x, follower.plane
    assert isinstance(hopf, CurveProblem)
    assert hopf.units.rate is not None
    site = hopf.site(x)
    # The block takes the first mode to `stretch` times the second, which is the eigenvector.
    stretch, (driving, null) = site.modes.stretch, site.modes.right.T
    bends = hopf.curvatures(site)[1]
    a, b = stretch**2 * bends[:, 0] @ null / 2, stretch * (bends[:, 1] @ null + bends[:, 0] @ driving)
    if not np.isfinite(ratio := 6 * b / (7 * a)):
        raise NoConnection(f"its normal form has no quadratic term. {_DEGENERATE}")
    curve = Curve(hopf, plane.limits, hopf.scales)
    along_kappa = curve.scale * (np.arange(len(x)) == len(x) - 2)
    node = curve.node(x, along_kappa)
    way = node.solve(ratio * (np.arange(len(x)) == hopf.states)) - node.tangent / node.tangent[-2] / hopf.units.rate**2
    heading = np.array([way[hopf.position], way[-1] / plane.limits.width])
    widest = min(np.sqrt(_AWAY / np.abs(heading).max()), _DAMPING / abs(ratio))
    for omega in widest / 2.0 ** np.arange(_TRIES):
        try:
            damped = Curve(_Damped(hopf, ratio * omega**2), plane.limits, hopf.scales)
            saddle = hopf.site(damped.correct(x + omega**2 * way, along_kappa))
            dynamics = AutonomousField(hopf.steady, plane, saddle.p, saddle.q)
            guess = _pulse(dynamics, saddle.u, omega, -1.5 * omega**2 / a * np.array([stretch * null, driving]))
            return follower.solved(guess, heading / np.abs(heading).max())
        except (Rejected, NoConnection) as failure:
            cause = str(failure)
    if plane.limits.clip(p := x[-1] + omega**2 * way[-1]) != p:
        cause = INVALID[End.RANGE]
    raise NoConnection(cause if cause in INVALID.values() else f"{cause}. {_DEGENERATE}")


def _pulse(dynamics: AutonomousField, saddle: np.ndarray, omega: float, directions: np.ndarray) -> Connection:
    """sech²(ωt/2) along the first direction, and its derivative along the second."""

    def states(t: np.ndarray) -> np.ndarray:
        height = np.cosh(omega * t / 2) ** -2.0
        return saddle + np.column_stack([height, -omega * np.tanh(omega * t / 2) * height]) @ directions

    spectrum = np.linalg.eigvals(dynamics.jacobians(saddle[None])[0])
    vertices, unstable = np.linspace(-10, 10, 17) / omega, (spectrum.real > 0).sum()
    return Connection.sampled(dynamics, vertices, states, saddle[None], unstable)
