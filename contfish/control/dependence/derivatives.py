"""The derivatives of a canonical path: of its value, its first controls, and the times of its switches.

By the implicit function theorem, from one factorization of the boundary-value problem's Jacobian: du/dq = −F_u⁻¹ F_q.
What is reported is then differenced along that tangent, so no path is solved at another parameter.
"""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from contfish.bvp.mesh import TimeMesh
from contfish.continuation.system import Rejected
from contfish.control.dependence import tails
from contfish.control.dependence.restoring import Start, at_parameters
from contfish.control.infinite.accuracy import with_switches
from contfish.control.paths.finite import FiniteHorizonTrajectory, tied_system
from contfish.control.paths.remeshing import Lost, fits, solved_on
from contfish.control.paths.switches import switches
from contfish.control.paths.system import PathSystem, Trajectory
from contfish.control.targets.saddle import NoSaddle, Unsteerable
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


class PathTangents:
    """The linearization of a path whose controls follow from their laws."""

    def __init__(self, path: Trajectory, start: Start, reported: Mapping[str, np.ndarray], tied: bool) -> None:
        """`reported` has the times of each control's switches. A `tied` path has neither a horizon nor a target.

        It raises Lost if the path cannot be solved again, or Unprolonged.
        """
        galerkin = path.system.target.galerkin
        spec, self._parameters = galerkin.space.spec, galerkin.parameters
        self._path, self._start = _polished(path), start
        if tied:
            self._path = tails.prolonged(self._path, _left, _longer)
        self._step = min(_STEP, _WITHIN_RAMP * self._parameters.get(REGULARIZATION, 1.0))
        self._jacobian = self._path.system.jacobian(self._path.u, 1.0)
        # A region's path lies in a basis that need not hold its tangents, to which only the value is blind.
        self._controls = [] if spec.region else list(spec.controls)
        self._switches = self._located(self._path)
        self._nearest = {
            name: np.abs(rows[:, :1] - reported[name]).argmin(axis=1)
            for name, rows in self._switches.items()
            if name in reported
        }
        """For each switch of the discrete path, the reported one. Both ends of a linear control's ramp have one."""
        self._counts = {name: len(reported[name]) for name in self._nearest}
        self.names = list(self._quantities(self._path))

    @np.errstate(all="ignore")
    def derivatives(self, name: str) -> dict[str, float]:
        """It raises Rejected where the path has none."""
        path, value, systems = self._path, self._parameters[name], {0.0: self._path.system}

        def system_at(change: float) -> PathSystem:
            if change not in systems:
                try:
                    systems[change] = at_parameters(path.system, {name: value + change}, self._start)
                except (NoSaddle, Unsteerable):
                    raise Rejected from None
            return systems[change]

        step = (value + self._step * typical(value)) - value
        tangent = -self._jacobian.solve(slope(lambda h: system_at(h).residual(path.u, 1.0), step, bool(value)))
        slopes = slope(
            lambda h: np.array([*self._quantities(system_at(h).path(path.u + h * tangent)).values()]), step, bool(value)
        )
        return {key: float(each) + 0.0 for key, each in zip(self.names, slopes, strict=True)}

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
    """With a linear control, the Lagrangian: the value, less what the states' equations miss, priced at the costates.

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
    """A stock that is gone keeps its rigid spring."""
    assert isinstance(path, FiniteHorizonTrajectory)
    old, mesh = path.system.target, TimeMesh(tails.longer_breaks(path.system.mesh.breaks, factor))
    rows = tails.extrapolated(path.at, old.horizon)
    gone = old.stiffness * np.abs(path.end - old.galerkin.bounds[0][old.states]) < 1e-3 * np.abs(path.end_costates)
    system = tied_system(old.space, old.initial, mesh, rows(mesh.breaks), gone).on(mesh)
    system.target.pivots = _early_sizes(path) if old.pivots is None else old.pivots
    u = rows(system.mesh.times).ravel()
    for _ in range(_NEWTON_STEPS):  # the engine's test is relative to each field's greatest size, which comes last
        u = u - (step := system.jacobian(u, 1.0).solve(system.residual(u, 1.0)))
        if (np.abs(step) <= _CONVERGED * (np.abs(u) + system.path(u).scale)).all():
            early = np.linspace(0, old.horizon / 10, 10)
            return system.path(u) if system.path(u).apart(path, early) < _SAME_PATH else None
    return None


def _early_sizes(path: Trajectory) -> np.ndarray:
    sizes = np.abs(path.rows[path.system.mesh.times <= path.system.mesh.horizon / 10]).max(axis=0)
    return np.where(sizes > 0, sizes, path.sizes)


def _polished(path: Trajectory) -> Trajectory:
    """Solved to rounding. The mesh of an ODE is refined too, unless it is made for a linear control's ramps."""
    space, mesh = path.system.target.space, path.system.mesh
    if not (space.spec.domain or REGULARIZATION in space.spec.parameters) and fits(space, _PARTS * mesh.elements):
        with suppress(Lost):
            return with_switches(solved_on(path, _ACCURACY, mesh.divided(_PARTS)), _ACCURACY, 1e-5)[0]
    return solved_on(path, 1e-9)
