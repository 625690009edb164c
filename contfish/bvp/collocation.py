"""The equations in time that paths, cycles and connecting orbits share: M u′ = F(u) at the Gauss points of a mesh.

The unknowns are the values at those points. Each element takes its states from the one before, and its costates, which
are marked `backward`, from the one after; the `Ends` supply the first and the last. What an element's polynomial
misses of that inflow is its jump, which the mesh's rule adds to u′.
"""

from functools import cached_property

import numpy as np

from contfish.bvp.elements import piecewise
from contfish.bvp.ends import Ends
from contfish.bvp.mesh import TimeMesh
from contfish.kernels.calling import compiled
from contfish.linear.matrices import Matrix


class Collocation:
    """A function of time, given by its values `u` at the Gauss points of a mesh, as nodes × unknowns."""

    def __init__(self, mesh: TimeMesh, u: np.ndarray, backward: np.ndarray, ends: Ends) -> None:
        self.mesh, self.u, self.backward, self.ends = mesh, u, backward, ends
        element, count, n = mesh.element, len(u) // mesh.points, u.shape[1]
        self.y = y = np.ascontiguousarray(u).reshape(count, -1, n)
        """The same values, as elements × points × unknowns."""
        self.jumps = np.empty((count, n))
        """Each element's polynomial at its inlet, less what flows in."""
        self.flows = np.empty((count + 1, n))
        """The values at the breaks, which pass from one element to the next. They are the most accurate."""
        self.changes = np.empty(u.shape)
        """u′ at each node, times the length of its element."""
        _leave(outflow := np.empty(n), y, backward, element.outlet)
        _hand_on(self.jumps, self.flows, y, backward, ends.inflow(outflow), element.inlet, element.passed)
        _differentiate(self.changes.reshape(y.shape), y, backward, self.jumps, element.derivative, element.lift)

    def defects(self, pushes: np.ndarray, mass: Matrix | np.ndarray | None = None) -> np.ndarray:
        """The residuals h (M u′ − F) at the nodes, given the `pushes` h F. Here h is the element's duration."""
        return (self.changes if mass is None else (mass @ self.changes.T).T) - pushes

    @cached_property
    def coefficients(self) -> np.ndarray:
        """Elements × degrees × unknowns: the Legendre series of the continuous function that has those slopes."""
        element = self.mesh.element
        coefficients = -self.jumps[:, None] * element.corrections[self.backward.astype(int)].T
        coefficients[:, :-1] += element.to_legendre @ self.y
        return coefficients

    def __call__(self, times: np.ndarray) -> np.ndarray:
        """Times × unknowns of that continuous function. It is constant beyond the mesh."""
        return piecewise(self.mesh.breaks, self.coefficients, times)


# Each sum below is over differences from an element's first value, so that a constant has no slope at all.


@compiled
def _leave(outflow: np.ndarray, y: np.ndarray, backward: np.ndarray, outlet: np.ndarray) -> None:
    """Write the value of each unknown's polynomial where it leaves the mesh."""
    for a in range(len(outflow)):
        way, e = (1, 0) if backward[a] else (0, len(y) - 1)
        beyond = 0.0
        for k in range(1, y.shape[1]):
            beyond += outlet[way, k] * (y[e, k, a] - y[e, 0, a])
        outflow[a] = y[e, 0, a] + beyond


@compiled
def _hand_on(
    jumps: np.ndarray, flows: np.ndarray, y: np.ndarray, backward: np.ndarray, inflow: np.ndarray,
    inlet: np.ndarray, passed: float,
) -> None:  # fmt: skip
    """Take each unknown through the elements, in its own direction. What flows is `level + beyond`."""
    count = len(y)
    for a in range(len(inflow)):
        way = 1 if backward[a] else 0
        level, beyond = inflow[a], 0.0
        flows[way * count, a] = level
        for i in range(count):
            e = count - 1 - i if way else i
            own, entering, leaving = y[e, 0, a], 0.0, 0.0
            for k in range(1, y.shape[1]):
                entering += inlet[way, k] * (y[e, k, a] - own)
                leaving += inlet[1 - way, k] * (y[e, k, a] - own)
            jumps[e, a] = own - level + (entering - beyond)
            level, beyond = own, leaving + passed * jumps[e, a] if passed else leaving
            flows[e + 1 - way, a] = level + beyond


@compiled
def _differentiate(
    changes: np.ndarray, y: np.ndarray, backward: np.ndarray, jumps: np.ndarray, derivative: np.ndarray,
    lift: np.ndarray,
) -> None:  # fmt: skip
    for e in range(len(y)):
        for i in range(y.shape[1]):
            for a in range(y.shape[2]):
                changes[e, i, a] = (lift[1, i] if backward[a] else lift[0, i]) * jumps[e, a]
            for k in range(1, y.shape[1]):
                for a in range(y.shape[2]):
                    changes[e, i, a] += derivative[i, k] * (y[e, k, a] - y[e, 0, a])
