"""The shallow lake's best policies in the plane of its rate of loss and the weight of the damage.

A Skiba point is born or dies where an orbit of the canonical system joins the clean saddle and the muddy one (Wagener
2003). So two heteroclinic curves bound the region in which the best target depends on the start.
"""

import numpy as np
from matplotlib import pyplot as plt
from reporting import fresh, save, table

import contfish as cf

RANGES = {"gamma": (0.25, 1.2), "b": (0.45, 0.8)}
SLICE = 0.55  # the value of b at which the curves are sought, and checked
BESIDE = 0.03  # the checks lie this far to either side, relative


def rising(curve: cf.Branch) -> tuple[np.ndarray, np.ndarray]:
    order = np.argsort(curve["b"])
    return curve["b"][order], curve["gamma"][order]


def check(curve: cf.Branch) -> list[tuple[str, float, float, float, str]]:
    """To either side of the curve, the best path from the saddle that the orbit leaves: does it stay there?"""
    (orbit,) = curve.events
    rows = []
    for gamma in orbit["gamma"] * np.array([1 - BESIDE, 1 + BESIDE]):
        best = cf.optimal_path(cf.load("shallow_lake", b=SLICE, gamma=gamma), {"P": orbit["P"]})
        stays = abs(best.target["P"] - orbit["P"]) < abs(best.target["P"] - orbit["P.end"])
        rows.append((f"{orbit['gamma']:.7f}", gamma, orbit["P"], best.target["P"], "stays" if stays else "leaves"))
    return rows


def main() -> None:
    file = fresh("lake_policies.h5")
    curves = cf.curve(cf.load("shallow_lake", b=SLICE), "heteroclinic", RANGES, at={"b": SLICE}, file=file)
    to_muddy, to_clean = sorted(curves, key=lambda curve: curve[0]["P"] - curve[0]["P.end"])
    (folds,) = cf.curve(cf.load("shallow_lake", b=0.7), "fold", RANGES, file=file)

    tips = [max(curve, key=lambda point: point["b"]) for curve in (to_muddy, to_clean)]
    named = zip(
        ("clean to muddy ends on a fold", "muddy to clean ends on a fold", "cusp"), [*tips, *folds.events], strict=True
    )
    table("Special points", ["", "b", "gamma"], [(name, point["b"], point["gamma"]) for name, point in named])
    headings = ["gamma of the curve", "gamma", "start", "best target", ""]
    table(f"Best paths beside the curves at b = {SLICE:g}", headings, check(to_muddy) + check(to_clean))

    figure, (ax, phase) = plt.subplots(1, 2, figsize=(11, 4.6), layout="constrained", width_ratios=(3, 2))
    b = np.linspace(RANGES["b"][0], tips[1]["b"], 600)
    (bottom, top), (lower, upper) = RANGES["gamma"], (np.interp(b, *rising(curve)) for curve in (to_muddy, to_clean))
    regions = [
        (bottom, lower, "#FBE8D6", (0.585, 0.31), "muddy from every start"),
        (lower, upper, "#E2E0F2", (0.495, 0.6), "it depends\non the start"),
        (upper, top, "#DCEAF5", (0.66, 0.95), "clean from every start"),
    ]
    for low, high, tint, place, text in regions:
        ax.fill_between(b, low, high, color=tint, lw=0)
        ax.text(*place, text, ha="center")
    ax.plot(folds["b"], folds["gamma"], "k--", lw=1, label="folds: three steady states between them")
    for curve, colour, name in ((to_muddy, "#D55E00", "clean to muddy"), (to_clean, "#0072B2", "muddy to clean")):
        ax.plot(curve["b"], curve["gamma"], color=colour, label=f"heteroclinic, {name}")
        (orbit,) = curve.events
        phase.plot(orbit.profiles["P"], orbit.profiles["k"], color=colour, label=f"$\\gamma$ = {orbit['gamma']:.4f}")
        phase.plot([orbit["P"], orbit["P.end"]], [orbit["k"], orbit["k.end"]], "o", color=colour)
    ax.set(xlim=RANGES["b"], ylim=RANGES["gamma"], xlabel="$b$", ylabel=r"$\gamma$", title="The best target")
    ax.legend(loc="upper right", fontsize="small")
    phase.set(xlabel="$P$", ylabel="$k$", title=f"The two connections at $b$ = {SLICE:g}")
    phase.legend()
    save(figure, "lake_policies.png")


if __name__ == "__main__":
    main()
