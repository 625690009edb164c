"""Multifrontal factors that keep within a budget of memory together."""

import weakref

import numpy as np

from contfish.linear.sparse import fronts
from contfish.linear.sparse.fortran import routines
from contfish.linear.sparse.layout import Layout
from contfish.linear.sparse.memory import BUDGET, LEAN_BUDGET

_THRASHING = 3  # factors that have been made more often than this show that the lean budget is too small
_held: list["weakref.ref[Elimination]"] = []


class Unstable(Exception):
    """Raised when so many pivots had to wait that the fronts outgrew their room."""


class Elimination:
    """The factors of diag(rows) A diag(columns), which the `scales` must equilibrate if A is not so already.

    Those of a `symmetric` matrix take half the room and time. The entries are kept, to make the factors again.
    """

    def __init__(
        self,
        layout: Layout,
        entries: np.ndarray,
        symmetric: bool,
        scales: tuple[np.ndarray, np.ndarray] | None = None,
        counted: bool = False,
    ) -> None:
        self._layout, self._entries, self._symmetric, self._scales = layout, entries, symmetric, scales
        self._bytes = _stored(layout, symmetric) * entries.itemsize
        self._fronts: fronts.Fronts | None = None
        self._aim = fronts.FACTOR | fronts.COUNT if counted else fronts.FACTOR
        self._makings = self.negatives = 0
        """The number of negative eigenvalues, if they are `counted`."""
        self._factors()

    def substitute(self, b: np.ndarray, transposed: int) -> np.ndarray:
        vectors = np.array(b.T, self._entries.dtype, order="C", ndmin=2)
        blas, work = routines(vectors.dtype == float), np.empty_like(vectors[0])
        fronts.substitute(self._factors(), blas, self._symmetric, bool(transposed), vectors, work)
        return vectors.T.reshape(b.shape)

    def _factors(self) -> fronts.Fronts:
        _make_room(self._bytes, self)
        _held.append(weakref.ref(self))
        if (factors := self._fronts) is None:  # another thread may drop them at any time, to make room
            entries = self._layout.scaled(self._entries, *self._scales) if self._scales else self._entries
            factors, self.negatives = _eliminated(self._layout, entries, self._symmetric, self._aim)
            self._fronts, self._makings = factors, self._makings + 1
        return factors


def negative_eigenvalues(layout: Layout, entries: np.ndarray, every: bool) -> int:
    """Count those of an equilibrated Hermitian matrix: `every` one, or else until there is one."""
    _make_room(layout.plan.stacked * entries.itemsize)
    return _eliminated(layout, entries, True, fronts.COUNT if every else fronts.TEST)[1]


def _make_room(needed: int, spared: Elimination | None = None) -> None:
    """Drop the factors that were used longest ago, until so many bytes more are within the budget."""
    others = [other for held in _held if (other := held()) and other is not spared]
    thrashing = any(each and each._makings > _THRASHING for each in (spared, *others))
    while others and needed + sum(other._bytes for other in others) > (BUDGET if thrashing else LEAN_BUDGET):
        others.pop(0)._fronts = None
    _held[:] = map(weakref.ref, others)


def _stored(layout: Layout, hermitian: bool) -> int:
    plan = layout.plan
    return int(plan.own @ np.diff(plan.starts)) if hermitian else plan.stored


def _eliminated(layout: Layout, entries: np.ndarray, hermitian: bool, aim: int) -> tuple[fronts.Fronts, int]:
    """The room is generous, for fronts that wait: pages that are never touched cost nothing."""
    plan, widest = layout.plan, int(np.diff(layout.plan.starts).max())
    matrix = fronts.Rows(layout.pointers, layout.columns, layout.mirror, entries)
    for spare in (1.2, 4):
        front = round(spare * (widest + 100) ** 2)
        out = fronts.Fronts(
            np.empty(round(spare * (aim & fronts.FACTOR) * _stored(layout, hermitian)) + 2 * front, entries.dtype),
            np.empty(round(spare * len(plan.unknowns)) + layout.size, np.int32),
            np.empty(2 * layout.size, np.int32),
            np.zeros((len(plan.own), 2), np.int64),
        )
        scratch = fronts.Scratch(
            np.empty(round(spare * plan.stacked) + front, entries.dtype),
            np.empty((len(plan.own), 3), np.int64),
            np.empty_like(out.unknowns),
            np.empty(layout.size, np.int64),
        )
        negatives = fronts.eliminate(matrix, plan, routines(entries.dtype == float), hermitian, aim, out, scratch)
        if negatives >= 0:
            return out, negatives
    raise Unstable
