"""The canonical paths from one start to one target, as results."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from contfish.control.bangbang.limit import refined_path
from contfish.control.checks.canonical import checked
from contfish.control.infinite.accuracy import Accurate
from contfish.control.infinite.coarse import coarse_targets
from contfish.control.infinite.homotopy import Report, Shortfall
from contfish.control.infinite.paths import recorded_to_target
from contfish.control.paths.remeshing import Lost
from contfish.control.paths.system import Trajectory
from contfish.control.paths.task import Task
from contfish.control.spaces.kinds import spaces_for
from contfish.control.targets.target import Target
from contfish.progress import Listener, ProgressStep
from contfish.records import PathRecord, PointRecord
from contfish.singular.rewriting import regularization_about
from contfish.singular.steady import FRACTIONS
from contfish.space.error import resolution
from contfish.space.parameters import with_values
from contfish.steady import rings


@dataclass(frozen=True)
class TargetTask(Task):
    """A task whose header has a target: a saddle point or a saddle cycle."""

    report: Report
    check: bool = False

    @classmethod
    def of(cls, task: Task, target: PointRecord | None, say: Listener, check: bool) -> Self:
        """A task with this target. Linear controls are regularized so that the target stays where it is."""

        def report(fraction: float) -> None:
            say(ProgressStep(f"seeking a path: its start has moved {fraction:.0%} of the way", fraction))

        centres = regularization_about(task.space.spec, target.arrays.get(FRACTIONS) if target else None)
        header, space = replace(task.header, target=target), with_values(task.space, centres)
        return cls(header, space, task.initial, task.tolerance, task.written, report, check)

    @property
    def point(self) -> PointRecord:
        assert self.header.target is not None
        return self.header.target

    @property
    def sign(self) -> int:
        """The factor that makes the greater value the better one."""
        return self.space.spec.sign

    def targets(self) -> Iterator[Target]:
        """The target on a coarse mesh in space, and then on a finer one."""
        return iter(()) if self.turns_freely else coarse_targets(self.point, self.space, self.initial)

    def refined(self, coarse: Trajectory) -> Accurate | Shortfall:
        """The accurate path that belongs to a coarse one, or why there is none."""
        try:
            if (
                space := spaces_for(self.space).for_refining(self.space, coarse.system.target.space)
            ) is not coarse.system.target.space:
                system = coarse.system.in_space(space)
                coarse = system.path(coarse.carried(system))  # it is solved along with its first new time mesh
            return refined_path(coarse, self.tolerance)
        except Lost as loss:
            return Shortfall(1.0, f"the path that it led to does not survive on a finer mesh: {loss}")

    def checked(self, record: PathRecord, result: Accurate) -> PathRecord:
        """The record of an accurate path with its checks, if those are asked for."""
        if not (self.check and record.reached):
            return record
        return checked(record, result.path.system.target.space, self.initial, result.conjugate_points)

    def finished(self, coarse: Trajectory) -> PathRecord:
        """The result that a coarse path leads to."""
        if isinstance(result := self.refined(coarse), Shortfall):
            return self.unreached(result)
        return self.checked(recorded_to_target(self.header, result, self.tolerance), result)

    def unreached(self, cause: Shortfall | str) -> PathRecord:
        """The result that says why there is no path."""
        share = cause.fraction if isinstance(cause, Shortfall) else 0.0
        return replace(self.header, reason=str(cause), measures={"share": share})

    @cached_property
    def turns_freely(self) -> bool:
        """Whether the target is a pattern that can be turned round a periodic domain."""
        if not self.point.family:
            return False
        own = self.space.on(resolution.stored_mesh(self.point.arrays))
        return rings.turns_freely(own.at({}), own.restricted(self.point.arrays["solution"][None])[0])
