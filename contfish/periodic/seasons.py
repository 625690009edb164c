"""The times at which a forcing switches."""

from collections.abc import Iterator, Mapping

import numpy as np

from contfish.model.evaluation import evaluate
from contfish.model.layout import TIME
from contfish.model.specification import Specification
from contfish.model.tree import Call, Expression, names, walk
from contfish.space.coefficients import coefficients, switch_of

_SCAN = 1e-3 / np.pi + np.linspace(0, 1, 2049)  # it starts where no one puts a switch
_ZOOM = np.linspace(0, 1, 257)
_APART = 1e-11


def timed_parts(spec: Specification) -> list[Expression]:
    """Every part of the model that varies with t and with nothing else, the inner ones first."""
    parts = dict.fromkeys(part for expression in _expressions(spec) for part in walk(expression))
    timed = (part for part in parts if TIME in names(part) and names(part) <= {TIME, "pi", *spec.parameters})
    return sorted(timed, key=lambda part: sum(1 for _ in walk(part)))


def signals(spec: Specification) -> list[Expression]:
    """Expressions that change sign where the forcing jumps or has a kink."""
    return list(dict.fromkeys(filter(None, map(switch_of, timed_parts(spec)))))


def switches(signals: list[Expression], parameters: Mapping[str, float], period: float) -> np.ndarray:
    """In periods, in order from 0 to 1.

    Both sides of each switch join the scan for the next, so a season that it opens is seen, however short.
    """
    found = np.empty(0)
    for signal in signals:
        grid = np.sort(np.concatenate([_SCAN, found - _APART, found + _APART]))[None]
        for zoom in range(7):
            positive = np.asarray(evaluate(signal, {**parameters, TIME: grid * period})) > 0
            changes = positive[:, 1:] != positive[:, :-1]
            rows, columns = np.nonzero(changes) if not zoom else (np.arange(len(grid)), changes.argmax(axis=1))
            low, high = grid[rows, columns, None], grid[rows, columns + 1, None]
            grid = low + (high - low) * _ZOOM
        found = np.append(found, grid[:, -1])
    times = np.sort(np.mod(found + _APART, 1.0) - _APART)
    return times[np.diff(times, prepend=-1.0) > _APART]


def has_thresholds(spec: Specification) -> bool:
    """Whether a rate may jump at a time that depends on the solution."""
    sources = (source for state in spec.states.values() for source in state.sources.values())
    laws = (control.law for control in spec.controls.values() if control.law)
    parts = (part for expression in (*sources, *laws) for part in walk(expression))
    tests = (part for part in parts if isinstance(part, Call) and part.function in ("<", "<=", ">", ">=", "mod"))
    return any(names(test) & {*spec.unknowns, *spec.controls} for test in tests)


def _expressions(spec: Specification) -> Iterator[Expression]:
    yield from coefficients(spec)
    for state in spec.states.values():
        yield from (*state.sources.values(), *state.costate_sources.values())
    yield from spec.objective.profits.values() if spec.objective else ()
    yield from (definition.expression for definition in spec.definitions.values())
