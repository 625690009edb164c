"""Follow a path forward to a free cycle, through a window of time that slides along it.

From near a state that repels only weakly, a path winds round many times. Moving its start would unwind it turn by
turn. But an error in the end condition fades backward at about the discount rate, so the first part of a short path
is nearly right, and the next one may start there.
"""

import numpy as np

from contfish.bvp.mesh import TimeMesh
from contfish.continuation.newton import damped_newton
from contfish.control.paths.remeshing import near
from contfish.control.paths.system import PathSystem
from contfish.control.targets.cycle import MOST_ELEMENTS, Cycle
from contfish.control.targets.target import TargetTrajectory

_FORESIGHT = 12.0  # in units of 1/ρ
_STRIDE = 5  # elements that are kept of each window
_WIDEST = 200
_PATIENCE = 20  # windows that may pass without coming closer
_ACCURACY, _DISTANCE = 1e-5, 0.02


def spiral(resting: TargetTrajectory) -> TargetTrajectory | None:
    """A coarse path from the full start; None if the target is no free cycle, or the path goes elsewhere."""
    system, cycle = resting.system, resting.system.target
    if not isinstance(cycle, Cycle) or cycle.forced:
        return None
    width = _STRIDE + int(np.ceil(_FORESIGHT / cycle.galerkin.discount / cycle.longest))
    if width > _WIDEST:
        return None
    mesh = TimeMesh(cycle.longest * np.arange(width + 1))
    v, guess = system.start, cycle.approach(system.start, mesh.times)
    kept, distances = list[np.ndarray](), list[list[float]]()
    while len(kept) * _STRIDE < 2 * MOST_ELEMENTS:
        end = cycle.pinned_near(guess[-1, cycle.states])
        if (window := _solved(PathSystem(end, system.initial, mesh, origin=v).path(guess.ravel(), 0.0))) is None:
            return None
        kept.append(window.rows[: 3 * _STRIDE])
        distances.append([cycle.distance(state) for state in window.states_at_breaks[1 : _STRIDE + 1]])
        if max(distances[-1]) < _DISTANCE:
            whole = system.on(TimeMesh(cycle.longest * np.arange(len(kept) * _STRIDE + 1)))
            return _solved(whole.path(np.ravel(kept)))
        if np.min(distances, axis=1).argmin() < len(distances) - _PATIENCE:
            return None
        v, guess = window.states_at_breaks[_STRIDE], window.at(mesh.times + mesh.breaks[_STRIDE])
    return None


def _solved(guess: TargetTrajectory) -> TargetTrajectory | None:
    u = near(guess, _ACCURACY)
    if u is None and (u := damped_newton(guess.system, guess.u, guess.p, iterations=15).u) is None:
        return None
    return guess.system.path(u, guess.p)
