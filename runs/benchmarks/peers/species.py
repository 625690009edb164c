"""The joint optimum of `multispecies`, and of food webs of 3, 10 and 30 species, beside CasADi with IPOPT.

CasADi has Radau collocation of degree 3 with exact Hessians, on the coarsest even mesh that brings its value within
1e-5 for `multispecies` and within a relative 1e-7 for a web. It starts from straight lines, once, and its time holds
its set-up. Contfish's canonical solve starts from a constant guess, and its time holds its set-up and its error
estimate, with its kernels cached. A best path also makes the direct search and the checks, whose times stand beside it.
"""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits
from timing import Row, duration, installed, race

import contfish as cf
from contfish.api.problems.paths import BestPathRequest
from contfish.control.direct.search import DirectSearch
from contfish.control.finite import search, solving
from contfish.control.rival.search import Rival

DISCOUNT, HORIZON = 0.05, 10.0
KEYS = ("r", "k", "p", "q", "c", "a", "initial", "final")

Web = tuple[list[dict], list[tuple]]


def published() -> Web:
    """The model `multispecies`, in the terms of the builder."""
    known, names = cf.load("multispecies").parameters, ("r{}", "k{}", "p{}", "q{}", "c{}", "a{}", "x{}_0", "x{}_T")
    species = [{key: known[name.format(i)] for key, name in zip(KEYS, names, strict=True)} for i in (1, 2, 3)]
    interactions = [(1, 2e-4, {1: 1, 2: 1.1}), (1, 3e-5, {1: 1.2, 3: 1}), (1, 1e-8, {1: 0.9, 2: 1.1, 3: 1.2})]
    interactions += [(2, 1e-5, {1: 1, 2: 1}), (2, 2e-5, {2: 1, 3: 1.2}), (2, 1e-7, {1: 1, 2: 1, 3: 1})]
    interactions += [(3, 1e-4, {1: 1.1, 3: 1}), (3, 1e-4, {2: 1, 3: 1})]
    return [{**one, "hmax": known["hmax"]} for one in species], interactions


def food_web(count: int) -> Web:
    """Each species meets the next two, in two pairs and one triple."""
    random, species, interactions = np.random.default_rng(count), [], []
    for i in range(1, count + 1):
        r, k, p, c, a = random.uniform([0.3, 600, 1, 60, 1.1], [0.5, 1000, 3, 85, 1.4])
        species.append({"r": r, "k": k, "p": p, "q": p / 90, "c": c, "a": a, "initial": k / 4, "final": 0.6 * k})
        rivals = [i % count + 1, (i + 1) % count + 1]
        interactions += [(i, random.uniform(-1e-5, 5e-5), {i: 1, j: 1.1}) for j in rivals]
        interactions.append((i, 1e-8, {i: 0.9, rivals[0]: 1.1, rivals[1]: 1.2}))
    return species, interactions


class Peer:
    """Stocks are in units of their capacities, and catches in hundredths of them."""

    def __init__(self, species: list[dict], interactions: list[tuple], intervals: int) -> None:
        import casadi as ca

        r, k, p, q, c, a, first, last = (ca.DM([one[key] for one in species]) for key in KEYS)
        n, step = len(species), HORIZON / intervals
        y, z = ca.SX.sym("y", n), ca.SX.sym("z", n)
        x, h = y * k, z * k / 100
        rates = r * x * (1 - x / k) - h
        for i, factor, powers in interactions:
            rates[i - 1] -= float(factor) * ca.exp(sum(e * ca.log(x[j - 1]) for j, e in powers.items()))
        model = ca.Function("model", [y, z], [rates / k, ca.sum1(p * h - q * h**2 - c * h**a / x)])
        nodes = ca.collocation_points(3, "radau")
        slopes, _, weights = ca.collocation_coeff(nodes)
        times = step * (np.arange(intervals)[:, None] + nodes).ravel()
        stocks, catches = ca.MX.sym("stocks", n, len(times)), ca.MX.sym("catches", n, len(times))
        rate, profit = model.map(len(times))(stocks, catches)
        every = ca.horzcat(first / k, stocks)
        defects = [every[:, 3 * j : 3 * j + 4] @ slopes - step * rate[:, 3 * j : 3 * j + 3] for j in range(intervals)]
        value = profit @ (step * np.tile(weights.full().ravel(), intervals) * np.exp(-DISCOUNT * times))
        problem = {"x": ca.veccat(stocks, catches), "f": -value, "g": ca.veccat(*defects, stocks[:, -1] - last / k)}
        ipopt = {"print_level": 0, "sb": "yes", "tol": 1e-9, "bound_relax_factor": 0, "mu_strategy": "adaptive"}
        self._solver = ca.nlpsol("solver", "ipopt", problem, {"expand": True, "print_time": False, "ipopt": ipopt})
        lines = np.linspace((first / k).full(), (last / k).full(), len(times)).ravel()
        self._guess = np.append(lines, np.ones(len(lines)))
        caps = np.tile([100 * one.get("hmax", np.inf) / one["k"] for one in species], len(times))
        self._caps = np.append(np.full(len(lines), np.inf), caps)

    def value(self) -> float:
        return -float(self._solver(x0=self._guess, lbx=0, ubx=self._caps, lbg=0, ubg=0)["f"])


def solved_alone(model: cf.Model) -> float:
    """The value of the canonical path, with neither the direct search nor the checks."""
    task = BestPathRequest(model).task
    coarse = next(search.soft_paths(solving.coarse_problem(task), (), lambda text: None))
    return solving.unregularized(search.tightened(coarse, lambda text: None), task.tolerance).path.value


def parts(model: cf.Model) -> str:
    """The CPU time of a best path, and of its direct search and its checks."""
    spent: Counter[str] = Counter()

    def timed(part: str, function: Callable) -> Callable:
        def call(*arguments: object, **options: object) -> object:
            before = time.process_time()
            result = function(*arguments, **options)
            spent[part] += time.process_time() - before
            return result

        return call

    searching = [(Rival, "__init__"), (DirectSearch, "optima"), (DirectSearch, "accurate")]
    with ExitStack() as stack, threadpool_limits(1):
        for part, (owner, name) in [*(("search", each) for each in searching), ("checks", (solving, "checked"))]:
            stack.enter_context(patch.object(owner, name, timed(part, getattr(owner, name))))
        timed("whole", cf.optimal_path)(model)
    return f"{duration(spent['whole'])}: the search {duration(spent['search'])}, the checks {duration(spent['checks'])}"


def compared(job: str, model: cf.Model, web: Web, peers: bool, rounds: int, within: float | None = None) -> list[Row]:
    """`within` is an absolute error."""
    exact = cf.optimal_path(model, tolerance=1e-8 if peers else None).value
    contenders = {"contfish": lambda: abs(solved_alone(model) / exact - 1)}
    if peers:
        for intervals in (10, 14, 20, 28, 40, 56, 80, 112, 160):
            if abs(Peer(*web, intervals).value() - exact) <= (within or 1e-7 * exact):
                break
        contenders[f"CasADi, {intervals} intervals"] = lambda: abs(Peer(*web, intervals).value() / exact - 1)
    return [*race(f"{job}, the canonical solve", contenders, rounds), Row(f"{job}, the best path", parts(model))]


def rows(tiny: bool) -> Iterator[Row]:
    peers = not tiny and installed("casadi")
    yield from compared("`multispecies`", cf.load("multispecies"), published(), peers, 0 if tiny else 7, within=1e-5)
    for count in () if tiny else (3, 10, 30):
        model = cf.multispecies(*(web := food_web(count)), discount=DISCOUNT, horizon=HORIZON)
        yield from compared(f"A food web of {count} species", model, web, peers, 3 if count <= 10 else 1)
