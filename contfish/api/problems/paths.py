"""A model and a start, posed as the problem of paths over an infinite horizon."""

from collections.abc import Callable

from contfish.api.inputs import sources
from contfish.api.inputs.initial import StartStates, described, read_initial
from contfish.api.inputs.model import Model
from contfish.api.inputs.times import Times, times_setting
from contfish.api.problems.steady import discretized
from contfish.control.best.task import TargetTask
from contfish.control.paths.task import Task
from contfish.errors import InputError
from contfish.progress import ProgressStep
from contfish.records import PathKind, PathRecord, PointRecord
from contfish.singular.rewriting import regularization_about
from contfish.singular.steady import FRACTIONS
from contfish.space.outputs.accounts import discounts
from contfish.space.parameters import with_values
from contfish.space.region import memory

TOLERANCE = 1e-5
"""The default for the relative error of a path."""


def steady_tolerance(model: Model, tolerance: float) -> float:
    """The tolerance of the steady states among which are the targets of paths with this tolerance."""
    return min(tolerance, sources.tolerance_for(model, None))


class PathRequest:
    """A control problem and a start, checked before anything is computed. The start is read here, and only here."""

    def __init__(
        self,
        source: sources.Source,
        start: StartStates,
        tolerance: float | None,
        linear: bool = False,
        times: Times = None,
    ) -> None:
        if not isinstance(source, Model) or not source.spec.objective:
            raise InputError(f"{sources.place_of(source)}: it has no [objective], so no canonical paths. Use simulate.")
        if source.spec.objective.horizon:
            raise InputError(f"{source.spec.source}: its horizon is finite, so its path has no target. Give none.")
        self.model, self.tolerance = source, sources.tolerance_for(source, tolerance, TOLERANCE)
        self.space = discretized(source, linear)
        if source.spec.is_game and min(discounts(self.space.at({})).values()) <= 0:
            raise InputError(f"{source.spec.source}: a game's paths need a discount for each player, or a horizon.")
        memory.check_on(self.space.spec, self.space.mesh, "path")
        self.initial = read_initial(source, self.space.at({}), start)
        self.origin = sources.origin_of(
            source, start=described(start), tolerance=self.tolerance, **times_setting(times)
        )

    @property
    def task(self) -> Task:
        """The problem with no target."""
        return Task(self.header(None), self.space, self.initial, self.tolerance)

    def header(self, target: PointRecord | None, reason: str = "") -> PathRecord:
        """The record of a path that has not been reached."""
        return PathRecord(PathKind.CANONICAL, self.origin, self.model.parameters, target, reached=False, reason=reason)

    def to_target(self, target: PointRecord | None, say: Callable[[str], None], check: bool) -> TargetTask:
        """Linear controls are regularized so that the target stays where it is."""

        def report(fraction: float) -> None:
            say(ProgressStep(f"seeking a path: its start has moved {fraction:.0%} of the way", fraction))

        space = with_values(
            self.space, regularization_about(self.space.spec, target.arrays.get(FRACTIONS) if target else None)
        )
        return TargetTask(self.header(target), space, self.initial, self.tolerance, report, check)
