"""The cycles at which paths may end: one that is given, or those that can be found without a hint."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from contfish.api.inputs import sources
from contfish.api.inputs.model import Model
from contfish.api.problems.paths import PathRequest
from contfish.api.results.points import Point, Provenance
from contfish.api.verbs.cycles import cycles
from contfish.api.verbs.steady.branches import trace_states
from contfish.control.paths.remeshing import fits
from contfish.control.targets.choice import cycle_near, distinct_saddles, forced_saddles, oscillates
from contfish.control.targets.cycle import flow_on
from contfish.errors import ComputationError, InputError, ResultWarning
from contfish.records import End, PointKind, PointRecord
from contfish.singular.rewriting import linear_controls
from contfish.steady.problem import is_derived
from contfish.threads import ignoring_warnings

_HOPF_RANGE, _CYCLE_RANGE = 4.0, 1.25  # the factors by which the discount rate may stray
_MOST_POINTS = 120
_MOST_FAMILIES = 3
_COARSE = 1e-3  # the tolerance of the families that are traced
_FEWEST_ELEMENTS = 100  # in time, of a path that makes a few turns


def cycle_target(point: PointRecord, job: PathRequest, exact: bool = False) -> PointRecord:
    """The cycle of this model that lies near a point. It is `exact` if the point is one."""
    place, spec = point.label or "target", job.model.spec
    if why := _unsupported(job):
        raise InputError(f"{place}: paths to cycles are not supported yet {why}.")
    if point.kind == PointKind.HOPF or (exact and point.is_critical):
        raise InputError(
            f"{place}: it is a {point.kind} point, with a multiplier on the unit circle, and so no saddle."
        )
    if spec.depends_on_time and not spec.period:
        raise InputError(f"{spec.source}: it depends on t but has no period, so it has no cycles.")
    cycle = cycle_near(point, job.space, job.tolerance)
    return replace(cycle, kind=point.kind) if exact else cycle


def saddle_cycles(
    job: PathRequest, states: Sequence[PointRecord], say: Callable[[str], None]
) -> tuple[list[PointRecord], tuple[str, ...]]:
    """The cycles with defect 0, and reservations about the search. It costs nothing where no state suggests any."""
    if job.model.spec.period:
        if why := _unsupported(job):
            raise InputError(f"{job.model.spec.source}: paths under periodic forcing are not supported yet {why}.")
        say("searching for cycles")
        return forced_saddles(job.space, job.tolerance), ()
    if not (suspects := [state for state in states if oscillates(state, job.space)]):
        return [], ()
    search = _CycleSearch(job, say)
    if why := _unsupported(job) or _unsearched(job.model):
        found, search.gaps = [], [f"they are not sought {why}"]
    else:
        found = distinct_saddles(cycle for state in suspects for cycle in search.about(state))
    if not (found or search.gaps) and any(state.defect for state in suspects):
        search.gaps.append("none with defect 0 was found by varying the discount rate")
    note = (
        "paths oscillate about a steady state with little or no damping, so a cycle may be a better target; but "
        f"{'; '.join(dict.fromkeys(search.gaps))}. Trace them with cycles, and try those with defect 0."
    )
    return found, (note,) if search.gaps else ()


def _unsupported(job: PathRequest) -> str | None:
    spec, space = job.model.spec, job.space
    if linear_controls(spec):
        return "with a control in which the Hamiltonian is linear"
    if spec.domain:
        if excess := flow_on(space).excess:
            return f"on this mesh, where {excess}"
        if not (spec.region or fits(space, _FEWEST_ELEMENTS)):  # on a region, a path has a reduced space
            return f"on an interval with {space.size:,} unknowns, for which their dense time elements are too large"
    return None if space.at({}).discount > 0 else "without discounting"


def _unsearched(model: Model) -> str | None:
    if model.spec.domain:
        return "on a domain"
    if model.spec.has_moving_discount:
        return "with a discount that varies"
    return None if is_derived(model.spec) else "where a part of the canonical system is written by hand"


class _CycleSearch:
    """Vary the discount rate to a Hopf point, and follow its cycles back to the model's own rate."""

    def __init__(self, job: PathRequest, say: Callable[[str], None]) -> None:
        self.job, self.say = job, say
        self.gaps: list[str] = []
        """Why cycles may have been missed."""
        self._births: list[float] = []

    def about(self, state: PointRecord) -> list[PointRecord]:
        found: list[PointRecord] = []
        with ignoring_warnings(ResultWarning):
            try:
                for cycle in self._met(state):
                    found.append(cycle_target(cycle, self.job))
            except (ComputationError, InputError, np.linalg.LinAlgError) as error:
                self.gaps.append(f"the search for them failed ({str(error).rstrip('.')})")
        return found

    def _met(self, state: PointRecord) -> Iterator[PointRecord]:
        model, name = _with_rate(self.job.model, self.job.space.at({}).discount)
        rho = model.parameters[name]
        start = Point(replace(state, parameters=model.parameters), Provenance(sources.origin_of(model), model))
        self.say("searching for Hopf points")
        branch = trace_states(start, name, (rho / _HOPF_RANGE, rho * _HOPF_RANGE), max_points=3 * _MOST_POINTS)
        hopfs = [point for point in branch if isinstance(point, Point) and point.kind == PointKind.HOPF]
        for hopf in sorted(hopfs, key=lambda point: abs(point[name] - rho)):
            if np.isclose(hopf[name], self._births, rtol=1e-6, atol=0).any():
                continue
            if len(self._births) == _MOST_FAMILIES:
                self.gaps.append(f"only {_MOST_FAMILIES} families of them were followed")
                return
            self._births.append(hopf.parameters[name])
            ends = min(rho, hopf[name]) / _CYCLE_RANGE, max(rho, hopf[name]) * _CYCLE_RANGE
            for family in cycles(
                hopf, name, ends, at=rho, max_points=_MOST_POINTS, tolerance=_COARSE, progress=self.say
            ):
                if {End.STALLED, End.MAX_POINTS} & set(family.ends):
                    self.gaps.append("a family of them was not followed to its end")
                yield from (point._record for point in family if point.kind == PointKind.AT and point.defect == 0)


def _with_rate(model: Model, rate: float) -> tuple[Model, str]:
    """The same model, and a parameter of it that is the discount rate."""
    written = model.record().tables["objective"]["discount"]
    if written in model.parameters:
        return model, written
    name = "the_discount_rate"
    return Model(extends=model, parameters={name: rate}, objective={"discount": name}, name=model.name), name
