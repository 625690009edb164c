"""Rules for the expectation over a model's shocks, which are independent and standard normal."""

from itertools import pairwise, product
from math import erf, prod, sqrt

import numpy as np

from contfish.continuation.roots import bracketed
from contfish.discrete.rewriting import successors
from contfish.discrete.step import PeriodMap
from contfish.model.expressions.evaluation import evaluate
from contfish.model.expressions.rewriting import ZERO, call
from contfish.model.expressions.tree import ORDERINGS, Call, Expression, names, walk

MOST_SHOCKS = 4

_MOST_POINTS = 250
_REACH = 6.0  # standard deviations; the chance of more is 1e-9
_NEGLIGIBLE = 1e-11
_SWITCHES = (*ORDERINGS, "min", "max", "abs")


def shock_rule(step: PeriodMap, level: int) -> tuple[np.ndarray, np.ndarray]:
    """Points × shocks, and their chances. It is a product rule, whose points grow in number with the level."""
    shocks = step.spec.shocks
    count = min(round(5 * 1.35**level), int(_MOST_POINTS ** (1 / max(len(shocks), 1))))
    rules = [list(zip(*_rule(count, _breaks(step, shock)), strict=True)) for shock in shocks]
    points = [(point, chance) for point in product(*rules) if (chance := prod(w for _, w in point)) > _NEGLIGIBLE]
    chances = np.array([chance for _, chance in points], float)
    values = np.array([[value for value, _ in point] for point, _ in points]).reshape(len(points), len(shocks))
    return values, chances / chances.sum()


def _rule(count: int, breaks: list[float]) -> tuple[np.ndarray, np.ndarray]:
    """Gauss–Hermite or, where the model switches with the shock, Gauss–Legendre between those places."""
    if not breaks:
        points, weights = np.polynomial.hermite_e.hermegauss(count)
        return points, weights / weights.sum()
    nodes, weights = np.polynomial.legendre.leggauss(count + 3)
    pieces = []
    for low, high in pairwise([-_REACH, *breaks, _REACH]):
        points = (low + high) / 2 + (high - low) / 2 * nodes
        density = weights * np.exp(-(points**2) / 2)
        pieces.append([points, density / density.sum() * (erf(high / sqrt(2)) - erf(low / sqrt(2))) / 2])
    points, weights = np.hstack(pieces)
    return points, weights


def _breaks(step: PeriodMap, shock: str) -> list[float]:
    """The values of a shock at which a jump or a kink lies, whatever the states and the controls."""
    found: set[float] = set()
    for part in {part for following in successors(step.spec).values() for part in walk(following)}:
        if isinstance(part, Call) and part.function in _SWITCHES and names(part) - {*step.parameters, "pi"} == {shock}:
            found |= _roots(call("-", *[*part.arguments, ZERO][:2]), shock, step)
    return sorted(found)


def _roots(gap: Expression, shock: str, step: PeriodMap) -> set[float]:
    def at(value: float) -> float:
        return float(evaluate(gap, {**step.parameters, shock: value}))

    places = np.linspace(-_REACH, _REACH, 1202)
    changes = np.flatnonzero(np.diff(evaluate(gap, {**step.parameters, shock: places}) > 0))
    return {round(bracketed(at, places[i], places[i + 1]), 11) for i in changes}
