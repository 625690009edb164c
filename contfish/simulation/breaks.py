"""The times that an integrator must land on: jumps, kinks, and the peaks of pulses and waves."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from contfish.errors import ComputationError
from contfish.model.evaluation import evaluate
from contfish.model.layout import TIME
from contfish.model.tree import Call, Expression, Name, Number, names
from contfish.simulation.rewriting import ONE, ZERO, call

BLUR = 1e-13
"""The relative distance within which a time is not told from a break."""
_MOST = 200_000


def breaks(expressions: Iterable[Expression], parameters: Mapping[str, float], start: float, end: float) -> np.ndarray:
    """From `start` to `end`."""
    return steps(labels_of(expressions, parameters), parameters, start, end)


def labels_of(expressions: Iterable[Expression], parameters: Iterable[str]) -> list[Expression]:
    """Those of inner parts come first: their breaks lead to the pulses of the parts around them."""
    parts, known = (part for expression in expressions for part in _timed(expression)), {*parameters, "pi"}
    labels = dict.fromkeys(label for part in parts for label in _labels(part))
    return [label for label in labels if names(label) - known == {TIME}]


def steps(labels: Iterable[Expression], parameters: Mapping[str, float], start: float, end: float) -> np.ndarray:
    """The times at which a label changes, with both ends."""
    found = np.array([start, end])
    for label in labels:
        between = found[:-1, None] + np.diff(found)[:, None] * np.linspace(0, 1, 17)
        beside = found[:, None] * (1 + BLUR * np.array([-1, 1]))
        scan = np.unique(np.concatenate([np.linspace(start, end, 4097), between.ravel(), beside.ravel()]))
        found = np.union1d(found, _changes(label, parameters, scan.clip(start, end)))
    return found


def _timed(expression: Expression) -> list[Expression]:
    """Its parts that hold t, the inner ones first."""
    if isinstance(expression, Call):
        inner = [part for argument in expression.arguments for part in _timed(argument)]
        return [*inner, expression] if inner else []
    return [expression] if isinstance(expression, Name) and expression.name == TIME else []


def _labels(part: Expression) -> Iterator[Expression]:
    """Expressions that are constant but for a step wherever this part may have a feature."""
    match part:
        case Call("<" | "<=" | ">" | ">=" | "min" | "max", (left, right)):
            yield call("<", left, right)
        case Call("mod", (left, right)):
            yield _floor(call("/", left, right))
        case Call("sin" | "cos" as function, (angle,)):
            yield _floor(call("-", call("/", angle, Name("pi")), Number(0.5 * (function == "sin"))))
        case Call("abs" | "tanh" | "cosh" | "^", (argument, *_)):
            yield call("<", argument, ZERO)
        case Call("*", factors) if all(TIME in names(factor) for factor in factors):
            yield from (call("<", factor, ZERO) for factor in factors)


def _floor(expression: Expression) -> Expression:
    return call("-", expression, call("mod", expression, ONE))


def _changes(label: Expression, parameters: Mapping[str, float], scan: np.ndarray) -> np.ndarray:
    """Bisect, and keep each half over which the label changes."""
    left, right = scan[:-1], scan[1:]
    for _ in range(64):
        before, after = (np.round(evaluate(label, {**parameters, TIME: t})) for t in (left, right))
        left, right = left[changes := np.abs(after - before) > 0], right[changes]
        if len(left) > _MOST:
            raise ComputationError(f"the forcing turns over {_MOST:,} times by t = {scan[-1]:g}. Simulate less time.")
        if not len(left):
            return left
        middle = (left + right) / 2
        left, right = np.concatenate([left, middle]), np.concatenate([middle, right])
    return right
