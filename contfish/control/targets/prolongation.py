"""A saddle point on a mesh of higher degree, for estimating an error without the cost of another Schur form."""

import numpy as np

from contfish.continuation.scales import field_sizes
from contfish.control.targets.saddle import Target
from contfish.space.discretization import Discretization
from contfish.space.error import resolution


class ProlongatedTarget(Target):
    """Its steady state is its own, and its modes are those of the original.

    They act only on what is left of a path at its horizon. So the error of the modes, which is about that of the
    original's mesh, is multiplied by the path's last distance from the target.
    """

    def __init__(self, original: Target, space: Discretization) -> None:
        self._lay_out(space.at({}))
        self.u, old = original.steady_on(space), original.space
        self.sizes, self._flow = field_sizes(self.u, space.fields), original._flow
        self._modes = space.carried(old.embedded(original._modes.T), old.mesh).T
        restriction = old.carried(space.embedded(np.eye(space.size)[self.states]), space.mesh)[:, original.states].T
        self._amplitudes = original._amplitudes @ restriction
        self.feedback = self._modes[self.costates] @ self._amplitudes

    @staticmethod
    def suits(original: Target) -> bool:
        """Not if a finer mesh may show a defect: only a Schur form would tell."""
        return type(original) is Target and not resolution.hides_modes(original.galerkin, original.u).any()

    def on(self, space: Discretization) -> Target:
        """With modes of its own, even on the same mesh."""
        return Target(self.galerkin, self.u) if space is self.space else super().on(space)
