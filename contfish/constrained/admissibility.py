"""Whether a start, a policy or a path keeps to a model's constraints, and which of them is in the way if none does."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline

from contfish.constrained.rewriting import restrictions
from contfish.constrained.slacks import Gauge
from contfish.control.direct.inequalities import is_on_controls, multiplier
from contfish.control.direct.problem import ControlProblem
from contfish.control.direct.search import Optimum
from contfish.control.paths.task import Task
from contfish.control.rival.search import Rival
from contfish.errors import InputError
from contfish.model import layout
from contfish.model.expressions.evaluation import evaluate
from contfish.model.expressions.rewriting import terms
from contfish.model.expressions.tree import Expression, names
from contfish.model.specification import DOMAIN
from contfish.progress import Listener
from contfish.records import PathRecord
from contfish.space.error.resolution import stored_mesh

Known = dict[str, float | np.ndarray]

_ROUNDING = 1e-9  # of a slack, relative to its terms
_COARSE = 1e-3  # the same for a policy that has not been refined
_EARLY = 3.0  # in units of the discount's time
_BETWEEN = 8  # places between two samples at which the states are tested


def check_ends(task: Task) -> None:
    """Refuse a start, or final states, that break a constraint on the states."""
    space, galerkin, spec = task.space, task.space.at({}), task.space.spec
    assert spec.objective is not None
    for name, constraint in spec.constraints.items():
        used = names(constraint.slack) & {*spec.states}
        if is_on_controls(spec, constraint):
            continue
        for site in constraint.sites:
            nodes = space.mesh.nodes if site == DOMAIN else space.mesh.nodes[np.atleast_1d(space.nodes_on(site))]
            known: Known = {n: c for n, c in zip(layout.place_names(spec), galerkin.places(nodes).T, strict=True) if n}
            known |= galerkin.parameters
            start = task.initial.at(nodes)
            if any(spec.states[state].mass for state in used):  # it follows from the others
                start = space.mesh.sample(galerkin.nodal(task.initial.unknowns(galerkin)[None]), nodes)[0]
            ends = {} if constraint.at_horizon else {"start": known | dict(zip(spec.states, start.T, strict=True))}
            finals = {state: final for state in used if (final := spec.states[state].final)}
            if len(finals) == len(used) and spec.objective.horizon and not spec.objective.earliest:
                end = {state: galerkin.coefficient(final, nodes) for state, final in finals.items()}
                ends["final states"] = known | end | {layout.TIME: evaluate(spec.objective.horizon, known)}
            for word, values in ends.items():
                if (lack := _lack(constraint.slack, values, _ROUNDING)) > 0:
                    advice = (
                        'Start within it or, to reach it in the end, write at = "horizon" or a limit that rises with t.'
                    )
                    raise InputError(
                        f"{spec.source}, constraints.{name}: it is broken by the {word}, by {lack:.6g}, so no policy "
                        f"can keep to it. {advice * (word == 'start')}".rstrip()
                    )


def _lack(slack: Expression, known: Known, tolerance: float) -> float:
    """The amount by which a constraint is broken; 0 if that is no more than the tolerance."""
    size = sum(np.abs(evaluate(term, known)).max() for _, term in terms(slack))
    lack = -float(np.min(evaluate(slack, known)))
    return lack if lack > tolerance * size else 0.0


@np.errstate(all="ignore")
def is_admissible(task: Task, policy: Optimum) -> bool:
    """Whether a policy for the task without its constraints may keep to them. The path is judged in the end."""
    candidate, free = policy.candidate, policy.candidate.chart.problem
    space = free.galerkin.space
    spec = replace(space.spec, constraints=task.space.spec.constraints)
    problem = ControlProblem(space.of(spec, space.kernel).at({}), free.initial, free.modes)
    times = candidate.times[: candidate.tail].ravel()
    if problem.horizon == np.inf:  # late on, so little is at stake that a policy may wander off
        times = times[problem.discount * times <= _EARLY]
    x, v, _ = candidate.sampled(times)
    slacks = problem.slacks(x.T, v.T, times[None], 0.0).full()
    slacks[[each.at_horizon for each in problem.inequalities], :-1] = 0.0
    sound = not policy.endless and (policy.converged or spec.domain)
    return bool(sound and (slacks >= -_COARSE * np.abs(slacks).max(axis=1, keepdims=True)).all())


def judged(task: Task, path: PathRecord) -> PathRecord:
    """A path of the task without its constraints: with multipliers of 0 if it keeps to them, and else not reached."""
    if not path.reached:
        return path
    broken, zeros, profiles = (_on_domain if task.space.spec.domain else _of_ode)(task, path)
    if broken:
        reason = f"it breaks the constraint {broken[0]}"
        return replace(
            path, reached=False, reason=reason, measures={"share": 1.0}, series={}, profiles={}, arrays={}, warnings=()
        )
    series = {name: column for name, column in path.series.items() if name != layout.PROFIT}
    series |= dict.fromkeys(zeros, 0 * path.series[layout.TIME]) | {layout.PROFIT: path.series[layout.PROFIT]}
    flat = 0 * path.profiles[next(iter(task.space.spec.states))] if profiles else None
    return replace(path, series=series, profiles={**path.profiles, **dict.fromkeys(profiles, flat)})  # type: ignore[dict-item]


def _of_ode(task: Task, path: PathRecord) -> tuple[list[str], list[str], list[str]]:
    """The constraints that are broken, and the names of the multipliers' series and profiles."""
    spec, times = task.space.spec, path.series[layout.TIME]
    apart = np.diff(times, prepend=-np.inf) > 1e-9 * times
    finer = np.interp(np.arange(_BETWEEN * (len(times) - 1) + 1) / _BETWEEN, np.arange(len(times)), times)
    states: Known = {name: CubicSpline(times[apart], path.series[name][apart])(finer) for name in spec.states}

    def broken() -> Iterator[str]:
        for name, constraint in spec.constraints.items():
            known = dict(path.series) if is_on_controls(spec, constraint) else states | {layout.TIME: finer}
            known = {key: column[-1:] if constraint.at_horizon else column for key, column in known.items()}  # type: ignore[index]
            if _lack(constraint.slack, {**path.parameters, **known}, task.tolerance / 100):
                yield name

    return list(broken()), [multiplier(name) for name in spec.constraints], []


def _on_domain(task: Task, path: PathRecord) -> tuple[list[str], list[str], list[str]]:
    spec = task.space.spec
    if path.direct:  # it has no solution to test
        return [*spec.constraints], [], []
    space, own = task.space.on(stored_mesh(path.arrays)), restrictions(spec, exact=False)
    gauge, parameters = Gauge(space, own), space.at({}).parameters
    nodal, times = path.arrays["solution"], path.arrays["times"]
    last = nodal[-1] + (nodal[-1] - nodal[-2]) * (path.arrays["breaks"][-1] - times[-1]) / (times[-1] - times[-2])
    rows, times = space.restricted(np.concatenate([nodal, last[None]])), np.append(times, path.arrays["breaks"][-1])
    values = gauge.values(parameters, rows, times)
    slacks = gauge.slacks(values)
    sizes = np.abs(gauge.slacks(values, "max")).max(axis=1) + np.abs(slacks).max(axis=1)
    least = (slack[-1] if each.at_horizon else slack.min() for each, slack in zip(own, slacks, strict=True))
    broken = [each.name for each, low, size in zip(own, least, sizes, strict=True) if not low >= -task.tolerance * size]
    prices, profiles = [multiplier(name) for name in spec.constraints], gauge.profiles(parameters, rows[:1], times[:1])
    return broken, [name for name in values if name.partition(".")[0] in prices], [p for p in prices if p in profiles]


def without_policy(task: Task, say: Listener) -> PathRecord:
    """The result where the direct search has found no policy. Raises InputError if constraints are the cause."""
    spec = task.space.spec

    def has_policy(*kept: str) -> bool:
        fewer = replace(spec, constraints={name: spec.constraints[name] for name in kept})
        say("looking for the constraint that cannot be kept")
        return bool(Rival(replace(task, space=task.space.of(fewer, task.space.kernel)), say).first())

    if not spec.constraints or not has_policy():
        ends = " that reaches the final states" * any(state.final for state in spec.states.values())
        return replace(
            task.header,
            reason=f"the direct search found no policy{ends}"
            + ", even without the constraints" * bool(spec.constraints),
        )
    needed = [*spec.constraints]
    for name in spec.constraints:  # the deletion filter (Chinneck and Dravnieks 1991)
        if (others := [other for other in needed if other != name]) and not has_policy(*others):
            needed = others
    together = f" together with {' and '.join(needed[1:])}" * (len(needed) > 1)
    raise InputError(
        f"{spec.source}, constraints.{needed[0]}: it is infeasible. No policy was found that keeps to it{together} "
        "from this start, within the bounds of the controls."
    )
