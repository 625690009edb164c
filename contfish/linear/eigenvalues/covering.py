"""The leading eigenvalues of any pencil, by covering the region where they can lie with disks.

Shift-invert Arnoldi finds all eigenvalues in a disk, and one disk usually covers the region that `enclosure`
proves. Otherwise the rest is subdivided, and complex shifts reach the pairs far up the axis.
"""

from typing import NamedTuple

import numpy as np

from contfish.linear.eigenvalues.descriptor import Sketch
from contfish.linear.eigenvalues.enclosure import Enclosure
from contfish.linear.eigenvalues.krylov import Disk, Krylov
from contfish.linear.eigenvalues.pencil import Pencil
from contfish.linear.eigenvalues.selection import cut, multiplicity, wanted
from contfish.linear.factors import LARGE

_FIRST_DIMENSION = 30.0
_LARGEST_BLOCK = 16
_MOST_VECTORS = 8000
_OFF_CENTRE = 1.3  # a disk may be so much larger, if that spares a factorization


class _Rectangle(NamedTuple):
    """A rectangle in the upper half plane. If it rests on the real axis, its mirror image belongs to it."""

    left: float
    right: float
    bottom: float
    top: float

    @property
    def centre(self) -> complex:
        return complex((self.left + self.right) / 2, (self.bottom + self.top) / 2 if self.bottom else 0)

    @property
    def is_empty(self) -> bool:
        return self.left >= self.right or self.bottom > self.top

    def reach(self, point: complex) -> float:
        """Return the distance from a point to the farthest corner."""
        across = max(point.real - self.left, self.right - point.real)
        return abs(complex(across, max(point.imag - self.bottom, self.top - point.imag)))

    def halves(self) -> list["_Rectangle"]:
        if self.right - self.left > 2 * (self.top - self.centre.imag):
            return [self._replace(right=self.centre.real), self._replace(left=self.centre.real)]
        level = self.centre.imag or self.top / 2.5
        return [self._replace(bottom=level), self._replace(top=level)]


class Covering:
    """Keeps the bounds, the block size and the size of the Krylov space from one call to the next."""

    def __init__(self, region: Sketch | None = None) -> None:
        self._region, self._left = region or Enclosure(), 0.0
        self._block = 2
        self._dimension = _FIRST_DIMENSION

    def leading(self, pencil: Pencil, limit: float = np.inf) -> np.ndarray | None:
        """Return the leading eigenvalues among those with Re μ ≤ `limit`, or None if unsure."""
        self._region.fit(pencil, limit)
        while self._block <= _LARGEST_BLOCK:
            values = self._cover(pencil)
            if values is None:
                break
            self._left = 1.2 * values[-1].real
            # Only a cluster smaller than the block is known to be whole.
            copies = multiplicity(values, 1e-8 * abs(values[-1]) + 1e-14 * pencil.norm)
            if copies < self._block:
                self._block = copies + 1
                return values
            self._block = 2 * self._block - 1
        self._block = 2
        return None

    def _cover(self, pencil: Pencil) -> np.ndarray | None:
        region = self._region
        left = self._left or -1e-2 * region.scale
        boxes, values = [_Rectangle(left, region.right, 0, np.inf)], np.empty(0, complex)
        disks: list[Disk] = []
        budget = min(max(pencil.pattern.size, 200), _MOST_VECTORS)  # beyond it the dense solver is faster
        while boxes or cut(values) < left:
            if not boxes:
                boxes, left = [_Rectangle(2 * left, left, 0, np.inf)], 2 * left
            box = boxes.pop()
            box = self._trimmed(box, max(box.left, cut(values)))
            if box.is_empty or any(box.reach(disk.centre) <= disk.radius for disk in disks):
                continue
            size = box.reach(box.centre)
            if any(abs(box.centre - disk.centre) < disk.radius < 8 * size for disk in disks):
                boxes += box.halves()
                continue
            if budget <= 0:
                return None
            disk, cost = self._survey(pencil, box, values, disks)
            values, budget = self._merged(values, disks, disk), budget - cost
            disks.append(disk)
            boxes.append(box)
        return wanted(values)

    def _trimmed(self, box: _Rectangle, left: float) -> _Rectangle:
        return box._replace(left=left, top=min(box.top, self._region.top(left)))

    def _survey(self, pencil: Pencil, box: _Rectangle, known: np.ndarray, disks: list[Disk]) -> tuple[Disk, int]:
        """Grow a disk until it covers what it can of the box. Return it and the vectors it took."""
        krylov = (not disks and self._unshifted(pencil, box)) or Krylov(pencil, box.centre, self._block)
        dimension, largest = 10.0 * self._block if disks else self._dimension, 80 + 20 * self._block
        dear = pencil.pattern.size >= LARGE  # a solve costs more than a look at the Ritz values

        def matters(approximate: np.ndarray) -> tuple[float, float]:
            return max(cut(known), cut(approximate[approximate.real < self._region.right])), self._region.right

        while True:
            krylov.grow(self._block * round(dimension / self._block))
            disk = krylov.disk(matters=matters)
            if box.bottom:
                # Real eigenvalues are left to real shifts, which find them exactly real.
                disk = disk._replace(radius=min(disk.radius, 0.99 * disk.centre.imag))
            edge = cut(self._merged(known, disks, disk))
            first = not disks and edge > -np.inf  # the first disk aims at the whole region, wherever that now ends
            goal = self._trimmed(box._replace(top=np.inf), edge) if first else self._trimmed(box, max(box.left, edge))
            # A box of which the disk can hope for little is left to others, but for its foot.
            if goal.reach(disk.centre) > disk.radius * (largest / dimension) ** 1.5:
                goal = goal._replace(top=min(goal.top, goal.bottom + (goal.right - goal.left) / 2))
            done = goal.reach(disk.centre) <= disk.radius and (edge > -np.inf or bool(disks))
            if done or dimension >= largest or (box.bottom and dimension >= 15 * self._block):
                if not disks:
                    self._dimension = (0.9 if dear else 0.98) * dimension if done else _FIRST_DIMENSION
                return disk, krylov.dimension
            dimension += self._block if dear else 4 + dimension // 8

    def _unshifted(self, pencil: Pencil, box: _Rectangle) -> Krylov | None:
        """A Krylov space on the factors that J has already, if a disk about 0 suits the box and J is regular enough."""
        if not pencil.unshifted or box.reach(0) > _OFF_CENTRE * box.reach(box.centre):
            return None
        krylov = Krylov(pencil, 0, self._block)
        krylov.grow(2 * self._block)
        return krylov if krylov.resolves(box.reach(0)) else None

    def _merged(self, known: np.ndarray, disks: list[Disk], new: Disk) -> np.ndarray:
        """Add the eigenvalues that only the new disk holds."""
        values = new.values[(np.abs(new.values - new.centre) < new.radius) & (new.values.imag >= 0)]
        values = values[values.real <= self._region.right]
        for disk in disks:
            values = values[np.abs(values - disk.centre) >= disk.radius]
        return np.concatenate([known, values, values[values.imag > 0].conj()])
