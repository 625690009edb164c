"""Maximize a function of a few bounded controls, at many places at once, without derivatives."""

from collections.abc import Callable, Sequence
from itertools import combinations

import numpy as np

from contfish.kernels.calling import compiled

Function = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Of some places' indices, and a row of controls for each."""

CLIFF = -1e50
"""A score below this marks controls that are ruinous or not feasible."""

_EVEN = np.linspace(0, 1, 21)[:, None]
_DECADES = np.outer([-1, 1], 10.0 ** np.arange(-12, 13)).reshape(-1, 1)
_NEARBY = np.array([-2, -0.02, 0, 0.02, 2])[:, None]
_FARTHEST, _NEAREST = 15.0, -35.0  # the decades within which the end of the feasible controls is sought
_BISECTIONS = 10
_FINEST = 4e-8  # about the root of the rounding error, to which a smooth peak can be told from its sides
_GOLDEN = 0.381966
_ITERATIONS = 60
_ROUNDS = 8


class LineSearch:
    """Coordinate ascent. It also moves all controls together, as their product requires, and trades each pair of them
    against each other, as a limit on their sum does."""

    def __init__(self, score: Function, feasible: Function, low: np.ndarray, high: np.ndarray, accuracy: float) -> None:
        """`low` and `high` are the bounds, with a row for each place. The `accuracy` of the controls is relative."""
        self._score, self._feasible, self._low, self._high = score, feasible, low, high
        self._accuracy = max(accuracy, _FINEST)

    @np.errstate(all="ignore")
    def best(self, u: np.ndarray, columns: Sequence[int], everywhere: bool) -> np.ndarray:
        """The controls with these columns improved. Only a search `everywhere` finds the higher of two peaks."""
        units, u, rows = np.eye(u.shape[1])[list(columns)], u.copy(), np.arange(len(u))
        directions = [
            *[units.sum(axis=0)] * (everywhere and len(units) > 1),
            *units,
            *(a - b for a, b in combinations(units, 2)),
        ]
        for turn in range(_ROUNDS if len(units) > 1 else len(units)):
            before = u[rows]
            for direction in directions:
                u[rows] = self._along(rows, u[rows], direction, everywhere and not turn)
            rows = rows[(np.abs(u[rows] - before) > 100 * self._accuracy * np.abs(before)).any(axis=1)]
            if not len(rows):
                break
        return u

    def _along(self, rows: np.ndarray, u: np.ndarray, direction: np.ndarray, everywhere: bool) -> np.ndarray:
        """A place on the line is the value of the first control that moves."""
        low, high, moving = self._low[rows], self._high[rows], direction != 0
        every, here = np.arange(len(u)), u[:, moving.argmax()]
        origin = u - here[:, None] * direction

        def moved(some: np.ndarray, place: np.ndarray) -> np.ndarray:
            return np.minimum(np.maximum(origin[some] + place[:, None] * direction, low[some]), high[some])

        def score(some: np.ndarray, place: np.ndarray) -> np.ndarray:
            return self._score(rows[some], moved(some, place))

        def feasible(some: np.ndarray, distance: np.ndarray) -> np.ndarray:
            return self._feasible(rows[some], moved(some, here[some] + distance))

        ends = np.sort([(bound - origin)[:, moving] / direction[moving] for bound in (low, high)], axis=0)
        first, last = ends[0].max(axis=1), ends[1].min(axis=1)
        if everywhere:
            first, last = (_reach(feasible, here, end) for end in (first, last))
        places = np.sort(np.clip(_trials(here, first, last, everywhere), first, last), axis=0)
        distinct = np.diff(places, axis=0, prepend=-np.inf) > 0
        scores = np.full(places.shape, -np.inf)
        scores[distinct] = score(np.nonzero(distinct)[1], places[distinct])
        best, order = scores.argmax(axis=0), np.arange(len(places))[:, None]
        left = np.where(distinct & (order < best), order, -1).max(axis=0)
        right = np.where(distinct & (order > best), order, len(order)).min(axis=0)
        bracket = np.array([np.where(left < 0, best, left), best, np.where(right == len(order), best, right)])
        places, scores = places[bracket, every], scores[bracket, every]
        probes = self._accuracy * (np.abs(places[1]) + (places[2] - places[0]) / 10)
        return moved(every, _peak(score, places, scores, probes))


def _trials(here: np.ndarray, first: np.ndarray, last: np.ndarray, everywhere: bool) -> np.ndarray:
    """Places to begin with, in any order: near the present one; or evenly spread and, without an end, over decades."""
    bounded = last - first < np.inf
    unit = np.where(here != 0, np.abs(here), np.where(bounded, last - first, 1.0))
    if not everywhere:
        return here + _NEARBY * unit
    if bounded.all():
        return np.vstack([here, first + _EVEN * (last - first)])
    low = np.where(bounded, first, np.maximum(first, here - 3 * unit))
    high = np.where(bounded, last, np.minimum(last, here + 3 * unit))
    return np.vstack([here, low + _EVEN * (high - low), np.clip(0.0, first, last) + _DECADES])


def _reach(feasible: Function, here: np.ndarray, end: np.ndarray) -> np.ndarray:
    """The end of a line or, if the controls cease to be feasible before it, a place a little beyond that one."""
    sense, rows = np.sign(end - here), np.flatnonzero(end != here)
    far = np.minimum(np.log10(np.abs(end - here)[rows]), _FARTHEST)
    cut = ~feasible(rows, sense[rows] * 10**far) & feasible(rows, 0 * far)
    rows, far, near, end = rows[cut], far[cut], np.full(cut.sum(), _NEAREST), end.copy()
    for _ in range(_BISECTIONS if len(rows) else 0):
        middle = (near + far) / 2
        within = feasible(rows, sense[rows] * 10**middle)
        near, far = np.where(within, middle, near), np.where(within, far, middle)
    end[rows] = here[rows] + sense[rows] * 10**far
    return end


def _peak(score: Function, places: np.ndarray, scores: np.ndarray, probes: np.ndarray) -> np.ndarray:
    """Brent's method (1973): parabolas while their steps shrink, and else golden sections.

    `places` has three rising rows, of which the middle one has the highest score. It may equal one of the others.
    No step is shorter than the `probes`.
    """
    brackets = np.vstack([places, scores, probes, np.full((2, len(probes)), np.inf)]).T.copy()
    rows, trials = _proposed(brackets, np.arange(len(probes)))
    for _ in range(_ITERATIONS):
        if not len(rows):
            break
        _narrow(brackets, rows, trials, score(rows, trials))
        rows, trials = _proposed(brackets, rows)
    return brackets[:, 1]


@compiled
def _proposed(brackets: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows that are still open, and where to look next in each. The last two columns hold the last two steps."""
    going, trials, count = np.empty_like(rows), np.empty(len(rows)), 0
    for row in rows:
        a, b, c, fa, fb, fc, probe, last, earlier = brackets[row]
        if c - a > 2.5 * probe:
            left, right, far = (b - a) * (fb - fc), (c - b) * (fb - fa), c - b if c - b > b - a else a - b
            step = ((c - b) * right - (b - a) * left) / (2 * (left + right))
            step = step if abs(step) < earlier / 2 or abs(step) < probe < earlier else _GOLDEN * far
            if fc < CLIFF and c - b > probe:  # the best may lie on its edge, which only bisection finds
                step = (c - b) / 2
            elif fa < CLIFF and b - a > probe:
                step = (a - b) / 2
            elif abs(step) < probe or a == b or b == c or min(fa, fc) < CLIFF:
                step = np.copysign(probe, far)
            brackets[row, 7], brackets[row, 8] = abs(step), last
            going[count], trials[count], count = row, b + step, count + 1
    return going[:count], trials[:count]


@compiled
def _narrow(brackets: np.ndarray, rows: np.ndarray, trials: np.ndarray, scores: np.ndarray) -> None:
    for i in range(len(rows)):
        bracket, place, score = brackets[rows[i]], trials[i], scores[i]
        end = 2 if place > bracket[1] else 0
        if score > bracket[4]:
            end, place, score, bracket[1], bracket[4] = 2 - end, bracket[1], bracket[4], place, score
        bracket[end], bracket[3 + end] = place, score
