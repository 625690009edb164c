"""Continuation of a path in the regularization ε of its linear controls, towards 0.

Each jump of a control becomes a ramp, as under a small quadratic cost (Bertrand and Epenoy 2002). The path at one ε is
a rung. The next is predicted along the tangent, on a time mesh that moves with the ramps.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np

from contfish.bvp.mesh import TimeMesh
from contfish.continuation.tightening import Tightening
from contfish.control.bangbang.extrapolation import INSTANT, Switches
from contfish.control.infinite.accuracy import smooth, with_switches
from contfish.control.paths.finite import FiniteHorizon
from contfish.control.paths.remeshing import Lost, fits, full_steps, near
from contfish.control.paths.switches import switches
from contfish.control.paths.system import PathSystem, Trajectory
from contfish.model.layout import REGULARIZATION
from contfish.space.outputs.quantities import Quantities
from contfish.space.parameters import with_values

RATIO = 4.0
"""The ratio of ε from one rung to the next."""
ACCURACY = 1e-9

_MOST_RUNGS = 16  # ε is then 2e-10 of the first; below that a ramp is lost in rounding
_MOST_STEPS = 120
_MOST_ELEMENTS = 2500
_MOST_WASTED = 6000  # time elements, in all the steps that failed
_NUDGE = 1e-4  # the relative change of ε for the tangent, by differences
_RUSH = 10.0  # states rush if they would move by this many times their size within the horizon
_ITERATIONS = 15
_ASTRAY = 0.5  # a path this far from its guess may be another one


@dataclass(frozen=True)
class Rung:
    """A path at one ε."""

    path: Trajectory
    switches: Switches
    epsilon: float
    """ε, relative to that of the first rung."""

    @cached_property
    def hamiltonian(self) -> float:
        """The Hamiltonian, just after any impulse at the start."""
        target, start = self.path.system.target, np.array([INSTANT / pace(self.path)])
        if target.space.spec.is_game:  # the players' Hamiltonians bear no such relation to their values
            return 0.0
        rows = self.path.at(start)
        rates = target.galerkin.residuals(rows, start)[0, target.states]
        return float(Quantities(target.galerkin, rows, start).objective[0] + rows[0, target.costates] @ rates)

    @cached_property
    def tangent(self) -> tuple[np.ndarray, np.ndarray]:
        """−ε ∂/∂ε of the unknowns and of the breaks, on a time mesh that moves with the ramps.

        The ramp of a jump may move by more than its width. On a fixed mesh it would fall between two Gauss points.
        """
        system, u = self.path.system, self.path.u
        steeper = _scaled_epsilon(system, 1 - _NUDGE)
        residual, factors = system.residual(u, 1.0), system.jacobian(u, 1.0)
        change = -factors.solve(steeper.residual(u, 1.0) - residual)
        nudged, breaks = steeper.path(u + change), system.mesh.breaks
        anchors = system.target.anchors if isinstance(system.target, FiniteHorizon) else breaks[[0, -1]]
        moved = switches(steeper.target.galerkin, nudged.at, system.mesh)
        moves = _orderly(breaks, _with_ramps(breaks, anchors, self.switches, moved))
        moves = moves + _orderly(breaks, _with_impulses(self.path, nudged) * ~np.isin(breaks, anchors) * (moves == 0))
        if moves.any():
            change = -factors.solve(_moved(steeper, moves).residual(u, 1.0) - residual)
        return change / _NUDGE, moves / _NUDGE


def ladder(path: Trajectory, local_error: float) -> Iterator[Rung]:
    """Ever less regularized paths, while they can be solved and afforded. `local_error` is the aim of the first."""
    yield (rung := _resolved(path, 1.0, local_error))
    stages, wasted = Tightening(shortest=0.007, growth=1.2, goal=_MOST_RUNGS, whole=True), 0
    for ahead in islice(stages, _MOST_STEPS // 4 if path.system.target.space.spec.domain else _MOST_STEPS):
        if wasted > _MOST_WASTED or not affordable(rung.path):
            return
        try:
            rung = _resolved(_steeper(rung, RATIO**-ahead / rung.epsilon), RATIO**-ahead, local_error)
        except Lost:  # a shorter step may do
            wasted += rung.path.system.mesh.elements
            continue
        stages.accept()
        if ahead % 1 == 0:
            yield rung


def affordable(path: Trajectory) -> bool:
    elements = path.system.mesh.elements
    return elements < _MOST_ELEMENTS and fits(path.system.target.space, 4 * elements)


def pace(path: Trajectory) -> float:
    """The inverse of the time that matters to a path's value."""
    return max(path.system.target.galerkin.discount, 1 / path.system.mesh.horizon)


@np.errstate(all="ignore")
def _steeper(rung: Rung, factor: float) -> Trajectory:
    """The path with ε multiplied by a factor, from a step along the tangent. Raises Lost."""
    slope, moves = rung.tangent
    system = _moved(_scaled_epsilon(rung.path.system, factor), (1 - factor) * moves)
    guess = system.path(rung.path.u + (1 - factor) * slope)
    if (solution := near(guess, ACCURACY)) is not None:
        return system.path(solution)
    for u, step in full_steps(system, guess.u, _ITERATIONS):
        if not np.abs((u - guess.u) / guess.scale).max() < _ASTRAY:
            break
        if np.abs(step / guess.scale).max() < ACCURACY:
            return system.path(u)
    raise Lost("Newton's method does not converge as the ramps of its linear controls grow steeper")


def _resolved(path: Trajectory, epsilon: float, local_error: float) -> Rung:
    """The rung on a mesh that keeps pace with ε: an error in the switching function grows by 1/ε in the control."""
    path = smooth(path, min(local_error * epsilon**0.75, 1e-2), min(1e-4, 3e-3 * np.sqrt(epsilon)), ACCURACY)
    path, found = with_switches(path, ACCURACY, 1e-2)
    return Rung(path, found, epsilon)


def _with_ramps(breaks: np.ndarray, anchors: np.ndarray, before: Switches, after: Switches) -> np.ndarray:
    """How far each break moves to keep pace with the ramps between two bounds. Anchors and other switches stay."""
    shifts: dict[float, float] = {}
    for name, rows in before.items():
        (times, regimes), moves = rows.T, np.zeros(len(rows))
        if name in after and np.array_equal(after[name][:, 1], regimes):
            moves = after[name][:, 0] - times
            ramps = (regimes[:-1] == 0) & (np.diff(moves) < -0.5 * _NUDGE * np.diff(times))
            moves *= np.append(ramps, False) | np.append(False, ramps)
        shifts |= dict(zip(times.tolist(), moves.tolist(), strict=True))
    knots, moves = np.array(sorted((shifts | dict.fromkeys(anchors.tolist(), 0.0)).items())).T
    return np.interp(breaks, knots, moves)


def _with_impulses(path: Trajectory, nudged: Trajectory) -> np.ndarray:
    """How far each break moves to keep its states, where those rush because a control is far from a distant bound."""
    mesh, sizes = path.system.mesh, path.sizes[path.system.target.states]
    rates = np.gradient(path.states_at_breaks / sizes, mesh.breaks, axis=0)
    change = (nudged.states_at_breaks - path.states_at_breaks) / sizes
    return -(change * rates).mean(axis=1) / ((rates**2).mean(axis=1) + (_RUSH / mesh.horizon) ** 2)


def _orderly(breaks: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """The moves of the breaks, or none if an element would shrink to nothing within one rung."""
    return moves * (np.diff(moves) / _NUDGE * (1 - 1 / RATIO) > -0.95 * np.diff(breaks)).all()


def _scaled_epsilon(system: PathSystem, factor: float) -> PathSystem:
    epsilon = factor * system.target.galerkin.parameters[REGULARIZATION]
    return system.in_space(with_values(system.target.space, {REGULARIZATION: epsilon}))


def _moved(system: PathSystem, moves: np.ndarray) -> PathSystem:
    """The system with its breaks moved. It keeps them all, however close one comes to an anchor."""
    return replace(system, mesh=TimeMesh(system.mesh.breaks + moves))
