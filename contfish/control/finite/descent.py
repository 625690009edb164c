"""Cyclic coordinate descent with shooting (Bayón et al. 2019).

Each state in turn is marched forward with its costate by Euler's method, while the paths of the others stay
frozen. Its costate's start is adjusted until the end condition holds. The sweeps end when no start moves.
"""

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.optimize import brentq

from contfish.bvp.mesh import TimeMesh
from contfish.control.finite import guesses
from contfish.control.finite.search import ACCURACY, soft_system
from contfish.control.paths.finite import FiniteHorizon, FiniteHorizonTrajectory
from contfish.control.paths.remeshing import Lost, solved_on
from contfish.errors import ComputationError
from contfish.progress import Listener

_STEPS = 100
_MOST_SWEEPS = 200
_SETTLED = 1e-6
_OFFSETS = np.concatenate([-(4.0 ** np.arange(8, -11, -1)), [0.0], 4.0 ** np.arange(-10, 9)])


def descend(problem: FiniteHorizon, say: Listener) -> tuple[FiniteHorizonTrajectory, np.ndarray]:
    """The path, and the costates at t = 0 as sweeps × states. Newton's method then takes out Euler's error."""
    if (first := guesses.at_start(problem)) is None:
        raise _failure(problem, "no costates were found at which the controls exist")
    times = np.linspace(0, problem.horizon, _STEPS + 1)
    path = np.tile(first, (len(times), 1))
    path[:, problem.states] = np.linspace(
        problem.start, np.where(problem.fixed, problem.final, problem.start), len(times)
    )
    starts = [first[problem.costates]]
    for sweep in range(1, _MOST_SWEEPS + 1):
        say(f"sweep {sweep}")
        met = [_shoot(problem, path, times, i) for i in range(len(problem.states))]
        starts.append(path[0, problem.costates])
        if (np.abs(starts[-1] - starts[-2]) <= _SETTLED * np.abs(path[:, problem.costates]).max(axis=0)).all():
            break
    else:
        raise _failure(problem, f"it had not settled after {_MOST_SWEEPS} sweeps")
    if not all(met):
        name = list(problem.space.spec.states)[met.index(False)]
        raise _failure(problem, f"no shot meets the end condition of {name}")
    soft = soft_system(problem, first).on(TimeMesh(times[::4]))
    system = soft.towards(problem.pulling(1e4 * soft.target.stiffness, soft.target.lift))
    guess = make_interp_spline(times, path, 1)(system.mesh.times).ravel()
    try:
        return solved_on(system.path(guess), ACCURACY), np.array(starts[1:])
    except Lost:
        raise _failure(problem, f"the path of its {_STEPS} steps lies near no true one") from None


def _shoot(problem: FiniteHorizon, path: np.ndarray, times: np.ndarray, i: int) -> bool:
    """Put into `path` the shot that meets the end condition of state i or, if none does, the closest."""
    own = [problem.states[i], problem.costates[i]]

    def misses(starts: np.ndarray) -> np.ndarray:
        ends = np.tile(path[-1], (len(starts), 1))
        ends[:, own] = _marched(problem, path, times, own, starts)[-1]
        if problem.fixed[i]:
            return ends[:, own[0]] - problem.final[i]
        return ends[:, own[1]] - [problem.prices(end[problem.states])[i] for end in ends]

    size = np.abs(path[:, own[1]]).max() or 1.0
    trials = path[0, own[1]] + size * _OFFSETS
    missed = misses(trials)
    brackets = np.flatnonzero(missed[:-1] * missed[1:] <= 0)
    if len(brackets):
        j = brackets[np.abs(_OFFSETS[brackets] + _OFFSETS[brackets + 1]).argmin()]
        start = brentq(lambda k: misses(np.array([k]))[0], trials[j], trials[j + 1], xtol=1e-8 * size, disp=False)
    else:
        start = trials[np.lexsort([np.abs(_OFFSETS), np.abs(missed)])[0]]
    path[:, own] = _marched(problem, path, times, own, np.array([start]))[:, 0]
    return bool(len(brackets))


@np.errstate(all="ignore")
def _marched(
    problem: FiniteHorizon, path: np.ndarray, times: np.ndarray, own: list[int], starts: np.ndarray
) -> np.ndarray:
    """Times × shots × (state, costate). A shot stops where it has left the model's domain."""
    shots = np.empty((len(times), len(starts), 2))
    shots[0, :, 0], shots[0, :, 1] = path[0, own[0]], starts
    low, high = (bound[own[0]] for bound in problem.galerkin.bounds)
    rows, step = np.empty((len(starts), path.shape[1])), times[1] - times[0]
    for j, t in enumerate(times[:-1]):
        rows[:], rows[:, own] = path[j], shots[j]
        change = step * problem.galerkin.residuals(rows, np.full(len(rows), t + step / 2))[:, own]
        alive = np.isfinite(change.sum(axis=1)) & (low <= shots[j, :, 0]) & (shots[j, :, 0] <= high)
        shots[j + 1] = shots[j] + np.where(alive[:, None], change, 0.0)
    return shots


def _failure(problem: FiniteHorizon, cause: str) -> ComputationError:
    return ComputationError(
        f"{problem.space.spec.source}: coordinate descent failed, since {cause}. Without a method, the joint "
        "optimum is found by continuation, which also tells if the final states are out of reach."
    )
