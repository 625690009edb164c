"""What becomes of one noisy state in the long run, under rules, a stored policy or the best constant controls."""

import numpy as np

from contfish.errors import ComputationError
from contfish.model.expressions.evaluation import evaluate
from contfish.progress import Listener
from contfish.records import GridRecord
from contfish.stochastic.diffusion import Diffusion
from contfish.stochastic.feedback import FeedbackTable
from contfish.stochastic.policies import valid_range
from contfish.stochastic.stationary import StateRange, StationaryLaw
from contfish.stochastic.sustainable import best_constants

_ASTRAY = 0.01  # the fraction of the time that the state may spend beyond a policy's grid


def long_run(
    diffusion: Diffusion, table: FeedbackTable, policy: GridRecord | None, tolerance: float, say: Listener
) -> tuple[StationaryLaw | None, str]:
    """The stationary law, if the state survives, and a sentence that tells which. `table` is that of the `policy`."""
    line = StateRange(diffusion, _typical_state(diffusion))
    under = " under the policy of time 0" if len(table.times) > 1 else ""
    if diffusion.r and not policy:
        found, sought = best_constants(line, say), " and ".join(diffusion.free)
        under = f" under {'every' if found is None else 'the best sustainable'} constant {sought}"
        best = diffusion.first_controls(np.array([[line.typical]]))[0] if found is None else found
        table = FeedbackTable.of(np.zeros(1), [], list(best[:, None]))
    survives = line.survives(lambda x: table.at(x, 0.0))
    law = line.law(lambda x: table.at(x, 0.0), tolerance) if survives else None
    if law and policy:
        _check_on_grid(diffusion, policy, law)
    return law, f"'{diffusion.states[0]}' {'survives' if survives else 'dies out'}{under}."


def _typical_state(diffusion: Diffusion) -> float:
    """A value of a model's one state that lies within its bounds, and tells its size if the model does."""
    (state,), low, high = diffusion.spec.states.values(), float(diffusion.minima[0]), float(diffusion.maxima[0])
    known = [float(evaluate(e, diffusion.parameters)) for e in (state.initial, state.guess) if e]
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
