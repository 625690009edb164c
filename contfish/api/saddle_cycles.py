"""The cycles at which paths may end: one that is given, or those that can be found without a hint."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from contfish.api.inputs import sources
from contfish.api.results.points import Point, Provenance
from contfish.api.verbs.cycles import cycles
from contfish.api.verbs.trace import trace
from contfish.control.paths.remeshing import fits
from contfish.control.targets.cycle import fixed, flow_on, stored_orbit
from contfish.errors import ComputationError, InputError, ResultWarning
from contfish.model.expressions.evaluation import evaluate
from contfish.model.model import Model
from contfish.periodic.forced import check_periodic, forced_cycles, resolved
from contfish.records import End, PointRecord
from contfish.singular.rewriting import linear_controls
from contfish.steady.problem import is_derived
from contfish.steady.states import same_state
from contfish.threads import ignoring_warnings

_WEAK = 0.25  # an oscillation is weakly damped if it decays at less than this share of its frequency
_HOPF_RANGE, _CYCLE_RANGE = 4.0, 1.25  # the factors by which the discount rate may stray
_MOST_POINTS = 120
_MOST_FAMILIES = 3
_ROUGH = 1e-3
_FEWEST_ELEMENTS = 100  # in time, of a path that makes a few turns


def cycle_target(point: PointRecord, model: Model, tolerance: float, exact: bool = False) -> PointRecord:
    """The cycle of this model that lies near a point. It is `exact` if the point is one."""
    place = point.label or "target"
    if why := _unsupported(model):
        raise InputError(f"{place}: paths to cycles are not supported yet {why}.")
    if point.kind == "hopf" or (exact and point.kind not in ("regular", "at")):
        raise InputError(
            f"{place}: it is a {point.kind} point, with a multiplier on the unit circle, and so no saddle."
        )
    orbit = stored_orbit(point, sources.discretized(model))
    if model.spec.depends_on_time and not model.spec.period:
        raise InputError(f"{model.spec.source}: it depends on t but has no period, so it has no cycles.")
    if model.spec.period:
        check_periodic(flow_on(sources.discretized(model)))
    found = resolved(orbit, fixed(tolerance / 3))
    if found is None or found[0].has_collapsed(found[1]):
        raise ComputationError(
            f"{place}: no cycle of {model.spec.source} lies near it at these parameters. "
            "Trace it to them first, one parameter at a time."
        )
    return replace(found[2], label=point.label, kind=point.kind if exact else "regular")


def saddle_cycles(
    model: Model, states: Sequence[PointRecord], tolerance: float, say: Callable[[str], None]
) -> tuple[list[PointRecord], tuple[str, ...]]:
    """The cycles with defect 0, and reservations about the search. It costs nothing where no state suggests any."""
    if model.spec.period:
        if why := _unsupported(model):
            raise InputError(f"{model.spec.source}: paths under periodic forcing are not supported yet {why}.")
        say("searching for cycles")
        check_periodic(flow := flow_on(sources.discretized(model)))
        return _distinct_saddles([record for *_, record in forced_cycles(flow, fixed(tolerance / 3))]), ()
    if not (suspects := [state for state in states if _oscillates(state, model)]):
        return [], ()
    search = _CycleSearch(model, tolerance, say)
    if why := _unsupported(model) or _unsearched(model):
        found, search.gaps = [], [f"they are not sought {why}"]
    else:
        found = _distinct_saddles([cycle for state in suspects for cycle in search.about(state)])
    if not (found or search.gaps) and any(state.measures["defect"] for state in suspects):
        search.gaps.append("none with defect 0 was found by varying the discount rate")
    note = (
        "paths oscillate about a steady state with little or no damping, so a cycle may be a better target; but "
        f"{'; '.join(dict.fromkeys(search.gaps))}. Trace them with cycles, and try those with defect 0."
    )
    return found, (note,) if search.gaps else ()


def _unsupported(model: Model) -> str | None:
    if linear_controls(model.spec):
        return "with a control in which the Hamiltonian is linear"
    if model.spec.domain:
        space = sources.discretized(model)
        if excess := flow_on(space).excess:
            return f"on this mesh, where {excess}"
        if not (model.spec.region or fits(space, _FEWEST_ELEMENTS)):  # on a region, a path has a reduced space
            return f"on an interval with {space.size:,} unknowns, for which their dense time elements are too large"
    return None if _discount(model) > 0 else "without discounting"


def _discount(model: Model) -> float:
    assert model.spec.objective is not None
    return float(evaluate(model.spec.objective.discount, model.parameters))


def _unsearched(model: Model) -> str | None:
    if model.spec.domain:
        return "on a domain"
    return None if is_derived(model.spec) else "where a part of the canonical system is written by hand"


def _oscillates(state: PointRecord, model: Model) -> bool:
    """Whether it has a complex pair that is weakly damped, or not at all.

    Eigenvalues come as μ and ρ − μ. A lone pair with real part ρ/2 is its own partner, and cannot leave that line.
    """
    values = state.arrays.get("eigenvalues", np.empty(0))
    values = values[(values.imag > 1e-6 * np.abs(values)) & (values.real > -_WEAK * values.imag)]
    if all(each.velocity for each in model.spec.states.values()):
        # A pure current has short waves that belong to the mesh. They die out within one passage of the domain.
        space = sources.discretized(model)
        diffusion, speeds = space.at({}).frame.paces
        paces = (speeds * (diffusion == 0)).max(axis=2).mean(axis=1) + 1e-300
        passage = (1 / paces).sum(axis=0).max() / space.mesh.elements ** (1 - 1 / model.spec.dimension)
        values = values[values.real > -2 / passage] if passage < 1e200 else values
    coupled = not model.spec.domain and state.measures["defect"] >= 2
    return bool(len(values) and (coupled or (values.real < 0.499 * _discount(model)).any()))


def _distinct_saddles(found: Sequence[PointRecord]) -> list[PointRecord]:
    kept: list[PointRecord] = []
    for cycle in found:
        if cycle.measures["defect"] == 0 and not any(same_state(cycle, other) for other in kept):
            kept.append(replace(cycle, label=f"cycle{len(kept) + 1}"))
    return kept


class _CycleSearch:
    """Vary the discount rate to a Hopf point, and follow its cycles back to the model's own rate."""

    def __init__(self, model: Model, tolerance: float, say: Callable[[str], None]) -> None:
        self.model, self.tolerance, self.say = model, tolerance, say
        self.gaps: list[str] = []
        """Why cycles may have been missed."""
        self._births: list[float] = []

    def about(self, state: PointRecord) -> list[PointRecord]:
        found: list[PointRecord] = []
        with ignoring_warnings(ResultWarning):
            try:
                for cycle in self._met(state):
                    found.append(cycle_target(cycle, self.model, self.tolerance))
            except (ComputationError, InputError, np.linalg.LinAlgError):
                self.gaps.append("the search for them failed")
        return found

    def _met(self, state: PointRecord) -> Iterator[PointRecord]:
        model, name = _with_rate(self.model)
        rho = model.parameters[name]
        start = Point(replace(state, parameters=model.parameters), Provenance(sources.origin_of(model), model))
        self.say("searching for Hopf points")
        branch = trace(start, name, (rho / _HOPF_RANGE, rho * _HOPF_RANGE), max_points=3 * _MOST_POINTS)
        for hopf in sorted((p for p in branch if p.kind == "hopf"), key=lambda point: abs(point[name] - rho)):
            if np.isclose(hopf[name], self._births, rtol=1e-6, atol=0).any():
                continue
            if len(self._births) == _MOST_FAMILIES:
                self.gaps.append(f"only {_MOST_FAMILIES} families of them were followed")
                return
            self._births.append(hopf[name])
            ends = min(rho, hopf[name]) / _CYCLE_RANGE, max(rho, hopf[name]) * _CYCLE_RANGE
            for family in cycles(
                hopf, name, ends, at=rho, max_points=_MOST_POINTS, tolerance=_ROUGH, progress=self.say
            ):
                if {End.STALLED, End.MAX_POINTS} & set(family.ends):
                    self.gaps.append("a family of them was not followed to its end")
                yield from (point._record for point in family if point.kind == "at" and point.defect == 0)


def _with_rate(model: Model) -> tuple[Model, str]:
    """The same model, and a parameter of it that is the discount rate."""
    written = model.record().tables["objective"]["discount"]
    if written in model.parameters:
        return model, written
    name = "the_discount_rate"
    return Model(
        extends=model, parameters={name: _discount(model)}, objective={"discount": name}, name=model.name
    ), name
