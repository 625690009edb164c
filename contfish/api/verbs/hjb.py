"""The verb `hjb`."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, overload

import numpy as np

from contfish.api.inputs import arguments, sources
from contfish.api.inputs.initial import StartStates, described, start_of
from contfish.api.inputs.model import Model
from contfish.api.inputs.variants import Rules, described_control, variant, with_constants
from contfish.api.problems.policies import (
    EvenGrid,
    bellman_solver,
    checked_ode,
    diffusion_of,
    hjb_solver,
    stationary_problem,
)
from contfish.api.recording import File, Progress, recording
from contfish.api.results.branches import Branch
from contfish.api.results.policies import Policy
from contfish.continuation.branches.plan import BranchPlan
from contfish.continuation.branches.tracing import trace_through
from contfish.continuation.parameter import Range
from contfish.errors import InputError, suggestion
from contfish.model.expressions.evaluation import evaluate
from contfish.records import BranchKind, BranchRecord
from contfish.stochastic.diffusion import Diffusion
from contfish.stochastic.hjb import uniform
from contfish.stochastic.hjb.validity import unused_laws

TOLERANCE = 1e-4
_MOST_ENTRIES = 20_000_000


@overload
def hjb(model: Model, start: StartStates = ..., *, vary: None = ..., **options: Any) -> Policy: ...
@overload
def hjb(
    model: Model, start: StartStates = ..., *, vary: Mapping[str, tuple[float, float]], **options: Any
) -> Branch: ...
def hjb(  # type: ignore[misc]
    model: Model,
    start: StartStates = None,
    *,
    control: Rules = None,
    vary: Mapping[str, tuple[float, float]] | None = None,
    at: float | Iterable[float] | Mapping[str, Any] | None = None,
    method: str = "monotone",
    grid: Mapping[str, Any] | None = None,
    cooperative: bool = False,
    tolerance: float | None = None,
    file: File = None,
    progress: Progress = None,
) -> Policy | Branch:
    """Solve the Hamilton–Jacobi–Bellman equation of a model with one or two states, with or without noise.

    It gives the best feedback policy that keeps the model's constraints or, in a game, a feedback Nash equilibrium.

    Parameters
    ----------
    model : Model
        A control problem or a game, with or without noise.
    start : dict or Point, optional
        Where the value is wanted. By default, the model's `initial`.
    control : dict, optional
        A control with a number or an expression here follows it, so that gives the value of a given policy.
    vary : dict, optional
        One parameter and its range, as in `{"sigma": (0, 0.4)}`, to trace the problem with an infinite horizon.
    at : float or sequence of float, optional
        With `vary`: values at which the branch has a point.
    method : {"monotone", "crank-nicolson"}
        The latter needs a `grid`.
    grid : dict, optional
        The ends and the cells of an even grid, and its time steps, as in `{"X": (0, "2 * K", 75), "t": 150}`.
    cooperative : bool, optional
        In a game: whether the players maximize their sum.
    tolerance : float, optional
        The relative error of the value that is allowed, 1e-4 by default.
    file, progress
        As for the other verbs.

    Returns
    -------
    Policy or Branch
        A branch with `vary`.

    Examples
    --------
    >>> import contfish as cf
    >>> cake = cf.Model(
    ...     states={"x": {"rate": "-h", "min": 0, "initial": 1}},
    ...     controls={"h": {"min": 0}},
    ...     objective={"discount": 0.5, "profit": "sqrt(h)"},
    ... )
    >>> round(cf.hjb(cake).value, 3)
    1.0
    """
    model = checked_ode(variant(model, cooperative=cooperative), "hjb", 2)
    is_fixed = grid is not None or method != "monotone"
    if model.spec.discrete and (vary is not None or at):
        raise InputError("vary: with `next`, hjb traces no branch. Use sweep, to solve at several values.")
    if model.spec.discrete and is_fixed:
        option = "method" if grid is None else "grid"
        raise InputError(f"{option}: with `next`, hjb has one method, and chooses its own grid. Give a tolerance.")
    tolerance = arguments.tolerance(tolerance, TOLERANCE)
    if not isinstance(method, str) or method not in uniform.METHODS:
        advice = suggestion(str(method), uniform.METHODS) or f" There are: {', '.join(uniform.METHODS)}."
        raise InputError(f"method: unknown method {method!r}.{advice}")
    settings: dict[str, Any] = {
        "control": described_control(control) if isinstance(control, Mapping) else None,
        "tolerance": tolerance,
    }
    if vary is not None:
        if is_fixed:
            raise InputError("vary: a branch is traced with the monotone scheme, on grids that are chosen for it.")
        return _traced(model, start, control, vary, at, settings, file, progress)
    if at:
        raise InputError("at: it goes with vary.")
    x = start_of(model, start)
    if model.spec.discrete:
        solve = bellman_solver(model, control, x)
    else:
        diffusion = diffusion_of(model, control, start=x)
        fixed = _even_grid(model, diffusion, x, method, grid) if is_fixed else None
        solve = hjb_solver(diffusion, x, fixed)
        if fixed:
            cells = {n: [row[0], row[-1], len(row) - 1] for n, row in zip(diffusion.states, fixed[0], strict=True)}
            settings["grid"] = {**cells, **({"t": fixed[1]} if diffusion.horizon < np.inf else {})}
    origin = sources.origin_of(model, start=described(start), method=method, **settings)
    with recording(file, progress) as recorder:
        record = recorder.put(solve(origin, recorder.say))
    return Policy(record, model)


def _traced(
    model: Model,
    start: StartStates,
    control: Rules,
    vary: Any,
    at: Any,
    settings: dict,
    file: File,
    progress: Progress,
) -> Branch:
    if not isinstance(vary, Mapping) or len(vary) != 1:
        raise InputError("vary: expected one parameter and its range, as in {'sigma': (0, 0.4)}.")
    ((name, ends),), model = vary.items(), with_constants(model, control, ranges=vary)
    name = arguments.parameter(name, model.parameters, model.spec.source)
    limits = Range(*arguments.limits(name, ends))
    course, notes = BranchPlan(limits, arguments.wanted(name, at, (limits.low, limits.high))), []
    if model.spec.objective and model.spec.objective.horizon:
        removed = {"horizon": False, **({"salvage": False} if model.spec.objective.salvage else {})}
        model = Model(extends=model, name=model.name, objective=removed)
        notes.append("the stationary problem is traced: the model's horizon is taken to be infinite.")
    x = start_of(model, start)
    diffusion = diffusion_of(model, control, start=x)
    if diffusion.is_game:
        raise InputError("vary: feedback equilibria are not traced. Use sweep, or --cooperative for the joint problem.")
    # A start that is written out may follow the parameter. Any other is kept as numbers.
    written = (
        described(start) if isinstance(start, Mapping | None) else dict(zip(diffusion.states, x.tolist(), strict=True))
    )
    ranges = {name: [limits.low, limits.high]}
    origin = sources.origin_of(model, ranges=ranges, at=list(course.at), start=written, **settings)
    header = BranchRecord(BranchKind.HJB, origin, (name,), warnings=(*notes, *unused_laws(diffusion)))
    with recording(file, progress) as recorder:
        problem = stationary_problem(header, model, name)
        first = problem.solution(limits.clip(model.parameters[name]))
        return Branch(recorder.branch(header, partial(trace_through, problem, first, course)), model)


def _even_grid(model: Model, diffusion: Diffusion, start: np.ndarray, method: str, grid: Any) -> EvenGrid:
    if model.spec.players or model.spec.constraints or diffusion.is_moving:
        raise InputError(
            "grid: a fixed grid takes no players, no constraints and no discount that moves. Leave it out."
        )
    timed, example = diffusion.horizon < np.inf, f"{diffusion.states[0]}=LOW:HIGH:CELLS"
    if method == "crank-nicolson" and (diffusion.n > 1 or not timed or diffusion.minima[0] == -np.inf):
        raise InputError("method: crank-nicolson needs a finite horizon, and one state, which has a min.")
    if not isinstance(grid, Mapping) or set(grid) != {*diffusion.states, *["t"] * timed}:
        raise InputError(f"grid: give {example} for each state{', and t=STEPS' * timed}, and nothing else.")
    counts = {"t": arguments.count(grid["t"], "grid, t") if timed else 1}
    rows = []
    for name, x, least, most in zip(diffusion.states, start, diffusion.minima, diffusion.maxima, strict=True):
        place, entry = f"grid, {name}", grid[name]
        if not isinstance(entry, tuple | list) or len(entry) != 3:
            raise InputError(f"{place}: expected (low, high, cells), not {entry!r}.")
        ends = [evaluate(model.coefficient(e, place), model.parameters) if isinstance(e, str) else e for e in entry[:2]]
        low, high = arguments.limits(name, ends)
        if not least <= low <= x <= high <= most:
            raise InputError(
                f"{place}: {low:g} to {high:g} must hold the start, {x:g}, and keep to the state's bounds."
            )
        if method == "crank-nicolson" and low != least:
            raise InputError(f"{place}: for crank-nicolson it must begin at the state's min, {least:g}.")
        counts[name] = arguments.count(entry[2], place, 4)
        if np.prod([*counts.values()], dtype=float) > _MOST_ENTRIES:
            raise InputError(f"grid: its cells times its steps must not exceed {_MOST_ENTRIES:,}.")
        rows.append(np.linspace(low, high, counts[name] + 1))
    return rows, counts["t"]
