"""Logistic growth, from Grass, Uecker and Upmann (2019): the paths from a full and from a depleted stock."""

from matplotlib import pyplot as plt
from reporting import fresh, save, table

import contfish as cf

SYSTEMS = {"published": "coastal_logistic_published", "derived": "coastal_logistic"}
PAPER = {1.0: "falls", 0.1: "rises"}  # of the effort; the paper draws these paths, and prints no number for them


def main() -> None:
    file = fresh("coastal_logistic.h5")
    states = [cf.steady_states(cf.load(name), file=file)[0] for name in SYSTEMS.values()]
    paths = {start: [cf.canonical_path(state, {"v": start}, file=file) for state in states] for start in PAPER}

    rows = [(name, "", *(state[name] for state in states)) for name in ("v.left", "lambda_v.left", "value")]
    for start, both in paths.items():
        rows.append((f"J from {start:g}", "", *(path.value for path in both)))
        trends = ("falls" if path["k"][-1] < path["k"][0] else "rises" for path in both)
        rows.append((f"effort from {start:g}", PAPER[start], *trends))
    table("Logistic growth", ["", "paper", *SYSTEMS], rows)

    figure, axes = plt.subplots(2, 3, figsize=(12, 6), layout="constrained")
    for row, (start, both) in zip(axes, paths.items(), strict=True):
        for ax, name in zip(row, ("k", "profit"), strict=False):
            for path, system, style in zip(both, SYSTEMS, ("--", "-"), strict=True):
                ax.plot(path.t, path[name], style, label=system)
            ax.set(xlabel="t", ylabel=name, xlim=(-5, 400), title=f"from v = {start:g}")
        derived = both[1]
        colours = row[2].pcolormesh(derived.t, derived.profiles["x"], derived.profiles["v"].T, shading="gouraud")
        row[2].set(xlabel="t", ylabel="x", xlim=(0, 400), title="derived")
        figure.colorbar(colours, label="v")
    axes[0, 0].legend()
    save(figure, "coastal_logistic.png")


if __name__ == "__main__":
    main()
