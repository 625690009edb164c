"""The joint optimum of 3, 10 and 30 species, beside CasADi with IPOPT.

Each species meets the next two, in two pairs and one triple. CasADi has Radau collocation of degree 3 with exact
Hessians, on the coarsest even mesh that brings its value within 1e-7, which contfish aims at by default. It starts
from straight lines, once. Contfish's time holds all of its guesses, its error estimate and its checks.
"""

import importlib.util
import sys
import time

import numpy as np
from timing import race

import contfish as cf

DISCOUNT, HORIZON, ACCURACY = 0.05, 10.0, 1e-7


def food_web(count: int) -> tuple[list[dict], list[tuple]]:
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

        r, k, p, q, c, a, first, last = (ca.DM([one[key] for one in species]) for key in species[0])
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

    def value(self) -> float:
        return -float(self._solver(x0=self._guess, lbx=0, lbg=0, ubg=0)["f"])


def compare(count: int) -> None:
    web = food_web(count)
    model, start = cf.multispecies(*web, discount=DISCOUNT, horizon=HORIZON), time.perf_counter()
    cf.optimal_path(model)
    job = f"{count} species; contfish's first run, with any compiling, took {time.perf_counter() - start:.1f} s"
    exact = cf.optimal_path(model, tolerance=1e-8).value
    contenders = {"contfish": lambda: abs(cf.optimal_path(model).value / exact - 1)}
    if importlib.util.find_spec("casadi"):
        for intervals in (10, 20, 40, 80, 160):
            if abs((peer := Peer(*web, intervals)).value() / exact - 1) <= ACCURACY:
                break
        contenders[f"CasADi, {intervals} intervals"] = lambda: abs(Peer(*web, intervals).value() / exact - 1)
        contenders["CasADi, the solve alone"] = lambda: abs(peer.value() / exact - 1)
    race(job, contenders, rounds=3 if count <= 10 else 1)


def main() -> None:
    if not importlib.util.find_spec("casadi"):
        print("Skipped: CasADi, since the package casadi is not installed.")
    for count in map(int, sys.argv[1:] or (3, 10, 30)):
        compare(count)


if __name__ == "__main__":
    main()
