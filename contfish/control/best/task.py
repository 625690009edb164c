"""The canonical paths from one start to one target, as results."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from contfish.control.bangbang.limit import refined_path
from contfish.control.checks.canonical import checked
from contfish.control.infinite.accuracy import Accurate
from contfish.control.infinite.coarse import coarse_targets, working_space
from contfish.control.infinite.homotopy import Report, Shortfall, StartHomotopy, leap, resting
from contfish.control.infinite.paths import recorded_to_target
from contfish.control.infinite.spiral import spiral
from contfish.control.paths.remeshing import Lost
from contfish.control.paths.system import Trajectory
from contfish.control.paths.task import Task
from contfish.control.targets.saddle import NoSaddle, Unsteerable
from contfish.control.targets.target import Target
from contfish.errors import ComputationError
from contfish.records import PathRecord, PointRecord
from contfish.space.error import resolution
from contfish.steady import rings


@dataclass(frozen=True)
class TargetTask(Task):
    """A task whose header has a target: a saddle point or a saddle cycle."""

    report: Report
    check: bool = False

    @property
    def point(self) -> PointRecord:
        assert self.header.target is not None
        return self.header.target

    @property
    def sign(self) -> int:
        """The factor that makes the greater value the better one."""
        return self.space.spec.sign

    def straight(self) -> PathRecord:
        """The first path that is met as the start moves in a straight line from the target's own state."""
        if self._turns_freely:
            reason = "paths to a pattern that can be turned round a periodic domain are not supported yet"
            return replace(self.header, reason=reason, measures={"share": 0.0}, warnings=(f"{reason}.",))
        shortfall = None
        try:
            for target in self.targets():
                if isinstance(outcome := self._straight_to(target), PathRecord):
                    return outcome
                if (shortfall := outcome).final:
                    break
        except Unsteerable:
            reason = "a state that no control acts on there grows away from the target, as an absent species may"
            return replace(self.header, reason=reason, measures={"share": 0.0})
        if shortfall is None:
            raise ComputationError(
                f"no path to {self.point.label or 'this target'} can be computed: "
                "it is too close to a bifurcation, or needs a finer mesh than a path can have."
            )
        return self.unreached(shortfall)

    def targets(self) -> Iterator[Target]:
        """The target on a coarse mesh in space, and then on a finer one."""
        return iter(()) if self._turns_freely else coarse_targets(self.point, self.space, self.initial)

    def refined(self, coarse: Trajectory) -> Accurate | Shortfall:
        """The accurate path that belongs to a coarse one, or why there is none."""
        try:
            if (space := working_space(self.space, coarse.system.target.space)) is not coarse.system.target.space:
                system = coarse.system.in_space(space)
                coarse = system.path(coarse.carried(system))  # it is solved along with its first new time mesh
            return refined_path(coarse, self.tolerance)
        except Lost:
            return Shortfall(1.0, "the path that it led to does not survive on a finer mesh")
        except NoSaddle:
            return Shortfall(1.0, "on the finer mesh that the path needs, the target is no saddle point")

    def checked(self, record: PathRecord, result: Accurate) -> PathRecord:
        """The record of an accurate path with its checks, if those are asked for."""
        if not (self.check and record.reached):
            return record
        return checked(record, result.path.system.target.space, self.initial, result.conjugate_points)

    def finished(self, coarse: Trajectory) -> PathRecord:
        result = self.refined(coarse)
        return self.unreached(result) if isinstance(result, Shortfall) else self._recorded(result)

    def unreached(self, shortfall: Shortfall) -> PathRecord:
        return replace(self.header, reason=str(shortfall), measures={"share": shortfall.fraction})

    def _straight_to(self, target: Target) -> PathRecord | Shortfall:
        homotopy = StartHomotopy(start := resting(target, self.initial), self.report)
        if (path := leap(start) or spiral(start)) and isinstance(result := self.refined(path), Accurate):
            return self._recorded(result)
        if not (path := next(homotopy.arrivals(), None)):
            assert homotopy.shortfall is not None
            return homotopy.shortfall
        return self._recorded(result) if isinstance(result := self.refined(path), Accurate) else result

    def _recorded(self, result: Accurate) -> PathRecord:
        return self.checked(recorded_to_target(self.header, result, self.tolerance), result)

    @cached_property
    def _turns_freely(self) -> bool:
        if not self.point.family:
            return False
        own = self.space.on(resolution.stored_mesh(self.point.arrays))
        return rings.turns_freely(own.at({}), own.restricted(self.point.arrays["solution"][None])[0])
