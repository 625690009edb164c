"""The `PathSpaces` of an ODE, whose one node is exact."""

from collections.abc import Iterator, Sequence

import numpy as np

from contfish.control.paths.system import Trajectory
from contfish.space.discretization import Discretization
from contfish.space.initial import Initial


def for_direct_search(space: Discretization, initial: Initial) -> Discretization:
    return space


def for_target(
    space: Discretization, own: Discretization, nodal: np.ndarray, initial: Initial
) -> Iterator[Discretization]:
    yield space


def between(space: Discretization, ends: Sequence[Initial], horizon: float) -> Discretization:
    return space


def enriched(path: Trajectory) -> None:
    return None


def for_refining(space: Discretization, coarse: Discretization) -> Discretization:
    return coarse


def resolved(path: Trajectory, tolerance: float, accuracy: float, aim: float) -> tuple[Trajectory, float, float]:
    return path, 0.0, 0.0


def richer(path: Trajectory, accuracy: float) -> Trajectory:
    return path


def has_fronts(path: Trajectory) -> bool:
    return False


def holding(space: Discretization, nodal: np.ndarray) -> Discretization:
    return space
