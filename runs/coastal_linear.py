"""Linear growth, from Grass, Uecker and Upmann (2019): the steady state against the cost of effort."""

import numpy as np
from matplotlib import pyplot as plt
from reporting import fresh, save, table

import contfish as cf

SYSTEMS = {"published": "coastal_linear_published", "derived": "coastal_linear"}
PAPER = {0.1: ("-0.167 (a misprint)", "0.0014"), 1.0: ("-0.0077", "0.00022"), 2.0: ("-0.0027", "0.00006")}


def amplitudes(state: cf.Point) -> tuple[float, float]:
    """v = δ/β + a₁(e^(sx) + e^(s(2l−x))) with s² = β, and λ = a₂(e^(rx) + e^(r(2l−x))) with r² = ρ + β."""
    s, r = np.sqrt(state["beta"]), np.sqrt(state["rho"] + state["beta"])
    stock = (state["v.left"] - state["delta"] / state["beta"]) / (1 + np.exp(2 * s * state["l"]))
    return stock, state["lambda_v.left"] / (1 + np.exp(2 * r * state["l"]))


def main() -> None:
    file = fresh("coastal_linear.h5")
    branches = {system: cf.trace(cf.load(name), "c", (0.1, 2), file=file) for system, name in SYSTEMS.items()}
    states = {c: [branch.at(c=c)[0] for branch in branches.values()] for c in PAPER}

    rows = []
    for c, both in states.items():
        rows += [(f"c = {c:g}: a{i + 1}", PAPER[c][i], *(amplitudes(state)[i] for state in both)) for i in (0, 1)]
        rows += [(f"c = {c:g}: {name}", "", *(state[name] for state in both)) for name in ("v.left", "lambda_v.left")]
    table("Steady states", ["", "paper", *SYSTEMS], rows)
    signs = {"v.left": "> 0", "k": "< 0", "lambda_v.left": "< 0", "h": "< 0"}
    slopes = [state.derivatives("c") for state in states[1.0]]
    rows = [(f"d {name} / dc", sign, *(slope[name] for slope in slopes)) for name, sign in signs.items()]
    table("Comparative statics at c = 1", ["", "paper", *SYSTEMS], rows)

    figure, axes = plt.subplots(2, 4, figsize=(13, 6), layout="constrained")
    for ax, name in zip(axes[0], ("v", "lambda_v"), strict=False):
        for colour, (c, both) in enumerate(states.items()):
            for state, system, style in zip(both, SYSTEMS, ("--", "-"), strict=True):
                ax.plot(state.profiles["x"], state.profiles[name], f"C{colour}{style}", label=f"c = {c:g}, {system}")
        ax.set(xlabel="x", ylabel=name)
    for ax, name in zip([*axes[0, 2:], *axes[1]], ("k", "h", "v.left", "lambda_v.left", "profit"), strict=False):
        for (system, branch), style in zip(branches.items(), ("k--", "k-"), strict=True):
            ax.plot(branch["c"], branch[name], style, label=system)
        ax.set(xlabel="c", ylabel=name)
    axes[0, 2].legend()
    axes[1, 3].axis("off")
    axes[1, 3].legend(*axes[0, 0].get_legend_handles_labels(), loc="center", title="profiles")
    save(figure, "coastal_linear.png")


if __name__ == "__main__":
    main()
