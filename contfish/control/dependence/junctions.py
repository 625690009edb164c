"""The derivatives of an ODE's path with linear controls, constraints or a chosen horizon.

They come from its multipoint boundary-value problem, in which the times of the junctions are unknowns (Maurer and Pesch
1994). So the start of a singular arc has as many digits as the value, where a regularized path would blur it.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import casadi as ca
import numpy as np

from contfish.continuation.system import Rejected
from contfish.control.arcs import report
from contfish.control.arcs.conditions import ArcConditions, Unresolved, stabilizing_rate
from contfish.control.arcs.ends import moved
from contfish.control.arcs.guessing import ArcGuess
from contfish.control.arcs.prices import Priced
from contfish.control.arcs.solving import rows_of, solved
from contfish.control.arcs.structure import ArcJunction, Structure
from contfish.control.arcs.system import ArcSystem
from contfish.control.dependence import tails
from contfish.control.dependence.derivatives import Observables, Tangents
from contfish.control.direct.problem import ControlProblem
from contfish.model.layout import TIME
from contfish.records import PathRecord
from contfish.records.path import ON, TOUCH
from contfish.steady.derivatives import STEP

_AIM = 1e-10  # of the mesh, since a derivative has fewer digits than the path
_ELEMENTS = 30  # about as many has the first mesh
_ON_LIMIT = 1e-6  # the relative slack within which a stored path is on a limit, or a chosen horizon on its bound
_SAME_VALUE = 1e-6  # beyond the stored path's own error
_SAME_TIME = 1e-2  # of the latest switch


class JunctionTangents(Tangents):
    """The linearization of a stored path, whose arcs are first solved again from its samples and its switches."""

    def __init__(self, record: PathRecord, problem_at: Callable[[Mapping[str, float]], ControlProblem]) -> None:
        """Linearize a path, whose `problem_at` changes some parameters. Raises Unresolved, or Unprolonged."""
        self._problem_at, problem = problem_at, problem_at({})
        guess = _stored_guess(record, problem)
        priced = solved(guess, _stored_structure(record, guess), record.target is not None, _AIM).priced
        if problem.horizon == np.inf and record.target is None:
            priced = tails.prolonged(priced, _left, _longer)
        if abs(problem.sign * priced.gain - record.value) > (10 * record.error + _SAME_VALUE) * priced.size:
            raise Unresolved("its arcs lead to another canonical path")
        self._priced, found = priced, report.switches(priced)
        self._rows = {
            name: [_matching(found.get(name, rows[:0]), time, rows[-1, 0]) for time in rows[:, 0]]
            for name, rows in _stored_switches(record).items()
        }
        """For each reported switch, its row among those of the arcs, if it is one of them."""
        super().__init__(problem.galerkin.parameters, priced.solution.unknowns, STEP)

    def _posed(self, changed: Mapping[str, float]) -> tuple[ArcSystem, Observables]:
        try:
            priced = self._moved(changed) if changed else self._priced
            system = ArcSystem(priced.conditions, priced.end, priced.solution)
        except Unresolved:
            raise Rejected from None
        return system, lambda u: self._quantities(replace(priced, solution=system.solution(u)))

    def _moved(self, changed: Mapping[str, float]) -> Priced:
        """The same unknowns at other parameters, with which a horizon and the jumps of the coefficients move."""
        old, solution = self._priced.conditions, self._priced.solution
        new, times = old.of_problem(self._problem_at(changed)), solution.structure.times
        given = np.array([*(each.fixed for each in solution.structure.junctions), not solution.structure.chosen])
        before, after = (_given_times(each, solution.structure.horizon) for each in (old, new))
        if len(before) != len(after):
            raise Unresolved("a coefficient's jump enters the path")
        times[given] = after[np.abs(times[given, None] - before).argmin(axis=1)]
        return Priced(new, moved(self._priced.end, new), replace(solution, structure=solution.structure.at(times)))

    def _quantities(self, priced: Priced) -> dict[str, float]:
        c, problem, times = priced.conditions, priced.conditions.problem, report.switches(priced)
        found = {"value": problem.sign * priced.gain}
        found |= {"horizon": priced.solution.structure.horizon} if problem.earliest < problem.horizon else {}
        found |= {f"{name}.initial": priced.solution.z[0, 2 * c.n + j] for j, name in enumerate(problem.spec.controls)}
        for name, rows in self._rows.items():
            found |= {f"{name}.switch{i}": np.nan if j is None else times[name][j, 0] for i, j in enumerate(rows, 1)}
        return found


def _given_times(conditions: ArcConditions, horizon: float) -> np.ndarray:
    """The times at which a junction or the end may be fixed."""
    problem = conditions.problem
    ends = [problem.earliest, problem.horizon] if problem.horizon < np.inf else [horizon]
    return np.array([0.0, *conditions.anchors(ends[-1]), *ends])


def _matching(rows: np.ndarray, time: float, latest: float) -> int | None:
    distances = np.abs(rows[:, 0] - time)
    return int(distances.argmin()) if (distances <= _SAME_TIME * latest).any() else None


def _stored_switches(record: PathRecord) -> dict[str, np.ndarray]:
    return {key.removeprefix("switches."): rows for key, rows in record.arrays.items() if key.startswith("switches.")}


def _stored_guess(record: PathRecord, problem: ControlProblem) -> ArcGuess:
    spec, t, n = problem.spec, record.series[TIME], len(problem.start)
    columns = np.array([record.series[name] for name in (*spec.unknowns, *spec.controls)])
    columns[n : 2 * n] *= problem.sign
    samples = np.column_stack([*columns[:n], *columns[2 * n :], t])[:: 1 + len(t) // 200]
    conditions = ArcConditions(problem, stabilizing_rate(problem), samples)

    def rows(times: np.ndarray) -> np.ndarray:
        known = np.column_stack([np.interp(times, t, column) for column in columns])
        return np.pad(known, ((0, 0), (0, len(conditions.limits))))

    # A regularized path crowds its samples on its ramps, where the arcs need none.
    breaks = np.union1d(t[:: 1 + len(t) // _ELEMENTS], np.linspace(0, t[-1], _ELEMENTS // 3))
    return ArcGuess(conditions, rows, breaks[np.append(True, np.diff(breaks) > 1e-2 * breaks[1:])])


def _stored_structure(record: PathRecord, guess: ArcGuess) -> Structure:
    """The order of the arcs, from the reported switches and from where the controls are before the first."""
    c, problem, switches = guess.conditions, guess.conditions.problem, _stored_switches(record)
    last = record.horizon if problem.earliest < problem.horizon or problem.horizon == np.inf else problem.horizon
    sides, names = np.array([g.side for g in c.limits]), np.array([g.name for g in c.limits])

    def on(slacks: list, times: np.ndarray) -> np.ndarray:
        z, own = guess.rows(np.append(times, record.series[TIME])), np.append(times, record.series[TIME])
        values = np.abs(c.of(ca.vertcat(ca.SX(0, 1), *slacks), z, own))
        return values[: len(times)] <= _ON_LIMIT * values.max(axis=0)

    halfway = np.array([switches[name][0, 0] / 2 if name in switches else last / 2 for name in names])
    active = np.diag(on([g.chain[0] for g in c.limits], halfway)) & (sides != 0) if len(names) else sides != 0
    events = [(time, name, regime) for name, rows in switches.items() for time, regime in rows if time < last]
    junctions = [ArcJunction(0.0, active, fixed=True)]
    anchors = c.anchors(last)
    for time, name, regime in sorted([*events, *((anchor, "", 0) for anchor in anchors)]):
        own, fixed = names == name, bool(np.isclose(time, [0.0, *anchors], rtol=_ON_LIMIT, atol=0).any())
        active = np.where(own & (regime != TOUCH), np.where(sides == 0, regime == ON, sides == regime), active)
        if np.isclose(time, junctions[-1].time, rtol=_ON_LIMIT, atol=0):
            time = junctions.pop().time
        junctions.append(ArcJunction(time, active, fixed, int(own.argmax()) if regime == TOUCH else None))
    touched = {name for name, rows in switches.items() if rows[-1, 0] >= last and rows[-1, 1] == TOUCH}
    resting = on([g.chain[0] for g in c.end_limits], np.array([last]))[0] & (problem.horizon < np.inf)
    free = {name for name, fixed in zip(problem.spec.states, problem.fixed, strict=True) if not fixed}
    ending = [
        g.name in free and rests if g.side else g.name in touched
        for g, rests in zip(c.end_limits, resting, strict=True)
    ]
    chosen = problem.earliest * (1 + _ON_LIMIT) < last < problem.horizon * (1 - _ON_LIMIT)
    return Structure(tuple(junctions), last, np.array(ending, bool), chosen)


def _left(priced: Priced) -> float:
    c, solution = priced.conditions, priced.solution
    rates = c.of(c.gain, solution.z, solution.t)[:, 0] * c.problem.discount_factor(solution.t)
    return tails.left_after(solution.t, rates, c.problem.discount)


def _longer(priced: Priced, factor: float) -> Priced | None:
    c, structure = priced.conditions, priced.solution.structure
    horizon, last = factor * structure.horizon, structure.junctions[-1]
    anchors = c.anchors(horizon)
    added = (ArcJunction(time, last.active, fixed=True) for time in anchors[anchors > structure.horizon])
    breaks = tails.longer_breaks(np.unique(np.concatenate(priced.solution.breaks))[::2], factor)
    guess = ArcGuess(c, tails.extrapolated(partial(rows_of, priced), structure.horizon), breaks)
    try:
        return solved(
            guess, replace(structure, junctions=(*structure.junctions, *added), horizon=horizon), False, _AIM
        ).priced
    except Unresolved:
        return None
