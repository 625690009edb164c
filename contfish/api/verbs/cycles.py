"""The verb `cycles`."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from contfish.api.inputs import arguments, sources
from contfish.api.inputs.initial import StartValue, described
from contfish.api.inputs.model import Model
from contfish.api.inputs.sources import Source, is_discrete
from contfish.api.inputs.variants import Rules
from contfish.api.problems.cycles import TOLERANCE, doubled_period, posed_cycles
from contfish.api.problems.linear_cycles import SMOOTHED_TOLERANCE, is_linear
from contfish.api.recording import File, Progress, Recorder, recording
from contfish.api.results.branches import Branch, Diagram
from contfish.api.results.paths import Path
from contfish.api.results.points import Point
from contfish.api.verbs.families.flows import FamilySearch, is_doubling
from contfish.api.verbs.steady.starts import Start, read_start
from contfish.continuation.branches.plan import BranchPlan
from contfish.continuation.parameter import Range
from contfish.errors import InputError
from contfish.periodic.curves.following import check_dense
from contfish.periodic.system import CycleSettings
from contfish.progress import Listener
from contfish.records import BranchKind, BranchRecord, PathKind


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

    Parameters
    ----------
    model
        A Model or Equations: a family is traced from each Hopf point of its branch of steady states. Without one, a
        model is simulated from its `initial`. A model with a `period` has its cycles sought from the steady states of
        its average over time. Or any `start` that brings its own model.
    parameter, range
        The name of the parameter that varies, and its least and greatest values.
    start
        A steady state, or a branch of them; a Hopf point, which gives its family alone; a period doubling or a branch
        point of cycles, which gives the families that leave it; any other cycle, which is continued both ways; or a
        branch of cycles to resume. From a dict of states, or from the end of a simulation, the model is simulated
        until its motion repeats, and that cycle is continued.
    parameters
        Values to set, after those of the start.
    control
        A rule for each control, as in {"h": "F * B"}, which makes the model a plain system.
    cooperative
        Whether the model's players maximize the sum of their objectives.
    at
        Values of the parameter at which each family has a point.
    stop
        A condition such as "period > 100". A family ends where it comes true.
    max_points
        The most that each family may have.
    tolerance
        The relative error to aim at: by default 1e-5, on a region 1e-4, and with linear controls 1e-3.
    file
        A result file, to which each point is added as it is found.
    progress
        True for a progress bar, or a function that is told what is going on.

    Returns
    -------
    Diagram
        A Branch for each family. It is empty, with a warning, if no cycle is found.

    Examples
    --------
    The cycles of this flow are circles of the squared radius p − 1.

    >>> import contfish as cf
    >>> growth = "(p - 1 - x^2 - y^2)"
    >>> states = {"x": {"rate": f"{growth} * x - y"}, "y": {"rate": f"{growth} * y + x"}}
    >>> (family,) = cf.cycles(cf.Model(parameters={"p": 0.5}, states=states), "p", (0.5, 1.25))
    >>> family[0].kind, round(family[-1]["x.max"], 6), round(family[-1].period, 6)
    ('hopf', 0.5, 6.283185)
    """
    begin, motion = read_cycle_start(
        model, start, parameters, control=control, ranges={parameter: range}, cooperative=cooperative
    )
    if is_doubling(begin):
        begin = replace(begin, source=doubled_period(begin.source))
    source = begin.source
    name = arguments.parameter(parameter, source.parameters, sources.place_of(source))
    ends = arguments.limits(name, range)
    tolerance = sources.tolerance_for(source, tolerance, SMOOTHED_TOLERANCE if is_linear(source) else TOLERANCE)
    settings = CycleSettings(name, Range(*ends), tolerance)
    plan = BranchPlan(
        settings.limits,
        arguments.wanted(name, at, ends),
        arguments.condition(stop),
        arguments.count(max_points, "max_points"),
    )
    origin = sources.origin_of(
        source,
        ranges={name: list(ends)},
        at=list(plan.at),
        stop=stop,
        max_points=plan.max_points,
        tolerance=settings.tolerance,
        **({"start": described(motion)} if isinstance(motion, Mapping) else {}),
    )
    header = BranchRecord(BranchKind.CYCLES, origin, (name,))
    if is_discrete(source):
        from contfish.api.verbs.families.periods import periodic_points

        return periodic_points(begin, motion, plan, header, file, progress)
    problem = posed_cycles(source, settings)
    with recording(file, progress) as recorder:
        run = FamilySearch(begin, problem, plan, header, recorder)
        run.trace() if motion is None else run.simulate(motion)
        recorder.release(run.notes)
    return Diagram((Branch(record, source) for record in run.branches), run.notes)


def cycle_families(
    begin: Start,
    motion: Path | Mapping[str, StartValue] | None,
    name: str,
    ends: tuple[float, float],
    tolerance: float,
    say: Listener,
) -> tuple[list[BranchRecord], list[str]]:
    """The families from which curves start, and the notes on their search. Nothing is stored, and nothing warns."""
    settings = CycleSettings(name, Range(*ends), tolerance)
    origin = sources.origin_of(begin.source, ranges={name: list(ends)}, tolerance=tolerance)
    problem, header = posed_cycles(begin.source, settings), BranchRecord(BranchKind.CYCLES, origin, (name,))
    check_dense(problem.flow)
    run = FamilySearch(begin, problem, BranchPlan(settings.limits), header, Recorder(None, say))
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
        if motion._record.kind != PathKind.SIMULATION:
            raise InputError(f"{motion.label}: of paths, only a simulation without noise can start a cycle.")
        source = motion._provenance.source if model is motion else sources.checked(model, verb)
        model = sources.at_parameters(source, motion.parameters)
        if variant.get("control") is None and isinstance(model, Model) and model.spec.controls:
            variant["control"] = motion._record.origin.settings.get("control") or None
    if not isinstance(model, Model):
        raise InputError(f"{verb}: a start that is simulated goes with a Model, not with Equations or a result.")
    return read_start(verb, model, None, parameters, **variant), motion
