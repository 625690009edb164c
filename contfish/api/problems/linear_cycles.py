"""The Problem of the cycles of a model with linear controls."""

from dataclasses import replace

from contfish.api.inputs.model import Model
from contfish.api.inputs.sources import Source
from contfish.api.problems.steady import discretized
from contfish.errors import InputError
from contfish.periodic.accuracy import first_mesh
from contfish.periodic.problem import CycleProblem
from contfish.periodic.system import CycleSettings
from contfish.singular.rewriting import linear_controls, smoothed

SMOOTHED_TOLERANCE = 1e-3
"""The default for their error, most of which comes from the smoothing of the controls."""


def is_linear(source: Source) -> bool:
    return isinstance(source, Model) and bool(linear_controls(source.spec))


def smoothed_problem(source: Source, settings: CycleSettings) -> CycleProblem:
    from contfish.periodic.families.forced import check_periodic
    from contfish.singular.cycles import FAINT, MESH_TOLERANCE, SmoothedFlow
    from contfish.space.meshing import first_space
    from contfish.steady.problem import ModelProblem, Settings

    assert isinstance(source, Model)
    spec, name = source.spec, settings.parameter
    causes = {
        "on a domain": spec.domain,
        "in a game": spec.is_game,
        "under constraints": spec.constraints,
        "with a discount that varies": spec.has_moving_discount,
    }
    if cause := next((cause for cause, holds in causes.items() if holds), None):
        raise InputError(
            f"{spec.source}: cycles of a linear control are not supported {cause}. Give it a quadratic cost."
        )
    if spec.depends_on_time and not spec.period:
        raise InputError(f"{spec.source}: it depends on t but has no period. Give the forcing's as period = …")
    discretized(source, linear=True, varied=name)  # it refuses noise, and controls that have no optimum
    settings = replace(settings, tolerance=min(settings.tolerance, MESH_TOLERANCE))
    steady = ModelProblem(first_space(smoothed(spec, FAINT)), Settings(settings.tolerance, True, name, settings.limits))
    flow = SmoothedFlow(steady, source.parameters[name])
    if spec.period:
        check_periodic(flow.regularized(1.0))
    return CycleProblem(flow, first_mesh(flow), settings)
