"""Jumps, ends of parts and measured data within cells, where a higher degree tells little of the error."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from contfish.geometry.tessellation import Cells
from contfish.model.expressions.tree import Call, Expression, Name, names
from contfish.model.specification import Specification
from contfish.space.coefficients import coefficients, spatial_parts, switch_of
from contfish.space.frame import evaluated
from contfish.space.region.layout import RegionLayout

_JUMPS = ("<", "<=", ">", ">=", "mod")
_SAMPLES = 100_000
_MEASURED = WeakKeyDictionary[RegionLayout, list[float]]()


def formula_parts(spec: Specification, expressions: Iterable[Expression]) -> set[Expression]:
    """All that vary in space alone, without measured fields."""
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


def misjudged(layout: RegionLayout, parameters: Mapping[str, float], starts: Iterable[Expression]) -> Iterator[float]:
    """For each coefficient, start or part that jumps within cells, the relative error of its integral."""
    spec, mesh, values = layout.spec, layout.mesh, partial(_values, layout, parameters)

    def side(switch: Expression, s: np.ndarray) -> np.ndarray:
        return values(switch, s) > 0

    for part in {part for e in (*coefficients(spec), *starts) for part in spatial_parts(spec, e, every=False)}:
        cells, found = layout.reference.cells, switches(spatial_parts(spec, part, every=True))
        if (cut := np.any([straddling(cells, partial(side, switch)) for switch in found], axis=0)).any():
            yield _error(cells, layout.interior.weights, cut, partial(values, part))
    for inside in (partial(layout.outline.contains, name) for name in layout.region.parts):
        if (cut := straddling(mesh.facets, inside)).any():
            yield _error(mesh.facets, layout.shore.weights, cut, inside)


def measured(layout: RegionLayout) -> list[float]:
    """The same for each measured field, which has a kink at each datum."""
    if layout not in _MEASURED:
        cells, weights = layout.reference.cells, layout.interior.weights
        fields = (partial(_values, layout, {}, Name(name)) for name in layout.spec.maps)
        _MEASURED[layout] = [_error(cells, weights, np.ones(len(cells.nodes), bool), field) for field in fields]
    return _MEASURED[layout]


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
