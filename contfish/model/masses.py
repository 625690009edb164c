"""Divide each state's equation by its mass, so that the solvers meet only masses of 1 and of 0.

A costate then stays the derivative of the value by its state.
"""

from collections.abc import Mapping
from dataclasses import replace

from contfish.model.expressions.evaluation import evaluate
from contfish.model.expressions.tree import Call, Expression
from contfish.model.parameters import resolve
from contfish.model.specification import Specification, State


def per_unit_mass(spec: Specification) -> Specification:
    """The same model, in which only the states with a mass of 0 at its parameters still have a `mass`."""
    parameters = resolve(spec, {})
    heavy = {name: s for name, s in spec.states.items() if s.mass and evaluate(s.mass, parameters) != 0}
    return replace(spec, states={**spec.states, **{name: _divided(s) for name, s in heavy.items()}}) if heavy else spec


def _divided(state: State) -> State:
    def over(term: Expression) -> Expression:
        assert state.mass is not None
        if isinstance(term, Call) and term.function == "axes":
            return Call("axes", tuple(map(over, term.arguments)))
        return Call("/", (term, state.mass))

    def each(terms: Mapping[str, Expression]) -> dict[str, Expression]:
        return {key: over(term) for key, term in terms.items()}

    return replace(
        state,
        mass=None,
        sources=each(state.sources),
        fluxes=each(state.fluxes),
        cross=each(state.cross),
        diffusion=state.diffusion and over(state.diffusion),
        velocity=state.velocity and over(state.velocity),
        noise=state.noise and over(state.noise),
    )
