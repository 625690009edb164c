"""The verb `reachable`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from contfish.api.inputs import sources
from contfish.api.inputs.initial import StartStates, described, read_initial
from contfish.api.inputs.model import Model
from contfish.api.recording import File, Progress, recording
from contfish.api.results.branches import Reachable
from contfish.errors import InputError, suggestion
from contfish.model.expressions.evaluation import evaluate

TOLERANCE = 1e-5


def reachable(
    model: Model,
    start: StartStates = None,
    *,
    pair: Sequence[str] | None = None,
    tolerance: float | None = None,
    file: File = None,
    progress: Progress = None,
) -> Reachable:
    """Each state's range at the horizon and, for a `pair` of states, the set that they can reach together.

    Parameters
    ----------
    model
        An ODE with a horizon, whose controls have both bounds. Its final states and its profit play no part.
    start
        As for `optimal_path`.
    pair
        The names of two states.
    tolerance, file, progress
        As for the other verbs.

    Returns
    -------
    Reachable

    Examples
    --------
    >>> import contfish as cf
    >>> model = cf.Model(
    ...     states={"x": {"rate": "u", "initial": 1}},
    ...     controls={"u": {"min": -1, "max": 2}},
    ...     objective={"cost": "u^2", "discount": 0, "horizon": 3},
    ... )
    >>> [round(end, 4) for end in cf.reachable(model).ranges["x"]]
    [-2.0, 7.0]
    """
    from contfish.control.finite.extremes import reachable_record
    from contfish.control.finite.steering import open_loop
    from contfish.space.meshing import first_space

    if not isinstance(sources.checked(model, "reachable"), Model) or not (
        model.spec.objective and model.spec.objective.horizon
    ):
        raise InputError(f"{sources.place_of(model)}: reachable needs an objective.horizon, the time at which to look.")
    sources.refuse_noise(model)
    names, tolerance = list(model.spec.states), sources.tolerance_for(model, tolerance, TOLERANCE)
    chosen = _chosen(pair, names)
    galerkin = first_space(open_loop(model.spec)).at({})
    x = read_initial(model, galerkin, start).at(np.zeros(1))[0]
    final = {name: float(evaluate(s.final, model.parameters)) for name, s in model.spec.states.items() if s.final}
    settings = {"start": described(start), "pair": chosen, "final": final, "tolerance": tolerance}
    origin = sources.origin_of(model, **settings)
    with recording(file, progress) as recorder:
        record = recorder.put(reachable_record(model.spec, model.parameters, galerkin, x, origin, recorder.say))
    return Reachable(record)


def _chosen(pair: Any, names: list[str]) -> list[str]:
    if pair is None:
        return []
    if isinstance(pair, str) or not isinstance(pair, Sequence) or len(pair) != 2 or pair[0] == pair[1]:
        raise InputError(f"pair: expected two different states. There are: {', '.join(names)}.")
    for name in pair:
        if name not in names:
            raise InputError(
                f"pair: unknown state {name!r}.{suggestion(str(name), names)} There are: {', '.join(names)}."
            )
    return list(pair)
