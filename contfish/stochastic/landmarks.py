"""The times, and the values of a state, that steps and grids must have among their nodes.

They are where the model jumps or has a kink, the crests of waves, and enough points around each narrow pulse or front
to show its shape. Halving a step does not reveal a feature that both step sizes miss alike.
"""

from collections.abc import Callable, Mapping, Set
from contextlib import suppress

import numpy as np

from contfish.errors import ComputationError
from contfish.model.expressions.evaluation import evaluate
from contfish.model.expressions.tree import Call, Expression, names, walk
from contfish.model.layout import TIME
from contfish.model.switching import MOST_CHANGES, changes_along, labels
from contfish.stochastic.diffusion import Diffusion

StatesAlong = Callable[[np.ndarray], Mapping[str, np.ndarray]]
"""The values of some names along a line, such as that of time."""

_HALVINGS = 0.5 ** np.arange(31)
_BENT = 0.15  # of a term's range: how far from its chord it may be in the middle of a cell
_APART = 1e-10
_MOST_STOCKS = 200


def times(diffusion: Diffusion, end: float, course: StatesAlong | None = None) -> np.ndarray:
    """The landmarks in time from 0 to `end`, with both. `course` gives the states whose motion is known beforehand."""

    def along(t: np.ndarray) -> dict[str, np.ndarray]:
        return {TIME: t, **(course(t) if course else {})}

    return _landmarks(diffusion, along, np.linspace(0, end, 4097), np.array([0.0, end]), MOST_CHANGES)


def stocks(diffusion: Diffusion, along: StatesAlong, *scans: np.ndarray) -> np.ndarray:
    """The landmarks of a state, between the ends of the first scan that does not hold too many."""
    for scan in scans:
        with suppress(ComputationError):
            if len(found := _landmarks(diffusion, along, scan, np.empty(0), _MOST_STOCKS)) <= _MOST_STOCKS:
                return found
    return np.empty(0)


def has_features(diffusion: Diffusion, variables: Set[str], among: Set[str]) -> bool:
    """Whether a feature depends on one of `variables`, and on nothing but `among`."""
    return any(names(label) & variables for label in labels(diffusion.written) if _is_in(diffusion, label, among))


def _is_in(diffusion: Diffusion, expression: Expression, variables: Set[str]) -> bool:
    used = names(expression) - {*diffusion.constants, "pi"}
    return bool(used) and used <= variables


def _landmarks(diffusion: Diffusion, along: StatesAlong, scan: np.ndarray, given: np.ndarray, most: int) -> np.ndarray:
    variables = set(along(scan[:1]))

    def known(s: np.ndarray) -> dict[str, float | np.ndarray]:
        return {**diffusion.constants, **along(s)}

    own = [label for label in labels(diffusion.written) if _is_in(diffusion, label, variables)]
    found = np.concatenate([[], *changes_along(own, known, scan, most).values()])
    marks = _distinct(found, scan[0], scan[-1])
    if not len(centres := np.union1d(marks, given)):
        return centres
    parts = dict.fromkeys(part for each in diffusion.written for part in walk(each) if isinstance(part, Call))
    terms = [part for part in parts if _is_in(diffusion, part, variables)]
    around = _around(centres, np.union1d(marks, scan[[0, -1]]), terms, known)
    return np.union1d(_distinct(np.append(marks, around), scan[0], scan[-1]), given)


def _distinct(points: np.ndarray, low: float, high: float) -> np.ndarray:
    """The points between `low` and `high`, in order, and without any that rounding alone sets apart."""
    points, least = np.unique(points), 1e-18 * min(high - low, 1.0)
    points = points[np.minimum(points - low, high - points) > _APART * np.abs(points) + least]
    return points[np.diff(points, prepend=-np.inf) > _APART * np.abs(points) + least]


@np.errstate(all="ignore")
def _around(centres: np.ndarray, knots: np.ndarray, terms: list[Call], known: Callable) -> np.ndarray:
    """Halve the way from each centre to the next knot on either side, until every term is nearly linear beside it."""
    where = knots.searchsorted(centres)
    ways = np.concatenate([knots[np.maximum(where - 1, 0)], knots[np.minimum(where + 1, len(knots) - 1)]])
    origins = np.tile(centres, 2)[:, None]
    offsets = (ways[:, None] - origins) * _HALVINGS * (1 - 1e-6)
    points = origins + np.sign(offsets) * np.maximum(np.abs(offsets), 1e-12 * np.abs(origins))
    bent, there = np.zeros(points[:, 1:].shape, bool), known(points.ravel())
    for term in terms:
        values = np.broadcast_to(evaluate(term, there), points.size).reshape(points.shape)
        if (finite := values[np.isfinite(values)]).size:
            gaps = np.abs(values[:, 1:] - (values[:, :-1] + values[:, -1:]) / 2)
            bent |= (gaps > _BENT * np.ptp(finite) + 1e-9 * np.abs(finite).max()) & np.isfinite(gaps)
    return points[:, 1:][np.logical_or.accumulate(bent[:, ::-1], axis=1)[:, ::-1]]
