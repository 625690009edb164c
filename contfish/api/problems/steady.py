"""A model on its first mesh, and its steady states as the Problem that suits its kind."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from contfish.api.inputs.model import Model
from contfish.api.inputs.sources import Source, leaders_of, refuse_noise, tolerance_for
from contfish.continuation.parameter import Range
from contfish.continuation.stepping import SMOOTH, SPARING, StepControl
from contfish.discrete.rewriting import as_rates
from contfish.errors import InputError
from contfish.model.discounting import in_discounted_time, with_discount_as_state
from contfish.model.expressions.tree import names
from contfish.model.parameters import resolve
from contfish.model.ranges import check_ranges
from contfish.model.specification import Specification
from contfish.singular.rewriting import is_spread, linear_controls, regularized, with_fractions, without_zeros
from contfish.steady.base import SteadyProblem
from contfish.steady.equations import Equations, EquationsProblem

if TYPE_CHECKING:
    from contfish.space.discretization import Discretization


def steps_for(source: Source) -> StepControl:
    return SPARING if isinstance(source, Model) and source.spec.region else SMOOTH


def steady_problem(
    source: Source,
    parameter: str | None = None,
    limits: Range | None = None,
    tolerance: float | None = None,
    stability: bool = True,
) -> SteadyProblem:
    """The steady states along a parameter, with any conserved totals held at those of the source's start."""
    inside = within(parameter, limits)
    if isinstance(source, Equations):
        problem = EquationsProblem(source, parameter, stability)
        return problem.holding(problem.conserved(inside))
    from contfish.discrete.fixed_points import fixed_point_problem
    from contfish.singular.patterns import PatternProblem
    from contfish.singular.steady import SingularProblem
    from contfish.space.discretization import Discretization
    from contfish.steady.conserved.totals import totals_of
    from contfish.steady.problem import ModelProblem, Settings

    refuse_noise(source)
    for end in (limits.low, limits.high) if parameter and limits else ():
        refuse_noise(source, {str(parameter): end})
    if parameter and limits:
        _check_range(source.spec, parameter, limits)
    if source.spec.depends_on_time:
        advice = "Use cycles for its periodic solutions." if source.spec.period else "Use simulate."
        raise InputError(f"{source.spec.source}: it depends on t, so it has no steady states. {advice}")
    settings = Settings(tolerance_for(source, tolerance), stability, parameter, limits)
    if source.spec.discrete:
        return fixed_point_problem(source.spec, settings, inside)
    if source.spec.constraints:
        from contfish.constrained.steady import constrained_problem

        return constrained_problem(source.spec, settings)
    space = _first_space(spec := with_constant_discount(source, steady=True), linear=True, varied=parameter).entire
    if not linear_controls(spec):
        return ModelProblem(space, replace(settings, totals=totals_of(space, inside)))
    if is_spread(spec):
        return PatternProblem(space, settings)
    shared = with_fractions(without_zeros(spec, parameter))
    return SingularProblem(Discretization(shared, space.mesh, moving_mesh=space.moving_mesh).entire, settings, space)


def within(parameter: str | None, limits: Range | None) -> dict[str, float]:
    """The parameter at which to look for conserved totals: inside its range, since at an end a leak may be 0."""
    return {parameter: limits.low + 0.382 * limits.width} if parameter and limits else {}


def _check_range(spec: Specification, name: str, limits: Range) -> None:
    """The model must make sense inside the range. Its guesses need not, and a state's bounds just end a branch."""
    moving = {name, *(other for other in spec.parameters if name in leaders_of(spec, other))}
    if spec.region:
        from contfish.space.region.meshing import refuse_moving

        refuse_moving(spec, moving, name)
    for key, state in spec.states.items():
        if state.mass and names(state.mass) & moving:
            raise InputError(
                f"{spec.source}: the mass of '{key}' is 0, and {name} would change that. Make it positive first."
            )
    bare = {
        key: replace(state, min=None, max=None, guess=None, costate_guess=None, initial=None, final=None)
        for key, state in spec.states.items()
    }
    for end, inward in ((limits.low, 1e-6), (limits.high, -1e-6)):
        parameters = resolve(spec, {name: end + inward * limits.width})
        try:
            if np.isfinite(list(parameters.values())).all():
                check_ranges(replace(spec, states=bare), parameters)
        except InputError as error:
            raise InputError(f"{error} That is near {name} = {end:g}, so narrow the range.") from None


def discretized(model: Model, linear: bool = False, varied: str | None = None) -> "Discretization":
    """The model on its first mesh, as `without_noise` gives it. One that has noise is refused."""
    refuse_noise(model)
    return without_noise(model, linear, varied)


def without_noise(model: Model, linear: bool = False, varied: str | None = None) -> "Discretization":
    """The model on its first mesh, once its controls are known to have an optimum.

    Linear controls are refused or, with `linear`, regularized: the caller must then take that out of its results.
    """
    return _first_space(as_rates(with_constant_discount(model)), linear, varied)


def with_constant_discount(model: Model, steady: bool = False) -> Specification:
    """The problem that is solved for the model's paths or, with `steady`, for its steady states."""
    spec = model.spec
    if not (spec.objective and spec.has_moving_discount):
        return spec
    if steady or not (spec.objective.horizon or spec.depends_on_time):
        return in_discounted_time(spec)
    return with_discount_as_state(spec, model.parameters)


def _first_space(spec: Specification, linear: bool, varied: str | None) -> "Discretization":
    from contfish.space.maxima import check_maxima
    from contfish.space.meshing import first_space

    space = first_space(regularized(without_zeros(spec, varied)) if linear else spec)
    check_maxima(space.at({}))
    return space
