"""How well a mesh resolves a connecting orbit, and how long its tails must be."""

from functools import cached_property

import numpy as np

from contfish.bvp.mesh import TimeMesh
from contfish.connections.orbit import POINTS, Connection, gauss_mesh

MOST_ELEMENTS = 600

_RESERVE = 1.4  # a new mesh is finer than it need be by this factor, so that it lasts
_CLOSER = 50.0  # and for the same reason its ends lie closer to the saddles by this one
_LONGEST = 4.0  # the most that the slowest mode's exponent may be over one element of a tail
_GROWTH = 1.6  # from one element to the next, where a tail is lengthened


class Resolution:
    """The errors that an orbit's elements and its two ends make, and the mesh that meets a tolerance."""

    def __init__(self, orbit: Connection, tolerance: float) -> None:
        self.orbit, self._aim = orbit, max(tolerance / 2, 1e-12)
        self._near = np.sqrt(self._aim) / 20
        """The greatest gap at an end. The error that it makes is its square, the bend of the saddle's manifold."""

    @property
    def error(self) -> float:
        return float(max(self._errors.max(), self._gaps.max() ** 2))

    @property
    def suffices(self) -> bool:
        return bool(self._pieces.max() <= 1 and self._gaps.max() <= self._near)

    @property
    def is_wasteful(self) -> bool:
        return bool(self._ample[slice(*self._needed)].sum() < 0.6 * len(self._ample))

    def mesh(self, afresh: bool) -> TimeMesh:
        """A better mesh. Unless it is made `afresh`, it only gains vertices."""
        mesh, pieces = self.orbit.mesh, self._ample
        if afresh:
            first, last = self._needed
            inner = TimeMesh(mesh.breaks[first : last + 1]).equidistributed(pieces[first:last])
        else:
            inner = mesh.divided(np.where(self._pieces > 0.9, pieces, 1))
        before, after = (self._tail(end, inner.lengths[end]) for end in (0, -1))
        vertices = [inner.breaks[0] - before[::-1], inner.breaks, inner.breaks[-1] + after]
        return gauss_mesh(np.concatenate(vertices))

    @cached_property
    def _errors(self) -> np.ndarray:
        """The last Legendre coefficient of each element, which is an order above the error of any result."""
        return np.abs(self.orbit.coefficients[:, -1] / self.orbit.sizes).max(axis=1)

    @cached_property
    def _gaps(self) -> np.ndarray:
        return np.abs(self.orbit.gaps / self.orbit.sizes).max(axis=1)

    @cached_property
    def _slowest(self) -> np.ndarray:
        """The eigenvalues that govern the two tails."""
        first, last = self.orbit.saddles
        return np.array([first.slowest[0], last.slowest[1]])

    @cached_property
    def _pieces(self) -> np.ndarray:
        """The number of parts that each element needs to meet the tolerance; less than 1 where it is finer."""
        mesh = self.orbit.mesh
        rates = np.where(mesh.breaks[1:] < self.orbit.centre, *np.abs(self._slowest))
        decays, needed = np.zeros(mesh.elements), slice(*self._needed)
        decays[needed] = (rates * mesh.lengths)[needed]
        return np.maximum((self._errors / self._aim) ** (1 / POINTS), decays / (2 * _LONGEST))

    @cached_property
    def _ample(self) -> np.ndarray:
        return self.orbit.mesh.evened(_RESERVE * self._pieces, 0.5, "clip")

    @cached_property
    def _needed(self) -> tuple[int, int]:
        """The first and the last vertex that the tails call for."""
        orbit = self.orbit
        first, last = (
            np.flatnonzero(np.abs((orbit.flows - saddle.u) / orbit.sizes).max(axis=1) > self._near / _CLOSER)
            for saddle in orbit.saddles
        )
        return max(int(first[0]) - 1, 0), min(int(last[-1]) + 1, orbit.mesh.elements)

    def _tail(self, end: int, width: float) -> np.ndarray:
        """The distances in time from an end to the vertices that are to be added beyond it."""
        gap, slowest, orbit = self._gaps[end], self._slowest[end], self.orbit
        if gap < self._near / 5:
            return np.empty(0)
        # Beside a fold the slowest mode all but rests, and the orbit decays by its nonlinear terms.
        rate = abs(slowest.real) if slowest.imag else max(abs(slowest.real), orbit.speeds[end] / gap / 3)
        duration = np.log(_CLOSER * gap / self._near) / (rate + 1e-300)
        widths = np.minimum(width * _GROWTH ** np.arange(1, MOST_ELEMENTS + 1), _LONGEST / max(abs(slowest), rate))
        times = np.cumsum(widths)
        return times[: np.searchsorted(times, duration) + 1]
