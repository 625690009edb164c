"""Take the ease out of a path whose linear controls run up steep ramps in place of jumps.

An eased path is admissible and is valued by the true objective, so its value falls short only to second order:
as ease² at a jump, and as ease^(3/2) where it joins a singular arc. Its switches are extrapolated.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np

from contfish.control.accuracy import Accurate, accurate, smooth, with_switches
from contfish.control.deadlines.deadline import Deadline
from contfish.control.deadlines.system import DeadlineSystem
from contfish.control.extrapolation import RUNGS, Limit, Switches, limit_of
from contfish.control.remeshing import Lost, fits, solved_on
from contfish.control.spatial import richer_path
from contfish.control.switches import switches
from contfish.control.system import PathSystem, Trajectory
from contfish.control.target import NoSaddle, Unsteerable
from contfish.control.timemesh import TimeMesh
from contfish.model.layout import EASE, centre
from contfish.model.specification import DOMAIN
from contfish.space.easing import with_values
from contfish.space.quantities import Quantities

_RATIO = 4.0  # of the ease from one rung to the next
_PATIENCE = 2  # rungs that are taken for the switches alone
_LEAST = 1e-10
_MOST_STEPS = 120
_MOST_ELEMENTS = 2500
_ACCURACY = 1e-9
_NUDGE = 1e-4
_ROUGHEST = 5e-4  # the greatest error of a switch that is reported, relative to the latest one


def sharp(path: Trajectory, tolerance: float) -> Accurate:
    """Do what `accurate` does, for any model."""
    spec = path.system.target.space.spec
    if EASE not in spec.parameters:
        return accurate(path, tolerance)
    if spec.region or (spec.domain and any(centre(name, DOMAIN) in spec.parameters for name in spec.controls)):
        return _with_fronts(path)
    in_space, settled, steep = 0.0, max(10 * tolerance, 1e-6), 1e-4
    if spec.domain:
        first = accurate(path, tolerance / 2)
        path, in_space, settled, steep = first.path, first.error, 2e-3, 1e-2
    rungs, patience = list[_Rung](), _PATIENCE
    for rung in _ladder(path, 2e-2 if spec.domain else 2e-3):
        rungs = [*rungs[1 - RUNGS :], rung]
        if _shortfall(rungs) < tolerance / 10 and rung.ease < steep and not _imbalance(rungs) > tolerance**0.6:
            if not (patience and _limit(rungs, settled).gaps):
                break
            patience -= 1
    (halved, error), limit = _halved(rungs), _limit(rungs, max(5 * settled, _ROUGHEST))
    notes = tuple(_left_out(name, gap, rungs[-1].ease < steep) for name, gap in limit.gaps.items())
    return Accurate(halved, error + in_space, limit.switches, notes)


def _with_fronts(path: Trajectory) -> Accurate:
    """A control that acts all over a domain has fronts that move through the mesh, so a few digits must do."""
    rungs = list(islice(_ladder(accurate(path, 3e-4).path, 5e-2), 4))
    (halved, error), last = _halved(rungs), rungs[-1].path
    richer = richer_path(last, _ACCURACY)
    # At a front a higher degree gains little, so the change that it makes understates the error.
    return Accurate(halved, error + 5 * abs(richer.value - last.value) / last.stake, {})


@dataclass(frozen=True)
class _Rung:
    path: Trajectory
    switches: Switches
    ease: float
    """Relative to that of the first rung."""

    @cached_property
    def hamiltonian(self) -> float:
        """At the start."""
        target, start = self.path.system.target, np.zeros(1)
        rows = self.path.at(start)
        rates = target.galerkin.residuals(rows, start)[0, target.states]
        return float(Quantities(target.galerkin, rows, start).objective[0] + rows[0, target.costates] @ rates)

    @cached_property
    def tangent(self) -> tuple[np.ndarray, np.ndarray]:
        """−ease · ∂/∂ease of the unknowns and of the breaks, on a time mesh that moves with the ramps.

        The ramp of a jump may move by more than its width. On a fixed mesh it would fall between two Gauss points.
        """
        system, u = self.path.system, self.path.u
        steeper, residual, factors = _eased(system, 1 - _NUDGE), system.residual(u, 1.0), system.jacobian(u, 1.0)
        change = -factors.solve(steeper.residual(u, 1.0) - residual)
        nudged = switches(steeper.target.galerkin, steeper.path(u + change).at, system.mesh)
        anchors = system.target.anchors if isinstance(system, DeadlineSystem) else system.mesh.breaks[[0, -1]]
        moves = _following(system.mesh.breaks, anchors, self.switches, nudged)
        if moves.any():
            change = -factors.solve(steeper.on(TimeMesh(system.mesh.breaks + moves)).residual(u, 1.0) - residual)
        return change / _NUDGE, moves / _NUDGE


def _following(breaks: np.ndarray, anchors: np.ndarray, before: Switches, after: Switches) -> np.ndarray:
    """How far each break moves to keep pace with the ramps between two bounds. Anchors and other switches stay."""
    shifts = dict.fromkeys(anchors.tolist(), 0.0)
    for name, rows in before.items():
        (times, regimes), moves = rows.T, np.zeros(len(rows))
        if name in after and np.array_equal(after[name][:, 1], regimes):
            moves = after[name][:, 0] - times
            ramps = (regimes[:-1] == 0) & (np.diff(moves) < -0.5 * _NUDGE * np.diff(times))
            moves *= np.append(ramps, False) | np.append(False, ramps)
        shifts |= dict(zip(times.tolist(), moves.tolist(), strict=True))
    knots, moves = np.array(sorted(shifts.items())).T
    # A stretch that would shrink to nothing within one rung is about to vanish, which no moving mesh can follow.
    ordered = (np.diff(moves) / _NUDGE * (1 - 1 / _RATIO) > -0.95 * np.diff(knots)).all()
    return np.interp(breaks, knots, moves) * ordered


def _ladder(path: Trajectory, roughness: float) -> Iterator[_Rung]:
    """Ever less eased paths, for as long as they can be solved and afforded. `roughness` is that of the first."""
    yield (rung := _resolved(path, 1.0, roughness))
    stride, goal = _RATIO, 1 / _RATIO
    for _ in range(_MOST_STEPS // 4 if path.system.target.space.spec.domain else _MOST_STEPS):
        if goal < _LEAST or stride < 1.01 or not _affordable(rung.path):
            return
        ease = goal if rung.ease / stride < goal * 1.001 else rung.ease / stride
        try:
            rung, stride = _resolved(_steeper(rung, ease / rung.ease), ease, roughness), stride**1.2
        except (Lost, NoSaddle, Unsteerable):
            stride = np.sqrt(rung.ease / ease)
        if rung.ease == goal:
            yield rung
            goal /= _RATIO


def _steeper(rung: _Rung, factor: float) -> Trajectory:
    """With the ease multiplied, from a step along the tangent."""
    system, (slope, moves) = _eased(rung.path.system, factor), rung.tangent
    system = system.on(TimeMesh(system.mesh.breaks + (1 - factor) * moves))
    return solved_on(system.path(rung.path.u + (1 - factor) * slope), _ACCURACY)


def _resolved(path: Trajectory, ease: float, roughness: float) -> _Rung:
    """An error in the switching function is magnified by 1/ease in the control, so the mesh must keep pace."""
    path = smooth(path, min(roughness * ease**0.75, 1e-2), min(1e-4, 3e-3 * np.sqrt(ease)), _ACCURACY)
    path, found = with_switches(path, _ACCURACY, 1e-2)
    return _Rung(path, found, ease)


def _halved(rungs: Sequence[_Rung]) -> tuple[Trajectory, float]:
    """The last path on its halved time mesh, and the error that the ease and that mesh leave."""
    last = rungs[-1].path
    halved = solved_on(last, _ACCURACY, last.system.mesh.divided(2))
    error = _shortfall(rungs) + abs(halved.value - last.value) / last.stake
    if not error < 1e-2:
        raise Lost
    return halved, error


def _affordable(path: Trajectory) -> bool:
    elements = path.system.mesh.elements
    return elements < _MOST_ELEMENTS and fits(path.system.target.space, 4 * elements)


def _eased(system: PathSystem, factor: float) -> PathSystem:
    space = with_values(system.target.space, {EASE: factor * system.target.galerkin.parameters[EASE]})
    if isinstance(system, DeadlineSystem):
        return replace(system, target=Deadline(space.at({}), system.target.initial))
    return system.in_space(space)


def _shortfall(rungs: Sequence[_Rung]) -> float:
    """Of the last value, relative. It is at most the last change while that falls by half or more at each rung."""
    if len(rungs) < 3:
        return np.inf
    earlier, last = np.abs(np.diff([rung.path.value for rung in rungs[-3:]])) / rungs[-1].path.stake
    return float(max(last, earlier / _RATIO**2))


def _imbalance(rungs: Sequence[_Rung]) -> float:
    """How far the last rung has moved H(0)/ρ, relative. A ramp changes it to first order, where a jump would not."""
    path = rungs[-1].path
    pace = max(path.system.target.galerkin.discount, 1 / path.system.mesh.horizon)
    return abs(rungs[-1].hamiltonian - rungs[-2].hamiltonian) / (pace * path.stake)


def _limit(rungs: Sequence[_Rung], accuracy: float) -> Limit:
    found, eases = [rung.switches for rung in rungs], [rung.ease for rung in rungs]
    return limit_of(found, eases, rungs[-1].path.system.mesh.horizon, accuracy)


def _left_out(name: str, gap: tuple[float, float], steep: bool) -> str:
    place = f"after t = {gap[0]:.4g}" + (f" and before t = {gap[1]:.4g}" if gap[1] < np.inf else "")
    cause = (
        "they do not settle as its ramps grow steeper. It may chatter there, as before a singular arc of higher order"
        if steep
        else "its ramps could not be made steep enough to time them"
    )
    return f"the switches of {name} {place} are left out: {cause}."
