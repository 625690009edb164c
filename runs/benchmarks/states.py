"""The search for steady states where the unknowns are many: a chain of ODEs, age classes, and a fine mesh."""

import statistics
import sys
import time
from collections.abc import Callable, Iterator

import numpy as np
from startup import UNIT, seconds
from threadpoolctl import threadpool_limits
from timing import Row, duration

import contfish as cf


def chain(count: int) -> cf.Model:
    """Logistic stocks in a row, each of which exchanges with its neighbours. All are empty, or all are full."""

    def rate(i: int) -> str:
        return f"x{i} * (1 - x{i} / K) + D * (x{max(i - 1, 0)} - 2 * x{i} + x{min(i + 1, count - 1)})"

    return cf.Model(parameters={"K": 50, "D": 0.1}, states={f"x{i}": {"rate": rate(i), "min": 0} for i in range(count)})


def age_classes(count: int) -> cf.Model:
    """A yearly stock with Beverton and Holt's recruitment, and one effort that takes each age by its selectivity."""
    ages = np.arange(count)
    weights, caught = (1 - np.exp(-0.3 * (ages + 1))) ** 3, 1 / (1 + np.exp(4 - ages))
    following = ["4 * S / (1 + S)", *(f"n{i} * exp(-0.2 - {caught[i]} * F)" for i in ages[:-1])]
    return cf.Model(
        define={
            "S": " + ".join(f"{weights[i]} * n{i}" for i in ages),
            "Y": " + ".join(f"{weights[i]} * n{i} * (1 - exp(-{caught[i]} * F))" for i in ages),
        },
        states={f"n{i}": {"next": following[i], "min": 0} for i in ages},
        controls={"F": {"min": 0}},
        objective={"profit": "Y - F^2 / 2", "discount": 0.05},
    )


def bratu(elements: int) -> cf.Model:
    return cf.Model(extends="bratu", parameters={"lambda": 1}, domain={"elements": elements})


def timed(job: Callable[[], object]) -> float:
    with threadpool_limits(1):
        start = time.process_time()
        job()
        return time.process_time() - start


def both_states(model: cf.Model) -> None:
    assert len(cf.steady_states(model)) == 2


def rows(tiny: bool) -> Iterator[Row]:
    patches, ages, elements = (8, 8, 200) if tiny else (200, 30, 10_000)
    process = [__file__, str(patches)]
    seconds(process)  # it fills the caches
    whole, unit = seconds(process), statistics.median(seconds(UNIT) for _ in range(3))
    job = f"Steady states of a chain of {patches} logistic ODEs, the whole process"
    yield Row(job, duration(whole), "importing the libraries", duration(unit), f"{whole / unit:.1f} units")

    both_states(bratu(200))
    search = timed(lambda: both_states(bratu(elements)))
    branch = timed(lambda: cf.trace(bratu(elements), "lambda", (0.5, 4)))
    job = f"Steady states of `bratu` on {elements:,} elements"
    yield Row(job, duration(search), "its branch", duration(branch), f"costs {search / branch:.2f} of it")

    both_states(stock := age_classes(ages))
    yield Row(f"Fixed points of a harvest of {ages} age classes", duration(timed(lambda: both_states(stock))))


if __name__ == "__main__":
    both_states(chain(int(sys.argv[1])))
