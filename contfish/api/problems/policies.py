"""A model as the problem of a best feedback policy: the HJB equation or, with `next`, Bellman's."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from contfish.api.inputs import sources
from contfish.api.inputs.initial import StartStates, described, start_of
from contfish.api.inputs.model import Model
from contfish.api.inputs.variants import Rules, rules_of, rules_with_laws
from contfish.continuation.parameter import Range
from contfish.errors import InputError
from contfish.progress import Listener
from contfish.records import BranchRecord, GridRecord, Origin
from contfish.stochastic.diffusion import Diffusion
from contfish.stochastic.hjb import uniform
from contfish.stochastic.hjb.problem import StationaryProblem
from contfish.stochastic.hjb.refinement import solved
from contfish.stochastic.hjb.validity import check_posed, unused_laws
from contfish.stochastic.noise import is_noisy
from contfish.stochastic.report import policy_record

EvenGrid = tuple[list[np.ndarray], int]
"""Its rows of nodes, and its time steps."""
Solver = Callable[[Origin, Listener], GridRecord]
"""It solves a problem that has been checked, with the method and the tolerance among the origin's settings."""


def checked_ode(model: Any, verb: str, most_states: float = np.inf) -> Model:
    if not isinstance(sources.checked(model, verb), Model):
        raise InputError(f"{verb}: it takes a Model, and not Equations.")
    spec = model.spec
    if spec.domain:
        raise InputError(f"{spec.source}: it has a [domain], and this use of {verb} is for ODEs only.")
    if len(spec.states) > most_states:
        raise InputError(
            f"{spec.source}: it has {len(spec.states)} states, and {verb} takes at most {most_states}, since it works "
            "on a grid of the states. Use simulate to run a policy with any number of states."
        )
    return model


def diffusion_of(model: Model, control: Rules, has_policy: bool = False, start: np.ndarray | None = None) -> Diffusion:
    """A control takes its rule in `control`, else is left to a policy, else takes a `law` that uses no costate."""
    return Diffusion(model.spec, (rules_of if has_policy else rules_with_laws)(model, control), start)


def hjb_solver(diffusion: Diffusion, x: np.ndarray, fixed: EvenGrid | None = None) -> Solver:
    """The solver of the HJB equation for the start x.

    A solution on a `fixed` grid is judged by one on grids that adapt.
    """

    def solve(origin: Origin, say: Listener) -> GridRecord:
        tolerance = origin.settings["tolerance"]
        answer = solved(diffusion, x, tolerance, say)
        if fixed:
            solution = uniform.METHODS[origin.settings["method"]](diffusion, x, *fixed, say)
            answer = uniform.judged(diffusion, x, solution, answer, tolerance)
        answer = replace(answer, warnings=(*answer.warnings, *unused_laws(diffusion)))
        return policy_record(diffusion, x, answer, origin)

    check_posed(diffusion, x)
    return solve


def bellman_solver(model: Model, control: Rules, x: np.ndarray) -> Solver:
    from contfish.discrete.bellman import report
    from contfish.discrete.bellman.refinement import refined
    from contfish.discrete.bellman.stage import Decisions, obstacle
    from contfish.discrete.step import PeriodMap

    def solve(origin: Origin, say: Listener) -> GridRecord:
        return report.policy_record(refined(decisions, x, noisy, origin.settings["tolerance"], say), origin)

    step, noisy = PeriodMap(model.spec, model.parameters), is_noisy(model.spec, model.parameters)
    if cause := obstacle(step, noisy):
        raise InputError(f"{model.spec.source}: {cause}")
    decisions = Decisions(step, rules_with_laws(model, control))
    return solve


def solved_from(policy: GridRecord, model: Model, start: StartStates) -> GridRecord:
    """Solve the problem of a stored policy again, for another start."""
    x, control = start_of(model, start), policy.origin.settings["control"]
    if model.spec.discrete:
        solve = bellman_solver(model, control, x)
    else:
        solve = hjb_solver(diffusion_of(model, control, start=x), x)
    return solve(sources.origin_of(model, **{**policy.origin.settings, "start": described(start)}), lambda text: None)


def stationary_problem(record: BranchRecord, model: Any, name: str) -> StationaryProblem:
    """The problem that a branch solves."""
    settings = record.origin.settings
    base = model.with_parameters({name: Range(*settings["ranges"][name]).clip(model.parameters[name])})
    diffusion = diffusion_of(base, settings["control"], start=start_of(base, settings["start"]))

    def starts(p: float) -> np.ndarray:
        return start_of(model.with_parameters({name: p}), settings["start"])

    for end in settings["ranges"][name]:
        check_posed(diffusion.with_parameter(name, end), starts(end))
    return StationaryProblem(diffusion, name, starts, settings["tolerance"])
