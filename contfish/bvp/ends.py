"""What holds at the two ends of a boundary-value problem in time.

| Ends | Of | Solved by |
|---|---|---|
| `Periodic` | cycles | `condensation`, and then `cyclic` |
| `Projected` | connecting orbits | the same, with the saddles as further vertices of the cycle |
| `Separated` | paths, over any horizon | the Riccati sweeps |
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from contfish.bvp.saddles import SaddleEnd


class Ends(Protocol):
    """The boundary conditions, as what flows into the mesh. States run forward in time, and costates backward."""

    def inflow(self, outflow: np.ndarray) -> np.ndarray:
        """The first states and the last costates, given the last states and the first costates.

        Each is one vector, in the order of the unknowns.
        """


class Periodic:
    """Periodicity: what flows out comes in again."""

    def inflow(self, outflow: np.ndarray) -> np.ndarray:
        return outflow


@dataclass(frozen=True, eq=False)
class Separated:
    """The states have a given start, and the last costates follow from the last states.

    That law is the stable manifold of a saddle point or of a cycle, or a finite horizon's transversality condition.
    """

    backward: np.ndarray
    """Whether each unknown is a costate."""
    start: np.ndarray
    costates_at: Callable[[np.ndarray], np.ndarray]

    def inflow(self, outflow: np.ndarray) -> np.ndarray:
        inflow, forward = np.empty(len(outflow)), ~self.backward
        inflow[forward], inflow[self.backward] = self.start, self.costates_at(outflow[forward])
        return inflow


@dataclass(frozen=True, eq=False)
class Projected:
    """Projection conditions: the orbit starts in the unstable subspace of one saddle, and ends in the stable subspace
    of another (Beyn 1990, IMA J. Numer. Anal. 10).

    All of its unknowns run forward. Its `start` is an unknown too, for which the `conditions` are the equations.
    """

    start: np.ndarray
    saddles: tuple[SaddleEnd, SaddleEnd]

    def inflow(self, outflow: np.ndarray) -> np.ndarray:
        return self.start

    def gaps(self, outflow: np.ndarray) -> np.ndarray:
        """The vectors from the saddles to their ends of the orbit."""
        return np.array([self.start - self.saddles[0].u, outflow - self.saddles[1].u])

    def normals(self, sizes: np.ndarray) -> list[np.ndarray]:
        """An orthonormal basis at each end, of the directions in which the gap must vanish, in the units `sizes`."""
        return [saddle.bases(sizes)[1] for saddle in self.saddles]

    def conditions(self, outflow: np.ndarray, normals: list[np.ndarray], sizes: np.ndarray) -> list[np.ndarray]:
        """The residuals at the start and at the end, along the `normals` of a similar orbit."""
        ends = zip(self.saddles, normals, self.gaps(outflow), strict=True)
        return [saddle.projection(known, sizes) @ gap for saddle, known, gap in ends]
