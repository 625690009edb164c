"""Take the ease out of a path whose linear controls run up steep ramps in place of jumps.

An eased path is admissible and is valued by the true objective, so its value falls short only to second order:
as ease² at a jump, and as ease^(3/2) where it joins a singular arc. Its switches move as powers of √ease, and are
extrapolated.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby

import numpy as np

from contfish.control.accuracy import Accurate, Lost, accurate, fits, smooth, solved_on, with_switches
from contfish.control.deadlines.deadline import Deadline
from contfish.control.deadlines.system import DeadlineSystem
from contfish.control.system import PathSystem, Trajectory
from contfish.control.target import NoSaddle, Unsteerable
from contfish.model.layout import EASE
from contfish.space.easing import with_values

Switches = dict[str, np.ndarray]

_RATIO = 4.0  # of the ease from one rung to the next
_LEAST = 1e-10
_MOST_ELEMENTS = 2500
_ACCURACY = 1e-9


def sharp(path: Trajectory, tolerance: float) -> Accurate:
    """Do what `accurate` does, for any model."""
    space = path.system.target.space
    if EASE not in space.spec.parameters:
        return accurate(path, tolerance)
    in_space, enough = 0.0, 1e-2 if space.spec.domain else 1e-4
    if space.spec.domain:
        first = accurate(path, tolerance / 2)
        path, in_space = first.path, first.error
    rungs: list[_Rung] = []
    for rung in _ladder(path):
        rungs = [*rungs[-3:], rung]
        if _shortfall(rungs) < tolerance / 10 and _drift(rungs) < max(10 * tolerance, 1e-6) and rung.ease < enough:
            break
    last = rungs[-1].path
    halved = solved_on(last, _ACCURACY, last.system.mesh.divided(2))
    error = in_space + _shortfall(rungs) + abs(halved.value - last.value) / last.stake
    if not error < 1e-2:
        raise Lost
    unsettled = (
        "the switches of a linear control do not settle as its ramps grow steeper, so their times are rough. "
        "It may chatter, as it does before a singular arc of higher order."
    )
    notes = () if _drift(rungs) < np.sqrt(tolerance) else (unsettled,)
    return Accurate(halved, error, _without_ramps(rungs[-3:]), notes)


@dataclass(frozen=True)
class _Rung:
    path: Trajectory
    switches: Switches
    ease: float
    """Relative to that of the first rung."""

    @cached_property
    def regimes(self) -> dict[str, list[float]]:
        return {name: rows[:, 1].tolist() for name, rows in self.switches.items()}


def _ladder(path: Trajectory) -> Iterator[_Rung]:
    """Ever less eased paths, each on a time mesh that suits it, for as long as they can be solved and afforded."""
    first = _ease(path)
    yield (rung := _resolved(path, 1.0))
    with suppress(Lost, NoSaddle, Unsteerable):
        while rung.ease > _LEAST and _affordable(rung.path):
            ease = rung.ease / _RATIO
            yield (rung := _resolved(_lowered(rung.path, first * ease), ease))


def _lowered(path: Trajectory, ease: float, depth: int = 3) -> Trajectory:
    """One step along the tangent or, if that fails, two shorter ones."""
    system, own = path.system, _ease(path)
    change = _eased(system, own * (1 - 1e-4)).residual(path.u, 1.0) - system.residual(path.u, 1.0)
    guess = path.u - system.jacobian(path.u, 1.0).solve(change) * (1 - ease / own) / 1e-4
    try:
        return solved_on(_eased(system, ease).path(guess), _ACCURACY)
    except Lost:
        if not depth:
            raise
    return _lowered(_lowered(path, np.sqrt(own * ease), depth - 1), ease, depth - 1)


def _resolved(path: Trajectory, ease: float) -> _Rung:
    """An error in the switching function is magnified by 1/ease in the control, so the mesh must keep pace."""
    roughness = min((0.2 if path.system.target.space.spec.domain else 2e-3) * ease**0.75, 1e-2)
    path = smooth(path, roughness, min(1e-4, 3e-3 * np.sqrt(ease)), _ACCURACY)
    path, found = with_switches(path, _ACCURACY, 1e-2)
    # Rounding makes a control flicker as it leaves a bound.
    steady = {name: rows[np.diff(rows[:, 0], append=np.inf) > 1e-10 * rows[:, 0]] for name, rows in found.items()}
    return _Rung(path, steady, ease)


def _affordable(path: Trajectory) -> bool:
    elements = path.system.mesh.elements
    return elements < _MOST_ELEMENTS and fits(path.system.target.space, 4 * elements)


def _ease(path: Trajectory) -> float:
    return path.system.target.galerkin.parameters[EASE]


def _eased(system: PathSystem, ease: float) -> PathSystem:
    space = with_values(system.target.space, {EASE: ease})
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
