"""A model and a start, posed as the problem of a path."""

from contfish.api.inputs import sources
from contfish.api.inputs.initial import StartStates, described, read_initial
from contfish.api.inputs.model import Model
from contfish.api.inputs.times import Times, times_setting
from contfish.api.problems.steady import discretized
from contfish.api.problems.stored_paths import constrained_space, space_for
from contfish.constrained.admissibility import check_ends
from contfish.control.best.task import TargetTask
from contfish.control.paths.task import Task
from contfish.control.rival.search import Rival
from contfish.errors import InputError
from contfish.model.specification import Specification
from contfish.progress import Listener
from contfish.records import PathKind, PathRecord, PointRecord
from contfish.space.discretization import Discretization
from contfish.space.outputs.accounts import discounts
from contfish.space.region import memory

TOLERANCE = 1e-5
"""The default for the relative error of a path."""


def steady_tolerance(model: Model, tolerance: float) -> float:
    """The tolerance of the steady states among which are the targets of paths with this one."""
    return min(tolerance, sources.tolerance_for(model, None))


class PathRequest:
    """A request for paths to given targets, checked before anything is computed."""

    def __init__(
        self, source: sources.Source, start: StartStates, tolerance: float | None, times: Times = None
    ) -> None:
        self.model = _control_problem(source)
        if self.model.spec.objective and self.model.spec.objective.horizon:
            raise InputError(f"{self.model.spec.source}: its horizon is finite, so its path has no target. Give none.")
        self.task = task = _read_task(self.model, discretized(self.model, linear=True), start, None, tolerance, times)
        self.space, self.initial, self.tolerance = task.space, task.initial, task.tolerance
        self.origin = task.header.origin

    def to_target(self, target: PointRecord | None, say: Listener, check: bool) -> TargetTask:
        return TargetTask.of(self.task, target, say, check)


class BestPathRequest:
    """A request for the best path of a model in continuous time, checked before anything is computed."""

    def __init__(
        self,
        source: sources.Source,
        start: StartStates = None,
        method: str | None = None,
        tolerance: float | None = None,
        times: Times = None,
    ) -> None:
        self.model = model = _control_problem(source)
        spec, objective = model.spec, model.spec.objective
        assert objective is not None
        self.is_constrained = bool(spec.constraints or objective.earliest)
        self.method = self._checked_method(spec, method)
        if self.is_constrained and not spec.is_game:
            sources.refuse_noise(model)
            space, self.is_bounded = constrained_space(model)
            """Whether its Hamiltonian has a maximum without the constraints."""
            if not (objective.horizon or space.at({}).discount > 0) and (spec.domain or spec.depends_on_time):
                raise InputError(
                    f"{spec.source}: with [constraints], give it a discount above 0 or an objective.horizon."
                )
        else:
            space, self.is_bounded = space_for(model, self.method, linear=self.method is None), True
        self.task = _read_task(model, space, start, self.method, tolerance, times)
        check_ends(self.task)
        if spec.depends_on_time and not (objective.horizon or spec.period or spec.is_game or Rival.applies(self.task)):
            raise InputError(f"{spec.source}: it depends on t. Give it a period, or give the objective a horizon.")

    def _checked_method(self, spec: Specification, method: str | None) -> str | None:
        if method is None or (spec.is_game and method == "nash"):
            return None
        if spec.is_game:
            raise InputError(
                f"method: a game has its Nash equilibrium, and no method {method!r}. Leave the method out."
            )
        if self.is_constrained:
            raise InputError(f"{spec.source}: the method {method} takes no [constraints] and no chosen horizon.")
        if not (spec.objective and spec.objective.horizon):
            raise InputError(f"{spec.source}: a method is for a model with an objective.horizon.")
        return method


def _control_problem(source: sources.Source) -> Model:
    if not isinstance(source, Model) or not source.spec.objective:
        raise InputError(f"{sources.place_of(source)}: it has no [objective], so no canonical paths. Use simulate.")
    return source


def _read_task(
    model: Model, space: Discretization, start: StartStates, method: str | None, tolerance: float | None, times: Times
) -> Task:
    """The task that the solvers take. The start is read here, and only here."""
    spec, galerkin, tolerance = model.spec, space.at({}), sources.tolerance_for(model, tolerance, TOLERANCE)
    finite = bool(spec.objective and spec.objective.horizon)
    if spec.is_game and not finite and min(discounts(galerkin).values()) <= 0:
        raise InputError(f"{spec.source}: a game's paths need a discount for each player, or a horizon.")
    memory.check_on(space.spec, space.mesh, "path")
    initial = read_initial(model, galerkin, start)
    kind, own = (PathKind.OPTIMAL, {"method": method}) if finite else (PathKind.CANONICAL, {})
    origin = sources.origin_of(model, start=described(start), **own, tolerance=tolerance, **times_setting(times))
    header = PathRecord(kind, origin, model.parameters, None, reached=False, reason="")
    return Task(header, space, initial, tolerance, spec)
