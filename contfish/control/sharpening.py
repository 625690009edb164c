"""Take the ease out of a path whose linear controls run up steep ramps in place of jumps.

An eased path is admissible and is valued by the true objective, so its value falls short only to second order:
as ease² at a jump, and as ease^(3/2) where it joins a singular arc. Its switches move as powers of √ease, and are
extrapolated.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, islice

import numpy as np

from contfish.control.accuracy import Accurate, accurate, smooth, with_switches
from contfish.control.deadlines.deadline import Deadline
from contfish.control.deadlines.system import DeadlineSystem
from contfish.control.remeshing import Lost, fits, solved_on
from contfish.control.spatial import richer_path
from contfish.control.system import PathSystem, Trajectory
from contfish.control.target import NoSaddle, Unsteerable
from contfish.model.layout import EASE, centre
from contfish.model.specification import DOMAIN
from contfish.space.easing import with_values

Switches = dict[str, np.ndarray]

_RATIO = 4.0  # of the ease from one rung to the next
_PATIENCE = 2  # rungs that are taken for the switches alone
_LEAST = 1e-10
_MOST_STEPS = 120
_MOST_ELEMENTS = 2500
_ACCURACY = 1e-9
_NUDGE = 1e-4
_UNSETTLED = (
    "the switches of a linear control do not settle as its ramps grow steeper, so their times are rough. "
    "It may chatter, as it does before a singular arc of higher order."
)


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
        rungs = [*rungs[-3:], rung]
        if _shortfall(rungs) < tolerance / 10 and rung.ease < steep:
            if _drift(rungs) < settled or not patience:
                break
            patience -= 1
    halved, error = _halved(rungs)
    notes = () if _drift(rungs) < max(5 * settled, 1e-3) else (_UNSETTLED,)
    return Accurate(halved, error + in_space, _without_ramps(rungs[-3:]), notes)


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
    def regimes(self) -> dict[str, list[float]]:
        return {name: rows[:, 1].tolist() for name, rows in self.switches.items()}


def _ladder(path: Trajectory, roughness: float) -> Iterator[_Rung]:
    """Ever less eased paths, for as long as they can be solved and afforded. `roughness` is that of the first."""
    yield (rung := _resolved(path, 1.0, roughness))
    stride, goal = _RATIO, 1 / _RATIO
    for _ in range(_MOST_STEPS // 4 if path.system.target.space.spec.domain else _MOST_STEPS):
        if goal < _LEAST or stride < 1.01 or not _affordable(rung.path):
            return
        ease = goal if rung.ease / stride < goal * 1.001 else rung.ease / stride
        try:
            rung, stride = _resolved(_steeper(rung.path, ease / rung.ease), ease, roughness), stride**1.2
        except (Lost, NoSaddle, Unsteerable):
            stride = np.sqrt(rung.ease / ease)
        if rung.ease == goal:
            yield rung
            goal /= _RATIO


def _steeper(path: Trajectory, factor: float) -> Trajectory:
    """With the ease multiplied, from a step along the tangent."""
    system, u = path.system, path.u
    change = _eased(system, 1 - _NUDGE).residual(u, 1.0) - system.residual(u, 1.0)
    guess = u - system.jacobian(u, 1.0).solve(change) * (1 - factor) / _NUDGE
    return solved_on(_eased(system, factor).path(guess), _ACCURACY)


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


def _drift(rungs: Sequence[_Rung]) -> float:
    """How far the last rung has moved the extrapolated switches, relative to the latest of them."""
    if len(rungs) < 4 or any(rung.regimes != rungs[-1].regimes for rung in rungs):
        return np.inf
    before, after = (np.concatenate([[0.0], *_limits(three).values()]) for three in (rungs[:3], rungs[1:]))
    return float(np.abs(after - before).max() / (np.abs(after).max() or 1.0))


def _limits(rungs: Sequence[_Rung]) -> Switches:
    """The times at no ease, from a parabola in √ease."""
    roots = np.sqrt([rung.ease / rungs[0].ease for rung in rungs])
    return {
        name: np.linalg.solve(np.vander(roots), [rung.switches[name][:, 0] for rung in rungs])[-1]
        for name in rungs[-1].switches
    }


def _without_ramps(rungs: Sequence[_Rung]) -> Switches:
    """The switches at no ease. A stretch that has shrunk to next to nothing was a ramp, or belonged to one."""
    last, found = rungs[-1], {}
    if any(rung.regimes != last.regimes for rung in rungs):
        return last.switches
    for name, times in _limits(rungs).items():
        eased, regimes = last.switches[name].T
        lasting = np.diff([0.0, *times, np.inf]) > 0.2 * np.diff([0.0, *eased, last.path.system.mesh.horizon])
        kept = list(zip(times[lasting[1:]], regimes[lasting[1:]], strict=True))
        rows = [next(run) for _, run in groupby(kept, key=lambda row: row[1])][not lasting[0] :]
        if rows:
            found[name] = np.array(rows)
    return found
