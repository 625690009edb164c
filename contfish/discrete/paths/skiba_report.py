"""What is reported of a line of starts in discrete time: each target's values, and where the best one changes."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby

from contfish.discrete.paths.indifference import Line, PlanChange
from contfish.discrete.paths.plan import PeriodPlan
from contfish.records import PointKind, PointRecord

_LEAST_ERROR = 1e-10  # that of the solver itself


def value_curves(
    line: Line, samples: Mapping[float, Sequence[PeriodPlan]], changes: Sequence[PlanChange]
) -> Iterator[tuple[PointRecord | None, tuple[PointRecord, ...]]]:
    """The values of the paths to each destination, over each stretch of starts from which it was reached."""
    known = dict(sorted({**samples, **{change.share: change.plans for change in changes}}.items()))
    for target in dict.fromkeys(plan.target for plans in known.values() for plan in plans):
        own = [(fraction, next((p for p in plans if p.target is target), None)) for fraction, plans in known.items()]
        for _, stretch in groupby(own, lambda pair: pair[1] is not None):
            if points := tuple(
                _point(line, PointKind.REGULAR, fraction, plan.gain, max(line.search.direct.cut(plan), _LEAST_ERROR))
                for fraction, plan in stretch
                if plan
            ):
                yield target, points


def label(target: PointRecord | None) -> str:
    if target is None:
        return "no target"
    name, level = next(iter(target.values.items()))
    return target.label or f"{name} = {level:.6g}"


def change_point(line: Line, change: PlanChange) -> PointRecord:
    return _point(line, change.kind, change.share, change.gain, change.error)


def _point(line: Line, kind: PointKind, fraction: float, gain: float, error: float) -> PointRecord:
    step, x = line.search.step, line.at(fraction)
    values = dict(zip(step.spec.states, x.tolist(), strict=True))
    measures = {"share": fraction, "value": step.sign * gain, "error": error}
    return PointRecord(kind, step.parameters, values, measures, arrays={"solution": x[None]})


def reservations(
    samples: Mapping[float, Sequence[PeriodPlan]], changes: Sequence[PlanChange], varied: bool
) -> Iterator[str]:
    if gaps := [f"{fraction:.4g}" for fraction, plans in samples.items() if not plans]:
        yield f"no path was found from share {', '.join(gaps)}; the best target may change there."
    for change in changes:
        if change.kind == PointKind.JUMP:
            yield (
                f"the best value found jumps at share {change.share:.7g}, where the better paths end. Unless they end "
                "on a state's bound, a better path from beside it was missed."
            )
    if varied and not any(change.kind == PointKind.SKIBA for change in changes):
        yield "there is no Skiba point to continue."
