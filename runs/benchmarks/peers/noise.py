"""Monte Carlo beside vectorized NumPy with the same scheme, and the cost of the HJB equation as its grid grows.

Both sides take the same steps of Heun's method in log X for halibut under a constant effort, and integrate the
discounted profit. NumPy runs at the batch size that suits it best, and draws from the same fast generator.
"""

import time
from collections.abc import Callable, Iterator
from functools import partial
from unittest.mock import patch

import numba
import numpy as np
from timing import Row, Timed, apart, duration, race

import contfish as cf
from contfish.model.expressions.tree import Number
from contfish.stochastic.diffusion import Diffusion
from contfish.stochastic.feedback import NO_TABLE
from contfish.stochastic.hjb.domains import framed
from contfish.stochastic.montecarlo.ensemble import INTERVALS, Experiment, sampled

MODEL = cf.load("halibut")
EFFORT, VALUE = 104540.105, 396.922e6
PATHS, LEVEL = 16_000, 4
STEPS = INTERVALS * 2**LEVEL


def quiet(text: str) -> None:
    pass


def on_the_clock(run: Callable[[], float]) -> Timed:
    """Threads gain on the clock alone."""
    start = time.perf_counter()
    error = run()
    return Timed(time.perf_counter() - start, error)


def ours(threads: int, paths: int = PATHS) -> float:
    diffusion, start = Diffusion(MODEL.spec, {"E": Number(EFFORT)}), np.array([MODEL.parameters["x"]])
    experiment = Experiment(diffusion, NO_TABLE, start, diffusion.horizon, False, 1)
    with patch.object(numba.config, "NUMBA_NUM_THREADS", threads):
        return abs(sampled(experiment, paths, LEVEL, quiet, False).values.mean() / VALUE - 1)


def vectorized(batch: int) -> float:
    r, K, q, _, sigma, start, delta, p, c1, c2, T = MODEL.parameters.values()
    random, dt, total = np.random.Generator(np.random.SFC64(1)), T / STEPS, 0.0

    def drift(x: np.ndarray) -> np.ndarray:
        return (r * x * (1 - x / K) - q * EFFORT * x) / x - sigma**2 / 2

    for _ in range(PATHS // batch):
        x, value = np.full(batch, start), np.zeros(batch)
        profit = (p * q * x - c1 - c2 * EFFORT) * EFFORT
        for step in range(STEPS):
            before = drift(x)
            guess = x * np.exp(before * dt + sigma * np.sqrt(dt) * random.standard_normal(batch))
            x = guess * np.exp((drift(guess) - before) * (dt / 2))
            earlier, profit = profit, (p * q * x - c1 - c2 * EFFORT) * EFFORT
            value += np.exp(-delta * (step + 0.5) * dt) * dt / 2 * (earlier + profit)
        total += value.sum()
    return abs(total / PATHS / VALUE - 1)


def solved(level: int) -> int:
    """Solve the HJB equation on the grid of that level. Returns its nodes × steps."""
    frame, _, _ = framed(Diffusion(MODEL.spec, {}), np.array([MODEL.parameters["x"]]), 1e-4, quiet)
    solution = frame.solve(level)
    return solution.grid.size * solution.steps


def rows(tiny: bool) -> Iterator[Row]:
    job = f"Monte Carlo for `halibut`, {PATHS:,} paths of {STEPS:,} steps"
    if tiny:
        yield from race("Monte Carlo for `halibut`", {"contfish": partial(ours, 1, 64)}, 0)
        yield Row("HJB for `halibut`", f"{solved(0)} nodes × steps")
        return
    batch = min((2000, 4000, PATHS), key=lambda batch: on_the_clock(partial(vectorized, batch)).seconds)
    peer, numpy = f"NumPy, batches of {batch:,}", partial(vectorized, batch)
    yield from race(f"{job}, one thread", {"contfish": partial(ours, 1), peer: numpy}, 5)
    contenders = {"contfish": partial(on_the_clock, partial(ours, 2)), peer: partial(on_the_clock, numpy)}
    yield from race(f"{job}, two threads", contenders, 5)
    small, large = (apart(solved, level, warming=(0,)) for level in (4, 6))
    longer, shorter = (duration(cost.seconds) for cost in (large, small))
    work = large.result / small.result
    yield Row(
        f"HJB for `halibut`, {large.result:,} nodes × steps", longer, f"1/{work:.0f} of that", shorter,
        f"time ×{large.seconds / small.seconds:.1f}",
    )  # fmt: skip
