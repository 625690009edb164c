"""The verb `density`."""

from contfish.api.inputs import arguments, sources
from contfish.api.inputs.model import Model
from contfish.api.inputs.variants import Rules, described_control, variant
from contfish.api.problems.policies import checked_ode, diffusion_of
from contfish.api.recording import File, Progress, recording
from contfish.api.results.policies import Density, Policy
from contfish.errors import InputError
from contfish.stochastic.feedback import NO_TABLE
from contfish.stochastic.noise import is_noisy
from contfish.stochastic.policies import table_of
from contfish.stochastic.report import density_record
from contfish.stochastic.survival import long_run

TOLERANCE = 1e-5


def density(
    model: Model,
    *,
    control: Rules = None,
    policy: Policy | None = None,
    cooperative: bool = False,
    tolerance: float | None = None,
    file: File = None,
    progress: Progress = None,
) -> Density:
    """Find whether the one state of a model with noise survives, and the law that it then tends to.

    Each control takes its number or expression in `control`, else the feedback `policy` at time 0, else its `law`.
    One that is left is set to the constant with the best mean profit, among those that the state survives.

    Parameters
    ----------
    model : Model
        It has one state, with noise.
    control : dict, optional
        For each control, a number or an expression in the state.
    policy : Policy, optional
        A result of `hjb`.
    cooperative : bool, optional
        In a game: whether the constants are chosen for the players' sum.
    tolerance : float, optional
        The relative error of the moments that is allowed, 1e-5 by default.
    file, progress
        As for the other verbs.

    Returns
    -------
    Density

    Examples
    --------
    >>> import contfish as cf
    >>> model = cf.Model(states={"x": {"rate": "x * (1 - x)", "noise": "0.2 * x", "min": 0}})
    >>> round(cf.density(model).values["x"], 4)
    0.98
    """
    model = checked_ode(variant(model, cooperative=cooperative), "density", 1)
    tolerance = arguments.tolerance(tolerance, TOLERANCE)
    source, diffusion = model.spec.source, diffusion_of(model, control, policy is not None)
    if not is_noisy(model.spec, model.parameters):
        raise InputError(f"{source}: it has no noise, so it has no density. Look for its steady states.")
    if diffusion.depends_on_time:
        raise InputError(f"{source}: it or its policy depends on t, so it has no stationary density. Use simulate.")
    if policy is not None and not isinstance(policy, Policy):
        raise InputError(f"policy: expected a result of hjb, not {type(policy).__name__}. Expressions go in `control`.")
    if diffusion.r and not policy and (model.spec.is_game or model.spec.constraints):
        raise InputError(
            f"{source}: with rival players or [constraints], density needs a rule or a policy for each control."
        )
    stored = policy._record if policy else None
    table = table_of(diffusion, stored) if stored else NO_TABLE
    settings = {"control": described_control(control), "policy": policy and policy.label, "tolerance": tolerance}
    with recording(file, progress) as recorder:
        law, reason = long_run(diffusion, table, stored, tolerance, recorder.say)
        record = recorder.put(density_record(diffusion, law, reason, sources.origin_of(model, **settings)))
    return Density(record, model)
