"""What holds at the two ends of a boundary-value problem in which states run forward in time, and costates backward."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np


class Ends(Protocol):
    def inflow(self, outflow: np.ndarray) -> np.ndarray:
        """The first states and the last costates, given the last states and the first costates.

        Each is one vector, in the order of the unknowns.
        """


class Periodic:
    """What flows out comes in again. `contfish.bvp.cyclic` solves such a problem."""

    def inflow(self, outflow: np.ndarray) -> np.ndarray:
        return outflow


@dataclass(frozen=True, eq=False)
class Separated:
    """The states have a given start, and the last costates follow from the last states. The Riccati sweeps solve it.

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
