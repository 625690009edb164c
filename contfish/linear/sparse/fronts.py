"""Compiled multifrontal elimination (Duff and Reid 1983; Liu 1992), and substitution with its factors.

A front is a dense matrix [[P, B], [C, D]], stored by rows. Eliminating P keeps its LU factors, X = P⁻¹B and Cᵀ, and
leaves D − C X for the parent. Pivots are sought within P. If X comes out large, P is nearly singular, and the whole
front is left to the parent instead. Of a Hermitian matrix only the upper triangle is worked on, and C is not kept.

BLAS reads by columns, and so sees the transpose of every block. Unsigned indices spare the test for negative ones.
"""

from typing import NamedTuple

import numpy as np
from numba import uintp

from contfish.linear.compiling import compiler
from contfish.linear.sparse.fortran import C, L, N, R, Routines, U, call
from contfish.linear.sparse.planning import Plan

# Nothing here allocates, so references to slices need not be counted, which would take a third of the time.
_compiled = compiler(fastmath={"reassoc", "contract"}, _nrt=False)
_GROWTH = 300.0
_LEAST = float(np.finfo(float).eps)
_FEW = 64  # pivots, up to which plain loops divide faster than BLAS
_STRIP = 96  # rows of a triangle that are updated at once

FACTOR, COUNT, TEST = 1, 2, 4
"""What an elimination is for: factors, the number of negative eigenvalues, both, or only whether there is one."""


class Fronts(NamedTuple):
    """The factors. Front f has eliminated the first `shapes[f, 0]` of its `shapes[f, 1]` unknowns."""

    values: np.ndarray
    unknowns: np.ndarray
    exchanges: np.ndarray
    shapes: np.ndarray


class Rows(NamedTuple):
    """A matrix in a `Layout`."""

    pointers: np.ndarray
    columns: np.ndarray
    mirror: np.ndarray
    entries: np.ndarray


class Scratch(NamedTuple):
    """The work arrays of one elimination."""

    stack: np.ndarray
    """The blocks that wait for their parents, and on top of them the front in hand."""
    waiting: np.ndarray
    """For each block: its size, its delayed pivots, and where its unknowns start in `pending`."""
    pending: np.ndarray
    place: np.ndarray
    """That of each unknown in the front in hand."""


@_compiled
def eliminate(
    matrix: Rows, plan: Plan, blas: Routines, hermitian: bool, aim: int, out: Fronts, scratch: Scratch
) -> int:
    """Fill `out`, and return the number of negative eigenvalues that were met; −1 if the room runs out.

    The matrix must be equilibrated. Unless the factors are an aim, each front overwrites the last one's.
    A test delays no pivot, since a definite matrix needs no such care.
    """
    stack, waiting, pending, place = scratch
    depth = top = listed = stored = named = done = negatives = 0
    for f in range(len(plan.own)):
        base, unknowns, delayed = depth - plan.children[f], out.unknowns[named:], 0
        floor, opening = top, listed
        for child in range(base, depth):
            floor, opening = floor - waiting[child, 0] ** 2, opening - waiting[child, 0]
            delayed += waiting[child, 1]
        k, m = delayed + plan.own[f], delayed + plan.starts[f + 1] - plan.starts[f]
        room = k * m + (0 if hermitian else k * (m - k))
        if top + m * m >= len(stack) or stored + room + k * k > len(out.values) or named + m > len(out.unknowns):
            return -1
        count = 0
        for child in range(base, depth):
            _copy(unknowns[count:], pending[waiting[child, 2] :], waiting[child, 1])
            count += waiting[child, 1]
        _copy(unknowns[delayed:], plan.unknowns[plan.starts[f] :], m - delayed)
        for a in range(m):
            place[unknowns[a]] = a

        front = stack[top : top + m * m + 1]
        _gather(front, m, matrix, plan.rank, unknowns[delayed:k], place, hermitian)
        at = floor
        for child in range(base, depth):
            size, start = waiting[child, 0], waiting[child, 2]
            _extend(front, m, stack[at:], pending[start : start + size], place, hermitian)
            at += size * size

        kept, exchanges = out.values[stored:], out.exchanges[done:]
        if _divided(front, m, k, kept, exchanges, blas, hermitian) or aim == TEST:
            if aim != FACTOR:
                negatives += _negatives(front, m, k, kept, room, exchanges, blas)
            if negatives and aim == TEST:
                break
            _update(front, m, k, kept, blas, hermitian)
            out.shapes[f, 0], out.shapes[f, 1] = k, m
            gone, stored, named, done = k, stored + room * (aim & FACTOR), named + m, done + k
        else:
            gone = 0
        size = m - gone
        for a in range(size):
            skip = a if hermitian else 0
            _copy(stack[floor + a * size + skip :], front[(gone + a) * m + gone + skip :], size - skip)
        _copy(pending[opening:], unknowns[gone:], size)
        waiting[base, 0], waiting[base, 1], waiting[base, 2] = size, k - gone, opening
        depth, top, listed = base + (size > 0), floor + size * size, opening + size
    return negatives


@_compiled
def _copy(target: np.ndarray, source: np.ndarray, count: int) -> None:
    for i in range(uintp(count)):
        target[i] = source[i]


@_compiled
def _gather(
    front: np.ndarray, m: int, matrix: Rows, rank: np.ndarray, own: np.ndarray, place: np.ndarray, hermitian: bool
) -> None:
    """Start a front with the rows and columns of its own unknowns.

    Entries that earlier fronts have taken go to a spare place after it, which is faster than to skip them.
    """
    pointers, columns, mirror, entries = matrix
    for a in range(m):
        for b in range(uintp(a * m + a * hermitian), uintp(a * m + m)):
            front[b] = 0
    for row in own:
        first, a = rank[row], place[row]
        for entry in range(uintp(pointers[row]), uintp(pointers[row + 1])):
            column = uintp(columns[entry])
            b, due = place[column], np.int64(rank[column] >= first)
            front[uintp(m * m + due * (a * m + b - m * m))] = entries[entry]
            if not hermitian:
                front[uintp(m * m + due * (b * m + a - m * m))] = entries[uintp(mirror[entry])]


@_compiled
def _extend(
    front: np.ndarray, m: int, block: np.ndarray, unknowns: np.ndarray, place: np.ndarray, hermitian: bool
) -> None:
    """Add a child's block. Its unknowns are replaced by their places, whose order is the same."""
    size = uintp(len(unknowns))
    for a in range(size):
        unknowns[a] = place[unknowns[a]]
    for a in range(size):
        target, source = uintp(unknowns[a] * m), a * size
        for b in range(a if hermitian else uintp(0), size):
            front[target + uintp(unknowns[b])] += block[source + b]


@_compiled
def _divided(
    front: np.ndarray, m: int, k: int, kept: np.ndarray, exchanges: np.ndarray, blas: Routines, hermitian: bool
) -> bool:
    """Write the factors of P, and X, to `kept`. False if X is too large to be safe."""
    r, x, one = m - k, kept[k * k : k * m], kept.dtype.type(1)
    for a in range(k):
        for b in range(a if hermitian else 0):
            front[a * m + b] = front[b * m + a].conjugate()
        _copy(kept[a * k :], front[a * m :], k)
        _copy(x[a * r :], front[a * m + k :], r)
    call(blas.getrf, (k, k, kept, k, exchanges, 0))
    for a in range(k):
        if abs(kept[a * k + a]) < 1e-290:
            kept[a * k + a] = _LEAST
    if k <= _FEW:
        for a in range(k):
            _subtract(x[a * r :], kept[a * k :], x, a, r)
            inverse = one / kept[a * k + a]
            for b in range(uintp(a * r), uintp(a * r + r)):
                x[b] *= inverse
        for a in range(k - 2, -1, -1):
            _subtract(x[a * r :], kept[a * k + a + 1 :], x[(a + 1) * r :], k - a - 1, r)
    elif r:
        call(blas.trsm, (R, U, N, N, r, k, one, kept, k, x, r))
        call(blas.trsm, (R, L, N, U, r, k, one, kept, k, x, r))
    for a in range(k - 1, -1, -1):
        other = exchanges[a] - 1
        for b in range(r if other != a else 0):
            x[a * r + b], x[other * r + b] = x[other * r + b], x[a * r + b]
    large = 0
    for i in range(uintp(k * r)):
        large += not abs(x[i].real) + abs(x[i].imag) < _GROWTH
    return large == 0


@_compiled
def _subtract(target: np.ndarray, factors: np.ndarray, rows: np.ndarray, count: int, length: int) -> None:
    """Take so many rows of this length from `target`, each times its factor. Four go in one pass."""
    n = uintp(length)
    for a in range(0, count - 3, 4):
        f, g, h, i, at = factors[a], factors[a + 1], factors[a + 2], factors[a + 3], uintp(a) * n
        for b in range(n):
            j = at + b
            target[b] -= f * rows[j] + g * rows[j + n] + h * rows[j + n + n] + i * rows[j + n + n + n]
    for a in range(count - count % 4, count):
        f, at = factors[a], uintp(a) * n
        for b in range(n):
            target[b] -= f * rows[at + b]


@_compiled
def _update(front: np.ndarray, m: int, k: int, kept: np.ndarray, blas: Routines, hermitian: bool) -> None:
    """D becomes D − C X."""
    r, x, one = m - k, kept[k * k :], kept.dtype.type(1)
    if hermitian:
        for a in range(0, r, _STRIP):
            rows, corner = min(_STRIP, r - a), front[(k + a) * (m + 1) :]
            call(blas.gemm, (N, C, r - a, rows, k, -one, x[a:], r, front[k + a :], m, one, corner, m))
    elif r:
        call(blas.gemm, (N, N, r, r, k, -one, x, r, front[k * m :], m, one, front[k * (m + 1) :], m))
        for b in range(r):
            for a in range(k):
                kept[uintp(k * m + a * r + b)] = front[uintp((k + b) * m + a)]


@_compiled
def _negatives(
    front: np.ndarray, m: int, k: int, kept: np.ndarray, room: int, exchanges: np.ndarray, blas: Routines
) -> int:
    """The inertia of a matrix is that of its pivot blocks together. This spoils P, and what follows its factors.

    If those needed no exchange, their pivots tell. Otherwise, a 2×2 pivot of Bunch and Kaufman has one eigenvalue of
    each sign, and marks both of its rows.
    """
    singles = exchanged = 0
    for a in range(k):
        singles += not kept[a * k + a].real >= 0
        exchanged += exchanges[a] != a + 1
    if not exchanged:
        return singles
    singles, paired, exchanges = 0, 0, exchanges[k:]
    call(blas.hetrf, (L, k, front, m, exchanges, kept[room:], k * k, 0))
    for a in range(k):
        paired += exchanges[a] < 0
        singles += exchanges[a] > 0 and not front[a * m + a].real >= 0
    return singles + paired // 2


@_compiled
def substitute(
    factors: Fronts, blas: Routines, symmetric: bool, transposed: bool, vectors: np.ndarray, work: np.ndarray
) -> None:
    """Solve in place for each row of `vectors`, with the matrix or its transpose."""
    values, shapes = factors.values, factors.shapes
    plain, transposed = not (symmetric or transposed), transposed and not symmetric
    stored = named = done = 0
    for f in range(len(shapes)):
        k, m = shapes[f, 0], shapes[f, 1]
        r, kept, unknowns = m - k, values[stored:], factors.unknowns[named : named + m]
        for v in range(len(vectors) if k else 0):
            _take(work, vectors[v], unknowns)
            if plain:
                _pivots_solved(kept, factors.exchanges[done:], k, work, blas, False)
            _subtract(work[k:], work, kept[k * m if plain else k * k :], k, r)
            if symmetric:
                _pivots_solved(kept, factors.exchanges[done:], k, work, blas, False)
            _put(vectors[v], unknowns, work)
        stored, named, done = stored + k * m + (0 if symmetric else k * r), named + m, done + k
    for f in range(len(shapes) - 1, -1, -1):
        k, m = shapes[f, 0], shapes[f, 1]
        r = m - k
        stored, named, done = stored - k * m - (0 if symmetric else k * r), named - m, done - k
        kept, unknowns = values[stored:], factors.unknowns[named : named + m]
        for v in range(len(vectors) if k else 0):
            _take(work, vectors[v], unknowns)
            block, rest = kept[k * m if transposed else k * k :], work[k:]
            for a in range(k):
                total, start = work[a], uintp(a * r)
                for b in range(uintp(r)):
                    total -= block[start + b] * rest[b]
                work[a] = total
            if transposed:
                _pivots_solved(kept, factors.exchanges[done:], k, work, blas, True)
            _put(vectors[v], unknowns[:k], work)


@_compiled
def _pivots_solved(
    lu: np.ndarray, exchanges: np.ndarray, k: int, x: np.ndarray, blas: Routines, transposed: bool
) -> None:
    """Solve with P, of which LAPACK has factored the transpose. The usual case is too small to repay a call."""
    if transposed:
        call(blas.getrs, (N, k, 1, lu, k, exchanges, x, k, 0))
        return
    for a in range(uintp(k)):
        total, start = x[a], a * uintp(k)
        for b in range(a):
            total -= lu[start + b] * x[b]
        x[a] = total / lu[start + a]
    for a in range(k - 2, -1, -1):
        total, start = x[a], uintp(a * k)
        for b in range(uintp(a + 1), uintp(k)):
            total -= lu[start + b] * x[b]
        x[a] = total
    for a in range(k - 1, -1, -1):
        other = exchanges[a] - 1
        x[a], x[other] = x[other], x[a]


@_compiled
def _take(target: np.ndarray, source: np.ndarray, places: np.ndarray) -> None:
    for i in range(uintp(len(places))):
        target[i] = source[uintp(places[i])]


@_compiled
def _put(target: np.ndarray, places: np.ndarray, source: np.ndarray) -> None:
    for i in range(uintp(len(places))):
        target[uintp(places[i])] = source[i]
