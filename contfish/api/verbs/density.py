"""The verb `density`."""

import numpy as np

from contfish.api.inputs import arguments, sources
from contfish.api.inputs.model import Model
from contfish.api.inputs.variants import Rules, described_control, variant
from contfish.api.problems.policies import checked_ode, diffusion_of
from contfish.api.recording import File, Progress, recording
from contfish.api.results.policies import Density, Policy
from contfish.errors import ComputationError, InputError
from contfish.model.expressions.evaluation import evaluate
from contfish.records import GridRecord
from contfish.stochastic.diffusion import Diffusion
from contfish.stochastic.feedback import NO_TABLE, FeedbackTable
from contfish.stochastic.noise import is_noisy
from contfish.stochastic.policies import table_of, valid_range
from contfish.stochastic.report import density_record
from contfish.stochastic.stationary import StateRange, StationaryLaw
from contfish.stochastic.sustainable import best_constants

TOLERANCE = 1e-5
_ASTRAY = 0.01  # the fraction of the time that the state may spend beyond a policy's grid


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
    table, line = (
        table_of(diffusion, policy._record) if policy else NO_TABLE,
        StateRange(diffusion, _typical_state(model, diffusion)),
    )
    settings = {"control": described_control(control), "policy": policy and policy.label, "tolerance": tolerance}
    with recording(file, progress) as recorder:
        under = " under the policy of time 0" if len(table.times) > 1 else ""
        if diffusion.r and not policy:
            found, sought = best_constants(line, recorder.say), " and ".join(diffusion.free)
            under = f" under {'every' if found is None else 'the best sustainable'} constant {sought}"
            best = diffusion.first_controls(np.array([[line.typical]]))[0] if found is None else found
            table = FeedbackTable.of(np.zeros(1), [], list(best[:, None]))
        survives = line.survives(lambda x: table.at(x, 0.0))
        law = line.law(lambda x: table.at(x, 0.0), tolerance) if survives else None
        if law and policy:
            _check_on_grid(diffusion, policy._record, law)
        reason = f"'{diffusion.states[0]}' {'survives' if survives else 'dies out'}{under}."
        record = recorder.put(density_record(diffusion, law, reason, sources.origin_of(model, **settings)))
    return Density(record, model)


def _typical_state(model: Model, diffusion: Diffusion) -> float:
    """A value of a model's one state that lies within its bounds, and tells its size if the model does."""
    (state,), low, high = model.spec.states.values(), float(diffusion.minima[0]), float(diffusion.maxima[0])
    known = [float(evaluate(e, model.parameters)) for e in (state.initial, state.guess) if e]
    return next(float(x) for x in (*known, 1.0, low / 2 + high / 2, 2 * low + 1, -2 * abs(high) - 1) if low < x < high)


def _check_on_grid(diffusion: Diffusion, policy: GridRecord, law: StationaryLaw) -> None:
    (name,) = diffusion.states
    valid = valid_range(diffusion, policy, policy.arrays[f"{name}.start"])
    assert valid is not None
    below, within = np.interp(valid[0], law.x, law.cumulative)
    if (fraction := 1 - within + below) > _ASTRAY:
        raise ComputationError(
            f"{diffusion.spec.source}: in the long run '{name}' is outside the policy's grid, which serves "
            f"{valid[0, 0]:.4g} to {valid[0, 1]:.4g}, for {fraction:.1%} of the time. "
            f"Solve hjb from a start near {np.interp(0.5, law.cumulative, law.x):.4g}."
        )
