"""A stored path as a solution of its boundary-value problem again, and that problem at other parameters."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from contfish.bvp.mesh import LAST, TimeMesh
from contfish.control.infinite.coarse import target_on
from contfish.control.paths.finite import RIGID, FiniteHorizon, tied_system
from contfish.control.paths.system import PathSystem, Trajectory
from contfish.control.spaces.kinds import spaces_for
from contfish.control.targets.cycle import Cycle
from contfish.control.targets.saddle import NoSaddle
from contfish.model.expressions.tree import Number
from contfish.records import PathRecord, PointRecord
from contfish.space.discretization import Discretization, Galerkin
from contfish.space.error.resolution import stored_mesh
from contfish.space.initial import Initial, Profile
from contfish.space.parameters import with_values

REGULARIZATION_KEY = "easing"
"""The array of a path with linear controls that holds the parameters which the solver added."""

Start = Callable[[Galerkin], Initial]
"""Gives the start at a model's parameters, which it may follow."""

_ON_BOUND = 1e-6  # of a state's size
_GONE = 1e-8  # the same, for one that has been used up for some time and does not just decay


def stored_space(record: PathRecord | PointRecord, space: Discretization) -> Discretization:
    """The discretization on which a path was solved. `space` is its model on any mesh."""
    added = [name for name in space.spec.parameters if name not in record.parameters]
    space = with_values(space, dict(zip(added, record.arrays.get(REGULARIZATION_KEY, ()), strict=True)))
    space = space.on(stored_mesh(record.arrays))
    return spaces_for(space).holding(space, record.arrays["solution"])


def stored_start(record: PathRecord, space: Discretization) -> dict[str, Profile]:
    """The states at t = 0, from the equations of the first element: M (v(h) − v(0)) = ∫F dt."""
    galerkin = space.at({})
    if not space.spec.domain:
        firsts = {name: Number(float(record.series[name][0])) for name in space.spec.states if name in record.series}
        return {name: Profile.of_expression(galerkin, value) for name, value in firsts.items()}
    first, rows = TimeMesh(record.arrays["breaks"][:2]), space.restricted(record.arrays["solution"][:3])
    change = first.weights @ galerkin.residuals(rows, first.times)
    nodal = galerkin.nodal((LAST @ rows - (galerkin.mass.solve(change) if galerkin.mass else change))[None])[0]
    return {name: Profile.of_solution(space.mesh, nodal[:, i]) for i, name in enumerate(space.spec.states)}


def restored(record: PathRecord, space: Discretization, initial: Initial) -> Trajectory:
    """A stored path as a solution of its system. `space` is the `stored_space`."""
    mesh, rows = TimeMesh(record.arrays["breaks"]), space.restricted(record.arrays["solution"])
    if record.target is None:
        return _to_horizon(record, space, initial, mesh).path(rows.ravel())
    return PathSystem(target_on(space, record.target, initial), initial, mesh).path(rows.ravel())


def at_parameters(system: PathSystem, changed: Mapping[str, float], start: Start) -> PathSystem:
    """A system at nearby parameters, with as many time elements.

    They stretch with a horizon, a period, or a jump in t. It raises NoSaddle if the target does not persist.
    """
    space, old, mesh = with_values(system.target.space, changed), system.target, system.mesh
    initial = start(galerkin := space.at({}))
    if isinstance(old, FiniteHorizon):
        end = old.at(galerkin, initial)
        return end.posed(_stretched(mesh, old.anchors, end.anchors))
    target = old.on(space)
    if isinstance(old, Cycle) and old.forced:
        laps = np.arange(round(mesh.horizon / old.period))
        mesh = _stretched(mesh, _forced_times(old, laps), _forced_times(target, laps))
    return PathSystem(target, initial, mesh)


def _forced_times(cycle: Cycle, laps: np.ndarray) -> np.ndarray:
    """The ends of these periods, and the switches within them."""
    return cycle.period * np.append(laps[:, None] + np.union1d(0.0, cycle.orbit.flow.switches), len(laps))


def _stretched(mesh: TimeMesh, anchors: np.ndarray, moved: np.ndarray) -> TimeMesh:
    if len(anchors) != len(moved):
        raise NoSaddle("a jump in time has entered or left the span of the path")
    return TimeMesh(np.interp(mesh.breaks, anchors, moved))


def _to_horizon(record: PathRecord, space: Discretization, initial: Initial, mesh: TimeMesh) -> PathSystem:
    """The system of a path without a target. It holds a state that ends on a bound, and ties an endless path."""
    if "stiffness" in record.arrays:
        return FiniteHorizon(space.at({}), initial).pulling(record.arrays["stiffness"]).posed(mesh)
    spec, nodal, bounds = space.spec, record.arrays["solution"], space.at({}).bounds
    assert spec.objective is not None
    end, sizes = np.tensordot(LAST, nodal[-3:], 1).mean(axis=0), np.abs(nodal).max(axis=(0, 1)) + 1e-300
    low, high = (np.abs(end - bound)[: space.states] < _ON_BOUND * sizes[: space.states] for bound in bounds)
    if not spec.objective.horizon:
        gone = low & (np.abs(nodal[-9:, 0] - bounds[0]).max(axis=0) < _GONE * sizes)[: space.states]
        return tied_system(space, initial, mesh, np.array([sizes, end]), gone)
    states = {
        name: replace(state, final=state.final or (state.min if low[i] else state.max if high[i] else None))
        for i, (name, state) in enumerate(spec.states.items())
    }
    stiffness = RIGID * sizes[space.states :].reshape(-1, space.states).max(axis=0) / sizes[: space.states]
    held = space.of(replace(spec, states=states), space.kernel)
    return FiniteHorizon(held.at({}), initial).pulling(stiffness).posed(mesh)
