"""Read what a simulation is to watch for, its number of random paths, and the times at which it is to report."""

from typing import Any

import numpy as np

from contfish.api.inputs import arguments
from contfish.api.inputs.model import Model
from contfish.api.inputs.times import read_times
from contfish.errors import InputError
from contfish.model.expressions.tree import names
from contfish.simulation.conditions import LIMIT, Condition, breaches, is_inequality, sites_of

ALLOWANCE = 10
"""A constraint counts as broken by so many times the tolerance: a policy that rests on it is no more accurate."""
_PATHS, _MOST_PATHS = 10_000, 20_000_000


def watched(model: Model, limit: Any, allowance: float) -> dict[str, Condition]:
    """The limit, if there is one, and the breach of each of the model's constraints by more than the `allowance`."""
    spec, found = model.spec, breaches(model.spec, allowance)
    if limit is None:
        return found
    example = f'"{next(iter(spec.states))} < 0.2"'
    if not isinstance(limit, str):
        raise InputError(f"limit: expected a condition as text, such as {example}.")
    test = model.condition(limit, "limit")
    if not is_inequality(test):
        raise InputError(f'limit: "{limit}" is no inequality. Write one such as {example}, or join some by and, or.')
    if not names(test) & {*spec.states, *spec.controls}:
        raise InputError(
            f'limit: "{limit}" depends on no state and no control, so no path can change whether it holds.'
        )
    if not (sites := sites_of(spec, test)):
        raise InputError(f'limit: the controls in "{limit}" act in different places, so it has a value nowhere.')
    return {LIMIT: Condition(test, sites), **found}


def paths_and_seed(paths: Any, seed: Any) -> tuple[int, int]:
    count, seed = arguments.count(_PATHS if paths is None else paths, "paths", 2), arguments.count(seed or 0, "seed", 0)
    if count > _MOST_PATHS:
        raise InputError(f"paths: at most {_MOST_PATHS:,} are supported. Average over several seeds.")
    return count, seed


def reported_times(times: Any, end: float | None) -> np.ndarray | None:
    """Rising, each once, and none beyond the run's `end`, if it has one."""
    if times is None:
        return None
    found = np.unique(read_times(times))
    if end is not None and found[-1] > end * (1 + 1e-12):
        raise InputError(f"times: {found[-1]:g} lies beyond the end of the run, {end:g}.")
    return found if end is None else np.minimum(found, end)
