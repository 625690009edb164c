"""Routes from a target to a start. Each leads to its own canonical paths, since one start may have several."""

from collections.abc import Iterator

import numpy as np

from contfish.control.paths.remeshing import near
from contfish.control.targets.target import TargetTrajectory
from contfish.records import PointRecord
from contfish.space.discretization import Discretization
from contfish.space.error.resolution import stored_mesh
from contfish.space.initial import Initial, Profile

BEYOND = 0.25
"""How far past a start the straight line is followed, as a fraction of its length: it may fold back to that start."""
MOST_WAYPOINTS = 5
"""The other targets by way of which paths are sought. They are the best ones."""
COARSE_VALUE = 2e-3
"""The relative error of a coarse path's value."""

_FACTORS = (1.7, 0.6)  # by which a start is scaled for a detour
_SAME_STATES = 0.02  # the relative distance within which the states of two coarse paths are the same
_ACCURACY = 1e-4


def states_of(point: PointRecord, space: Discretization) -> Initial:
    """The states of a steady state, as a start."""
    columns = point.arrays["solution"].T[: space.states]
    return Initial([Profile.of_solution(stored_mesh(point.arrays), column) for column in columns])


def scaled_starts(start: Initial, space: Discretization) -> Iterator[Initial]:
    """A larger and a smaller start: each state's distance from its min, or else from 0, is scaled, within its max."""

    def scaled(profile: Profile, low: float, high: float, factor: float) -> Profile:
        base = low if np.isfinite(low) else 0.0

        def at(s: np.ndarray) -> np.ndarray:
            v = profile.at(s)
            return np.minimum(base + factor * (v - base), (v + high) / 2)

        return Profile(at, profile.kinks)

    for factor in _FACTORS:
        yield Initial([scaled(*each, factor) for each in zip(start.profiles, *space.at({}).bounds, strict=False)])


def alike(a: TargetTrajectory, b: TargetTrajectory) -> bool:
    """Whether two coarse paths from one start to one target are the same.

    Coarse time meshes may shift a steep change by more than its width. So in doubt, a is solved on the mesh of b.
    """
    if not abs(a.value - b.value) < COARSE_VALUE * a.value_scale:
        return False
    if a.apart(b, a.system.mesh.breaks) < _SAME_STATES:
        return True
    system = a.system.on(b.system.mesh)
    u = near(system.path(a.carried(system)), _ACCURACY)
    return u is not None and system.path(u).apart(b, system.mesh.breaks) < _SAME_STATES
