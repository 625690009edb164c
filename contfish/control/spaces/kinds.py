"""What the solvers of paths ask about meshes in space, and the module that answers for each kind of domain."""

from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

from contfish.control.paths.system import Trajectory
from contfish.control.spaces import interval, ode, region
from contfish.space.discretization import Discretization
from contfish.space.initial import Initial


class PathSpaces(Protocol):
    """The discretizations of a path, from the coarsest to the last. `space` is the model on its first mesh."""

    def for_direct_search(self, space: Discretization, initial: Initial) -> Discretization:
        """One that IPOPT can afford."""

    def for_target(
        self, space: Discretization, own: Discretization, nodal: np.ndarray, initial: Initial
    ) -> Iterator[Discretization]:
        """Ever finer ones that show a start fairly well, and a target that has these values on its `own` mesh."""

    def between(self, space: Discretization, ends: Sequence[Initial], horizon: float) -> Discretization:
        """A coarse one for a path with a finite horizon, which has no target to go by."""

    def enriched(self, path: Trajectory) -> Discretization | None:
        """A better one for a coarse path, if it has outgrown its own."""

    def for_refining(self, space: Discretization, coarse: Discretization) -> Discretization:
        """The one in which a coarse path is first made accurate."""

    def resolved(
        self, path: Trajectory, tolerance: float, accuracy: float, aim: float
    ) -> tuple[Trajectory, float, float]:
        """The path on one that meets the tolerance, with the errors of its value and of its profiles.

        `aim` is the tolerance of the profiles. The error in time all but cancels between two meshes in space, so a
        coarse time mesh will do.
        """

    def richer(self, path: Trajectory, accuracy: float) -> Trajectory:
        """A path solved again with a higher degree in space."""

    def has_fronts(self, path: Trajectory) -> bool:
        """Whether a current may carry one."""

    def holding(self, space: Discretization, nodal: np.ndarray) -> Discretization:
        """The one that a stored path was solved in, from the model on its mesh and its values there."""


def spaces_for(space: Discretization) -> PathSpaces:
    kinds: tuple[PathSpaces, ...] = (ode, interval, region, region)
    return kinds[space.spec.dimension]


def richer_path(path: Trajectory, accuracy: float) -> Trajectory:
    """A path solved again with a higher degree in space."""
    return spaces_for(path.system.target.space).richer(path, accuracy)
