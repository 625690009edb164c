"""What a current does at the ends of an interval, and when that poses a problem with one solution."""

import numpy as np

from contfish.model.specification import Specification
from contfish.model.tree import Call, Expression, Name, Number, names


def outward(velocity: Expression, end: str) -> Expression:
    return velocity if end == "right" else Call("neg", (velocity,))


def carried_out(name: str, velocity: Expression, end: str) -> Expression:
    """The inflow at an outflow boundary. A current that points inward brings nothing in."""
    return Call("neg", (Call("*", (Call("max", (outward(velocity, end), Number(0))), Name(name))),))


def carried_in(value: Expression, velocity: Expression, end: str) -> Expression:
    """The inflow that holds a state with no diffusion at this value."""
    return Call("neg", (Call("*", (outward(velocity, end), value)),))


def speeds_at_bare_ends(spec: Specification, velocity: np.ndarray, diffusion: np.ndarray) -> dict[str, float]:
    """The outward speed at each end that has no diffusion, from samples that run from end to end."""
    velocity = np.where(np.abs(velocity) > 1e-12 * np.abs(velocity).max(), velocity, 0.0)
    ends = () if spec.periodic else (("left", 0, -1), ("right", -1, 1))
    return {end: normal * velocity[i] for end, i, normal in ends if diffusion[i] == 0}


def faults(spec: Specification, name: str, velocity: np.ndarray, diffusion: np.ndarray) -> list[tuple[str, str]]:
    """Each key of a state that is at fault, and why."""
    speeds = speeds_at_bare_ends(spec, velocity, diffusion)
    return [fault for end, speed in speeds.items() if (fault := _fault(spec, name, end, speed))]


def _fault(spec: Specification, name: str, end: str, speed: float) -> tuple[str, str] | None:
    state = spec.states[name]
    if speed > 0 and end not in state.outflow:
        return "velocity", (
            f"the current runs into the {end} end, where '{name}' does not diffuse and would pile up. "
            f'Let it leave with outflow = ["{end}"], and give no other condition there.'
        )
    held = end in state.fixed or end in state.inlets
    if speed >= 0 and (held or end in state.fluxes):
        return "fixed" if held else "flux", f"at the {end} end it needs diffusion, or a current that enters there."
    if not spec.objective:
        return None
    if end in state.fixed or end in state.costate_sources:
        return "diffusion", f"it is 0 at the {end} end, which changes the costate's condition. Leave it out for none."
    terms = [other.fluxes.get(end) for other in spec.states.values()]
    if speed < 0 and any(name in names(term) for term in (*terms, spec.objective.profits.get(end)) if term):
        return "velocity", (
            f"a flux or a profit that depends on '{name}' at the {end} end, where it enters without diffusion, is "
            "not supported yet. Write it in terms of the inflow."
        )
    return None
