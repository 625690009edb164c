"""Which of its bounds a control rests on."""

from collections.abc import Sequence

import numpy as np

from contfish.kernels import pointwise
from contfish.model import layout
from contfish.model.expressions.evaluation import evaluate
from contfish.space.discretization import Galerkin


def regimes_at(galerkin: Galerkin, site: str, z: np.ndarray, controls: Sequence[str]) -> np.ndarray:
    """Controls × kernel inputs: −1 on the min, 1 on the max, else 0. A law gives exactly the bound that it rests on."""
    k, *bounds = within_bounds(galerkin, site, z, controls)
    low, high = np.isclose(k, bounds, rtol=1e-14, atol=0)
    return np.where(low, -1, high.astype(int))


def within_bounds(galerkin: Galerkin, site: str, z: np.ndarray, controls: Sequence[str]) -> np.ndarray:
    """The controls, their minima and their maxima, each as controls × kernel inputs. A missing bound is NaN."""
    spec = galerkin.space.spec
    names = layout.outputs(spec, site)
    outputs = pointwise.outputs(galerkin.space.kernel, spec.sites.index(site), z, galerkin.vector, len(names))
    inputs = zip((*spec.unknowns, *layout.place_names(spec)), z.T, strict=True)
    known = {**galerkin.parameters, **{name: column for name, column in inputs if name}}
    k, bounds = outputs.T[[names.index(name) for name in controls]], np.full((2, len(controls), len(z)), np.nan)
    for i, name in enumerate(controls):
        for side, bound in enumerate((spec.controls[name].min, spec.controls[name].max)):
            bounds[side, i] = evaluate(bound, known) if bound else np.nan
    return np.array([k, *bounds])
