"""The derivatives of a canonical path: of its value, its first controls, and the times of its switches.

By the implicit function theorem, from one factorization of the boundary-value problem's Jacobian: du/dq = −F_u⁻¹ F_q.
What is reported is then differenced along that tangent, so no path is solved at another parameter.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache

import numpy as np

from contfish.bvp.mesh import TimeMesh
from contfish.continuation.failures import Failure
from contfish.continuation.system import Rejected, System
from contfish.control.dependence import tails
from contfish.control.dependence.restoring import Start, at_parameters
from contfish.control.infinite.accuracy import with_switches
from contfish.control.paths.finite import FiniteHorizonTrajectory, tied_system
from contfish.control.paths.remeshing import Lost, fits, full_steps, solved_on
from contfish.control.paths.switches import switches
from contfish.control.paths.system import PathSystem, Trajectory
from contfish.model.layout import REGULARIZATION
from contfish.space.outputs.quantities import Quantities
from contfish.steady.derivatives import slope, typical
from contfish.steady.problem import is_derived

_STEP = 1e-6  # relative. The tangent has a kink at each switch, which leaves an error of the step's own order.
_WITHIN_RAMP = 1e-2  # of the regularization: a longer step would move a linear control's ramp by its own width
_PARTS = 4  # of each time element of an ODE, since a derivative has one order less than the path
_ACCURACY = 1e-12
_SAME_PATH = 1e-2  # the most by which prolonging a path may move its early states, relative
_NEWTON_STEPS, _CONVERGED = 12, 1e-9  # for a path that is prolonged


Observables = Callable[[np.ndarray], dict[str, float]]
"""Maps the unknowns of a system to the quantities that are reported."""


class Tangents(ABC):
    """A solved boundary-value problem, linearized in its parameters."""

    def __init__(self, parameters: Mapping[str, float], u: np.ndarray, step: float) -> None:
        """`step` is that of the differences, relative."""
        self._parameters, self._u, self._step = parameters, u, step
        system, reading = self._own = self._posed({})
        self._jacobian, self.names = system.jacobian(u, 1.0), list(reading(u))

    @abstractmethod
    def _posed(self, changed: Mapping[str, float]) -> tuple[System, Observables]:
        """The problem with these parameters changed a little, and as many unknowns. Raises Rejected."""

    @np.errstate(all="ignore")
    def derivatives(self, name: str) -> dict[str, float]:
        """The derivative of each quantity in one parameter. Raises Rejected where there are none."""
        value, u = self._parameters[name], self._u
        posed = cache(lambda h: self._posed({name: value + h}) if h else self._own)
        step = (value + self._step * typical(value)) - value
        tangent = -self._jacobian.solve(slope(lambda h: posed(h)[0].residual(u, 1.0), step, bool(value)))
        slopes = slope(lambda h: np.array([*posed(h)[1](u + h * tangent).values()]), step, bool(value))
        return {key: float(each) + 0.0 for key, each in zip(self.names, slopes, strict=True)}


class PathTangents(Tangents):
    """The linearization of a path whose controls follow from their laws."""

    def __init__(self, path: Trajectory, start: Start, reported: Mapping[str, np.ndarray], tied: bool) -> None:
        """Linearize a path, whose switches were `reported` at these times. A `tied` one has no horizon or target.

        It raises Lost if the path cannot be solved again, or Unprolonged.
        """
        spec, parameters = path.system.target.space.spec, path.system.target.galerkin.parameters
        self._path, self._start = _polished(path), start
        if tied:
            self._path = tails.prolonged(self._path, _left, _longer)
        # A region's path lies in a basis that need not hold its tangents, to which only the value is blind.
        self._controls = [] if spec.region else list(spec.controls)
        self._nearest = {
            name: np.abs(rows[:, :1] - reported[name]).argmin(axis=1)
            for name, rows in self._located(self._path).items()
            if name in reported
        }
        """For each switch of the discrete path, the reported one. Both ends of a linear control's ramp have one."""
        self._counts = {name: len(reported[name]) for name in self._nearest}
        super().__init__(parameters, self._path.u, min(_STEP, _WITHIN_RAMP * parameters.get(REGULARIZATION, 1.0)))

    def _posed(self, changed: Mapping[str, float]) -> tuple[PathSystem, Observables]:
        try:
            system = at_parameters(self._path.system, changed, self._start) if changed else self._path.system
        except Lost:
            raise Rejected(Failure.TARGET) from None
        return system, lambda u: self._quantities(system.path(u))

    def _quantities(self, path: Trajectory) -> dict[str, float]:
        galerkin, first = path.system.target.galerkin, np.zeros(1)
        at_first = Quantities(galerkin, path.at(first), first).values(extremes=False)
        found = {"value": _value(path), **path.player_measures}
        found |= {f"{name}.initial": at_first[name][0] for name in self._controls}
        located = self._located(path) if self._nearest else {}
        for name, nearest in self._nearest.items():
            times = located[name][:, 0] if len(located.get(name, ())) == len(nearest) else np.nan * nearest
            for i in range(self._counts[name]):
                found[f"{name}.switch{i + 1}"] = times[nearest == i].mean() if i in nearest else np.nan
        return found

    @staticmethod
    def _located(path: Trajectory) -> dict[str, np.ndarray]:
        return switches(path.system.target.galerkin, path.at, path.system.mesh)


def _value(path: Trajectory) -> float:
    """The value or, with a linear control, the Lagrangian: less what the states' equations miss, at the costates.

    A steep ramp magnifies rounding in the control. That moves both terms alike, since the control maximizes H.
    """
    system, target = path.system, path.system.target
    if REGULARIZATION not in target.galerkin.parameters or not is_derived(target.space.spec):
        return path.value
    discount, missed = target.galerkin.discount, system.residual(path.u, 1.0).reshape(path.rows.shape)
    worths = (path.rows[:, target.costates] * missed[:, target.states]).sum(axis=1)
    value = path.value - target.galerkin.discount_factor(system.mesh.times) @ worths
    if isinstance(path, FiniteHorizonTrajectory) or not discount > 0:
        return float(value)
    resting = target.u[target.costates] @ target.galerkin.residual(target.u)[target.states]
    return float(value + target.galerkin.discount_factor(system.mesh.horizon) * resting / discount)


def _left(path: Trajectory) -> float:
    assert isinstance(path, FiniteHorizonTrajectory)
    times = path.system.mesh.times
    return tails.left_after(times, path.discounted(path.rows, times), path.system.target.galerkin.discount)


@np.errstate(all="ignore")
def _longer(path: Trajectory, factor: float) -> Trajectory | None:
    """The path with its horizon multiplied, if it can be solved. A stock that is gone keeps its rigid spring."""
    assert isinstance(path, FiniteHorizonTrajectory)
    old, mesh = path.system.target, TimeMesh(tails.longer_breaks(path.system.mesh.breaks, factor))
    rows = tails.extrapolated(path.at, old.horizon)
    gone = old.stiffness * np.abs(path.end - old.galerkin.bounds[0][old.states]) < 1e-3 * np.abs(path.end_costates)
    system = tied_system(old.space, old.initial, mesh, rows(mesh.breaks), gone).on(mesh)
    system.target.pivots = _early_sizes(path) if old.pivots is None else old.pivots
    # The engine's test is relative to each field's greatest size, which comes last.
    for u, step in full_steps(system, rows(system.mesh.times).ravel(), _NEWTON_STEPS):
        if (np.abs(step) <= _CONVERGED * (np.abs(u) + system.path(u).scale)).all():
            early = np.linspace(0, old.horizon / 10, 10)
            return system.path(u) if system.path(u).apart(path, early) < _SAME_PATH else None
    return None


def _early_sizes(path: Trajectory) -> np.ndarray:
    sizes = np.abs(path.rows[path.system.mesh.times <= path.system.mesh.horizon / 10]).max(axis=0)
    return np.where(sizes > 0, sizes, path.sizes)


def _polished(path: Trajectory) -> Trajectory:
    """The path solved to rounding. An ODE's mesh is refined too, unless it is made for a linear control's ramps."""
    space, mesh = path.system.target.space, path.system.mesh
    if not (space.spec.domain or REGULARIZATION in space.spec.parameters) and fits(space, _PARTS * mesh.elements):
        with suppress(Lost):
            return with_switches(solved_on(path, _ACCURACY, mesh.divided(_PARTS)), _ACCURACY, 1e-5)[0]
    return solved_on(path, 1e-9)
