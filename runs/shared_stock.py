"""Two countries on one coastal stock: what competition costs, and which landing taxes remove the loss."""

import numpy as np
from matplotlib import pyplot as plt
from reporting import fresh, save, table

import contfish as cf

TAXES, EFFORTS = ("tax1", "tax2"), ("k1", "k2")
WIDTHS = (5.0, 10.0, 20.0)


def rent(state: cf.Point) -> float:
    """The value of a steady state to both countries and their treasuries."""
    return state.value + (state["tax1"] * state["h1"] + state["tax2"] * state["h2"]) / state["rho"]


def taxed(model: cf.Model, joint: cf.Point) -> cf.Point:
    """The equilibrium under the taxes at which each country chooses its cooperative effort, by Newton's method."""
    state = cf.steady_states(model)[0]
    for _ in range(8):
        missed = np.array([state[k] - joint[k] for k in EFFORTS])
        if np.abs(missed).max() < 1e-9 * joint["k1"]:
            break
        slopes = np.array([[state.derivatives(tax)[k] for tax in TAXES] for k in EFFORTS])
        taxes = [state[tax] for tax in TAXES] - np.linalg.solve(slopes, missed)
        state = cf.steady_states(model.with_parameters(dict(zip(TAXES, taxes.tolist(), strict=True))))[0]
    return state


def main() -> None:
    file, model = fresh("shared_stock.h5"), cf.load("coastal_two_shores")
    apart, together = (cf.trace(model, "l", (2, 30), cooperative=flag, file=file) for flag in (False, True))
    rows = []
    for width in WIDTHS:
        nash, joint = apart.at(l=width)[0], together.at(l=width)[0]
        cured = taxed(model.with_parameters({"l": width}), joint)
        losses = [1 - rent(state) / joint.value for state in (nash, cured)]
        rows.append(
            (f"{width:g}", nash["v"], joint["v"], nash.value, joint.value, *losses, *map(cured.__getitem__, TAXES))
        )
    headings = ["width", "v, Nash", "v, joint", "value, Nash", "value, joint", "loss", "loss, taxed", *TAXES]
    table("Steady states", headings, rows)
    least = [(label, branch["l"].min()) for label, branch in (("Nash", apart), ("joint", together))]
    table("The width below which the stock is fished out", ["", "l"], least)

    fleets = [cf.optimal_path(cf.load("two_fleets"), cooperative=flag, file=file) for flag in (False, True)]
    rows = [(name, *(path.players[name] for path in fleets)) for name in fleets[0].players]
    table(
        "Two fleets, over a finite horizon", ["", "Nash", "joint"], [*rows, ("both", *(path.value for path in fleets))]
    )

    figure, axes = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
    for branch, path, label in zip((apart, together), fleets, ("Nash", "cooperative"), strict=True):
        axes[0].plot(branch["l"], branch["v"], label=label)
        axes[1].plot(branch["l"], branch["profit"])
        axes[2].plot(path["t"], path["x"])
    for ax, (x, y) in zip(
        axes, [("width", "mean stock"), ("width", "profit"), ("t", "stock of two fleets")], strict=True
    ):
        ax.set(xlabel=x, ylabel=y)
    axes[0].legend()
    save(figure, "shared_stock.png")


if __name__ == "__main__":
    main()
