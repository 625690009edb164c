"""Fluxes that depend on the solution: diffusion that varies with the states, cross-diffusion and taxis.

Along each axis, state i has the flux qᵢ = −Σⱼ Aᵢⱼ(v) ∂vⱼ and gains ∫ qᵢ ∂φ. The Hamiltonian thus gains ∫ Σᵢ ∂λᵢ qᵢ, and
the costates lose its derivative by the states, by the same quadrature: the exact discrete adjoint.

That is the Hamiltonian of a model whose states are v and ∂v, the latter with the rates q and the costates ∂λ. So its
ordinary kernel gives all terms and their derivatives.
"""

import numpy as np

from contfish.kernels import pointwise
from contfish.kernels.kernel import kernel_for
from contfish.model import layout
from contfish.model.expressions.rewriting import ZERO, call
from contfish.model.expressions.tree import Expression, Name, names
from contfish.model.specification import DOMAIN, Objective, Specification, State, by_axis


def linear_diffusion(spec: Specification, state: State) -> Expression | None:
    """A state's diffusion, unless that depends on the states."""
    return None if state.diffusion and names(state.diffusion) & {*spec.states} else state.diffusion


def mobilities(spec: Specification, name: str, axis: int) -> dict[str, Expression]:
    """A state's row of A along an axis, without its linear diffusion."""
    state = spec.states[name]
    if state.diffusion and not linear_diffusion(spec, state):
        return {name: by_axis(state.diffusion, spec.dimension)[axis], **state.cross}
    return dict(state.cross)


class Fluxes:
    """Terms are indexed by *orders*: 0 for a function's value, and then one for its slope along each axis."""

    def __init__(self, spec: Specification) -> None:
        rows = [(name, mobilities(spec, name, axis)) for name in spec.states for axis in range(spec.dimension)]
        used = {each for name, row in rows for other, a in row.items() for each in (name, other, *names(a))}
        involved = [name for name in spec.states if name in used]
        self._kernels = [kernel_for(_along(spec, involved, axis)) for axis in range(spec.dimension)]
        self._width, self._places = len(spec.unknowns), len(layout.place_names(spec)) - bool(spec.totals)
        # A kernel has the values and then the slopes of the states that are involved, and the same of their costates.
        own = np.flatnonzero(np.resize([name in used for name in spec.states], self._width)).reshape(-1, len(involved))
        self._fields = np.hstack([own, own]).ravel()
        self._is_slope = np.resize(np.repeat([False, True], len(involved)), len(self._fields))

    def terms(self, z: np.ndarray, slopes: np.ndarray, parameters: np.ndarray, order: int) -> np.ndarray:
        """What multiplies each test function, as points × orders × fields.

        At order 1 it is differentiated by the solution, which adds two more such axes. `z` is the input of the
        model's own kernel, and `slopes` are points × axes × fields.
        """
        m, fields, is_slope = self._width, self._fields, self._is_slope
        terms = np.zeros((*(1 + len(self._kernels), m) * (1 + order), len(z)))  # most of them stay 0
        inputs = z.take(np.append(fields, m + np.arange(self._places)), axis=1)
        for axis, kernel in enumerate(self._kernels):
            inputs[:, np.flatnonzero(is_slope)] = slopes[:, axis, fields[is_slope]]
            found = pointwise.dynamics(kernel, 0, inputs, parameters, len(fields))[order]
            places = list(zip((is_slope * (1 + axis)).tolist(), fields.tolist(), strict=True))
            for entry in np.argwhere(found.any(axis=0)).tolist():
                terms[sum((places[i] for i in entry), ())] += np.moveaxis(found, 0, -1)[tuple(entry)]
        return np.moveaxis(terms, -1, 0)


def _along(spec: Specification, involved: list[str], axis: int) -> Specification:
    states = {name: State({DOMAIN: ZERO}) for name in involved}
    for name in involved:
        flux: Expression = ZERO
        for other, mobility in mobilities(spec, name, axis).items():
            flux = call("-", flux, call("*", mobility, Name(f"<slope of {other}>")))
        states[f"<slope of {name}>"] = State({DOMAIN: flux})
    objective = Objective(ZERO, {}) if spec.objective else None
    return Specification(
        spec.source, spec.parameters, states, fields=spec.fields, domain=spec.domain, objective=objective
    )
