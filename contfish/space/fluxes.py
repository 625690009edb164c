"""Fluxes that depend on the solution: diffusion that varies with the states, cross-diffusion and taxis.

Along each axis, state i has the flux qᵢ = −Σⱼ Aᵢⱼ(v) ∂vⱼ and gains ∫ qᵢ ∂φ. The Hamiltonian thus gains ∫ Σᵢ ∂λᵢ qᵢ, and
the costates lose its derivative by the states, by the same quadrature: the exact discrete adjoint.

That is the Hamiltonian of a model whose states are v and ∂v, the latter with the rates q and the costates ∂λ. So its
ordinary kernel gives all terms and their derivatives.
"""

import numpy as np

from contfish.kernels import pointwise
from contfish.kernels.kernel import kernel_for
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
        self._states, self._width = len(spec.states), len(spec.unknowns)
        self._kernels = [kernel_for(_along(spec, axis)) for axis in range(spec.dimension)]

    def terms(self, z: np.ndarray, slopes: np.ndarray, parameters: np.ndarray, order: int) -> np.ndarray:
        """What multiplies each test function, as points × orders × fields.

        At order 1 it is differentiated by the solution, which adds two more such axes. `z` is the input of the
        model's own kernel, and `slopes` are points × axes × fields.
        """
        n, m, count = self._states, self._width, len(z)
        terms = np.zeros((count, *(1 + len(self._kernels), m) * (1 + order)))
        inputs = np.empty((count, m + z.shape[1]))
        inputs[:, 2 * m :] = z[:, m:]
        # The kernel has values and slopes of the states, and then those of the costates.
        values = np.arange(m) + np.arange(m) // n * n
        columns = values, values + n
        inputs[:, values] = z[:, :m]
        for axis, kernel in enumerate(self._kernels):
            inputs[:, values + n] = slopes[:, axis]
            sources, blocks = pointwise.dynamics(kernel, 0, inputs, parameters, 2 * m)
            for test, rows in zip((0, 1 + axis), columns, strict=True):
                if not order:
                    terms[:, test] += sources[:, rows]
                for trial, own in zip((0, 1 + axis), columns, strict=True) if order else ():
                    terms[:, test, :, trial] += blocks[:, rows[:, None], own]
        return terms


def _along(spec: Specification, axis: int) -> Specification:
    states = {name: State({DOMAIN: ZERO}, uniform=state.uniform) for name, state in spec.states.items()}
    for name in spec.states:
        flux: Expression = ZERO
        for other, mobility in mobilities(spec, name, axis).items():
            flux = call("-", flux, call("*", mobility, Name(f"<slope of {other}>")))
        states[f"<slope of {name}>"] = State({DOMAIN: flux})
    objective = Objective(ZERO, {}) if spec.objective else None
    return Specification(
        spec.source, spec.parameters, states, fields=spec.fields, domain=spec.domain, objective=objective
    )
