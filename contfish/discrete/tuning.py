"""The best constants of a rule in discrete time, from its simulations."""

from collections.abc import Callable, Mapping

import numpy as np

from contfish.model.specification import Specification
from contfish.progress import Listener
from contfish.records import PathRecord
from contfish.simulation.capped import Score
from contfish.simulation.tuning import ConstantSearch, Tuned
from contfish.stochastic.montecarlo.tuning import Effort, NoisyTuning, caps_for


def tuned_in_periods(
    run: Callable[[dict[str, float], int], PathRecord],
    spec: Specification,
    ranges: Mapping[str, tuple[float, float]],
    risk: float | None,
    paths: int | None,
    accuracy: float,
    say: Listener,
) -> Tuned:
    """`run` simulates so many paths under given constants. Without noise there is no number of `paths`."""

    def outcomes(constants: dict[str, float], effort: Effort) -> np.ndarray:
        record = run(constants, effort.paths)
        values, broken = record.arrays["value"], [record.breach_risks.get(name, 0.0) for name in spec.constraints]
        chances = [] if risk is None else [record.arrays["limit_risk"]]
        rows = np.array([spec.sign * values, *np.outer(broken, np.ones(len(values))), *chances])
        return np.broadcast_to(rows, (len(rows), effort.paths))  # constants that silence the shocks have one path

    def score(constants: dict[str, float]) -> Score:
        record = run(constants, 2)  # the fewest, since they are all alike
        excesses = [1.0] * len(record.breaches) + [0.0 if risk is None else record.limit_risk]
        return Score(spec.sign * record.value, np.array(excesses))

    if paths is None:
        return ConstantSearch(ranges, say).exact(score, accuracy)
    return NoisyTuning(outcomes, ranges, caps_for(spec.constraints, risk, paths), say).best(paths, accuracy)[0]
