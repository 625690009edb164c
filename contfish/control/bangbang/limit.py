"""Take the regularization ε out of a path whose linear controls run up steep ramps in place of jumps.

A regularized path is admissible and is valued by the true objective, so its value falls short only to second order:
as ε² at a jump, and as ε^(3/2) where it joins a singular arc. Its switches are extrapolated.
"""

from collections.abc import Sequence
from contextlib import suppress
from itertools import islice, pairwise

import numpy as np

from contfish.control.bangbang.continuation import ACCURACY, RATIO, Rung, affordable, ladder, pace
from contfish.control.bangbang.extrapolation import Limit, limit_of
from contfish.control.infinite.accuracy import Accurate, accurate
from contfish.control.paths.remeshing import Lost, solved_on
from contfish.control.paths.system import Trajectory
from contfish.control.spaces.kinds import richer_path
from contfish.model.layout import REGULARIZATION, centre
from contfish.model.specification import DOMAIN

_PATIENCE = 2  # rungs that are taken for the switches alone
_HALVINGS = 6  # of the time mesh, within which a count of conjugate points must settle
_WORST = 5e-4  # the greatest error of a switch that is reported, relative to the latest one


def refined_path(path: Trajectory, tolerance: float) -> Accurate:
    """Bring a coarse path to the tolerance: in its meshes and, if it has linear controls, in their regularization."""
    spec = path.system.target.space.spec
    if REGULARIZATION not in spec.parameters:
        return accurate(path, tolerance)
    if spec.region or (spec.domain and any(centre(name, DOMAIN) in spec.parameters for name in spec.controls)):
        return _with_fronts(path)
    in_space, settled, steep = 0.0, max(10 * tolerance, 1e-6), 1e-4
    if spec.domain:
        first = accurate(path, tolerance / 2)
        path, in_space, settled, steep = first.path, first.error, 2e-3, 1e-2
    rungs, patience = list[Rung](), _PATIENCE
    for rung in ladder(path, 2e-2 if spec.domain else 2e-3):
        rungs.append(rung)
        if _shortfall(rungs) < tolerance / 10 and rung.epsilon < steep and not _imbalance(rungs) > tolerance**0.6:
            if not (patience and _limit(rungs, settled).gaps):
                break
            patience -= 1
    (halved, error), limit = _halved(rungs), _limit(rungs, max(5 * settled, _WORST))
    notes = tuple(_left_out(name, gap, rungs[-1].epsilon < steep) for name, gap in limit.gaps.items())
    return Accurate(halved, error + in_space, limit.switches, notes, _resolving(rungs, halved))


def _with_fronts(path: Trajectory) -> Accurate:
    """Refine a path whose control acts all over a domain. Its fronts move through the mesh: a few digits must do."""
    rungs = list(islice(ladder(accurate(path, 3e-4).path, 5e-2), 4))
    (halved, error), last = _halved(rungs), rungs[-1].path
    richer = richer_path(last, ACCURACY)
    # At a front a higher degree gains little, so the change that it makes understates the error.
    return Accurate(halved, error + 5 * last.change_to(richer), {}, (), _resolving(rungs, halved))


def _halved(rungs: Sequence[Rung]) -> tuple[Trajectory, float]:
    """The last path on its halved time mesh, and the error that ε and that mesh leave."""
    last = rungs[-1].path
    halved = solved_on(last, ACCURACY, last.system.mesh.divided(2))
    error = _shortfall(rungs) + last.change_to(halved)
    if not error < 1e-2:
        raise Lost("its value does not settle as the ramps of its linear controls grow steeper")
    return halved, error


def _resolving(rungs: Sequence[Rung], last: Trajectory) -> Trajectory:
    """The path with the steepest ramps whose conjugate points are its own, and not those of its time mesh.

    On a singular arc, upwinding can outweigh Kelley's term in each element that is long beside ε. Every such
    element then counts as a conjugate point, so a number that changes as the mesh is halved is not to be trusted.
    """
    if last.system.target.space.spec.is_game or not _conjugate_points(last):
        return last
    trusted = None
    for rung in rungs:
        if not (path := _with_steady_count(rung.path, 2 if trusted else _HALVINGS)):
            break
        trusted = path
    return trusted or last


def _with_steady_count(path: Trajectory, halvings: int) -> Trajectory | None:
    """The path on a mesh on which it has no conjugate point, or as many as on the two coarser ones before."""
    counts = [_conjugate_points(path)]
    with suppress(Lost):
        while counts[-1] and counts[-3:] != 3 * counts[-1:]:
            if len(counts) > halvings or not affordable(path):
                return None
            path = solved_on(path, ACCURACY, path.system.mesh.divided(2))
            counts.append(_conjugate_points(path))
        return path
    return None


def _conjugate_points(path: Trajectory) -> int:
    return path.system.jacobian(path.u, 1.0).conjugate_points


def _shortfall(rungs: Sequence[Rung]) -> float:
    """What ε leaves of the last value, relative: at most the last change, while that halves at each rung."""
    if len(rungs) < 3:
        return np.inf
    earlier, last = (finer.path.change_to(coarser.path) for coarser, finer in pairwise(rungs[-3:]))
    return float(max(last, earlier / RATIO**2))


def _imbalance(rungs: Sequence[Rung]) -> float:
    """How far the last rung has moved H(0)/ρ, relative. A ramp changes it to first order, where a jump would not."""
    path = rungs[-1].path
    return abs(rungs[-1].hamiltonian - rungs[-2].hamiltonian) / (pace(path) * path.value_scale)


def _limit(rungs: Sequence[Rung], accuracy: float) -> Limit:
    found, epsilons = [rung.switches for rung in rungs], [rung.epsilon for rung in rungs]
    return limit_of(found, epsilons, rungs[-1].path.system.mesh.horizon, accuracy)


def _left_out(name: str, gap: tuple[float, float], steep: bool) -> str:
    place = f"after t = {gap[0]:.4g}" + (f" and before t = {gap[1]:.4g}" if gap[1] < np.inf else "")
    cause = (
        "they do not settle as its ramps grow steeper. It may chatter there, as before a singular arc of higher order"
        if steep
        else "its ramps could not be made steep enough to time them"
    )
    return f"the switches of {name} {place} are left out: {cause}."
