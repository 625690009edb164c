"""The canonical path of a policy with constraints or a chosen horizon, as a result."""

from dataclasses import replace
from itertools import pairwise

import casadi as ca
import numpy as np

from contfish.control.arcs import checks
from contfish.control.arcs.conditions import ArcConditions, Unresolved, stabilizing_rate
from contfish.control.arcs.ends import ArcSaddle, Terminal, Tied
from contfish.control.arcs.guessing import PolicyArcs
from contfish.control.arcs.prices import NOISE, Priced
from contfish.control.arcs.solving import Solved, distance, solved
from contfish.control.direct.fate import Fate
from contfish.control.direct.inequalities import multiplier
from contfish.control.direct.meshes import shortfalls
from contfish.control.direct.search import Optimum
from contfish.control.direct.thresholds import thresholds
from contfish.control.infinite.paths import shortcomings
from contfish.control.paths.switches import as_arrays
from contfish.model import layout
from contfish.model.expressions.evaluation import evaluate
from contfish.model.specification import DOMAIN
from contfish.records import PathRecord, PointKind, PointRecord
from contfish.records.checks import failures
from contfish.records.path import OFF, ON, TOUCH

_AGREEMENT = 1e-3  # a canonical path whose value is further from its policy's, relative, is another path
_TIED = 0.6  # the fraction of its time for which a path is reported, if its end is tied to a policy


def arc_path(header: PathRecord, optimum: Optimum, tolerance: float, tied: bool = True) -> PathRecord:
    """The canonical path of a policy. Raises Unresolved, with the cause that the likeliest order of the arcs met.

    With `tied`, an infinite horizon without a target ends in the policy, which must then be accurate.
    """
    problem, causes = optimum.candidate.chart.problem, []
    if any(threshold.is_crossed for threshold in thresholds(optimum.candidate)):
        raise Unresolved("it crosses a jump of the model")
    arcs = PolicyArcs(optimum, stabilizing_rate(problem))
    structures = [arcs.structure(touches) for touches in (True, False)]
    del structures[1 : 2 * np.array_equal(structures[0].times, structures[1].times)]
    for target in [True] * (not arcs.finite and not problem.spec.depends_on_time) + [False] * (arcs.finite or tied):
        for structure in structures:
            try:
                found = solved(arcs.guess, structure, target, max(tolerance / 100, 1e-11))
            except Unresolved as error:
                causes.append(error)
                continue
            lead, size = found.priced.gain - optimum.gain, optimum.valued.size
            if -3 * optimum.error - tolerance * size / 10 <= lead <= 3 * optimum.error + _AGREEMENT * size:
                return _record(header, found, optimum, tolerance)
            causes.append(Unresolved("its arcs lead to another canonical path"))
    raise causes[0] if causes else Unresolved("it has no target")


def _record(header: PathRecord, found: Solved, optimum: Optimum, tolerance: float) -> PathRecord:
    priced, error = found.priced, found.error
    c, solution, end, problem = priced.conditions, priced.solution, priced.end, priced.conditions.problem
    multipliers = np.where(
        priced.multipliers > NOISE * priced.multiplier_sizes * [bool(g.order > 1) for g in c.limits],
        priced.multipliers,
        0.0,
    )
    times = np.append(solution.t[:-1], solution.structure.horizon)
    series = {layout.TIME: times, **_values(c, solution.z, priced.costates, multipliers, solution.t)}
    figures = checks.figures(priced)
    if optimum.candidate.activity and optimum.candidate.activity.definite:
        figures["conjugate_points"] = 0
    measures = {"value": problem.sign * priced.gain, "sample_error": found.sample_error}
    measures["simulated"] = measures["value"] + priced.size * figures["simulation"]
    last, target, reason = np.inf, None, _ending(priced)
    if isinstance(end, ArcSaddle):
        target, measures = (
            replace(_target(c, end), parameters=header.parameters),
            measures | {"distance": distance(priced), "share": 1.0},
        )
    elif isinstance(end, Tied):
        late = optimum.candidate.mesh.breaks[:-1] >= times[-1]
        doubt = (optimum.valued.doubts + shortfalls(optimum.valued))[late].sum() + abs(optimum.valued.remainder)
        error, last, reason = error + doubt / priced.size, _TIED * times[-1], Fate(optimum.valued).reason
        del measures["sample_error"]
    kept = (np.append(-1.0, np.maximum.accumulate(times)[:-1]) < times) & (times <= last)
    measures |= {"error": error, "horizon": float(times[kept][-1])}
    arrays = as_arrays(switches(priced)) | _jumps(priced)
    record = replace(
        header,
        target=target,
        reached=True,
        reason=reason,
        measures=measures | {f"check.{name}": figure for name, figure in figures.items()},
        series={name: column[kept] for name, column in series.items()},
        arrays={name: rows[rows[:, 0] <= last] for name, rows in arrays.items() if rows[0, 0] <= last},
    )
    return replace(record, warnings=(*shortcomings(error, tolerance), *failures(record)))


def _ending(priced: Priced) -> str:
    c, structure, problem = priced.conditions, priced.solution.structure, priced.conditions.problem
    if not isinstance(priced.end, Terminal):
        return "it converges to the target"
    bounds = [g for g, binds in zip(c.end_limits, structure.ending, strict=True) if binds and g.side]
    if bounds:
        return "it ends with " + " and ".join(f"{g.name} at its {'max' if g.side > 0 else 'min'}" for g in bounds)
    return "it ends at the final states" if problem.fixed.any() else "it runs to the horizon"


def _values(
    c: ArcConditions, z: np.ndarray, costates: np.ndarray, multipliers: np.ndarray, t: np.ndarray
) -> dict[str, np.ndarray]:
    """The states, the costates, the controls, the definitions, the multipliers and the profit."""
    problem, spec = c.problem, c.problem.spec
    columns = np.hstack([np.clip(z[:, : c.n], problem.low, problem.high), problem.sign * costates, z[:, 2 * c.n :]])
    values = dict(zip((*spec.unknowns, *spec.controls), columns.T.copy(), strict=False))
    known = {**problem.galerkin.parameters, **values, layout.TIME: t}
    for name, control in spec.controls.items():  # rounding must not carry one beyond its bound
        low, high = (evaluate(b, known) if b else side * np.inf for b, side in ((control.min, -1), (control.max, 1)))
        known[name] = values[name] = np.clip(values[name], low, high)
    values |= {
        name: evaluate(each.expression, known) + 0 * t
        for name, each in spec.definitions.items()
        if DOMAIN in each.sites
    }
    values |= {multiplier(name): 0 * t for name in spec.constraints}
    values |= {multiplier(g.name): mu for g, mu in zip(c.limits, multipliers.T, strict=True) if not g.side}
    return values | {layout.PROFIT: c.of(c.gain, z, t)[:, 0]}


def _target(c: ArcConditions, saddle: ArcSaddle) -> PointRecord:
    """The steady state of the last arc, as a record. At rest, each D of the prices' formulas is 0."""
    z, t, rate = saddle.z[None], np.zeros(1), c.problem.discount + c.pace
    costates, eta = z[:, c.n : 2 * c.n].copy(), z[:, c.width - len(c.limits) :] * saddle.active
    for i in np.flatnonzero(saddle.active):
        for j, term in enumerate(c.limits[i].chain[-2::-1]):
            costates += rate**j * eta[0, i] * c.of(ca.gradient(term, c.x), z, t)
    multipliers = eta * rate ** np.array([limit.order for limit in c.limits])
    values = {name: float(column[0]) for name, column in _values(c, z, costates, multipliers, t).items()}
    value = c.problem.sign * saddle.gain / c.problem.discount if c.problem.discount else np.nan
    own = saddle.eigenvalues[np.abs(saddle.eigenvalues + c.pace) > 1e-4 * c.pace]
    arrays = {"solution": np.array([[values[name] for name in c.problem.spec.unknowns]]), "eigenvalues": own}
    return PointRecord(
        PointKind.REGULAR, c.problem.galerkin.parameters, values, {"defect": 0, "value": value}, {}, arrays
    )


def switches(priced: Priced) -> dict[str, np.ndarray]:
    """The switches of each control and each constraint: rows of a time and the regime that begins there."""
    c, structure = priced.conditions, priced.solution.structure
    junctions, found = structure.junctions, dict[str, list[tuple[float, int]]]()
    sides = np.array([[g.side * (g.name == name) for g in c.limits] for name in c.problem.spec.controls])
    for before, junction in pairwise(junctions):
        for name, own in zip(c.problem.spec.controls, sides, strict=True):
            if own @ before.active != own @ junction.active:
                found.setdefault(name, []).append((junction.time, own @ junction.active))
    for i, limit in enumerate(c.limits):
        binds = [False, *(bool(junction.active[i]) for junction in junctions)]
        for junction, (was, now) in zip(junctions, pairwise(binds), strict=True):
            if not limit.side and (was != now or junction.touch == i):
                found.setdefault(limit.name, []).append((junction.time, TOUCH if was == now else ON if now else OFF))
    for limit, binds_at_end in zip(c.end_limits, structure.ending, strict=True):
        if binds_at_end and not limit.side:
            found.setdefault(limit.name, []).append((structure.horizon, TOUCH))
    return {name: np.array(rows, float) for name, rows in found.items()}


def _jumps(priced: Priced) -> dict[str, np.ndarray]:
    names = dict.fromkeys(jump.name for jump in priced.jumps)
    return {f"jumps.{n}": np.array([(j.time, j.amount) for j in priced.jumps if j.name == n]) for n in names}
