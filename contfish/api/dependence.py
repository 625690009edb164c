"""How a stored path is posed again, for its derivatives and for the times between and beyond its samples."""

from collections.abc import Mapping

from contfish.api.deadlines import space_for
from contfish.control.dependence.restoring import EASING, Start, restored, stored_space, stored_start
from contfish.control.paths.system import Trajectory
from contfish.control.targets.saddle import NoSaddle, Unsteerable
from contfish.errors import ComputationError
from contfish.model.expressions.rewriting import ZERO
from contfish.model.model import Model
from contfish.model.specification import Specification, State
from contfish.records import PathRecord
from contfish.singular.rewriting import linear_controls
from contfish.space.discretization import Galerkin
from contfish.space.initial import Initial, Profile


def unposed_feature(spec: Specification) -> str | None:
    """One with which paths are solved as another problem, whose solution is not stored."""
    features = {
        "`next`": spec.discrete,
        "[constraints]": spec.constraints,
        "a chosen horizon": spec.objective and spec.objective.earliest,
        "a discount that changes": spec.has_moving_discount,
    }
    return next((feature for feature, present in features.items() if present), None)


def lack_of_solution(record: PathRecord, model: Model) -> str | None:
    """Why a path cannot be posed as a boundary-value problem again, if it cannot."""
    spec = model.spec
    if record.kind not in ("canonical", "optimal"):
        return "it is no optimal or canonical path"
    if not record.reached:
        return record.reason
    if "direct" in record.measures:
        return "it is the rival's policy, and no canonical path"
    if feature := unposed_feature(spec):
        return f"its model has {feature}, for which that is not supported yet. Use sweep"
    if "breaks" not in record.arrays or (linear_controls(spec) and EASING not in record.arrays):
        return "it was stored without its discrete solution"
    return None


def solution_of(record: PathRecord, model: Model) -> tuple[Trajectory, Start]:
    """The path on its own meshes, and its start. An expression there follows the parameters, and data stay."""
    method, given = record.origin.settings.get("method"), record.origin.settings["start"]
    space = stored_space(record, space_for(model, method, linear=True))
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

    try:
        return restored(record, space, start(space.at({}))), start
    except (NoSaddle, Unsteerable):
        raise ComputationError(f"{record.label}: its target cannot be solved again on the path's mesh.") from None
