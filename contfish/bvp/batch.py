"""The band matrices of several time elements, eliminated side by side: each has one lane of every vector.

Lanes share one envelope. A pivot is kept unless it is far smaller than what lies below it, so rows are seldom
exchanged, and the envelope seldom grows. Within an element, unknown j at Gauss point k has the place 3j + k.
While they are eliminated, the matrices have their entry (i, j) at i·stride + j.
"""

from typing import NamedTuple

import numpy as np
from numba import uintp

from contfish.bvp.mesh import BACKWARD, FORWARD, WEIGHTS
from contfish.bvp.simd import BLOCK, LANES, load, store
from contfish.kernels.calling import compiled

_GROWTH = 30.0  # the greatest length of a column of multipliers
_SLOPES = np.array([FORWARD, BACKWARD])


class Batch(NamedTuple):
    """Compiled code takes and gives it as a plain tuple, which is faster."""

    entries: np.ndarray
    """For each step of the elimination: its multipliers, its inverted pivot, and the rest of its row."""
    starts: np.ndarray
    """Where the entries of each step begin."""
    diagonal: np.ndarray
    """Where its pivot is."""
    exchanges: np.ndarray
    """Steps × lanes: how far below lay the row that it took."""
    exchanged: np.ndarray
    """For each step, 1 if any lane took another row, else 0."""

    @property
    def signs(self) -> np.ndarray:
        """That of each lane's determinant."""
        return 1 - 2 * (((self.exchanges != 0) ^ (self.entries[self.diagonal] < 0)).sum(axis=0) % 2)


def batches(
    mass: np.ndarray, kinds: np.ndarray, scale: np.ndarray, bands: np.ndarray, lengths: np.ndarray
) -> list[tuple[slice, tuple]]:
    """Each `Batch` with its elements. Spare lanes repeat the last one. `kinds` is 0 for a state and 1 for a costate."""
    ends, factored = _envelope(mass, bands), []
    stride = min(3 * int((ends - np.arange(len(ends))).max()), len(ends))  # exchanges may double the right half
    work = np.zeros((len(ends) * (stride + 1), LANES))
    for e in range(0, len(lengths), LANES):
        own = slice(e, e + LANES)
        _assemble(work, stride, ends, mass, kinds, scale, bands[3 * e : 3 * (e + LANES)], lengths[own])
        rights, *exchanges = _eliminate(work, stride, ends)
        factored.append((own, (*_packed(work, stride, ends, rights), *exchanges)))
    return factored


def _envelope(mass: np.ndarray, bands: np.ndarray) -> np.ndarray:
    """Where each row and column ends. That is well within the band, since a node couples only within its elements."""
    width, w = len(mass), bands.shape[2] // 2
    columns, diagonals = np.nonzero(bands.any(axis=0))
    ends, rows = np.arange(1, width + 1), np.clip(columns + diagonals - w, 0, width - 1)
    for i, j in ((rows, columns), (columns, rows), mass.nonzero()):
        np.maximum.at(ends, j, i + 1)
    return np.repeat(3 * np.maximum.accumulate(ends), 3)


@compiled
def _assemble(
    work: np.ndarray, stride: int, ends: np.ndarray, mass: np.ndarray, kinds: np.ndarray, scale: np.ndarray,
    bands: np.ndarray, lengths: np.ndarray,
) -> None:  # fmt: skip
    w = bands.shape[2] // 2
    for b in range(len(scale)):
        for a in range(max(0, b - w), min(ends[3 * b] // 3, b + w + 1)):
            for k in range(3 if 3 * b < ends[3 * a] else 0):
                place, factor = 3 * a * stride + 3 * b + k, WEIGHTS[k] * scale[b] / scale[a]
                for lane in range(LANES):
                    e = min(lane, len(lengths) - 1)
                    slope = bands[uintp(3 * e + k), uintp(b), uintp(w + a - b)]
                    work[uintp(place + k * stride), lane] = -factor * lengths[uintp(e)] * slope
                for i in range(3):
                    rate = _SLOPES[kinds[b], i, k] * mass[b, a]
                    store(work, place + i * stride, rate + load(work, place + i * stride))


@compiled
def _eliminate(work: np.ndarray, stride: int, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns where each row now ends, and the last two parts of a `Batch`."""
    rights, right, squares = np.empty(len(ends), np.intp), 0, np.empty((1, LANES))
    exchanges, exchanged = np.zeros((len(ends), LANES), np.intp), np.zeros(len(ends), np.intp)
    for j, end in enumerate(ends):
        pivot, right = j * stride + j, max(right, end)
        below = range(pivot + stride, pivot + (end - j) * stride, stride)
        total = 0.0 * load(work, pivot)
        for row in below:
            total = total + load(work, row) * load(work, row)
        store(squares, 0, total)
        for lane in range(LANES):
            if not squares[0, lane] < (_GROWTH * work[pivot, lane]) ** 2:
                best = pivot
                for row in below:
                    best = row if abs(work[row, lane]) > abs(work[best, lane]) else best
                exchanges[j, lane], exchanged[j] = (best - pivot) // stride, 1
                right = max(right, ends[j + exchanges[j, lane]])
                for b in range(right - j):
                    work[pivot + b, lane], work[best + b, lane] = work[best + b, lane], work[pivot + b, lane]
        inverse, rights[j] = 1.0 / load(work, pivot), right
        store(work, pivot, inverse)
        for row in below:
            multiplier = inverse * load(work, row)
            store(work, row, multiplier)
            for b in range(1, right - j):
                store(work, row + b, load(work, row + b) - multiplier * load(work, pivot + b))
    return rights, exchanges, exchanged


@compiled
def _packed(work: np.ndarray, stride: int, ends: np.ndarray, rights: np.ndarray) -> tuple:
    """Move the first three parts of a `Batch` out of `work`, which is left as 0."""
    starts, diagonal = np.zeros(len(ends) + 1, np.intp), np.empty(len(ends), np.intp)
    for j, end in enumerate(ends):
        diagonal[j] = starts[j] + end - j - 1
        starts[j + 1] = diagonal[j] + rights[j] - j
    entries, nothing = np.empty((starts[-1], LANES)), load(np.zeros((1, LANES)), 0)
    for j, end in enumerate(ends):
        for a in range(1, end - j):
            store(entries, starts[j] + a - 1, load(work, (j + a) * stride + j))
            store(work, (j + a) * stride + j, nothing)
        for b in range(rights[j] - j):
            store(entries, diagonal[j] + b, load(work, j * stride + j + b))
            store(work, j * stride + j + b, nothing)
    return entries, starts, diagonal


@compiled
def solve(
    batch: tuple, shapes: np.ndarray, scale: np.ndarray, b: np.ndarray, loads: np.ndarray,
    x: np.ndarray, leaving: np.ndarray,
) -> None:  # fmt: skip
    """Fill x for the right sides b, as elements × Gauss points × unknowns in their own units.

    `loads` is M times what enters each element, and what it hands on is added to `leaving`; both relative to `scale`.
    `shapes` is (entering, leaving) × Gauss points × unknowns.
    """
    count, _, width = b.shape
    lanes = np.zeros((3 * width, LANES))
    for e in range(count):
        for k in range(3):
            for a in range(width):
                lanes[uintp(3 * a + k), e] = b[e, k, a] / scale[a] + shapes[0, k, a] * loads[e, a]
    _substitute(batch, lanes, 0)
    for e in range(count):
        for k in range(3):
            for a in range(width):
                value = lanes[uintp(3 * a + k), e]
                x[e, k, a] = value * scale[a]
                leaving[e, a] += shapes[1, k, a] * value


@compiled
def hand_on(batch: tuple, mass: np.ndarray, shapes: np.ndarray, ranks: np.ndarray, handed: np.ndarray) -> None:
    """Fill `handed[e, ranks[b], ranks[a]]` with what element e hands on of unknown a, for a unit of b that enters."""
    width = len(mass)
    x, out = np.empty((3 * width, BLOCK, LANES)), np.empty((width, BLOCK, LANES))
    for offset in range(0, width, BLOCK):
        first, count = 3 * width, min(BLOCK, width - offset)
        x.fill(0)
        for c in range(count):
            for a, weight in enumerate(mass[offset + c]):
                if weight != 0:
                    first = min(first, 3 * a)
                    for k in range(3):
                        for lane in range(LANES):
                            x[3 * a + k, c, lane] = weight * shapes[0, k, a]
        _substitute(batch, x, first)
        for a in range(width):
            p, q, r = shapes[1, 0, a], shapes[1, 1, a], shapes[1, 2, a]
            store(out, a, p * load(x, 3 * a) + q * load(x, 3 * a + 1) + r * load(x, 3 * a + 2))
        for lane in range(len(handed)):
            for c in range(count):
                for a in range(width):
                    handed[lane, uintp(ranks[offset + c]), uintp(ranks[a])] = out[a, c, lane]


@compiled
def _substitute(batch: tuple, x: np.ndarray, first: int) -> None:
    """Solve in place, for places × lanes or places × `BLOCK` × lanes. All that lies before `first` must be 0."""
    entries, starts, diagonal, exchanges, exchanged = batch
    flat, row = x.ravel(), x.size // len(x)
    for j in range(len(x)):
        start, below = starts[j], diagonal[j] - starts[j]
        if j + below < first:
            continue
        for own in range(j * row, (j + exchanged[j]) * row):
            other = own + row * exchanges[j, own % LANES]
            flat[own], flat[other] = flat[other], flat[own]
        known = load(x, j)
        for a in range(below):
            store(x, j + 1 + a, load(x, j + 1 + a) - load(entries, start + a) * known)
    for j in range(len(x) - 1, -1, -1):
        total, pivot = load(x, j), diagonal[j]
        for b in range(starts[j + 1] - pivot - 1, 0, -1):
            total = total - load(entries, pivot + b) * load(x, j + b)
        store(x, j, load(entries, pivot) * total)
