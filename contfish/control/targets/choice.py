"""Which steady states and cycles can be targets, and the cycles that are found without tracing a branch."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from contfish.control.targets.cycle import fixed, flow_on, stored_orbit
from contfish.errors import ComputationError
from contfish.periodic.families.forced import check_periodic, forced_cycles, resolved
from contfish.records import PointKind, PointRecord
from contfish.space.discretization import Discretization
from contfish.steady.states import same_state

_WEAK = 0.25  # an oscillation is weakly damped if it decays at less than this fraction of its frequency
_PART = 1 / 3  # of a path's tolerance, that is left to its cycle


def unfit(point: PointRecord, follow: str | None = None) -> str | None:
    """Why no path can end at this steady state or cycle. `follow` is the bifurcation on whose curve it lies, if any."""
    if follow or point.is_critical:
        return (
            f"it is a {follow or point.kind} point, with an eigenvalue on the imaginary axis, and so no saddle point."
        )
    if point.family and math.isnan(point.value):
        return "a path to a continuum of steady states is not supported yet without discounting."
    if point.defect in (0, point.family):  # a continuum lacks only the directions along which the start selects
        return None
    if point.defect > 0:
        return (
            f"it has defect {point.defect}: it lacks that many stable directions, so no path leads to it from a "
            "general start. Only a saddle point or cycle, with defect 0, is a target."
        )
    return f"it has defect {point.defect}: the paths that lead to it from one start are not unique."


def cycle_near(point: PointRecord, space: Discretization, tolerance: float) -> PointRecord:
    """The cycle of this model that lies near a stored one, accurate enough for paths of this tolerance."""
    orbit = stored_orbit(point, space)
    if space.spec.period:
        check_periodic(flow_on(space))
    found = resolved(orbit, fixed(_PART * tolerance))
    if found is None or found[0].has_collapsed(found[1]):
        raise ComputationError(
            f"{point.label or 'target'}: no cycle of {space.spec.source} lies near it at these parameters. "
            "Trace it to them first, one parameter at a time."
        )
    return replace(found[2], label=point.label, kind=PointKind.REGULAR)


def forced_saddles(space: Discretization, tolerance: float) -> list[PointRecord]:
    """The cycles with defect 0 of a model with periodic forcing."""
    check_periodic(flow := flow_on(space))
    return distinct_saddles(record for *_, record in forced_cycles(flow, fixed(_PART * tolerance)))


def distinct_saddles(cycles: Iterable[PointRecord]) -> list[PointRecord]:
    """The cycles with defect 0, each once, and labelled."""
    kept: list[PointRecord] = []
    for cycle in cycles:
        if cycle.is_saddle and not any(same_state(cycle, other) for other in kept):
            kept.append(replace(cycle, label=f"cycle{len(kept) + 1}"))
    return kept


def oscillates(state: PointRecord, space: Discretization) -> bool:
    """Whether a steady state has a complex pair that is weakly damped, or not at all, so that a cycle may be near.

    Eigenvalues come as μ and ρ − μ. A lone pair with real part ρ/2 is its own partner, and cannot leave that line.
    """
    spec, galerkin, values = space.spec, space.at({}), state.arrays.get("eigenvalues", np.empty(0))
    values = values[(values.imag > 1e-6 * np.abs(values)) & (values.real > -_WEAK * values.imag)]
    if all(each.velocity for each in spec.states.values()):
        # A pure current has short waves that belong to the mesh. They die out within one passage of the domain.
        diffusion, speeds = galerkin.frame.paces
        paces = (speeds * (diffusion == 0)).max(axis=2).mean(axis=1) + 1e-300
        passage = (1 / paces).sum(axis=0).max() / space.mesh.elements ** (1 - 1 / spec.dimension)
        values = values[values.real > -2 / passage] if passage < 1e200 else values
    coupled = not spec.domain and state.defect >= 2
    return bool(len(values) and (coupled or (values.real < 0.499 * galerkin.discount).any()))
