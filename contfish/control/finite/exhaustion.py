"""A stock with a free end that it pays to use up.

Its canonical path crosses its min, or does not exist. The best admissible path then ends on that bound, where the
condition on its costate is an inequality: one more unit must be worth at least its salvage value. So the end is fixed
there, and the path is kept if that holds. A max is treated alike.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from contfish.control.direct.candidate import Candidate
from contfish.control.direct.contacts import SIDES
from contfish.control.finite.solving import SolvedPath, coarse_problem
from contfish.control.paths.finite import FiniteHorizon
from contfish.control.paths.task import Task
from contfish.errors import ComputationError
from contfish.space.discretization import Discretization

Ends = frozenset[tuple[str, str]]
"""States, each with the word for the bound on which it ends."""

_MOST_TRIALS = 8


def with_exhaustion(
    task: Task, solve: Callable[[Task], list[SolvedPath]], likely: Ends = frozenset()
) -> list[SolvedPath]:
    """What `solve` finds for the task, and with it the paths that end on a bound. The best comes first.

    If a path is found that has the `likely` ends, it is sought no further.
    """
    if outcomes := list(_on_bounds(task, solve, [likely])):
        return outcomes
    stocks = [(name, "min") for name, state in task.space.spec.states.items() if state.min and not state.final]
    trials = [frozenset(stocks), *(frozenset([stock]) for stock in stocks)]
    if stocks and _is_insatiable(coarse_problem(task)) and (outcomes := list(_on_bounds(task, solve, trials[:1]))):
        return outcomes
    if task.space.spec.domain:  # it may pay to use a stock up in some places only, which is a state constraint
        return solve(task)
    try:
        free = solve(task)
    except ComputationError:
        if not (outcomes := list(_on_bounds(task, solve, trials))):
            raise
    else:
        outcomes = [*_on_bounds(task, solve, [_crossed(outcome) for outcome in free]), *free]
    return sorted(outcomes, key=lambda each: (not each.record.reached, -each.path.gain))


@np.errstate(all="ignore")
def _is_insatiable(problem: FiniteHorizon) -> bool:
    """Whether a stock that is left over at the horizon would be used at an infinite rate, so that no end is free."""
    stocks = problem.sizes[problem.fields]
    u = problem.unknowns(stocks, np.where(problem.held, problem.signs, problem.prices(stocks)))
    return not np.isfinite(problem.galerkin.residuals(u[None], problem.anchors[-1:])[0, problem.states]).all()


def _on_bounds(task: Task, solve: Callable[[Task], list[SolvedPath]], trials: list[Ends]) -> Iterator[SolvedPath]:
    """The paths that gain by ending on these bounds. Using one stock up may drive another across its own, too."""
    tried: set[Ends] = set()
    for ends in trials:
        if not ends or ends in tried or len(tried) == _MOST_TRIALS:
            continue
        tried.add(ends)
        with suppress(ComputationError):
            for outcome in solve(_ending(task, ends)):
                if outcome.record.reached and _pays(outcome, ends):
                    yield _described(outcome, ends)
                trials.append(ends | _crossed(outcome))


def _crossed(outcome: SolvedPath) -> Ends:
    """The bounds beyond which a free state ends."""
    target = outcome.path.system.target
    states = zip(target.space.spec.states, target.fixed, outcome.path.end, *target.galerkin.bounds, strict=False)
    return frozenset(
        (name, "min" if end < low else "max")
        for name, fixed, end, low, high in states
        if not (outcome.record.reached or fixed or low <= end <= high)
    )


def ends_of(policy: Candidate) -> Ends:
    """The bounds on which a policy of the direct search leaves a free state."""
    problem, touching = policy.chart.problem, policy.touching[:, -1]
    sides, states = np.nonzero(touching & ~problem.fixed)
    return frozenset(([*problem.spec.states][state], SIDES[side]) for side, state in zip(sides, states, strict=True))


def _ending(task: Task, ends: Ends) -> Task:
    space, states = task.space, task.space.spec.states
    fixed = {name: replace(states[name], final=getattr(states[name], bound)) for name, bound in ends}
    return replace(
        task, space=Discretization(replace(space.spec, states={**states, **fixed}), space.mesh, space.kernel)
    )


def _pays(outcome: SolvedPath, ends: Ends) -> bool:
    """Whether none of these states would rather end within its bound."""
    path, target = outcome.path, outcome.path.system.target
    shadows = target.signs * (path.end_costates - target.prices(path.end)) / path.sizes[target.costates]
    names, fields = list(target.space.spec.states), target.fields[target.pairs]
    signed = (shadows[fields == names.index(name)] * (1 if bound == "min" else -1) for name, bound in ends)
    return all((own > -1e-6).all() for own in signed)


def _described(outcome: SolvedPath, ends: Ends) -> SolvedPath:
    """The outcome with the bounds in its reason. Its springs belong to no final state, and are not kept."""
    reason = "it ends with " + " and ".join(f"{name} at its {bound}" for name, bound in sorted(ends))
    arrays = {name: array for name, array in outcome.record.arrays.items() if name != "stiffness"}
    return replace(outcome, record=replace(outcome.record, reason=reason, arrays=arrays))
