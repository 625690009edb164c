"""The derivatives of a steady state with respect to all its parameters, beside one solve for that state."""

import statistics
import time
from collections.abc import Callable, Iterator

from timing import Row, duration, spread

import contfish as cf

MODELS = {"shallow_lake": "b", "coastal_bistable": "rho", "coastal_predator_prey": "rho"}


def seconds(job: Callable[[], object]) -> float:
    before = time.process_time()
    job()
    return time.process_time() - before


def row(name: str, parameter: str, rounds: int) -> Row:
    """The solve is the cheapest that there is: from the neighbouring points of a branch."""
    model = cf.load(name)
    value = model.parameters[parameter]
    branch, near = cf.trace(model, parameter, (0.98 * value, 1.02 * value)), {parameter: 1.001 * value}
    state = branch.at(**near)[0]
    laps = [(seconds(state.derivatives), seconds(lambda: branch.at(**near))) for _ in range(rounds)]
    ours, solve = (duration(statistics.median(each)) for each in zip(*laps, strict=True))
    job = f"A state of {name}, differentiated in its {len(model.parameters)} parameters"
    return Row(job, ours, "one solve", solve, f"costs {spread([a / b for a, b in laps])} of them")


def rows(tiny: bool) -> Iterator[Row]:
    for name, parameter in list(MODELS.items())[: 1 if tiny else None]:
        yield row(name, parameter, 1 if tiny else 9)
