"""The verb `optimal_path`."""

from contfish.api.inputs import sources
from contfish.api.inputs.initial import StartStates
from contfish.api.inputs.model import Model
from contfish.api.inputs.times import Times
from contfish.api.inputs.variants import variant
from contfish.api.recording import File, Progress, recording
from contfish.api.results.paths import Path
from contfish.api.verbs.best.constraints import constrained_paths, is_constrained
from contfish.api.verbs.best.horizons import finite_horizon_paths
from contfish.api.verbs.best.rivals import rival_of, stored
from contfish.api.verbs.best.targets import compared_to_targets, request


def optimal_path(
    model: Model,
    start: StartStates = None,
    *,
    method: str | None = None,
    cooperative: bool = False,
    times: Times = None,
    tolerance: float | None = None,
    file: File = None,
    progress: Progress = None,
) -> Path:
    """The best path that can be found from a start, which defaults to the model's `initial`.

    Parameters
    ----------
    model
        A model with an objective. With players, the path is their open-loop Nash equilibrium.
    start
        Each state as a number, an expression, "@profile.csv" or rows of (x, value); or a point.
    method
        With a finite horizon: `coordinate-descent`, or `nash` for the equilibrium of separate owners.
    cooperative
        Whether players maximize the sum of their objectives.
    times
        Those at which the path is reported.
    tolerance
        The relative error that is aimed at.
    file
        An HDF5 file in which the results are stored.
    progress
        True for a progress bar, or a function that is told what is going on.

    Returns
    -------
    Path
        Its `candidates` are all the paths that were compared, best first, and its `checks` say how far to trust it.

    Examples
    --------
    >>> import contfish as cf
    >>> model = cf.Model(
    ...     states={"x": {"rate": "u", "initial": 1}},
    ...     controls={"u": {}},
    ...     objective={"cost": "x^2 + u^2", "discount": 0, "horizon": 1},
    ... )
    >>> round(cf.optimal_path(model).value, 6)  # tanh 1
    0.761594
    """
    model = variant(model, cooperative=cooperative)
    sources.checked(model, "optimal_path")
    if isinstance(model, Model) and model.spec.discrete:
        from contfish.api.verbs.best.periods import best_path

        return best_path(model, start, method, tolerance, times, file, progress)
    if isinstance(model, Model) and model.spec.is_game:
        from contfish.api.verbs.best.equilibria import equilibrium_paths

        return Path._best_of(equilibrium_paths(model, start, method, tolerance, file, progress, times), model)
    if isinstance(model, Model) and is_constrained(model.spec):
        return Path._best_of(constrained_paths(model, start, method, tolerance, file, progress, times), model)
    if method is not None or (isinstance(model, Model) and model.spec.objective and model.spec.objective.horizon):
        return Path._best_of(finite_horizon_paths(model, start, method, tolerance, file, progress, times), model)
    job = request(model, start, tolerance, times)
    with recording(file, progress) as recorder:
        records = stored(compared_to_targets(job, rival_of(model, job.task, recorder), recorder), recorder)
    return Path._best_of(records, model)
