"""The kinds of curve, and the Follower of each."""

from collections.abc import Mapping
from functools import cache
from typing import TYPE_CHECKING, Any

from contfish.api.inputs import sources
from contfish.api.inputs.model import Model
from contfish.api.inputs.sources import Source, is_discrete
from contfish.api.problems import cycles
from contfish.api.problems.cycles import cycle_follower
from contfish.api.problems.linear_cycles import is_linear
from contfish.api.problems.steady import steady_problem, within
from contfish.continuation.curves.following import Follower
from contfish.continuation.curves.plane import ParameterPlane
from contfish.continuation.parameter import Range
from contfish.continuation.system import Problem
from contfish.errors import InputError, suggestion
from contfish.model.switching import On, switches
from contfish.records import BranchRecord, PointKind
from contfish.singular.rewriting import is_spread, linear_controls
from contfish.steady.curves.follower import SteadyFollower
from contfish.steady.curves.problem import CurveProblem
from contfish.steady.equations import Equations

if TYPE_CHECKING:
    from contfish.connections.following import ConnectionFollower

OF_STATES = (PointKind.FOLD, PointKind.HOPF)
OF_CYCLES = (PointKind.CYCLE_FOLD, PointKind.PERIOD_DOUBLING, PointKind.TORUS)
CONNECTIONS = (PointKind.HOMOCLINIC, PointKind.HETEROCLINIC)
IN_PERIODS = (PointKind.FOLD, PointKind.PERIOD_DOUBLING, PointKind.TORUS)

_LARGEST = 60  # unknowns of a connecting orbit at one time. Its blocks are dense, so the cost is cubic in them


def of_steady_states(source: Source, follow: str) -> bool:
    """Whether the curve's points are steady states, or the fixed points of a model in periods."""
    return follow in OF_STATES or is_discrete(source)


def check_kind(source: Source, follow: Any) -> None:
    """Refuse a kind that is unknown, or that this model cannot have."""
    kinds = IN_PERIODS if is_discrete(source) else (*OF_STATES, *OF_CYCLES, *CONNECTIONS)
    if follow not in kinds:
        among = "a model with next has" if is_discrete(source) else "expected"
        advice = suggestion(str(follow), kinds)
        raise InputError(f"follow: {among} {', '.join(kinds[:-1])} or {kinds[-1]}, not {follow!r}.{advice}")
    if isinstance(source, Model) and follow in OF_STATES and is_spread(source.spec):
        raise InputError(
            f"{source.spec.source}: curves are not supported for a linear control that acts all over a domain, since "
            "its zones are known to a few digits only. Give it a small quadratic cost."
        )
    if isinstance(source, Model) and source.spec.constraints and (follow not in OF_STATES or is_linear(source)):
        raise InputError(
            f"{source.spec.source}: under [constraints], curve takes only fold and hopf, and no linear control."
        )
    if follow in OF_CYCLES and not is_discrete(source) and is_linear(source):
        raise InputError(
            f"{sources.place_of(source)}: curves of cycles are not supported with a linear control, whose multipliers "
            "are 0 and ∞. Give it a small quadratic cost."
        )
    if follow in CONNECTIONS and (cause := _against_connections(source)):
        raise InputError(f"{sources.place_of(source)}: {follow} orbits are not supported {cause}.")


def default_tolerance(source: Source, follow: str) -> float:
    return sources.STEADY_TOLERANCE if of_steady_states(source, follow) else cycles.TOLERANCE


def follower_for(source: Source, follow: str, plane: ParameterPlane, tolerance: float) -> Follower:
    if isinstance(source, Model) and is_discrete(source):
        from contfish.api.problems.periods import fixed_point_follower

        return fixed_point_follower(source, follow, plane, tolerance)
    if follow in OF_CYCLES:
        return cycle_follower(source, follow, plane, tolerance, steady_follower(source, PointKind.HOPF, plane))
    if follow in CONNECTIONS:
        return connection_follower(source, follow, plane, tolerance)
    return steady_follower(source, follow, plane, tolerance)


def plane_of(ranges: Mapping[str, tuple[float, float]], at: Mapping[str, tuple[float, ...]]) -> ParameterPlane:
    """The first of the ranges is that of its p."""
    return ParameterPlane(next(iter(ranges)), {name: Range(*ends) for name, ends in ranges.items()}, at)


def curve_problem(record: BranchRecord, source: Source, name: str, limits: Range) -> Problem:
    """The Problem that a finished curve solves, with the named parameter as its p."""
    settings = record.origin.settings
    plane = plane_of({**settings["ranges"], name: (limits.low, limits.high)}, {})
    return follower_for(source, settings["follow"], plane, settings["tolerance"]).along(record.points, name)


def connection_follower(source: Source, follow: str, plane: ParameterPlane, tolerance: float) -> "ConnectionFollower":
    from contfish.connections.following import ConnectionFollower

    hopf = steady_follower(source, PointKind.HOPF, plane)
    return ConnectionFollower(follow, plane, hopf.steady, hopf, tolerance)


def steady_follower(
    source: Source, follow: str, plane: ParameterPlane, tolerance: float | None = None
) -> SteadyFollower:
    steady = cache(lambda name: steady_problem(source, name, None, tolerance))
    if isinstance(source, Equations):
        return SteadyFollower(follow, plane, steady, CurveProblem)
    from contfish.singular.curves import SingularCurve, for_curve
    from contfish.steady.curves.models import ModelCurve

    if linear_controls(source.spec):
        # A parameter that is 0 and does not vary is written out of a linear control's switching function.
        varying = source.with_parameters({name: within(name, r)[name] for name, r in plane.ranges.items()})
        steady = cache(lambda name: for_curve(steady_problem(varying, name, None, tolerance), follow))
        return SteadyFollower(follow, plane, steady, SingularCurve)
    return SteadyFollower(follow, plane, steady, ModelCurve)


def _against_connections(source: Source) -> str | None:
    count = len(source.guess) if isinstance(source, Equations) else len(source.spec.unknowns)
    if count > _LARGEST:
        return f"for more than {_LARGEST} unknowns, and it has {count}"
    if isinstance(source, Equations):
        return None
    spec = source.spec
    causes = {
        "on a domain. Write a travelling wave as an ODE in its moving frame": spec.domain,
        "under a forcing, which leaves no saddles to connect": spec.depends_on_time,
        "with a linear control, which makes the flow jump. Give it a small quadratic cost": linear_controls(spec),
        "where a rate jumps with the states": any(On.STATES in each.on and each.jump for each in switches(spec)),
        "where a state has a mass": any(state.mass is not None for state in spec.states.values()),
    }
    return next((cause for cause, holds in causes.items() if holds), None)
