"""A path's model on its mesh, and a stored path posed again: for its derivatives, its branch and its other times."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from contfish.api.inputs import sources
from contfish.api.inputs.initial import read_initial
from contfish.api.inputs.model import Model
from contfish.api.problems.steady import discretized
from contfish.constrained.rewriting import with_idle_controls
from contfish.continuation.failures import Failure
from contfish.continuation.parameter import Range
from contfish.continuation.system import Problem, Rejected
from contfish.control.arcs.conditions import Unresolved
from contfish.control.dependence.branch import Variation
from contfish.control.dependence.derivatives import PathTangents, Tangents
from contfish.control.dependence.junctions import JunctionTangents
from contfish.control.dependence.restoring import REGULARIZATION_KEY, Start, restored, stored_space, stored_start
from contfish.control.dependence.tails import Unprolonged
from contfish.control.direct.inequalities import is_on_controls
from contfish.control.direct.problem import ControlProblem
from contfish.control.finite import owners
from contfish.control.paths.remeshing import Lost
from contfish.control.paths.system import Trajectory
from contfish.errors import ComputationError, InputError, suggestion
from contfish.kernels.kernel import kernel_for
from contfish.model.expressions.rewriting import ZERO
from contfish.model.specification import Specification, State
from contfish.records import BranchRecord, PathKind, PathRecord
from contfish.records.path import switches
from contfish.singular.rewriting import linear_controls
from contfish.space.discretization import Discretization, Galerkin
from contfish.space.initial import Initial, Profile
from contfish.space.meshing import first_space
from contfish.steady.problem import is_derived

METHODS = ("coordinate-descent", "nash")


def space_for(model: Model, method: str | None, linear: bool = False) -> Discretization:
    """The model on its first mesh, with the equations that a method for a finite horizon solves."""
    if method is not None and method not in METHODS:
        advice = suggestion(str(method), METHODS) or f" There are: {', '.join(METHODS)}."
        raise InputError(f"method: unknown method {method!r}.{advice}")
    owned = owners.separately_owned(model.spec, method) if method else None
    space = discretized(model, linear)
    return Discretization(owned, space.mesh) if owned and method == "nash" else space


def constrained_space(model: Model) -> tuple[Discretization, bool]:
    """The model on its first mesh, and whether its Hamiltonian has a maximum without its constraints."""
    try:
        return discretized(model, linear=True), True
    except InputError:
        if not any(is_on_controls(model.spec, constraint) for constraint in model.spec.constraints.values()):
            raise
    idle = first_space(with_idle_controls(model.spec))
    return idle.of(model.spec, kernel_for(idle.spec)), False


def unposed_feature(spec: Specification) -> str | None:
    """A feature of a model by which its paths are solved as another problem, whose solution is not stored."""
    features = {
        "`next`": spec.discrete,
        "[constraints]": spec.constraints,
        "a chosen horizon": spec.objective and spec.objective.earliest,
        "a discount that changes": spec.has_moving_discount,
    }
    return next((feature for feature, present in features.items() if present), None)


def has_arcs(record: PathRecord, model: Model) -> bool:
    """Whether a path is one of an ODE that the equations of arcs can pose again, and that needs them."""
    spec = model.spec
    special = spec.constraints or linear_controls(spec) or (spec.objective and spec.objective.earliest)
    if not special or spec.domain or spec.discrete or spec.players or spec.has_moving_discount or not is_derived(spec):
        return False
    isolated = record.target is None or not (record.target.is_cycle or record.target.family)
    found = record.is_optimized and record.reached and not record.direct and record.has_value
    return found and isolated and not any(state.mass for state in spec.states.values())


def lack_of_solution(record: PathRecord, model: Model) -> str | None:
    """Why a path cannot be posed as a boundary-value problem again, if it cannot."""
    spec = model.spec
    if record.kind not in (PathKind.CANONICAL, PathKind.OPTIMAL):
        return "it is no optimal or canonical path"
    if not record.reached:
        return record.reason
    if record.direct:
        return "it is the policy of the direct search, and no canonical path"
    if feature := unposed_feature(spec):
        return f"its model has {feature}, for which that is not supported yet. Use sweep"
    if "breaks" not in record.arrays or (linear_controls(spec) and REGULARIZATION_KEY not in record.arrays):
        return "it was stored without its discrete solution"
    return None


def solution_of(record: PathRecord, model: Model) -> tuple[Trajectory, Start]:
    """The path on its own meshes, and its start."""
    space = stored_space(record, space_for(model, record.origin.settings.get("method"), linear=True))
    start = moving_start(record, model, space)
    try:
        return restored(record, space, start(space.at({}))), start
    except Lost as loss:
        raise ComputationError(f"{record.label}: it cannot be solved again, since {loss}.") from None


def path_tangents(record: PathRecord, model: Model, place: str) -> Tangents:
    """The linearization of a path. Linear controls whose arcs cannot be solved keep their regularization."""
    lack = lack_of_solution(record, model)
    try:
        if has_arcs(record, model):
            space = constrained_space(model)[0]
            space = space.of(model.spec, space.kernel)
            start = moving_start(record, model, space)
            try:
                return JunctionTangents(record, lambda changed: ControlProblem(g := space.at(changed), start(g)))
            except Unresolved as error:
                lack = lack and str(error)
        if lack:
            raise InputError(f"{place}: it has no derivatives, since {lack.rstrip('.')}.")
        times = {name: np.array([time for time, _ in rows]) for name, rows in switches(record).items()}
        tied = record.target is None and record.kind == PathKind.CANONICAL
        return PathTangents(*solution_of(record, model), times, tied)
    except Lost as loss:
        raise ComputationError(f"{place}: it has no derivatives, since it was not solved again: {loss}.") from None
    except Unprolonged:
        cause = "it has no target, and could not be followed until the rest of its value is negligible"
        raise ComputationError(f"{place}: it has no derivatives, since {cause}. Use sweep.") from None


def moving_start(record: PathRecord, model: Model, space: Discretization) -> Start:
    """A path's start at any parameters. An expression there follows them, and data stay."""
    given = record.origin.settings["start"]
    given = given if isinstance(given, Mapping) else dict.fromkeys(space.spec.states, "data")
    data = [name for name, value in given.items() if value == "data" or str(value).startswith("@")]
    kept = stored_start(record, space) if data else {}

    def start(galerkin: Galerkin) -> Initial:
        def profile(name: str, state: State) -> Profile:
            if name in data and name in kept:
                return kept[name]
            written = model.coefficient(given[name], "start") if name in given.keys() - data else state.initial
            return Profile.of_expression(galerkin, written or ZERO)

        return Initial([profile(name, state) for name, state in space.spec.states.items()])

    return start


def path_problem(record: BranchRecord, model: sources.Source, name: str, limits: Range) -> Problem:
    assert isinstance(model, Model)
    return variation(model, record.origin.settings, name, limits).restore(record.points[0])[0]


def variation(model: Model, settings: Mapping[str, Any], name: str, limits: Range) -> Variation:
    """What the paths of a branch with these settings share."""
    start = with_arrays(settings["start"])

    def initial(galerkin: Galerkin) -> Initial:
        try:
            return read_initial(model, galerkin, start)
        except InputError:
            raise Rejected(Failure.START) from None

    return Variation(space_for(model, settings["method"]), initial, name, limits, settings["tolerance"])


def start_of(record: PathRecord, model: Model) -> dict[str, Any]:
    """The start of a stored path or simulation, as a verb takes it."""
    return with_arrays(start_setting(record, model))


def with_arrays(start: Mapping[str, Any]) -> dict[str, Any]:
    return {state: np.array(value) if isinstance(value, list) else value for state, value in start.items()}


def start_setting(record: PathRecord, model: Model) -> dict[str, Any]:
    """A path's start, for a branch: an expression follows the parameters, and data are read off the path."""
    given = record.origin.settings["start"]
    given = (
        given if isinstance(given, Mapping) else {name: "data" for name in model.spec.states if name in record.series}
    )

    def stored(name: str) -> Any:
        if model.spec.domain:
            places = [record.profiles[axis] for axis in model.spec.domain.axes]
            return np.column_stack([*places, record.profiles[name][0]]).tolist()
        return float(record.series[name][0])

    return {
        name: stored(name) if value == "data" or str(value).startswith("@") else value for name, value in given.items()
    }
