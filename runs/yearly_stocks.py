"""Stocks that are managed by the year: closed forms beside computed values, with figures in runs/output/.

The sources are May (1976) for Ricker's map, Reed (1979) for the escapement, and Levhari and Mirman (1980) for the war.
"""

import numpy as np
from matplotlib import pyplot as plt
from reporting import fresh, save, table

import contfish as cf


def doublings():
    model, span = cf.load("ricker"), (1.5, 2.69)
    branches = [cf.trace(model, "r", span)]
    for _ in range(4):
        branches += cf.cycles(next(p for p in branches[-1].events if p.kind == "period-doubling"), "r", span)
    places = [next((p["r"] for p in b.events if p.kind == "period-doubling"), None) for b in branches]
    gaps = np.diff([place for place in places if place])
    ratios = ["", "", *(gaps[:-1] / gaps[1:]), ""]
    rows = [(str(2**i), place, ratio) for i, (place, ratio) in enumerate(zip(places, ratios, strict=False)) if place]
    table("Ricker's period doublings. The ratios tend to Feigenbaum's 4.669", ["period", "r", "ratio of gaps"], rows)
    figure, ax = plt.subplots(layout="constrained")
    for branch in branches:
        orbits = np.array([point.profiles["x"] if point.period else [point["x"]] for point in branch])
        ax.plot(branch["r"], np.where([[not point.unstable] for point in branch], np.sort(orbits), np.nan), "k")
    ax.set(xlabel="r", ylabel="x", title="Stable periodic points")
    save(figure, "yearly_doublings.png")


def escapement():
    """The rule holds for as long as no shock takes the stock below the escapement. Beyond, it pays to leave more."""
    exact, rows, file = np.sqrt(2 / 1.05) - 1, [], fresh("yearly_escapement.h5")
    for sigma in (0, 0.05, 0.2, 0.4):
        model = cf.load("escapement", sigma=sigma)
        policy = cf.hjb(model, file=file)
        runs = cf.simulate(model, policy=policy, limit="x < 0.2", file=file)
        left = 0.8 - policy.at(x=0.8)["h"]
        rows.append((f"{sigma:g}", exact, left, policy.value, runs.value, runs.standard_error, runs.limit_risk))
    headings = ["sigma", "Reed's", "escapement", "value", "Monte Carlo", "its error", "risk of x < 0.2"]
    table("The best escapement", headings, rows)
    save(cf.optimal_path(cf.load("escapement"), {"x": 0.05}).plot(), "yearly_recovery.png")


def fish_war():
    model, ab = cf.load("yearly_fish_war"), 0.5 / 1.05
    feedback, together = cf.hjb(model), cf.hjb(model, cooperative=True)
    committed = cf.optimal_path(model)
    rows = [
        ("feedback", (1 - ab) / (2 - ab), feedback.at(x=0.8)["h1"] / 0.8, feedback.players["west"]),
        ("open loop", (1 - ab) / 2, committed["h1"][0] / 0.8, committed.players["west"]),
        ("cooperative", (1 - ab) / 2, together.at(x=0.8)["h1"] / 0.8, together.players["west"]),
    ]
    table("The fish war: each country's share of the stock", ["", "exact", "computed", "its value"], rows)


if __name__ == "__main__":
    doublings()
    escapement()
    fish_war()
