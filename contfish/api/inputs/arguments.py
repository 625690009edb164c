"""Check what a caller passes to a verb."""

import math
from collections.abc import Callable, Iterable, Mapping
from numbers import Integral, Real
from typing import Any

from contfish.errors import InputError, suggestion
from contfish.model.expressions.evaluation import evaluate
from contfish.model.expressions.parser import parse
from contfish.model.expressions.tree import ORDERINGS, TRUTHS, Call, names
from contfish.records import PointRecord
from contfish.records.discounting import restated_point


def number(value: Any, place: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{place}: expected a finite number, not {value!r}.")
    return float(value)


def count(value: Any, place: str, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{place}: expected a whole number from {least} up, not {value!r}.")
    return int(value)


def tolerance(value: Any, default: float) -> float:
    if value is None:
        return default
    if not 1e-13 <= number(value, "tolerance") < 1:
        raise InputError(f"tolerance: it is a relative error, from 1e-13 to below 1, and cannot be {value:g}.")
    return float(value)


def parameter(name: Any, known: Mapping[str, float], place: str) -> str:
    if not isinstance(name, str) or name not in known:
        advice = suggestion(str(name), known) or f" There are: {', '.join(known) or 'none'}."
        raise InputError(f"{place}: unknown parameter {name!r}.{advice}")
    return name


def limits(name: str, ends: Any) -> tuple[float, float]:
    place = f"range of {name}"
    try:
        first, last = ends
    except (TypeError, ValueError):
        raise InputError(f"{place}: expected (low, high), not {ends!r}.") from None
    low, high = number(first, place), number(last, place)
    if not low < high:
        raise InputError(f"{place}: {low:g} to {high:g} is no range; its first end must lie below its second.")
    if not 1e-10 * max(abs(low), abs(high)) < high - low < 1e100:
        raise InputError(f"{place}: {low!r} to {high!r} is too narrow or too wide for floating point.")
    return low, high


def wanted(name: str, at: Any, ends: tuple[float, float]) -> tuple[float, ...]:
    """The values of `at`: a number, several, or either of them under the parameter's name."""
    if isinstance(at, Mapping):
        if others := set(at) - {name}:
            raise InputError(f"at: '{others.pop()}' is not the parameter that varies, which is '{name}'.")
        at = at.get(name)
    values = () if at is None else at if isinstance(at, Iterable) and not isinstance(at, str) else (at,)
    checked = tuple(number(value, "at") for value in values)
    for value in checked:
        if not ends[0] <= value <= ends[1]:
            raise InputError(f"at: {name} = {value:g} lies outside the range {ends[0]:g} to {ends[1]:g}.")
    return checked


def stride(most: Any) -> Callable[[PointRecord, PointRecord], float] | None:
    """The greatest change between two points of any value named in `max_step`, relative to what that allows."""
    if most is not None and not isinstance(most, Mapping):
        raise InputError('max_step: expected names and sizes, as in {"u.max": 0.1}.')
    sizes: Mapping[str, float] = most or {}
    for name, size in sizes.items():
        if not number(size, f"max_step, {name}") > 0:
            raise InputError(f"max_step, {name}: it must be positive, not {size:g}.")

    def between(a: PointRecord, b: PointRecord) -> float:
        before, after = (_known(point, sizes, "max_step") for point in (a, b))
        return max(abs(after[name] - before[name]) / size for name, size in sizes.items())

    return between if most else None


def condition(text: str | None) -> Callable[[PointRecord], float] | None:
    """A test on a point's parameters, values and measures, such as "u.max > 4". It is positive where it holds."""
    if text is None:
        return None
    if not isinstance(text, str):
        raise InputError('stop: expected a condition as text, such as "u.max > 4".')
    expression = parse(text, "stop", dotted=True)
    if not (isinstance(expression, Call) and expression.function in TRUTHS):
        raise InputError(f'stop: "{text}" is not a condition. Compare it with something, as in "u.max > 4".')
    needed = names(expression) - {"pi"}

    def excess(point: PointRecord) -> float:
        known, gap = _known(point, needed, "stop"), 1.0
        if isinstance(expression, Call) and expression.function in ORDERINGS:
            gap = abs(float(evaluate(Call("-", expression.arguments), known)))
        return (gap if 0 < gap < math.inf else 1e-300) * (1 if abs(float(evaluate(expression, known))) > 0 else -1)

    return excess


def _known(point: PointRecord, needed: Iterable[str], place: str) -> dict[str, float]:
    point = restated_point(point)
    known = {**point.measures, **point.values, **point.parameters}
    for name in sorted(map(str, needed - known.keys())):
        raise InputError(f"{place}: unknown name '{name}'.{suggestion(name, known)}")
    return known
