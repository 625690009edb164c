"""The start of `cycles` as a simulation: from given states, or from the end of a stored one."""

from collections.abc import Callable, Mapping

import numpy as np

from contfish.api.inputs.initial import StartValue
from contfish.api.inputs.model import Model
from contfish.api.problems.simulations import setup_of
from contfish.api.results.paths import Path
from contfish.errors import ComputationError, InputError
from contfish.periodic.families.forced import Resolved
from contfish.periodic.families.recurrence import attractor
from contfish.periodic.flow import VectorField
from contfish.periodic.models import ModelFlow
from contfish.periodic.system import CycleSettings
from contfish.simulation.convergence import single_run

_ACCURACY, _RAMP = 1e-8, 1e-6


def last_states(path: Path, model: Model, period: float | None) -> dict[str, StartValue]:
    """Under forcing, those at the end of its last whole period."""
    if missing := set(model.spec.states) - set(path.names):
        raise InputError(f"{path.label}: it has no state '{min(missing)}', so it is not of {model.spec.source}.")
    end = path.t[-1] - (path.t[-1] * (1 + 1e-12) % period if period else 0.0)
    if not model.spec.domain:
        return {name: float(np.interp(end, path.t, path[name])) for name in model.spec.states}
    profiles, row = path.profiles, np.abs(path.t - end).argmin()
    places = [profiles[axis] for axis in model.spec.domain.axes]
    return {name: np.column_stack([*places, profiles[name][row]]) for name in model.spec.states}


def simulated_cycle(
    flow: VectorField,
    model: Model,
    states: Mapping[str, StartValue],
    settings: CycleSettings,
    say: Callable[[str], None],
) -> Resolved:
    """The cycle that the motion from these states tends to, at the flow's parameters."""
    if model.spec.objective:
        raise InputError(
            f"{model.spec.source}: a canonical system has no stable cycle for a simulation to reach. "
            "Start from a steady state, or from a Hopf point."
        )
    assert isinstance(flow, ModelFlow)
    setup = setup_of(model.with_parameters({settings.parameter: flow.p}), states, None)
    if totals := flow.steady.totals:
        start = setup.initial.at(flow.space.mesh.nodes)[0]
        flow = ModelFlow(flow.steady.holding(totals.through(start, flow.steady.changed(flow.p))), flow.p)
    run = single_run(setup, 0.0, flow.space.mesh, _ACCURACY, _RAMP, say)
    try:
        return attractor(flow, run, settings)
    except ComputationError as error:
        cause = str(error).removeprefix(f"{model.spec.source}: ").removesuffix(".")
        raise ComputationError(f"from the start, at {settings.parameter} = {flow.p:g}, {cause}.") from None
