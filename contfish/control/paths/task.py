"""The question that a best path answers: a model on its first mesh, a start, and a tolerance."""

from dataclasses import dataclass

from contfish.model.specification import Specification
from contfish.records import PathRecord
from contfish.space.discretization import Discretization
from contfish.space.initial import Initial


@dataclass(frozen=True)
class Task:
    """A control problem and its start, read and checked."""

    header: PathRecord
    """The result but for its outcome."""
    space: Discretization
    """The model on its first mesh."""
    initial: Initial
    tolerance: float
    written: Specification
    """The model as it was written. That of `space` may be regularized, or have another discount."""
