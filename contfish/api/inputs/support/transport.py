"""What may be asked of a model with totals, algebraic states or nonlinear transport."""

from contfish.model.expressions.tree import names
from contfish.model.specification import Specification, State
from contfish.singular.rewriting import linear_controls

_ON_A_GRID = ("hjb", "density", "reachable", "skiba", "portrait")
"""The verbs that take each state for an axis along which a start may lie anywhere."""

_AT_REST = ("steady_states", "trace", "curve", "check", "sweep")
_UNDER_A_POLICY = ("simulate", "tune", "sweep")
_AS_DEFINITION = "Solve its equation for it, and write that in [define]."


def refusal(spec: Specification, verb: str) -> str | None:
    massless = [name for name, state in spec.states.items() if state.mass]
    for name in massless:
        if name not in spec.totals and (cause := _of_algebraic(spec, name, verb)):
            return cause
    linear = {control for control, _ in linear_controls(spec)} if massless and verb not in _UNDER_A_POLICY else set()
    for name in massless:
        if steering := sorted(linear & _steering(spec, name)):
            place = "a total" if name in spec.totals else f"the equation of '{name}', which has mass = 0"
            cure = "Give it a convex cost." if spec.domain else _AS_DEFINITION
            return f"{verb} does not take a linear control that enters {place}, as '{steering[0]}' does. {cure}"
    return None


def _of_algebraic(spec: Specification, name: str, verb: str) -> str | None:
    states = spec.states
    if not (states[name].fixed or any(name in _levels_in(state) for state in states.values())):
        cure = f"Subtract mean({name}) from its rate, or fix it on a boundary." if spec.domain else "Remove it."
        return f"no rate or flux depends on the level of '{name}', so with mass = 0 nothing decides it. {cure}"
    if verb in _ON_A_GRID:
        return f"{verb} needs states that can start anywhere, but '{name}' has mass = 0. {_AS_DEFINITION}"
    if any(state.noise for state in states.values()):
        return f"noise does not go with a state that has mass = 0, as '{name}' has. {_AS_DEFINITION}"
    if verb in _AT_REST:
        return None
    objectives = [spec.objective, *(player.objective for player in spec.players.values())]
    if any(each and each.salvage and name in names(each.salvage) for each in objectives) and _steering(spec, name):
        return f"the salvage value depends on '{name}', and that on a control, which has no effect in a last instant."
    if all(state.mass for state in states.values()):
        return f"every state has mass = 0, so nothing moves, and {verb} has nothing to do. Use steady_states or trace."
    held = any(name in {*_levels_in(state), *state.cross} for state in states.values() if state.mass)
    if not (held or states[name].diffusion or states[name].velocity):
        return (
            f"{verb} solves the equations with mass = 0 for their states, but none of them holds '{name}': the "
            "system has an index above 1. Differentiate its equation in time, until it does."
        )
    return None


def _steering(spec: Specification, name: str, seen: frozenset[str] = frozenset()) -> set[str]:
    """The controls that move an algebraic state at once."""
    used = {*_levels_in(spec.states[name]), *spec.states[name].cross} - {name, *seen}
    others = (other for other in used & {*spec.states} if spec.states[other].mass)
    return (used & {*spec.controls}).union(*(_steering(spec, other, seen | {name}) for other in others))


def _levels_in(state: State) -> set[str]:
    """The names in a state's equation, but for those of which it takes only the gradient."""
    terms = (*state.sources.values(), *state.cross.values(), state.diffusion)
    return {name for term in terms if term for name in names(term)}
