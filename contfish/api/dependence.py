"""How a stored path is posed again, for its derivatives and for the times between and beyond its samples."""

from collections.abc import Mapping

from contfish.api.deadlines import space_for
from contfish.control.bvp.system import Trajectory
from contfish.control.dependence.restoring import EASING, Start, restored, stored_space, stored_start
from contfish.control.targets.saddle import NoSaddle, Unsteerable
from contfish.errors import ComputationError
from contfish.model.model import Model
from contfish.records import PathRecord
from contfish.singular.rewriting import linear_controls
from contfish.space.discretization import Galerkin
from contfish.space.initial import Initial, Profile


def lack_of_solution(record: PathRecord, model: Model) -> str | None:
    """Why a path cannot be posed as a boundary-value problem again, if it cannot."""
    spec = model.spec
    if record.kind not in ("canonical", "optimal"):
        return "it is no optimal or canonical path"
    if not record.reached:
        return record.reason
    if "direct" in record.measures:
        return "it is the rival's policy, and no canonical path"
    if spec.discrete or spec.constraints or spec.has_moving_discount or (spec.objective and spec.objective.earliest):
        return "that is not supported yet with `next`, [constraints], a chosen horizon or a discount that changes"
    if "breaks" not in record.arrays or (linear_controls(spec) and EASING not in record.arrays):
        return "it was stored without its discrete solution"
    return None


def solution_of(record: PathRecord, model: Model) -> tuple[Trajectory, Start]:
    """The path on its own meshes, and its start. An expression there follows the parameters, and data stay."""
    method, given = record.origin.settings.get("method"), record.origin.settings["start"]
    space = stored_space(record, space_for(model, method, linear=True))
    kept = dict(zip(model.spec.states, stored_start(record, space), strict=True))
    given = given if isinstance(given, Mapping) else dict.fromkeys(kept, "data")
    data = {name for name, value in given.items() if value == "data" or str(value).startswith("@")}

    def start(galerkin: Galerkin) -> Initial:
        def profile(name: str) -> Profile:
            written = model.coefficient(given[name], "start") if name in given else model.spec.states[name].initial
            return Profile.of_expression(galerkin, written) if written else kept[name]

        return Initial([kept[name] if name in data else profile(name) for name in kept])

    try:
        return restored(record, space, start(space.at({}))), start
    except (NoSaddle, Unsteerable):
        raise ComputationError(f"{record.label}: its target cannot be solved again on the path's mesh.") from None
