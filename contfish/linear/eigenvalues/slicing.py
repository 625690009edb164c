"""The leading eigenvalues of a symmetric pencil, proved complete by inertia counts."""

from collections.abc import Iterator
from math import asinh, sinh

import numpy as np

from contfish.linear.eigenvalues.inertia import count_negative
from contfish.linear.eigenvalues.krylov import Krylov
from contfish.linear.eigenvalues.pencil import Pencil
from contfish.linear.eigenvalues.selection import cut, multiplicity, wanted
from contfish.linear.eigenvalues.subspace import MOST, Subspace

_RESIDUAL = 1e-6  # the error of a symmetric Ritz value is quadratic in its residual
_FIRST_DIMENSION = 12.0
_SLICE = 12  # the most eigenvalues that are sought from one shift, when nothing is known of them


class Slicing:
    """Tries the last points' eigenvectors; then one Lanczos run; else bisects the real axis from the right."""

    def __init__(self) -> None:
        self.last = np.empty(0)
        """The eigenvalues at the last point, decreasing, which tell where to put the shifts."""
        self._dimension = _FIRST_DIMENSION
        self._subspace = Subspace(0)

    def leading(self, pencil: Pencil) -> np.ndarray:
        if self._subspace.size != pencil.pattern.size:
            self._subspace = Subspace(pencil.pattern.size)
        if (values := self._subspace.leading(pencil)) is None and (values := self._near_last(pencil)) is None:
            values = _from_scratch(pencil)
        self.last = values.real
        return values

    def _near_last(self, pencil: Pencil) -> np.ndarray | None:
        """Run Lanczos's method about the last point's eigenvalues or, with none, about 0. None if the count is off."""
        last = self.last if self.last.size else np.full(2, 1e-7 * pencil.norm)
        upper, lower = last[len(last) // 4], last[-1 - len(last) // 4]
        block = multiplicity(last, 1e-6 * (upper - lower) + 1e-14 * pencil.norm)
        krylov = Krylov(pencil, 0.57 * upper + 0.43 * lower, block)
        dimension, largest = self._dimension, 40 + 10 * block + 4 * len(last)
        while dimension <= largest:
            krylov.grow(round(dimension))
            disk = krylov.disk(_RESIDUAL)
            if cut(found := disk.values) > -np.inf:
                values = wanted(found)
                below = found[found < values[-1].real].max(initial=disk.centre.real - disk.radius)
                level = values[-1].real - 0.1 * abs(values[-1].real - below)
                if _count_above(pencil, level) == len(values):
                    self._dimension = 0.93 * dimension  # so that one hard point does not tax all later ones
                    if len(values) <= MOST:
                        self._subspace.learn(krylov.vectors(level), abs(values[-1].real - below))
                    return values
            dimension += 2 + dimension // 8
        self._dimension = _FIRST_DIMENSION
        return None


def _from_scratch(pencil: Pencil) -> np.ndarray:
    size, high = pencil.pattern.size, 1.1 * pencil.norm
    while _count_above(pencil, high) > 0:
        high *= 16
    values, low, above = np.empty(0), -high, 0
    while len(values) < size:
        count = _count_above(pencil, low)
        for found in _slices(pencil, low, high, count, above):
            values = np.append(values, found)
            if cut(values) > -np.inf:
                return wanted(values)
        low, high, above = 16 * low, low, count
    return wanted(values)


def _slices(pencil: Pencil, low: float, high: float, above_low: int, above_high: int) -> Iterator[np.ndarray]:
    """Yield the eigenvalues between `low` and `high` in batches, from the right."""
    count, rounding = above_low - above_high, 1e-16 * pencil.norm
    if count <= 0:
        return
    if high - low <= 4 * rounding + 1e-14 * abs(high):
        yield np.full(count, (low + high) / 2)
        return
    # Halve the orders of magnitude; a little off centre, since round numbers are often eigenvalues.
    middle = rounding * sinh(0.51 * asinh(low / rounding) + 0.49 * asinh(high / rounding))
    if count <= _SLICE and high - low < 10 * min(abs(low), abs(high)):
        krylov = Krylov(pencil, (low + high) / 2, min(count, 3))
        krylov.grow(16 + 6 * count)
        values = krylov.disk(_RESIDUAL).values
        values = values[(low < values) & (values <= high)]
        if len(values) == count:
            yield values
            return
    above_middle = min(max(_count_above(pencil, middle), above_high), above_low)
    yield from _slices(pencil, middle, high, above_middle, above_high)
    yield from _slices(pencil, low, middle, above_low, above_middle)


def _count_above(pencil: Pencil, value: float) -> int:
    return count_negative(pencil.pattern.matrix(value * pencil.mass - pencil.jacobian))
