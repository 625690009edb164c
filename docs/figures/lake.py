"""Redraw the README's figure."""

from pathlib import Path

from matplotlib.figure import Figure

import contfish as cf

model = cf.load("shallow_lake")
figure = Figure(figsize=(9, 3.3), layout="constrained")
left, right = figure.subplots(1, 2, sharey=True)
cf.trace(model, "b", (0.5, 0.8), all=True).plot(ax=left)
left.set_title("Canonical steady states")
for path, colour in zip(cf.optimal_path(model, {"P": 0.8}).candidates, ("#0072B2", "#D55E00"), strict=True):
    right.plot(path.t, path["P"], color=colour, label=f"to P = {path.target['P']:.3f}: value {path.value:.3f}")
right.set(title="Paths from P = 0.8, at b = 0.65", xlabel="$t$", xlim=(0, 25))
right.legend(frameon=False, fontsize="small")
figure.savefig(Path(__file__).with_suffix(".png"), dpi=100)
