"""Predator and prey, from Grass, Uecker and Upmann (2019): steady states against each cost, and paths to them."""

from matplotlib import pyplot as plt
from reporting import fresh, save, table

import contfish as cf

SYSTEMS = {"published": "coastal_predator_prey_published", "derived": "coastal_predator_prey"}
STYLES = ("--", "-")
PANELS = (("profit",), ("v1.left", "v2.left"), ("lambda_v1.left", "lambda_v2.left"), ("k1", "k2"), ("h1", "h2"))
CASES = {"c1 = c2 = 0.1": ("c1", 0.1), "c1 = 10": ("c1", 10), "c2 = 10": ("c2", 10)}


def main() -> None:
    file = fresh("coastal_predator_prey.h5")
    starts = [cf.steady_states(cf.load(name), file=file)[0] for name in SYSTEMS.values()]
    branches = {cost: [cf.trace(start, cost, (0.1, 20), file=file) for start in starts] for cost in ("c1", "c2")}
    states = {case: [b.at(**{cost: value})[0] for b in branches[cost]] for case, (cost, value) in CASES.items()}
    paths = {case: [cf.canonical_path(state, file=file) for state in both] for case, both in states.items()}

    rows = []
    for case, both in states.items():
        paper = {"defect": "0", "lambda_v2.left": "< 0" if case == "c2 = 10" else ""}  # it prints no values
        for name in (*PANELS[1], *PANELS[2], "profit", "defect"):
            rows.append((f"{case}: {name}", paper.get(name, ""), *(state[name] for state in both)))
        rows.append((f"{case}: J from the unfished state", "", *(path.value for path in paths[case])))
    table("Predator and prey", ["", "paper", *SYSTEMS], rows)

    figure, axes = plt.subplots(2, len(PANELS), figsize=(16, 6), layout="constrained")
    for row, (cost, both) in zip(axes, branches.items(), strict=True):
        for ax, names in zip(row, PANELS, strict=True):
            for colour, name in enumerate(names):
                for branch, style in zip(both, STYLES, strict=True):
                    ax.plot(branch[cost], branch[name], f"C{colour}{style}", label=name if style == "-" else None)
            ax.set(xlabel=cost, xscale="log", yscale="log" if names[0] == "k1" else "linear")
            ax.legend(fontsize="small")
    figure.suptitle("solid: derived; dashed: published")
    save(figure, "coastal_predator_prey_branches.png")

    figure, axes = plt.subplots(len(CASES), 4, figsize=(15, 9), layout="constrained")
    for row, case in zip(axes, CASES, strict=True):
        for state, path, system, style in zip(states[case], paths[case], SYSTEMS, STYLES, strict=True):
            for j, species in enumerate(("prey", "predator"), 1):
                row[0].plot(
                    state.profiles["x"], state.profiles[f"v{j}"], f"C{j - 1}{style}", label=f"{species}, {system}"
                )
                row[1].plot(state.profiles["x"], state.profiles[f"lambda_v{j}"], f"C{j - 1}{style}")
                row[2].semilogx(path.t[1:], path[f"v{j}.left"][1:], f"C{j - 1}{style}")
                row[3].loglog(path.t[1:], path[f"k{j}"][1:], f"C{j - 1}{style}")
        for ax, (x, y) in zip(row, (("x", "v"), ("x", "λ"), ("t", "v at the shore"), ("t", "k")), strict=True):
            ax.set(xlabel=x, ylabel=y, title=case)
    axes[0, 0].legend()
    save(figure, "coastal_predator_prey_paths.png")


if __name__ == "__main__":
    main()
