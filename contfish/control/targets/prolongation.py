"""A saddle point on a mesh of higher degree, for estimating an error without the cost of another Schur form."""

import numpy as np

from contfish.continuation.scales import field_sizes
from contfish.control.targets.continuum import Member
from contfish.control.targets.saddle import SaddlePoint, Target
from contfish.space.discretization import Discretization
from contfish.space.error import resolution


class ProlongatedTarget(SaddlePoint):
    """Its steady state is its own, and its modes are those of the original.

    They act only on what is left of a path at its horizon. So the error of the modes, which is about that of the
    original's mesh, is multiplied by the path's last distance from the target.
    """

    def __init__(self, original: SaddlePoint, space: Discretization) -> None:
        Target.__init__(self, space.at({}))
        self.u, old = original.steady_on(space), original.space
        self.sizes, self._flow = field_sizes(self.u, space.fields), original._flow
        self._modes = space.carried(old.embedded(original._modes.T), old.mesh).T
        restriction = old.carried(space.embedded(np.eye(space.size)[self.states]), space.mesh)[:, original.states].T
        self._amplitudes = original._amplitudes @ restriction
        self.feedback = self._modes[self.costates] @ self._amplitudes

    def on(self, space: Discretization) -> SaddlePoint:
        """With modes of its own, even on the same mesh."""
        return SaddlePoint(self.galerkin, self.u) if space is self.space else super().on(space)


def prolongated(target: Target, space: Discretization) -> Target:
    """The target on a mesh of higher degree. It has its own modes if they move, or if that mesh may show a defect."""
    if isinstance(target, SaddlePoint) and not isinstance(target, Member) and not _may_hide_defect(target):
        return ProlongatedTarget(target, space)
    return target.on(space)


def _may_hide_defect(target: SaddlePoint) -> bool:
    return bool(resolution.hides_modes(target.galerkin, target.u).any())
