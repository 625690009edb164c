"""A policy of the direct search on a domain, simulated on the model's own mesh."""

from dataclasses import replace

import numpy as np

from contfish.control.direct.search import Optimum
from contfish.control.paths.task import Task
from contfish.control.rival.seeding import unknowns
from contfish.errors import ComputationError, InputError
from contfish.model.layout import TIME
from contfish.progress import Listener
from contfish.records import PathRecord
from contfish.simulation.convergence import converged
from contfish.simulation.feedback import closed_loop
from contfish.simulation.flow import Setup
from contfish.simulation.report import path_record
from contfish.simulation.schedule import schedule
from contfish.space.outputs.quantities import Quantities

_ACCURACY = 1e-4  # the coarse mesh has made the policy no better


@np.errstate(all="ignore")
def simulated_record(task: Task, optimum: Optimum, say: Listener) -> PathRecord:
    """A policy as a result. It is not reached if its simulation fails or ends on a bound, or there are final states.

    The controls at every place follow from the policy's states and costates. The error is the distance between the
    values on the two meshes.
    """
    seed, spec = optimum.candidate, task.space.spec
    problem, galerkin, objective = seed.chart.problem, seed.chart.problem.galerkin, spec.objective
    assert objective is not None
    if problem.fixed.any():
        return replace(task.header, reason="its controls alone would miss the final states")
    times = np.append(0.0, seed.times)
    samples = Quantities(galerkin, unknowns(seed, galerkin.space, times), times)
    series, profiles = samples.values(), samples.profiles()
    plan = replace(task.header, series={TIME: times, **series}, profiles=profiles, arrays=galerkin.frame.arrays)
    say("simulating the policy of the direct search")
    try:
        schedules = {name: schedule(spec, name, plan, galerkin.parameters) for name in spec.controls}
        salvage = (problem.horizon, objective.salvage) if objective.horizon and objective.salvage else None
        setup = Setup(closed_loop(spec, schedules), schedules, problem.discount, task.initial, salvage)
        outcome = converged(setup, problem.horizon if objective.horizon else None, max(task.tolerance, _ACCURACY), say)
    except (ComputationError, InputError) as failure:
        return replace(task.header, reason=str(failure).removeprefix(f"{spec.source}: ").rstrip("."))
    if stop := outcome.run.stop:
        name = outcome.run.flow.names[stop.state]
        return replace(task.header, reason=f"{name} reaches its {stop.bound} at about t = {outcome.run.t:.3g}")
    record = path_record(spec, outcome, task.header.origin)
    error = outcome.error + (abs(problem.sign * record.value - optimum.gain) + optimum.error) / optimum.valued.size
    measures = {**record.measures, "simulated": record.value, "error": error, "direct": 1}
    reason, header = "it runs to the horizon" if objective.horizon else "it has no target", task.header
    return replace(
        record, kind=header.kind, parameters=header.parameters, reason=reason, measures=measures, warnings=()
    )
