"""Bistable growth, from Grass, Uecker and Upmann (2019): branches in ρ, four steady states, and paths to them.

The published system is taken at ρ = 0.08, where the paper's numbers hold, and the derived one at ρ = 0.06.
"""

import numpy as np
from matplotlib import pyplot as plt
from reporting import fresh, save, table

import contfish as cf

SYSTEMS = {"published": "coastal_bistable_published", "derived": "coastal_bistable"}
KINKED = "min(0.2 + x/10, 1)"
PAPER_FOLDS = ("0.11", "0.051")
PAPER_STATES = {"upper": "15.04", "middle": "", "lower": "7.11", "depleted": ""}
PAPER_PATHS = {
    ("middle", "upper"): "8.83",
    ("middle", "lower"): "9.76",
    ("middle", "depleted"): "none",
    (KINKED, "upper"): "",
    (KINKED, "lower"): "8.95",
    ("0.4", "depleted"): "",
    ("0.51", "depleted"): "7.405",
    ("0.51", "upper"): "7.316 (that of 0.53)",
    ("0.51", "lower"): "none",
    ("1", "upper"): "",
    ("1", "lower"): "",
    ("upper", "lower"): "",
}


class Study:
    def __init__(self, name: str, file: str) -> None:
        model = cf.load(name)
        found = cf.steady_states(model, file=file)
        depleted = min(found, key=lambda state: state["v"])
        self.branches = [cf.trace(state, "rho", (0.001, 0.2), file=file) for state in (found[0], depleted)]
        on_the_s = self.branches[0].at(rho=model.parameters["rho"])
        self.states = dict(zip(PAPER_STATES, [*on_the_s, depleted], strict=True))
        self.paths = {
            (start, target): cf.canonical_path(self.states[target], self.states.get(start, {"v": start}), file=file)
            for start, target in PAPER_PATHS
        }


def compare(studies: list[Study]) -> None:
    headings = ["", "paper", *SYSTEMS]
    folds = [[fold["rho"] for fold in study.branches[0].folds] for study in studies]
    hopfs = [", ".join(f"{point['rho']:.8g}" for point in study.branches[0].hopf_points) or "none" for study in studies]
    table("Events in rho", headings, [*zip(("fold", "fold"), PAPER_FOLDS, *folds, strict=True), ("Hopf", "", *hopfs)])
    rows = [
        (f"{state}: {name}", value if name == "value" else "", *(study.states[state][name] for study in studies))
        for state, value in PAPER_STATES.items()
        for name in ("v.left", "lambda_v.left", "defect", "value")
    ]
    table("Steady states", headings, rows)
    rows = [(" to ".join(ends), paper, *(s.paths[ends].value for s in studies)) for ends, paper in PAPER_PATHS.items()]
    table("Values of paths", headings, rows)


def draw_branches(studies: list[Study]) -> None:
    figure, axes = plt.subplots(2, 3, figsize=(14, 8), layout="constrained")
    for row, study, system in zip(axes, studies, SYSTEMS, strict=True):
        for ax, name in zip(row, ("v.left", "profit"), strict=False):
            cf.Diagram(study.branches).plot(name, ax=ax)
            ax.set_title(system)
        for name, state in study.states.items():
            row[2].plot(state.profiles["x"], state.profiles["v"], "--" if state.defect else "-", label=name)
        row[2].set(xlabel="x", ylabel="v", title=f"{system}, ρ = {state['rho']:g}")
        row[2].legend()
    save(figure, "coastal_bistable_branches.png")


def draw_paths(study: Study, system: str) -> None:
    starts = ("middle", KINKED, "0.51", "1")
    figure, axes = plt.subplots(2, len(starts), figsize=(14, 6), layout="constrained", sharex=True)
    for (start, target), path in study.paths.items():
        if start in starts and path.reached:
            for ax, name in zip(axes[:, starts.index(start)], ("k", "v"), strict=True):
                t = np.union1d(path.t, np.linspace(0, 50, 51))  # a path that has arrived stays at its target
                course = np.interp(t, path.t, path[name])
                ax.plot(t, course, f"C{[*PAPER_STATES].index(target)}", label=f"to {target}: {path.value:.4f}")
                ax.set(xlim=(-1, 50), ylabel="effort k" if name == "k" else "mean stock")
    for (top, bottom), start in zip(axes.T, starts, strict=True):
        top.set(title=f"{system}, from {start}", ylim=(-0.02, 0.6))
        bottom.set_xlabel("t")
        top.legend()
    save(figure, f"coastal_bistable_paths_{system}.png")


def vanishing_threshold(depleted: cf.Point, file: str) -> None:
    """The depleted state as δ falls to exactly 0, where the stock is 0."""
    branch = cf.trace(depleted, "delta", (0, 0.05), file=file)
    figure, axes = plt.subplots(1, 4, figsize=(14, 3.5), layout="constrained")
    for delta in (0.05, 0.01, 0.0):
        (state,) = branch.at(delta=delta)
        path = cf.canonical_path(state, {"v": 0.4}, file=file)
        axes[0].plot(state.profiles["x"], state.profiles["v"], label=f"δ = {delta:g}")
        axes[1].plot(state.profiles["x"], state.profiles["lambda_v"])
        axes[3].plot(path.t, path["v"], label=f"J = {path.value:.4f}")
    axes[2].plot(branch["delta"], branch["lambda_v.left"], "k")
    labels = (("x", "v"), ("x", "λ"), ("δ", "λ at the shore"), ("t", "mean stock, from 0.4"))
    for ax, (x, y) in zip(axes, labels, strict=True):
        ax.set(xlabel=x, ylabel=y)
    axes[3].set_xlim(0, np.minimum(path.t[-1], 40))
    axes[0].legend()
    axes[3].legend()
    save(figure, "coastal_bistable_delta.png")


def main() -> None:
    file = str(fresh("coastal_bistable.h5"))
    studies = [Study(name, file) for name in SYSTEMS.values()]
    compare(studies)
    print()
    draw_branches(studies)
    for study, system in zip(studies, SYSTEMS, strict=True):
        draw_paths(study, system)
    vanishing_threshold(studies[1].states["depleted"], file)
    print(f"Stored everything in {file}")


if __name__ == "__main__":
    main()
