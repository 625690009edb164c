"""The parts of a model that vary in space alone, and where they are not smooth."""

from collections.abc import Iterator

import numpy as np

from contfish.model.expressions.tree import ORDERINGS, Call, Expression, Number, names, walk
from contfish.model.specification import DOMAIN, Specification, by_axis

_SWITCHES = {*ORDERINGS, "min", "max"}


def coefficients(spec: Specification, everywhere: bool = False) -> Iterator[Expression]:
    """The expressions that enter the equations on the domain or, with `everywhere`, on its boundary too."""
    profits = spec.objective.profits if spec.objective else {}
    for terms in (profits, *(t for s in spec.states.values() for t in (s.sources, s.costate_sources, s.fixed))):
        yield from (term for site, term in terms.items() if everywhere or site == DOMAIN)
    for state in spec.states.values():
        for transport in filter(None, (state.diffusion, state.velocity, *state.cross.values())):
            yield from by_axis(transport, 1)
    for control in spec.controls.values():
        yield from filter(None, (control.min, control.max, control.law))


def spatial_parts(spec: Specification, expression: Expression, every: bool) -> Iterator[Expression]:
    """The parts that vary in space and with nothing else: the largest ones, or `every` one."""
    used, spatial = names(expression), {*(spec.domain.axes if spec.domain else ()), *spec.fields}
    if not used & spatial:
        return
    if used <= {*spatial, *spec.parameters, "pi"}:
        yield from (part for part in walk(expression) if names(part) & spatial) if every else [expression]
    elif isinstance(expression, Call):
        for argument in expression.arguments:
            yield from spatial_parts(spec, argument, every)


def switch_of(part: Expression) -> Expression | None:
    """An expression that changes sign where this part has a kink or a jump."""
    if not isinstance(part, Call):
        return None
    if part.function in _SWITCHES:
        return Call("-", part.arguments)
    if part.function == "mod":
        return Call("sin", (Call("*", (Number(np.pi), Call("/", part.arguments))),))
    return part.arguments[0] if part.function in ("abs", "atan2") else None
