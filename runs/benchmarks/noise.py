"""Monte Carlo beside vectorized NumPy with the same scheme, and the cost of the HJB equation as its grid grows.

Both sides take the same steps of Heun's method in log X for halibut under a constant effort, and integrate the
discounted profit. NumPy runs at the batch size that suits it best, and draws from the same fast generator.
"""

import time
from collections.abc import Callable
from functools import partial

import numba
import numpy as np

import contfish as cf
from contfish.model.tree import Number
from contfish.stochastic.diffusion import Diffusion
from contfish.stochastic.ensemble import INTERVALS, Experiment, sampled
from contfish.stochastic.feedback import NO_TABLE
from contfish.stochastic.framing import framed

MODEL = cf.load("halibut")
EFFORT, VALUE = 104540.105, 396.922e6
PATHS, LEVEL = 16_000, 4
STEPS = INTERVALS * 2**LEVEL


def quiet(text: str) -> None:
    pass


def timed(run: Callable[[], object]) -> tuple[float, float]:
    """Seconds on the clock, and on all cores together."""
    clock, busy = time.perf_counter(), time.process_time()
    run()
    return time.perf_counter() - clock, time.process_time() - busy


def ours(threads: int) -> float:
    numba.config.NUMBA_NUM_THREADS = threads
    diffusion, start = Diffusion(MODEL.spec, {"E": Number(EFFORT)}), np.array([MODEL.parameters["x"]])
    sample = sampled(Experiment(diffusion, NO_TABLE, start, diffusion.horizon, False, 1), PATHS, LEVEL, quiet, False)
    return abs(sample.values.mean() / VALUE - 1)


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


def monte_carlo() -> None:
    contenders = {"contfish, two threads": partial(ours, 2), "contfish, one thread": partial(ours, 1)}
    contenders |= {f"NumPy, batches of {batch}": partial(vectorized, batch) for batch in (4000, PATHS)}
    errors = {name: run() for name, run in contenders.items()}  # this also fills every cache
    print(f"{PATHS} paths of {STEPS} steps, in millions of steps a second at best")
    print(f"  {'':26} {'elapsed':>8} {'per core':>9} {'error':>8}")
    rounds = np.array([[timed(run) for run in contenders.values()] for _ in range(9)])
    for (name, error), seconds in zip(errors.items(), rounds.min(axis=0), strict=True):
        elapsed, busy = PATHS * STEPS / seconds / 1e6
        print(f"  {name:26} {elapsed:8.0f} {busy:9.0f} {error:8.1e}")


def hjb() -> None:
    frame, _, _ = framed(Diffusion(MODEL.spec, {}), np.array([MODEL.parameters["x"]]), 1e-4, quiet)
    print(f"\nThe HJB equation for halibut\n  {'nodes':>8} {'steps':>8} {'seconds':>8} {'ns per node and step':>22}")
    for level in range(3, 7):
        seconds = min(timed(partial(frame.solve, level))[1] for _ in range(3))
        nodes, steps = frame.equation(level).grid.size, frame.steps(level)
        print(f"  {nodes:8} {steps:8} {seconds:8.2f} {1e9 * seconds / (nodes * steps):22.0f}")


if __name__ == "__main__":
    monte_carlo()
    hjb()
