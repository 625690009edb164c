"""Jumps, ends of parts and measured data within cells, where a higher degree tells little of the error."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial

import numpy as np

from contfish.geometry.tessellation import Cells
from contfish.model.expressions.tree import ORDERINGS, Call, Expression, Name, names
from contfish.model.specification import Specification
from contfish.space.caching import Latest
from contfish.space.coefficients import coefficients, spatial_parts, switch_of
from contfish.space.frame import evaluated
from contfish.space.region.layout import RegionLayout

_JUMPS = (*ORDERINGS, "mod")
_SAMPLES = 100_000


def formula_parts(spec: Specification, expressions: Iterable[Expression]) -> set[Expression]:
    """The parts of these expressions that vary in space alone, without measured fields."""
    parts = {part for expression in expressions for part in spatial_parts(spec, expression, every=True)}
    return {part for part in parts if not names(part) & set(spec.fields)}


def switches(parts: Iterable[Expression]) -> list[Expression]:
    """For each of these parts that jumps, an expression that changes sign there."""
    return list(filter(None, (switch_of(part) for part in parts if isinstance(part, Call) and part.function in _JUMPS)))


def straddling(cells: Cells, side: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """The cells that have reference places on both sides."""
    nodes = cells.element.of(degree=3).nodes
    local = nodes + 1e-5 * (nodes.mean(axis=0) - nodes)
    seen = side(cells.places(local).reshape(-1, cells.origins.shape[1])).reshape(-1, len(local))
    return np.ptp(seen.astype(int), axis=1) > 0


def misjudged(layout: RegionLayout, parameters: Mapping[str, float], starts: Iterable[Expression]) -> list[float]:
    """For each coefficient, start or part that jumps within cells, the relative error of its integral."""
    spec = layout.spec
    jumping = {part for e in (*coefficients(spec), *starts) for part in spatial_parts(spec, e, every=False)}
    return _remembered(layout, parameters, [*jumping, *layout.region.parts], _of_jump)


def measured(layout: RegionLayout) -> list[float]:
    """The relative error of the integral of each measured field, which has a kink at each datum."""
    return _remembered(layout, {}, layout.spec.maps, _of_field)


def _remembered(
    layout: RegionLayout, parameters: Mapping[str, float], subjects: Iterable, judge: Callable
) -> list[float]:
    """The subjects' errors. Each is judged again only if one of its own parameters has changed, which is seldom so."""
    errors = []
    for subject in subjects:
        own = () if isinstance(subject, str) else names(subject) & {*parameters}
        latest = layout.integration_errors.setdefault((judge, subject), Latest(own))
        errors.append(latest.at(parameters, partial(judge, layout, subject)))
    return [error for error in errors if error is not None]


def _of_jump(layout: RegionLayout, part: Expression | str, parameters: Mapping[str, float], _: object) -> float | None:
    """The error of integrating an expression, or a named part of the boundary. None if it jumps within no cell."""
    cells: Cells
    if isinstance(part, str):
        cells, weights, function = layout.mesh.facets, layout.shore.weights, partial(layout.outline.contains, part)
        cut = straddling(cells, function)
    else:
        values, found = partial(_values, layout, parameters), switches(spatial_parts(layout.spec, part, every=True))
        cells, weights, function = layout.reference.cells, layout.interior.weights, partial(values, part)
        sides = (partial(_is_positive, partial(values, switch)) for switch in found)
        cut = np.any([straddling(cells, side) for side in sides], axis=0)
    return _error(cells, weights, cut, function) if cut.any() else None


def _of_field(layout: RegionLayout, name: str, *_: object) -> float:
    cells, field = layout.reference.cells, partial(_values, layout, {}, Name(name))
    return _error(cells, layout.interior.weights, np.ones(len(cells.nodes), bool), field)


def _is_positive(function: Callable[[np.ndarray], np.ndarray], s: np.ndarray) -> np.ndarray:
    return function(s) > 0


def _values(layout: RegionLayout, parameters: Mapping[str, float], expression: Expression, s: np.ndarray) -> np.ndarray:
    return evaluated(layout.spec, expression, parameters, layout.places(s))


def _error(cells: Cells, weights: np.ndarray, cut: np.ndarray, function: Callable) -> float:
    """Against a much finer rule in the cells that are cut."""
    element, count = cells.element, int((_SAMPLES / cut.sum()) ** (1 / cells.element.dimension))
    local, dense = element.of(degree=min(max(count, element.degree + 4), 60)).rule
    samples = function(cells.touched(cut).places(local).reshape(-1, cells.origins.shape[1])).reshape(cut.sum(), -1)
    seen, rule = function(cells.points).reshape(len(cut), -1), element.rule[1]
    missed = (seen[cut] @ rule - samples @ dense) @ weights.reshape(seen.shape)[cut].sum(axis=1) / rule.sum()
    return float(abs(missed) / (weights @ np.abs(seen).ravel() + abs(missed) + 1e-300))
