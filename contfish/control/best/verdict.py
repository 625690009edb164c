"""Decide between the canonical paths and the rival's policies: the best that was verified, or why there is none."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from contfish.control.arcs.conditions import Unresolved
from contfish.control.arcs.report import arc_path
from contfish.control.best.partners import with_player_values
from contfish.control.checks.maximum import Columns, hamiltonian
from contfish.control.direct import report
from contfish.control.direct.contacts import SIDES, Contact
from contfish.control.direct.fate import Fate
from contfish.control.direct.problem import ControlProblem
from contfish.control.direct.search import DirectSearch, Optimum
from contfish.control.finite.endless import endless
from contfish.control.infinite.paths import shortcomings
from contfish.control.paths.task import Task
from contfish.control.paths.work import Budget, within
from contfish.control.rival.search import Rival
from contfish.control.rival.simulated import simulated_record
from contfish.model.specification import DOMAIN
from contfish.records import PathRecord
from contfish.records.checks import checks, optimality
from contfish.steady.obstacles import constraint_to_add

_MEANINGLESS = 0.02  # an error beyond which a policy is no answer
_AT_ONCE = 1e-7  # a chosen horizon that is shorter, as a fraction of the latest, stands for 0
_POLISHING = 300_000  # the budget for a canonical path without a target
_INFINITE = "the value keeps changing as the horizon grows, so it may be infinite"


@np.errstate(all="ignore")
def decided(rival: Rival, paths: Sequence[PathRecord]) -> list[PathRecord]:
    """The answer, and then the other paths. `paths` are canonical, and ranked."""
    reached = [path for path in paths if path.reached]
    best = reached[0] if reached else None
    if not (best and optimality(best) == "global"):
        rival.all()
    challenger = rival.challenger(reached)
    answer, lead = _challenge(rival, challenger, best) if challenger else (None, None)
    if best is None:
        return [*filter(None, [answer]), *paths]
    if leads := [each for each in (lead, rival.lead(best)) if each is not None]:
        best = best.with_measures(checks={"rival": max(leads)})
    else:
        rival.doubts.append(f"the direct search found no policy to compare it with: {rival.search.setback}.")
    if not answer and "maximum" in (found := checks(best)) and not found["maximum"].passed:
        answer = _refusal(rival, f"{_causes(rival)}, and the canonical path misses its peak, so pulses would do better")
    return [*filter(None, [answer]), best, *paths[1:]]


@np.errstate(all="ignore")
def without_targets(rival: Rival) -> list[PathRecord]:
    """The paths of an ODE, best first, where all are sought from the rival's policies. Empty if it has none.

    The policies are refined only if one that might be the best leads to no canonical path as it is.
    """
    polished = cache(partial(_polished, rival))
    if rival.first() and (path := polished(rival.first()[0])) and optimality(path) == "global":
        return [path]
    bar = max((each.assured for each in rival.all()), default=np.inf)
    contenders = [each for each in rival.all() if each.gain + 3 * each.error * each.converged >= bar]
    if paths := [path for path in map(polished, contenders) if path]:
        best = max(paths, key=rival.gain)
        unsettled = [each for each in contenders if not polished(each)]
        if all(each.gain + 3 * each.error * each.converged < rival.gain(best) for each in unsettled):
            others = [path for path in map(polished, rival.all()) if path]
            values = {f"{rival.gain(path):.8g}": path for path in (*others, best)}
            return sorted(values.values(), key=rival.gain, reverse=True)
    return decided(rival, [])


def _polished(rival: Rival, optimum: Optimum) -> PathRecord | None:
    """The path with arcs that a policy leads to, if that meets the tolerance and passes its checks."""
    if rival.valleys or optimum.endless or not optimum.converged or Fate(optimum.valued).blocked:
        return None
    rival.say("solving for a canonical path")
    try:
        path = arc_path(rival.task.header, optimum, rival.task.tolerance, tied=False)
    except Unresolved:  # it is tried again once the policy is refined, and its cause is then reported
        return None
    path = _checked(rival, with_player_values(path, rival.task.space.at({})), optimum)
    sound = all(check.passed for check in checks(path).values()) and not path.warnings
    return path if sound and optimality(path) else None


def _challenge(rival: Rival, optimum: Optimum, best: PathRecord | None) -> tuple[PathRecord | None, float | None]:
    """What takes the place of the best canonical path, if anything; and the challenger's lead over that path."""
    task, problem = rival.task, rival.search.problem
    size, least = optimum.valued.size, rival.gain(best) if best else -np.inf
    if optimum.endless:  # without a discount that is the rule, and tells nothing unless a path has a value
        telling = optimum.merit > least if best else problem.discount > 0
        return (_refusal(rival, _INFINITE), (optimum.gain - least) / size) if telling else (None, None)
    if not best and problem.spec.dimension == 1 and problem.horizon == np.inf and optimum.converged:
        # Its controls alone may not hold an unstable stock, so a canonical path is sought before they are simulated.
        with within(Budget(_POLISHING)):
            if not rival.valleys and (path := endless(task, Fate(optimum.valued))):
                return path, None
    simulated = simulated_record(task, optimum, rival.say) if problem.spec.domain else None
    if simulated and not simulated.reached:
        if optimum.converged and optimum.assured > least and not (best and rival.matches(optimum, best.value)):
            rival.doubts.append(
                f"the direct search has a policy with the value {problem.sign * optimum.gain:.3g} on a coarse mesh, "
                f"which could not be confirmed by simulation: {simulated.reason}."
            )
        return None, None
    lead = ((rival.gain(simulated) if simulated else optimum.assured) - least) / size
    if best and lead <= 2 * max(best.error, task.tolerance):
        return None, lead
    if best and optimality(best) == "none" and not optimum.converged and not rival.valleys:
        return None, lead  # that it is no optimum has been said, and nothing better has a limit
    if simulated and rival.valleys:
        return _refusal(rival, f"{_causes(rival)}, so the best policy may pulse: not supported on a domain"), lead
    answer = simulated or _answer(rival, optimum)
    if answer.reached and not (optimum.converged and answer.error < _MEANINGLESS):
        cause = "does not settle as its steps shrink. The value may be infinite, or a control may need a max"
        answer = _refusal(rival, f"the best policy found, with the value {answer.value:.6g}, {cause}")
        if best and problem.accounts:  # it has found a way round the no-Ponzi condition
            return None, None
        return (answer if best or problem.horizon == np.inf else None), lead
    return (_checked(rival, answer, optimum) if answer.reached else answer), lead


def _checked(rival: Rival, answer: PathRecord, optimum: Optimum) -> PathRecord:
    """An answer with the rival's check, and a warning if it is the rival's own policy and misses the tolerance."""
    if not answer.direct:
        lead = (optimum.assured - rival.gain(answer)) / optimum.valued.size
        return answer.with_measures(checks={"rival": lead})
    notes = (*answer.warnings, *shortcomings(answer.error, rival.task.tolerance))
    return replace(answer, measures={**answer.measures, "check.rival": 0.0}, warnings=notes)


def _answer(rival: Rival, optimum: Optimum) -> PathRecord:
    """The answer that an accurate policy gives for an ODE: a path, a limit of pulses, or a refusal."""
    task, problem, fate = rival.task, rival.search.problem, Fate(optimum.valued)
    if fate.blocked:
        return _refusal(rival, _in_the_way(rival, optimum, fate.blocked[0]))
    rival.say("solving for a canonical path")
    path = path_of(task, optimum, canonical=len(problem.modes) == 1 and optimum.converged)
    path = with_player_values(path, task.space.at({}))
    if len(problem.modes) > 1 and _gain_from_pulses(optimum) > task.tolerance * optimum.valued.size:
        note = (
            f"{_causes(rival)}, so the best policy pulses. Its value is the limit of ever faster pulses, and its "
            "controls are their means, which earn less if they are held."
        )
        return replace(path, reason="it pulses, ever faster, between two settings of a control", warnings=(note,))
    return path


def path_of(task: Task, optimum: Optimum, canonical: bool) -> PathRecord:
    """An accurate policy for an ODE as a result. With `canonical`, a path without a target is sought in its place."""
    problem, fate = optimum.candidate.chart.problem, Fate(optimum.valued)
    header = replace(task.header, reason="it runs to the horizon" if problem.horizon < np.inf else fate.reason)
    if problem.earliest < problem.horizon and optimum.candidate.mesh.horizon < _AT_ONCE * problem.horizon:
        return report.policy_record(replace(header, reason="it is best to stop at once"), optimum, fate)
    if canonical and (problem.inequalities or problem.earliest < problem.horizon):
        try:
            return arc_path(task.header, optimum, task.tolerance)
        except Unresolved as cause:
            header = replace(header, reason=f"{header.reason}; it is the policy of the direct search, since {cause}")
    if problem.horizon < np.inf or problem.inequalities:
        return report.policy_record(header, optimum, fate)
    with within(Budget(_POLISHING)):
        if canonical and (path := endless(task, fate)) and optimality(path) == "local" and not path.warnings:
            slack = 3 * optimum.error + task.tolerance * optimum.valued.size / 10
            if problem.sign * path.value >= optimum.gain - slack:
                return path
    return report.policy_record(header, optimum, fate)


def _gain_from_pulses(optimum: Optimum) -> float:
    """What the Hamiltonian of a relaxed policy has over that of its mean controls, integrated."""
    candidate = report.snapped(optimum.candidate)
    problem, times = candidate.chart.problem, candidate.times[: candidate.tail].ravel()
    known: Columns = {**problem.galerkin.parameters, **report.samples(candidate, times)}
    x, v, costates = candidate.sampled(times)
    mixed = problem.sign * (known["profit"] + (costates * problem.rates(x, v, times)).sum(axis=1))
    weights = candidate.weights[: candidate.tail].ravel() * problem.discount_factor(times)
    return float(weights @ np.nan_to_num(mixed - hamiltonian(problem.spec, DOMAIN, known)))


def _in_the_way(rival: Rival, held: Optimum, contact: Contact) -> str:
    """Name the bound on which the best policy would hold a state, and what that state does without it."""
    problem, side = held.candidate.chart.problem, SIDES[contact.side]
    space, name = problem.galerkin.space, [*problem.spec.states][contact.state]
    bound, time = (problem.low, problem.high)[contact.side][contact.state], held.candidate.mesh.breaks[contact.cell]
    state = problem.spec.states[name]
    states = {**problem.spec.states, name: replace(state, max=None) if contact.side else replace(state, min=None)}
    unbound = space.of(replace(problem.spec, states=states), space.kernel).at({})
    search = DirectSearch(ControlProblem(unbound, problem.initial, problem.modes), rival.say)
    course = f"{name} would cross it at about t = {time:.3g}"
    for free in [each for each in search.optima(1) if each.converged and not each.endless][:1]:
        candidate = search.accurate(free, 1e-7).candidate
        times = candidate.mesh.spread(np.arange(1, 41) / 40)[: 40 * candidate.tail]
        x = candidate.sampled(times)[0][:, contact.state]
        if (beyond := (x - bound) * (2 * contact.side - 1) > 0).any():
            i = int(beyond.argmax())
            time = times[i] - (times[i] - times[i - 1]) * (x[i] - bound) / (x[i] - x[i - 1]) if i else 0.0
            late = candidate.sampled(np.array([4 / search.scales.slow]))[0][0, contact.state]
            goal = f", on its way to about {late:.2g}" if beyond[-1] and problem.horizon == np.inf else ""
            course = f"without that bound, {name} crosses its {side} at about t = {time:.3g}{goal}"
    return (
        f"the {side} of {name}, {bound:g}, is in the way: {course}. A {side} marks where the model is valid, and is no "
        f"constraint. A policy that holds {name} there has the value {problem.sign * held.gain:.6g}. To ask for that, "
        f"{constraint_to_add(name, contact.side, bound)}"
    )


def _causes(rival: Rival) -> str:
    return "; ".join(valley.cause for valley in rival.valleys) or "the Hamiltonian has two peaks in a control"


def _refusal(rival: Rival, reason: str) -> PathRecord:
    return replace(rival.task.header, reason=reason)
