"""The cycles of a model or of Equations, posed as a Problem."""

from dataclasses import replace
from functools import cache

from contfish.api.inputs import sources
from contfish.api.inputs.model import Model
from contfish.api.inputs.sources import Source, is_discrete
from contfish.api.problems.linear_cycles import is_linear, smoothed_problem
from contfish.api.problems.steady import discretized, within
from contfish.continuation.curves.following import Follower
from contfish.continuation.curves.plane import ParameterPlane
from contfish.continuation.parameter import Range
from contfish.continuation.system import Problem
from contfish.errors import InputError
from contfish.periodic.accuracy import first_mesh
from contfish.periodic.curves.following import CycleFollower
from contfish.periodic.flow import EquationsFlow, VectorField
from contfish.periodic.problem import CycleProblem
from contfish.periodic.system import CycleSettings
from contfish.records import BranchRecord
from contfish.steady.equations import Equations, EquationsProblem

TOLERANCE = 1e-5


def cycle_problem(record: BranchRecord, source: Source, name: str, limits: Range) -> Problem:
    """The Problem that restores the points of a branch of cycles."""
    if is_discrete(source):
        from contfish.api.problems.periods import periodic_problem

        return periodic_problem(source, name, limits)
    return posed_cycles(source, CycleSettings(name, limits, record.origin.settings["tolerance"]))


def cycle_follower(source: Source, follow: str, plane: ParameterPlane, tolerance: float, hopf: Follower) -> Follower:
    """What `curve` follows a fold of cycles, a period doubling or a torus point with.

    Such a curve may end on a Hopf curve, which `hopf` follows.
    """
    posed = cache(lambda name: posed_cycles(source, CycleSettings(name, plane.ranges[name], tolerance)))
    return CycleFollower(follow, plane, posed, hopf)


def posed_cycles(source: Source, settings: CycleSettings) -> CycleProblem:
    """The Problem on its first meshes. It serves to restore points, each of which brings its own meshes and phase."""
    if is_linear(source):
        return smoothed_problem(source, settings)
    flow = flow_of(source, settings)
    check_size(flow, source)
    return CycleProblem(flow, first_mesh(flow), settings)


def flow_of(source: Source, settings: CycleSettings) -> VectorField:
    """The equations at the source's own parameters, on its first mesh."""
    name = settings.parameter
    if isinstance(source, Equations):
        return EquationsFlow(EquationsProblem(source, name), source.parameters[name])
    from contfish.periodic.families.forced import check_periodic
    from contfish.periodic.models import ModelFlow
    from contfish.steady import problem as spatial
    from contfish.steady.conserved.totals import totals_of

    spec = source.spec
    if spec.depends_on_time and not spec.period:
        raise InputError(f"{spec.source}: it depends on t but has no period. Give the forcing's as period = …")
    steady = spatial.Settings(settings.tolerance, True, name, settings.limits)
    space = discretized(source)
    totals = None if spec.domain else totals_of(space, within(name, settings.limits))
    flow = ModelFlow(spatial.ModelProblem(space, replace(steady, totals=totals)), source.parameters[name])
    if spec.period:
        check_periodic(flow)
    return flow


def check_size(flow: VectorField, source: Source) -> None:
    if excess := flow.excess:
        advice = " Use fewer elements, of a higher degree." if flow.mass is not None else ""
        raise InputError(f"{sources.place_of(source)}: it has {len(flow.fields):,} unknowns, and {excess}.{advice}")


def doubled_period(source: Source) -> Source:
    """The source of the cycles beyond a period doubling. A forced flow's have twice the forcing's period."""
    if not isinstance(source, Model) or source.spec.discrete or not source.spec.period:
        return source
    period = source.record().tables["period"]
    return Model(extends=source, period=f"2 * ({period})" if isinstance(period, str) else 2 * period, name=source.name)
