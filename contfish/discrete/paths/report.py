"""A plan as a record, with its checks."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from contfish.canonical.agents import agents
from contfish.control.infinite.paths import shortcomings
from contfish.discrete.paths.plan import PeriodPlan
from contfish.discrete.rewriting import calm
from contfish.model.expressions.evaluation import evaluate
from contfish.model.layout import PROFIT, TIME
from contfish.records import PathRecord, PointKind, PointRecord
from contfish.records.path import OFF, ON

_MEANINGLESS = 0.02  # an error beyond which a plan is no answer
_LONGEST_CYCLE = 60
_REPEATS = 1e-3
_AT_REST = 1e-7
_LEAST_PERIODS = 6


@np.errstate(all="ignore")
def path_record(
    header: PathRecord, plan: PeriodPlan, shown: PeriodPlan, cut: float, checks: Mapping[str, float]
) -> PathRecord:
    """The record of a plan. `shown` is the part that is reported, and `cut` the error from ending an infinite one."""
    step, tolerance = plan.step, header.origin.settings["tolerance"]
    header = replace(header, target=plan.target)
    if cause := _in_the_way(plan, shown.periods):
        return replace(header, reason=cause)
    if cut > _MEANINGLESS:
        return replace(header, reason="the value keeps changing as the horizon grows, so it may be infinite")
    measures, reason = {}, "it runs to the horizon"
    if plan.target:
        far = np.flatnonzero(shown.distances(plan.target) > _AT_REST)
        shown = shown.resized(min(shown.periods, max(far.max(initial=0) + 2, _LEAST_PERIODS)))
        measures = {"distance": float(shown.distances(plan.target)[-1]), "share": 1.0}
        reason = "it converges to the target"
    elif step.horizon is None:
        reason = _fate(shown)
    if step.horizon is None and (step.factors == 1).all():
        measures |= {"excess": step.sign * float((plan.gains - plan.gains[-1]).sum()), "error": measures["distance"]}
    else:
        players = zip(step.spec.players, (step.signs * plan.values).tolist(), strict=False)
        measures |= {"value": step.sign * plan.gain, **{f"players.{name}": value for name, value in players}}
        measures["error"] = max(cut + plan.ramp + float(np.abs(plan.gaps).sum()) / plan.size, 1e-10)
        if checks:
            measures |= {"check.simulation": step.sign * float(plan.gaps.sum()) / plan.size, **checks}
    measures["horizon"] = float(shown.periods)
    series = _series(plan.resized(shown.periods + (step.horizon is None)), shown.periods)
    arrays, notes = dict(_switches(shown)), shortcomings(measures["error"], tolerance)
    return replace(header, reached=True, reason=reason, measures=measures, series=series, arrays=arrays, warnings=notes)


@np.errstate(all="ignore")
def resting_point(plan: PeriodPlan) -> PointRecord | None:
    """The fixed point that an infinite plan has come to, unless it uses up all of its stocks."""
    step, late = plan.step, plan.x[plan.periods * 3 // 4 :]
    if step.horizon is not None or step.spec.depends_on_time or _uses_up(plan):
        return None
    if (np.ptp(late, axis=0) > 100 * _AT_REST * np.abs(plan.x).max(axis=0)).any():
        return None
    t = plan.periods - 2
    values = {name: float(column[t]) for name, column in _series(plan, t).items() if name != TIME}
    worths = plan.gains[t] / (1 - step.factors)
    players = zip(step.spec.players, (step.signs * worths).tolist(), strict=False)
    measures = {"value": step.sign * float(worths.sum()), **{f"players.{name}": value for name, value in players}}
    solution = np.array([[values[name] for name in step.spec.unknowns]])
    return PointRecord(PointKind.REGULAR, step.parameters, values, measures, arrays={"solution": solution})


def _uses_up(plan: PeriodPlan) -> bool:
    """Whether each stock is gone, or is small and still dwindles."""
    heights = plan.x - plan.step.low
    late, last = heights[[plan.periods * 3 // 4, -1]] / (heights.max(axis=0) + 1e-300)
    return bool(((last <= 1e-6) | (last <= np.minimum(_REPEATS, late / 2))).all())


def _series(plan: PeriodPlan, end: int) -> dict[str, np.ndarray]:
    """The series up to the `end`. After the last period there are no controls. Definitions use the next costates."""
    step, spec = plan.step, plan.step.spec
    assert plan.costates is not None
    u, gains = (np.vstack([each, np.full(each.shape[1], np.nan)]) for each in (plan.u, plan.gains))
    costates = plan.costates * np.repeat([agent.sign for agent in agents(spec)], step.n) + 0.0
    series = {
        TIME: plan.t,
        **dict(zip((*spec.unknowns, *spec.controls), np.hstack([plan.x, costates, u]).T, strict=True)),
    }
    later = dict(zip(spec.unknowns[step.n :], np.vstack([costates[1:], np.nan * costates[0]]).T, strict=True))
    for name, definition in spec.definitions.items():
        series[name] = 0 * plan.t + evaluate(calm(spec, definition.expression), {**step.parameters, **series, **later})
    series |= {f"mu_{name}": prices for name, prices in plan.prices.items() if not spec.constraints[name].at_horizon}
    series[PROFIT] = gains.sum(axis=1)
    return {name: column[: end + 1].copy() for name, column in series.items()}


def _switches(plan: PeriodPlan) -> Iterator[tuple[str, np.ndarray]]:
    """The periods from which a control is on a bound or off it, and a constraint binds or not."""
    step, t = plan.step, plan.t[:-1]
    low, high = np.hsplit(step.limits(plan.x[:-1], t=t), 2)
    near = 1e-12 * np.abs(plan.u)
    regimes = np.select([plan.u - low <= near, high - plan.u <= near], [-1, 1], 0)
    for name, regime in zip(step.spec.controls, regimes.T, strict=True):
        if len(changes := np.flatnonzero(np.diff(regime)) + 1):
            yield f"switches.{name}", np.column_stack([t[changes], regime[changes]])
    for name, prices in plan.prices.items():
        if step.spec.constraints[name].at_horizon:
            yield from [(f"jumps.{name}", np.array([[plan.t[-1], prices[-1]]]))] * bool(prices[-1])
        elif len(changes := np.flatnonzero(np.diff(prices[:-1] > 0, prepend=False))):
            yield f"switches.{name}", np.column_stack([t[changes], np.where(prices[changes] > 0, ON, OFF)])


def _fate(plan: PeriodPlan) -> str:
    """What an infinite plan without a target does in the long run."""
    x = plan.x[: plan.periods * 3 // 4 + 1]
    if _uses_up(plan):
        return f"it uses up {' and '.join(plan.step.spec.states) if plan.step.n < 4 else 'all states'}"
    for period in range(1, min(_LONGEST_CYCLE, len(x) // 4) + 1):
        sizes = np.abs(x[-2 * period :]).max(axis=0) + _AT_REST * np.abs(x).max(axis=0)
        if (np.abs(x[-period - 1 :] - x[-2 * period - 1 : -period]) <= _REPEATS * sizes).all():
            return "it comes almost to rest" if period == 1 else f"it approaches a cycle of {period} periods"
    return "it approaches no fixed point"


def _in_the_way(plan: PeriodPlan, end: int) -> str | None:
    """Name a bound of a state that holds the plan back. A stock that is used up is on its min of 0 by right."""
    step = plan.step
    for state, side in np.argwhere(plan.pressed <= end) if plan.pressed is not None else ():
        name, word, bound = [*step.spec.states][state], ("min", "max")[side], (step.low, step.high)[side][state]
        if side or bound:
            return (
                f"the {word} of {name}, {bound:g}, is in the way. A {word} marks where the model is valid, and is no "
                f'constraint. To hold {name} there, add limit = "{name} {"><"[side]}= {bound:g}" under [constraints], '
                f"in place of the {word}"
            )
    return None
