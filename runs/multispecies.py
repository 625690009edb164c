"""Three species harvested to given stocks, from Bayón et al. (2019): its figures, and its Tables 3 and 4.

The paper marches with 100 Euler steps; everything recomputed here is in continuous time.
"""

from pathlib import Path

import numpy as np
from matplotlib import pyplot as plt
from reporting import fresh, save, table
from scipy.optimize import brentq

import contfish as cf

SPECIES = (1, 2, 3)
TABLE_3 = {-2: 0.03, -1.6: 0.06, -1.2: 0.16, -0.8: 1.16, -0.4: 141.26, 0: 340.57, 0.4: 521.67, 0.8: 578.65}
TABLE_3 |= {1.2: 580.20, 1.6: 580.20, 2: 580.20}
TABLE_4 = {8: 538.09, 10: 580.20, 12: 598.88, 14: 605.42}


def draw(ax: plt.Axes, path: cf.Path, stem: str, title: str) -> None:
    for i in SPECIES:
        ax.plot(path.t, path[f"{stem}{i}"], f"C{i - 1}", label=f"{stem}{i}")
    ax.set(xlabel="t", title=title)
    ax.legend(frameon=False, loc="upper right" if stem == "h" else "center right")


def stop(path: cf.Path, i: int) -> float | str:
    return next((t for t, regime in path.switches.get(f"h{i}", ()) if regime == "min"), "never")


def frozen(path: cf.Path, name: str) -> str:
    """The stock as a polynomial in t / T, so that it stretches with the horizon."""
    times = path.t[-1] * (1 - np.cos(np.linspace(0, np.pi, 200))) / 2
    nearest = np.unique(np.searchsorted(path.t, times).clip(max=len(path.t) - 1))
    text = "0"
    for factor in np.polyfit(2 * path.t[nearest] / path.t[-1] - 1, path[name][nearest], 12):
        text = f"({text}) * (2 * t / T - 1) + {float(factor)!r}"
    return text


def alone(model: cf.Model, base: cf.Path) -> cf.Model:
    """Species 1 with no cap on its catch, while the others keep to the base case."""
    return cf.Model(
        extends=model,
        states={"x2": False, "x3": False},
        controls={"h1": {"max": False}, "h2": False, "h3": False},
        define={"x2": frozen(base, "x2"), "x3": frozen(base, "x3"), "profit2": False, "profit3": False},
        objective={"profit": "profit1"},
    )


def end_stock(branch: cf.Branch, costate: float, unharvested: float) -> float | str:
    """The x1(T) that belongs to a first costate K."""
    ends, costates = branch["x1_T"], branch["lambda_x1.initial"]
    if costate < costates.min():
        return "collapses"
    if costate > costates.max():
        return unharvested
    after = np.argmax(costates > costate)
    return brentq(
        lambda end: branch.at(x1_T=end)[0]["lambda_x1.initial"] - costate, *ends[after - 1 : after + 1], xtol=1e-4
    )


def base_case(model: cf.Model, file: Path) -> cf.Path:
    wild = cf.simulate(model, control={f"h{i}": 0 for i in SPECIES}, time=100)
    printed = (463.69, 654.65, 146.96)
    table(
        "No harvest for 100 years",
        ["", "paper", "here"],
        [(f"x{i}", printed[i - 1], wild.final[f"x{i}"]) for i in SPECIES],
    )

    methods = {"joint": None, "coordinate descent": "coordinate-descent", "no cross terms": "nash"}
    joint, descent, nash = paths = [cf.optimal_path(model, method=method, file=file) for method in methods.values()]
    rows = [("J", 235.381, *(path.value for path in paths))]
    for i, costate in zip(SPECIES, (-0.0299251, 0.4474817, 1.6556858), strict=True):
        rows.append((f"K{i}", costate, *(path[f"lambda_x{i}"][0] for path in paths)))
    rows += [
        (f"h{i} stops", t, *(stop(path, i) for path in paths)) for i, t in zip(SPECIES, (9.2, "never", 8), strict=True)
    ]
    table("The base case", ["", "paper", *methods], [*rows, ("sweeps", 9, "", len(descent.sweeps), len(nash.sweeps))])

    figure, axes = plt.subplots(2, 2, figsize=(11, 7), layout="constrained")
    draw(axes[0, 0], wild, "x", "Fig. 2: no harvest")
    for ax, stem, title in ((axes[0, 1], "x", "Fig. 3: stocks"), (axes[1, 0], "h", "Fig. 4: harvests")):
        for i in SPECIES:
            ax.plot(nash.t, nash[f"{stem}{i}"], f"C{i - 1}:")
        draw(ax, joint, stem, f"{title} (dotted: separate owners)")
    moves = np.abs(np.diff(descent.sweeps, axis=0))
    axes[1, 1].semilogy(2 + np.arange(len(moves)), moves, "o-", label=[f"K{i}" for i in SPECIES])
    axes[1, 1].set(xlabel="sweep", ylabel="change", title="Fig. 5: convergence")
    axes[1, 1].legend(frameon=False)
    save(figure, "multispecies.png")
    return joint


def end_stocks(model: cf.Model, base: cf.Path, file: Path) -> None:
    first = alone(model, base)
    unharvested = {T: cf.simulate(first.with_parameters({"T": T}), control={"h1": 0}, time=T) for T in TABLE_4}
    greatest = unharvested[10].final["x1"]
    branch = cf.trace(cf.optimal_path(first), "x1_T", (5, greatest - 0.1), file=file)
    ends = {costate: end_stock(branch, costate, greatest) for costate in TABLE_3}
    table("Table 3: x1(T) against K", ["K", "paper", "here"], [(f"{K:g}", TABLE_3[K], ends[K]) for K in TABLE_3])
    free = {T: cf.reachable(model.with_parameters({"T": T})).ranges["x1"][1] for T in TABLE_4}
    rows = [(f"{T}", printed, unharvested[T].final["x1"], free[T]) for T, printed in TABLE_4.items()]
    table("Table 4: the greatest x1(T)", ["T", "paper", "here", "with x2 and x3 harvested to help"], rows)

    figure, axes = plt.subplots(2, 2, figsize=(11, 7), layout="constrained")
    axes[0, 0].plot([*branch["lambda_x1.initial"], 2], [*branch["x1_T"], greatest], label="here")
    axes[0, 0].plot(list(TABLE_3), list(TABLE_3.values()), "o", label="Table 3")
    axes[0, 0].set(xlabel="K", ylabel="x1(T)", title="Fig. 6: the end stock")
    for costate, end in ends.items():
        if end not in ("collapses", greatest):
            profiles = branch.at(x1_T=end)[0].profiles
            axes[0, 1].plot(profiles["t"], profiles["x1"], label=f"K = {costate:g}")
    axes[0, 1].set(xlabel="t", ylabel="x1", title="Fig. 7: stocks for several K")
    for horizon, path in unharvested.items():
        axes[1, 0].plot(path.t, path["x1"], label=f"T = {horizon}")
    axes[1, 0].set(xlabel="t", ylabel="x1", title="Fig. 8: no harvest of species 1")
    for ax in axes.flat[:3]:
        ax.legend(frameon=False)
    cf.reachable(model, pair=("x1", "x2"), file=file).plot(axes[1, 1])
    save(figure, "multispecies_end_stocks.png")


def main() -> None:
    model, file = cf.load("multispecies"), fresh("multispecies.h5")
    end_stocks(model, base_case(model, file), file)


if __name__ == "__main__":
    main()
