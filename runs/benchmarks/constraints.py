"""Constrained paths of ODEs beside the import of the libraries, and the cost of a constraint that never binds."""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial

from threadpoolctl import threadpool_limits
from timing import Row, duration, of_process, spread

import contfish as cf

LIBRARIES = "import numpy, scipy.linalg, scipy.sparse.linalg, scipy.optimize, numba, h5py"
CART = (
    "cf.Model(states=dict(x=dict(rate='v', initial=0, final=0), v=dict(rate='u', initial=1, final=-1)), "
    "controls=dict(u={{}}), objective=dict(cost='u^2/2', discount=0, horizon=1), constraints=dict(wall='x <= {}'))"
)
PATHS = {
    "conservation_floor": "cf.load('conservation_floor')",
    "shared_fleet": "cf.load('shared_fleet')",
    "Bryson and Denham's arc": CART.format(0.1),
    "Bryson and Denham's touch": CART.format(0.2),
}


def in_new_process(code: str) -> float:
    return of_process(lambda: subprocess.run([sys.executable, "-c", code], check=True))


def here(job: Callable[[cf.Model], object], model: cf.Model) -> float:
    before = time.process_time()
    job(model)
    return time.process_time() - before


def row(job: str, ours: Callable[[], float], against: str, theirs: Callable[[], float], rounds: int) -> Row:
    """In CPU time. A first round, which fills every cache, is not timed."""
    with threadpool_limits(1):
        laps = [(ours(), theirs()) for _ in range(rounds + 1)]
    laps = laps[1:] or laps
    own, other = (duration(statistics.median(each)) for each in zip(*laps, strict=True))
    return Row(job, own, against, other, f"costs {spread([a / b for a, b in laps])} of them")


def rows(tiny: bool, rounds: int = 3) -> Iterator[Row]:
    for name, model in {} if tiny else PATHS.items():
        whole = partial(in_new_process, f"import contfish as cf; cf.optimal_path({model})")
        yield row(f"The path of {name}, with imports", whole, "imports", partial(in_new_process, LIBRARIES), rounds)
    jobs = [("The steady states of", "conservation_floor", {"Blim": 0.1}, cf.steady_states)]
    if not tiny:
        jobs += [
            ("The steady states of", "shared_fleet", {"Ecap": 5}, cf.steady_states),
            ("A branch of", "conservation_floor", {"Blim": 0.1}, lambda model: cf.trace(model, "rho", (0.02, 0.25))),
            ("The path of", "conservation_floor", {"Blim": 0.1}, cf.optimal_path),
            ("The path of", "shared_fleet", {"Ecap": 5}, cf.optimal_path),
            ("A branch of", "coastal_floor", {"vlim": 0.01}, lambda model: cf.trace(model, "rho", (0.02, 0.08))),
        ]
    for words, name, loose, job in jobs:
        bound = cf.load(name, **loose)
        ours, theirs = (partial(here, job, model) for model in (bound, cf.Model(extends=bound, constraints=False)))
        yield row(f"{words} {name}, where nothing binds", ours, "no constraint", theirs, 0 if tiny else rounds)
