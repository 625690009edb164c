"""The verb `cycles`."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any, cast

import numpy as np

from contfish.api.inputs import arguments, sources
from contfish.api.inputs.initial import StartValue, described
from contfish.api.inputs.sources import Source
from contfish.api.inputs.starts import Start, read_start, restored
from contfish.api.inputs.variants import Rules
from contfish.api.linear_cycles import SMOOTHED_TOLERANCE, is_linear, smoothed_problem
from contfish.api.recording import File, Progress, Recorder, recording
from contfish.api.results.branches import Branch, Diagram
from contfish.api.results.paths import Path
from contfish.api.results.points import Point
from contfish.api.verbs.steady_states import find_start
from contfish.api.verbs.trace import check_resumable, check_within
from contfish.continuation.branches.leg import BranchPlan
from contfish.continuation.branches.tracing import Observer, Traced, junction_at, trace_through
from contfish.continuation.curve import Range
from contfish.continuation.curves.following import Follower
from contfish.continuation.curves.plane import ParameterPlane
from contfish.continuation.equations import Equations, EquationsProblem
from contfish.continuation.newton import newton
from contfish.continuation.system import Problem
from contfish.errors import ComputationError, InputError
from contfish.model.model import Model
from contfish.periodic import families, offshoots
from contfish.periodic.accuracy import first_mesh
from contfish.periodic.births import Birth
from contfish.periodic.curves.following import CycleFollower
from contfish.periodic.endings import hopf_near
from contfish.periodic.flow import LARGEST_DENSE, EquationsFlow, VectorField
from contfish.periodic.problem import CycleProblem, CycleSettings
from contfish.records import BranchRecord, End, PointRecord

TOLERANCE = 1e-5


def cycles(
    model: Source | Point | Branch | Path,
    parameter: str,
    range: tuple[float, float],
    *,
    start: Point | Branch | Path | Mapping[str, StartValue] | None = None,
    parameters: Mapping[str, float | str] | None = None,
    control: Rules = None,
    cooperative: bool = False,
    at: float | Iterable[float] | Mapping[str, Any] | None = None,
    stop: str | None = None,
    max_points: int = 2000,
    tolerance: float | None = None,
    file: File = None,
    progress: Progress = None,
) -> Diagram:
    """Trace periodic orbits in a parameter, with their Floquet multipliers and their bifurcations.

    A family is traced from each Hopf point of the start's branch of steady states or, if the start is a
    Hopf point, from that alone. A model with a `period` needs no start: its cycles are sought from the
    steady states of its average over time. A period doubling or a branch point of cycles gives the families that
    leave it. Any other cycle is continued both ways, and a branch of cycles is resumed. From a dict of states,
    or from the end of a simulation, the model is simulated until its motion repeats, and that cycle is continued.
    The other arguments are those of `trace`, and hold for each family.
    """
    begin, motion = read_cycle_start(
        model, start, parameters, control=control, ranges={parameter: range}, cooperative=cooperative
    )
    if _doubles(begin) and isinstance(begin.source, Model) and begin.source.spec.period and not _steps(begin.source):
        period = begin.source.record().tables["period"]
        longer = f"2 * ({period})" if isinstance(period, str) else 2 * period
        begin = replace(begin, source=Model(extends=begin.source, period=longer, name=begin.source.name))
    source = begin.source
    name = arguments.parameter(parameter, source.parameters, sources.place_of(source))
    ends = arguments.limits(name, range)
    settings = CycleSettings(
        name,
        Range(*ends),
        sources.tolerance_for(source, tolerance, SMOOTHED_TOLERANCE if is_linear(source) else TOLERANCE),
    )
    course = BranchPlan(
        settings.limits,
        arguments.wanted(name, at, ends),
        arguments.condition(stop),
        arguments.count(max_points, "max_points"),
    )
    origin = sources.origin_of(
        source,
        ranges={name: list(ends)},
        at=list(course.at),
        stop=stop,
        max_points=course.max_points,
        tolerance=settings.tolerance,
        **({"start": described(motion)} if isinstance(motion, Mapping) else {}),
    )
    header = BranchRecord("cycles", origin, (name,))
    if _steps(source):
        from contfish.api.periods.cycles import periodic_points

        return periodic_points(begin, motion, course, header, file, progress)
    problem = _problem(source, settings)
    with recording(file, progress) as recorder:
        run = _Run(begin, problem, course, header, recorder)
        run.trace() if motion is None else run.simulate(motion)
        recorder.release(run.notes)
    return Diagram((Branch(record, source) for record in run.branches), run.notes)


def cycle_families(
    begin: Start,
    motion: Path | Mapping[str, StartValue] | None,
    name: str,
    ends: tuple[float, float],
    tolerance: float,
    say: Callable[[str], None],
) -> tuple[list[BranchRecord], list[str]]:
    """The families that `cycles` would trace, and its notes on the run. Nothing is stored, and nothing warns."""
    settings = CycleSettings(name, Range(*ends), tolerance)
    header = BranchRecord(
        "cycles", sources.origin_of(begin.source, ranges={name: list(ends)}, tolerance=tolerance), (name,)
    )
    run = _Run(begin, _problem(begin.source, settings), BranchPlan(settings.limits), header, Recorder(None, say))
    run.trace() if motion is None else run.simulate(motion)
    return run.branches, run.notes


def read_cycle_start(
    model: Any, start: Any, parameters: Mapping[str, float | str] | None, verb: str = "cycles", **variant: Any
) -> tuple[Start, Path | Mapping[str, StartValue] | None]:
    """The start as `trace` reads it; and apart from that, any states or simulation from which to simulate.

    The keywords are those of `read_start`.
    """
    motion = model if isinstance(model, Path) and start is None else start
    if not isinstance(motion, Path | Mapping):
        return read_start(verb, model, start, parameters, **variant), None
    if isinstance(motion, Path):
        if motion._record.kind != "simulation":
            raise InputError(f"{motion.label}: of paths, only a simulation without noise can start a cycle.")
        source = motion._provenance.source if model is motion else sources.checked(model, verb)
        model = sources.at_parameters(source, motion.parameters)
        if variant.get("control") is None and isinstance(model, Model) and model.spec.controls:
            variant["control"] = motion._record.origin.settings.get("control") or None
    if not isinstance(model, Model):
        raise InputError(f"{verb}: a start that is simulated goes with a Model, not with Equations or a result.")
    return read_start(verb, model, None, parameters, **variant), motion


def cycle_problem(record: BranchRecord, source: Source, name: str, limits: Range) -> Problem:
    """The Problem that restores the points of a branch of cycles."""
    if _steps(source):
        from contfish.api.periods.cycles import periodic_problem

        return periodic_problem(source, name, limits)
    return _problem(source, CycleSettings(name, limits, record.origin.settings["tolerance"]))


def cycle_follower(source: Source, follow: str, plane: ParameterPlane, tolerance: float, hopf: Follower) -> Follower:
    """What `curve` follows a fold of cycles, a period doubling or a torus point with.

    Such a curve may end on a Hopf curve, which `hopf` follows.
    """
    posed = cache(lambda name: _problem(source, CycleSettings(name, plane.ranges[name], tolerance)))
    if (size := len(posed(plane.p).flow.fields)) > LARGEST_DENSE:
        raise InputError(
            f"{sources.place_of(source)}: it has {size:,} unknowns, and a {follow} curve may have at most "
            f"{LARGEST_DENSE}. Use fewer elements, or trace the cycles in {plane.p} at several values of {plane.q}."
        )
    return CycleFollower(follow, plane, posed, hopf)


def _problem(source: Source, settings: CycleSettings) -> CycleProblem:
    """It serves to restore points, each of which brings its own meshes and phase."""
    if is_linear(source):
        return smoothed_problem(source, settings)
    flow = flow_of(source, settings)
    _check_size(flow, source)
    return CycleProblem(flow, first_mesh(flow), settings)


def flow_of(source: Source, settings: CycleSettings) -> VectorField:
    """The equations at the source's own parameters, on its first mesh."""
    name = settings.parameter
    if isinstance(source, Equations):
        return EquationsFlow(EquationsProblem(source, name), source.parameters[name])
    from contfish.periodic.forced import check_periodic
    from contfish.periodic.models import ModelFlow
    from contfish.steady import problem as spatial
    from contfish.steady.totals import totals_of

    spec = source.spec
    if spec.depends_on_time and not spec.period:
        raise InputError(f"{spec.source}: it depends on t but has no period. Give the forcing's as period = …")
    steady = spatial.Settings(settings.tolerance, True, name, settings.limits)
    space = sources.discretized(source)
    totals = None if spec.domain else totals_of(space, sources.within(name, settings.limits))
    flow = ModelFlow(spatial.ModelProblem(space, replace(steady, totals=totals)), source.parameters[name])
    if spec.period:
        check_periodic(flow)
    return flow


def _check_size(flow: VectorField, source: Source) -> None:
    if excess := flow.excess:
        advice = " Use fewer elements, of a higher degree." if flow.mass is not None else ""
        raise InputError(f"{sources.place_of(source)}: it has {len(flow.fields):,} unknowns, and {excess}.{advice}")


def _steps(source: Source) -> bool:
    """Whether its time is discrete."""
    return isinstance(source, Model) and source.spec.discrete


def _is_junction(begin: Start) -> bool:
    """Whether the start is a point of a branch of cycles, at which another family begins."""
    given = begin.given
    if not (isinstance(given, Point) and begin.exact and given.period and given._branch):
        return False
    return (given.kind == "branch" or offshoots.doubles(given._record)) and given._branch.kind == "cycles"


def _doubles(begin: Start) -> bool:
    return isinstance(begin.given, Point) and _is_junction(begin) and offshoots.doubles(begin.given._record)


def _is_forced(point: Point) -> bool:
    model = point._provenance.origin.model
    return point.period is not None and model is not None and "period" in model.tables


class _Run:
    """Finds the families that a start leads to, and traces each of them once."""

    def __init__(
        self, begin: Start, problem: CycleProblem, course: BranchPlan, header: BranchRecord, recorder: Recorder
    ) -> None:
        self.begin, self.problem, self.course, self.header, self.recorder = begin, problem, course, header, recorder
        self.name, self.ends = problem.settings.parameter, (course.limits.low, course.limits.high)
        self.place, self.p = sources.place_of(begin.source), begin.source.parameters[self.name]
        self.branches: list[BranchRecord] = []
        self.notes: list[str] = []

    def trace(self) -> None:
        given, forced = self.begin.given, self.problem.flow.period is not None
        if isinstance(given, Point):
            check_within(given.label, self.name, self.p, self.ends)
        first = given if given is None or isinstance(given, Point) else given[0]
        if first is not None and forced != _is_forced(first):
            advice = "Leave the start out." if forced else "Start from a steady state."
            raise InputError(f"{first.label}: of it and {self.place}, only one has a forcing. {advice}")
        if isinstance(given, Branch) and given._record.kind == "cycles":
            self._resume(given)
        elif isinstance(given, Point) and _is_junction(self.begin):
            self._switch(given)
        elif isinstance(given, Point) and given.period is not None and given.kind != "hopf":
            self._continue(given)
        elif forced:
            self._under_forcing()
        else:
            try:
                points = self._hopf_points(given)
            except ComputationError:  # a flow may have a cycle and no steady state
                if (states := self._own_states(guessed=False)) is None or self._from_states(states):
                    raise
            else:
                self._from_hopf_points(points)

    def simulate(self, motion: Path | Mapping[str, StartValue]) -> None:
        from contfish.api.inputs.attractors import last_states

        check_within("start", self.name, self.p, self.ends)
        model, period = cast(Model, self.begin.source), self.problem.flow.period
        if failure := self._from_states(last_states(motion, model, period) if isinstance(motion, Path) else motion):
            raise ComputationError(f"{self.place}: {failure}")

    def _from_states(self, states: Mapping[str, StartValue]) -> str | None:
        """Trace the cycle that they lead to, unless it is known. Returns what went wrong, if anything."""
        from contfish.api.inputs.attractors import simulated_cycle
        from contfish.periodic.forced import lies_on

        flow, model = self.problem.flow.at(self.course.limits.clip(self.p)), cast(Model, self.begin.source)
        try:
            problem, x, record = simulated_cycle(flow, model, states, self.problem.settings, self.recorder.say)
        except ComputationError as error:
            return str(error)
        if not any(lies_on(problem, record, branch.points) for branch in self.branches):
            self._add(partial(families.through, problem, x))
        return None

    def _own_states(self, guessed: bool) -> dict[str, StartValue] | None:
        """A plain model's `initial`, where need be made up from its guesses; None if it cannot be simulated."""
        model = self.begin.source
        if not isinstance(model, Model) or model.spec.objective or self.begin.given is not None:
            return None
        if any(state.noise for state in model.spec.states.values()):
            return None
        tables = model.record().tables["states"]
        missing = {name: table.get("guess", 0.0) for name, table in tables.items() if "initial" not in table}
        return missing if guessed or not missing else None

    def _add(self, trace: Callable[[BranchPlan, Observer], Traced]) -> None:
        self.branches.append(self.recorder.branch(self.header, partial(trace, self.course), hold=True))

    def _resume(self, branch: Branch) -> None:
        check_resumable(branch, "cycles", {self.name: self.ends}, self.begin.exact)
        record = branch._record
        if len(branch) == 1 and branch[0].kind == "hopf":
            self._from_hopf_points(list(record.points))
        else:
            self._add(partial(families.resumed, self.problem, Traced(record.points, (record.ends[0], record.ends[1]))))

    def _switch(self, point: Point) -> None:
        home = point._branch
        assert home is not None
        if home.varied != (self.name,):
            raise InputError(
                f"{point.label}: the families that leave it are traced in {home.varied[0]}. "
                f"To vary {self.name}, start from one of their cycles."
            )
        points, index = list(home.points), home.points.index(point._record)
        if _doubles(self.begin):
            points, index = offshoots.doubled(self.problem, points, index)
        junction = junction_at(self.problem, points, index, self.course.limits)
        for node in offshoots.ways_out(junction):
            self._add(partial(families.from_junction, junction, node))
        if not self.branches:
            self.notes.append(f"no other family of valid cycles was found to leave {point.label} within the range.")

    def _continue(self, cycle: Point) -> None:
        problem, x = self.problem.restore(cycle._record)
        u = x[:-1] if self.begin.exact else newton(problem, x[:-1], self.p, 30)
        if u is None or problem.has_collapsed(u):
            raise ComputationError(
                f"{cycle.label}: no cycle of {self.place} lies near it at these parameters. "
                "Trace it to them first, one parameter at a time."
            )
        self._add(partial(families.through, problem, np.append(u, self.p)))

    def _hopf_points(self, given: Point | Branch | None) -> list[PointRecord]:
        if isinstance(given, Point) and given.frequency:
            return [given._record]
        if isinstance(given, Branch):
            if given._record.kind != "branch" or given.varied != (self.name,) or not self.begin.exact:
                raise InputError(
                    f"{given.label}: it is not a branch of these steady states in {self.name}. "
                    "Start from one of its points instead."
                )
            points = given._record.points
        else:
            self.recorder.say("looking for Hopf points")
            steady = self.problem.flow.steady
            if is_linear(self.begin.source):
                steady = sources.steady_problem(self.begin.source, self.name, self.course.limits)
            if given is None:
                found = find_start(self.begin.source, self.name, self.ends, self.problem.settings.tolerance)
                steady, x = steady.restore(found)
            else:
                steady, x = restored(steady, self.begin)
            traced = trace_through(steady, x, BranchPlan(self.course.limits), lambda position, point: None)
            if {End.STALLED, End.MAX_POINTS} & set(traced.ends):
                self.notes.append("the steady states could not be followed to the end; there may be more Hopf points.")
            points = traced.points
        low, high = self.ends
        return [point for point in points if point.kind == "hopf" and low <= point.parameters[self.name] <= high]

    def _from_hopf_points(self, points: list[PointRecord]) -> None:
        if not points and (states := self._own_states(guessed=False)) is not None:
            self._from_states(states)
        if not (points or self.branches):
            self.notes.append(
                f"the start's branch of steady states has no Hopf point with {self.name} from {self.ends[0]:g} to "
                f"{self.ends[1]:g}, so no cycle is born on it. Try another range, or start from another state."
            )
        failures = [failure for point in points if (failure := self._from_hopf(point))]
        if failures and not self.branches:
            raise ComputationError(" ".join(failures))
        self.notes += failures

    def _from_hopf(self, point: PointRecord) -> str | None:
        """Returns what went wrong, if anything."""
        flow, settings = self.problem.flow.restored(point), self.problem.settings
        _check_size(flow, self.begin.source)
        u, p = flow.steady.restore(point)[1][:-1], point.parameters[self.name]
        where = f"the Hopf point at {self.name} = {p:.8g}"
        hopf = hopf_near(flow.steady, u, settings.limits.clip(p), point.measures["frequency"], settings.limits)
        if hopf is None:
            return f"{where} could not be found again at these parameters."
        birth = Birth(flow, hopf, settings)
        if any(families.ends_at(birth, branch.points) for branch in self.branches):
            return None
        if (first := birth.first_cycle()) is None:
            return f"no cycles leave {where} within the range."
        if point.measures.get("multiplicity", 1) > 1:
            self.notes.append(f"{where} is multiple; only one of the families that are born there is traced.")
        self._add(partial(families.from_birth, birth, first))
        return None

    def _under_forcing(self) -> None:
        """Search at several values of the parameter: a PDE only until one of them has a cycle.

        Nor does the search go on after a branch was cut short, since it would find the rest of that one.
        """
        from contfish.periodic.forced import MeanStates, forced_cycles, lies_on
        from contfish.periodic.models import ModelFlow
        from contfish.singular.cycles import sharpened_cycles

        flow, limits = self.problem.flow, self.course.limits
        assert isinstance(flow, ModelFlow)
        values = dict.fromkeys([limits.clip(self.p), *(limits.low + limits.width * s for s in (0.53, 0.07, 0.91))])
        # A jump can defeat the continuation from the mean rates, which need not even have a steady state.
        states = self._own_states(guessed=True) if flow.has_jumps else None
        failure = None if states is None else self._from_states(states)
        means, search = MeanStates(), sharpened_cycles if is_linear(self.begin.source) else forced_cycles
        for p in values:
            cut = any({End.STOP, End.MAX_POINTS} & set(branch.ends) for branch in self.branches)
            if cut or (self.branches and flow.mass is not None):
                break
            self.recorder.say(f"searching for cycles at {self.name} = {p:.6g}")
            for problem, x, record in search(flow.at(p), self.problem.settings, means):
                if not any(lies_on(problem, record, branch.points) for branch in self.branches):
                    self._add(partial(families.through, problem, x))
        if not self.branches:
            tried = ", ".join(f"{p:g}" for p in values)
            advice = f": {failure}" if failure else ". If there is one, give a guess."
            raise ComputationError(f"{self.place}: no cycle was found at {self.name} = {tried}{advice}")
