"""A model with `next`, posed as the problems of its periodic points and of the curves of their bifurcations."""

from typing import cast

from contfish.api.inputs import sources
from contfish.api.inputs.model import Model
from contfish.api.problems.steady import steady_problem
from contfish.continuation.curves.plane import ParameterPlane
from contfish.continuation.parameter import Range
from contfish.discrete.curves import KINDS, MapFollower
from contfish.discrete.fixed_points import FixedPointProblem
from contfish.discrete.periodic_points import PeriodicPointProblem
from contfish.errors import InputError
from contfish.records import PointRecord
from contfish.singular.rewriting import linear_controls
from contfish.steady.base import SteadyProblem


def periodic_problem(model: sources.Source, name: str, limits: Range | None) -> PeriodicPointProblem:
    """The Problem of a map's periodic points. It serves to restore points, each of which brings its own period."""
    spec = cast(Model, model).spec
    if linear := linear_controls(spec):
        raise InputError(
            f"{spec.source}, controls.{linear[0][0]}: the Hamiltonian is linear in it, and periodic points are not "
            "supported yet for such a control. Use path, which finds best policies that pulse."
        )
    return PeriodicPointProblem(cast(FixedPointProblem, steady_problem(model, name, limits)))


def fixed_point_follower(model: Model, follow: str, plane: ParameterPlane, tolerance: float) -> MapFollower:
    """The Follower of the events of fixed points, and of periodic points."""
    if follow not in KINDS:
        raise InputError(f"follow: a model with `next` has curves of {', '.join(KINDS)} points, and not {follow!r}.")

    def steady(name: str, point: PointRecord) -> SteadyProblem:
        problem = periodic_problem(model, name, None) if point.is_cycle else steady_problem(model, name)
        return problem.restore(point)[0]

    return MapFollower(follow, plane, steady)
