"""Variable against constant effort for Pacific halibut, after Brites and Braumann (2017).

It prints the paper's Table 3 beside the values of the HJB equation, and draws its Figure 1 in runs/output/.
The printed profits are means of 1000 simulated paths, so they are uncertain by about 0.3%. The reference values
come from an independent solver on a grid in log X. Profits are in millions of dollars.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import contfish as cf

OUTPUT = Path(__file__).parent / "output"

# What each changes; the printed V*, V**, Vu* and Vu**; the reference V* and V**.
SCENARIOS = [
    ({}, (413.586, 400.313, 1129.130, 1073.867), (415.59, 396.922)),
    ({"x": "0.25 * K"}, (378.677, 362.817, 1092.856, 1030.569), (381.64, 360.165)),
    ({"x": "0.75 * K"}, (440.168, 422.449, 1157.066, 1098.360), (442.65, 419.258)),
    ({"Emax": "0.5 * r / q"}, (400.383, 400.313, 1092.263, 1073.867), (401.33, 396.922)),
    ({"Emax": "0.9 * r / q"}, (415.555, 400.313, 1139.690, 1073.867), (418.76, 396.922)),
    ({"delta": 0}, (1130.837, 1081.011, 1130.837, 1073.867), (1137.15, 1076.398)),
    ({"delta": 0.1}, (226.805, 219.400, 1113.768, 1073.867), (227.15, 215.714)),
    ({"r": 0.1}, (62.853, 46.925, 148.820, 122.197), (62.25, 46.117)),
    ({"r": 0.4}, (233.516, 218.961, 628.749, 582.937), (233.65, 216.777)),
    ({"sigma": 0.1}, (418.497, 416.128, 1138.575, 1120.752), (419.91, 411.969)),
    ({"sigma": 0.4}, (379.404, 337.350, 1026.306, 887.617), (388.68, 340.098)),
    ({"T": 10}, (187.693, 173.281, 238.555, 218.376), (187.39, 171.771)),
    ({"T": 25}, (326.509, 311.682, 574.000, 539.991), (326.64, 309.200)),
    ({"p": 1.1925}, (310.182, 300.229, 846.828, 805.385), (311.68, 297.686)),
    ({"p": 1.9875}, (516.990, 500.397, 1411.431, 1342.348), (519.50, 496.158)),
    ({"c1": 72e-6}, (413.586, 400.313, 1129.130, 1073.867), (415.59, 396.922)),
    ({"c1": 120e-6}, (413.586, 400.313, 1129.130, 1073.866), (415.59, 396.922)),
    ({"c2": 0.75e-7}, (413.593, 400.319, 1129.149, 1073.881), (415.60, 396.928)),
    ({"c2": 1.25e-7}, (413.579, 400.307, 1129.111, 1073.852), (415.58, 396.916)),
]


def policies(model):
    """The best feedback policy, and the best sustainable constant effort."""
    return cf.hjb(model), cf.hjb(model, control={"E": cf.density(model).values["E"]})


def columns(variable, constant):
    return variable, constant, 100 * (constant / variable - 1)


def table():
    headings = "".join(f"{name:>20}" for name in ("V*", "V**", "loss in %", "Vu*", "Vu**", "loss in %"))
    print(f"{'printed / computed':<24}{headings}{'from reference':>16}")
    worst = 0.0
    for number, (changes, printed, reference) in enumerate(SCENARIOS):
        both = policies(cf.load("halibut", **changes))
        values, totals = [each.value / 1e6 for each in both], [each.undiscounted / 1e6 for each in both]
        pairs = zip(columns(*printed[:2]) + columns(*printed[2:]), columns(*values) + columns(*totals), strict=True)
        cells = "".join(f"{f'{theirs:.2f} / {ours:.2f}':>20}" for theirs, ours in pairs)
        difference = np.abs(np.divide(values, reference) - 1).max()
        worst = max(worst, difference)
        name = " ".join(f"{parameter} = {value}" for parameter, value in changes.items())
        print(f"{f'S{number} {name}':<24}{cells}{difference:>16.0e}", flush=True)
    print(f"The greatest relative difference from the reference is {worst:.0e}.")


def figure():
    model = cf.load("halibut")
    picture = Figure(figsize=(9, 8), layout="constrained")
    axes = picture.subplots(3, 2, sharex=True, sharey="row")
    for column, title, policy in zip(axes.T, ("Variable effort", "Constant effort"), policies(model), strict=True):
        paths = cf.simulate(model, policy=policy, paths=1000, seed=1)
        print(f"{title}: 1000 paths give {paths.value / 1e6:.1f} ± {paths.standard_error / 1e6:.1f}")
        column[0].set_title(title)
        for ax, name in zip(column, ("X", "E", "profit"), strict=True):
            ax.plot(paths.t, paths[f"{name}.sample"], linewidth=0.7, label="one path")
            ax.plot(paths.t, paths[name], color="black", label="mean of 1000 paths")
    for ax, label in zip(axes[:, 0], ("stock (kg)", "effort (SFU)", "profit (dollars a year)"), strict=True):
        ax.set_ylabel(label)
    picture.supxlabel("years")
    axes[0, 0].legend()
    OUTPUT.mkdir(exist_ok=True)
    picture.savefig(OUTPUT / "halibut.png", dpi=150)


if __name__ == "__main__":
    table()
    figure()
