"""The derivatives of points and paths with respect to the parameters."""

import math
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any, cast

from contfish.api.inputs import arguments, sources
from contfish.api.inputs.model import Model
from contfish.api.inputs.sources import Source
from contfish.api.problems.steady import steady_problem
from contfish.continuation.parameter import Range
from contfish.continuation.system import Rejected
from contfish.errors import ComputationError, InputError
from contfish.model.expressions.tree import names
from contfish.records import BranchKind, BranchRecord, Origin, PathRecord, PointKind, PointRecord
from contfish.singular.rewriting import linear_controls
from contfish.steady import derivatives as steady
from contfish.steady.base import SteadyProblem

Slopes = dict[str, float]
"""By quantity."""

_NEAR = 1e-3  # the relative range of a parameter in which a cycle's problem is posed
_DEGENERATE = (PointKind.CUSP, PointKind.BOGDANOV_TAKENS, PointKind.BAUTIN, PointKind.ZERO_HOPF, PointKind.DOUBLE_HOPF)


def of_point(point: PointRecord, origin: Origin, branch: BranchRecord | None, source: Source, parameter: Any) -> Any:
    """A point's derivatives in one parameter or, without one, in each. `source` has the point's parameters."""
    place = point.label or "derivatives"
    kind = point.kind if point.is_critical else origin.settings.get("follow", PointKind.REGULAR)
    if point.is_cycle and kind == PointKind.REGULAR:
        return _of_cycle(point, origin, source, parameter)
    if "t" in point.profiles or "solution" not in point.arrays or not math.isnan(point.share):
        raise InputError(f"{place}: only steady states, their events, regular cycles and paths have derivatives.")
    if kind in _DEGENERATE or max(point.multiplicity, len(point.constraints)) > 1:
        raise InputError(
            f"{place}: derivatives of a {'multiple ' * (kind not in _DEGENERATE)}{kind} point are not supported yet."
        )
    own = None if kind == PointKind.REGULAR else next(iter(origin.settings["ranges"]))

    @cache
    def tangents(kept: str | None) -> steady.SteadyTangents:
        pinned = source.with_parameters({kept: source.parameters[kept]}) if kept and kept != own else source
        return _tangents(point, kind, own, branch, pinned, kept)

    def slopes(name: str) -> Slopes:
        if name == own:
            raise ComputationError(
                f"{place}: a {kind} point is found by varying {own}, so it has no derivative with respect to that. "
                f"Ask how its {own} moves with another parameter."
            )
        try:
            return tangents(name if _stands_apart(source, name, own) else own).derivatives(name)
        except Rejected:
            cause = "the branch point dissolves" if kind == PointKind.BRANCH else "the model has no derivative there"
            raise ComputationError(f"{place}: it has no derivative with respect to {name}: {cause}.") from None

    others = [name for name in source.parameters if name != own]
    return _for_parameters(slopes, parameter, source, others, lambda: [*filter(None, [own]), *tangents(own).names])


def _of_cycle(point: PointRecord, origin: Origin, source: Source, parameter: Any) -> Any:
    from contfish.api.problems.branches import problem_of
    from contfish.periodic.derivatives import cycle_derivatives

    def slopes(name: str) -> Slopes:
        value = source.parameters[name]
        near = Range(value - _NEAR * abs(value), value + _NEAR * steady.typical(value))
        problem: Any
        problem, x = problem_of(BranchRecord(BranchKind.CYCLES, origin), source, name, near).restore(point)
        try:
            if isinstance(problem, SteadyProblem):  # a periodic point
                return steady.SteadyTangents(steady.held(problem, {name: value}), x[:-1]).derivatives(name)
            return cycle_derivatives(problem, x[:-1], value)
        except Rejected:
            raise ComputationError(f"{point.label}: it has no derivative with respect to {name}.") from None

    return _for_parameters(slopes, parameter, source, source.parameters, lambda: ["period", *point.values])


def of_path(record: PathRecord, source: Source, parameter: Any) -> Any:
    from contfish.api.problems.stored_paths import path_tangents
    from contfish.control.dependence.derivatives import PathTangents

    assert isinstance(source, Model)
    place = record.label or "derivatives"
    tangents = path_tangents(record, source, place)

    def slopes(name: str) -> Slopes:
        if isinstance(tangents, PathTangents) and _stands_apart(source, name, None):
            raise ComputationError(f"{place}: with a linear control, a parameter that is 0 has no derivative.")
        try:
            found = tangents.derivatives(name)
        except Rejected:
            raise ComputationError(f"{place}: it has no derivative with respect to {name}.") from None
        return found if record.has_value else found | {"value": math.nan}

    return _for_parameters(slopes, parameter, source, source.parameters, lambda: tangents.names)


def _for_parameters(
    slopes: Callable[[str], Slopes], parameter: Any, source: Source, every: Iterable[str], keys: Callable[[], list[str]]
) -> Any:
    """Among those for all parameters, the ones that do not exist are NaN."""
    if parameter is not None:
        _refuse_moving(source, arguments.parameter(parameter, source.parameters, "derivatives"))
        return slopes(parameter)
    missing, found = dict.fromkeys(keys(), math.nan), {}
    for name in every:
        try:
            _refuse_moving(source, name)
            found[name] = slopes(name)
        except ComputationError:
            found[name] = dict(missing)
    return found


def _tangents(
    point: PointRecord, kind: str, own: str | None, branch: BranchRecord | None, source: Source, kept: str | None
) -> steady.SteadyTangents:
    sources.check_fits(source, point)
    problem, x = steady_problem(source, kept).restore(point)
    if point.family > problem.held:
        raise ComputationError(f"{point.label}: it lies on a continuum of steady states, so it has no derivatives.")
    problem, u = steady.held(problem, problem.changed(float(x[-1]))), x[:-1]
    if own is None:
        return steady.SteadyTangents(problem, u)
    if kind == PointKind.CONSTRAINT:
        from contfish.constrained.derivatives import ConstraintTangents

        return ConstraintTangents(cast(Any, problem), u, own, *list(point.constraints))
    sizes = steady.sizes_along(branch, problem.fields)
    if kind in (PointKind.FOLD, PointKind.BRANCH):
        return (steady.FoldTangents if kind == PointKind.FOLD else steady.BranchPointTangents)(problem, u, own, sizes)
    spec = source.spec if isinstance(source, Model) else None
    rewritten = spec and (linear_controls(spec) or spec.has_moving_discount or spec.constraints)
    if kind == PointKind.HOPF and not rewritten:  # else the frequency is no eigenvalue of this Jacobian
        return steady.HopfTangents(problem, u, own, point.frequency, sizes)
    return steady.EventTangents(problem, u, own, sizes)


def _stands_apart(source: Source, name: str, own: str | None) -> bool:
    """Whether a parameter needs equations of its own.

    Those of linear controls are written without one that is 0. And one that is set ceases to follow an event's own.
    """
    if not isinstance(source, Model):
        return False
    dropped = not source.parameters[name] and linear_controls(source.spec)
    return bool(dropped or (own and names(source.spec.parameters[name])))


def _refuse_moving(source: Source, name: str) -> None:
    if isinstance(source, Model) and source.spec.region:
        from contfish.space.region.meshing import refuse_moving

        try:
            refuse_moving(source.spec, {name}, name)
        except InputError as error:
            raise ComputationError(str(error)) from None
