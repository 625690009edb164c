"""The times at which a forcing switches."""

from collections.abc import Iterator, Mapping

import numpy as np

from contfish.model.expressions.tree import Expression, names, walk
from contfish.model.layout import TIME
from contfish.model.specification import Specification
from contfish.model.switching import expressions_of, switching_times

_START = 1e-3 / np.pi  # where no one puts a switch
_APART = 1e-11


def timed_parts(spec: Specification) -> Iterator[Expression]:
    """Every part of the model that varies with t and with nothing else."""
    parts = dict.fromkeys(part for expression in expressions_of(spec) for part in walk(expression))
    return (part for part in parts if TIME in names(part) and names(part) <= {TIME, "pi", *spec.parameters})


def switches(expressions: list[Expression], parameters: Mapping[str, float], period: float) -> np.ndarray:
    """In periods, in order from 0 to 1."""
    found = switching_times(expressions, parameters, _START * period, (_START + 1) * period) / period
    times = np.sort(np.mod(found + _APART, 1.0) - _APART)
    return times[np.diff(times, prepend=-1.0) > _APART]
