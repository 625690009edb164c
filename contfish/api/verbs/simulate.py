"""The verb `simulate`."""

from collections.abc import Iterable, Mapping

from contfish.api.inputs import sources
from contfish.api.inputs.initial import StartStates
from contfish.api.inputs.model import Model
from contfish.api.inputs.replays import credited, read_policy
from contfish.api.inputs.simulations import SimulationOptions
from contfish.api.inputs.variants import variant
from contfish.api.problems.simulations import simulation
from contfish.api.recording import File, Progress, recording
from contfish.api.results.paths import Ensemble, Path, in_time
from contfish.api.results.policies import Policy
from contfish.errors import InputError


def simulate(
    model: Model,
    start: StartStates = None,
    *,
    control: Mapping[str, float | str] | None = None,
    policy: Path | Policy | None = None,
    against: Mapping[str, float | str] | Path | Policy | None = None,
    limit: str | None = None,
    time: float | None = None,
    times: float | Iterable[float] | None = None,
    paths: int | None = None,
    seed: int | None = None,
    cooperative: bool = False,
    tolerance: float | None = None,
    file: File = None,
    progress: Progress = None,
) -> Path | Ensemble:
    """Follow a model in time, under a policy if it has controls.

    Each control takes its number or expression in `control`, else its course along `policy`, else its `law`, and is
    clipped to its bounds. A stock is absorbed at its `min`. A constraint that the policy breaks is reported.

    Parameters
    ----------
    model : Model
        With noise, many random paths are drawn.
    start : dict or Point, optional
        The states at time 0. By default, the model's `initial`.
    control : dict, optional
        For each control, a number or an expression in the states and `t`.
    policy : Path or Policy, optional
        A path whose controls are followed in time, or a result of `hjb`.
    against : dict, Path or Policy, optional
        A second policy, to compare with on the same random paths.
    limit : str, optional
        A condition such as "B < 0.2 * K". `limit_risk` is the chance that it ever holds. It changes no path.
    time : float, optional
        When to stop. By default at the horizon, or when the rest of the discounted value is below the tolerance.
    times : sequence of float, optional
        The times to report at.
    paths, seed : int, optional
        With noise: the number of random paths, 10,000 by default, and the seed that decides them.
    cooperative : bool, optional
        In a game: whether the players are united. The policy is given, so it changes no value.
    tolerance : float, optional
        The relative error that is allowed.
    file : str or path, optional
        A result file to add to.
    progress : bool or callable, optional
        True for a progress bar, or a function that is told what is going on.

    Returns
    -------
    Path or Ensemble
        An ensemble with noise, under a result of `hjb`, or with `against`.

    Examples
    --------
    >>> import contfish as cf
    >>> decay = cf.Model(states={"x": {"rate": "-x", "initial": 1}})
    >>> path = cf.simulate(decay, limit="x < 0.5", times=[0, 0.5, 1])
    >>> path["x"].round(4).tolist(), path["limit.risk"].tolist()
    ([1.0, 0.6065, 0.3679], [0.0, 0.0, 1.0])
    """
    model = variant(model, cooperative=cooperative)
    if not isinstance(sources.checked(model, "simulate"), Model):
        raise InputError("simulate: Equations have no time; it takes a Model.")
    followed = read_policy(policy)
    rival = against if isinstance(against, Mapping) else read_policy(against, "against")
    options = SimulationOptions(start, control, followed, rival, limit, time, times, paths, seed, tolerance)
    run = simulation(model, options)
    with recording(file, progress) as recorder:
        recorder.say("simulating")
        record = recorder.put(credited(run(recorder.say), followed, model, start))
    return in_time(record, model)
