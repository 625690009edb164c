"""What a current does at the boundary, and when that poses a problem with one solution."""

from collections.abc import Mapping
from functools import reduce

import numpy as np

from contfish.model.expressions.tree import Call, Expression, Name, Number, names
from contfish.model.layout import NORMAL
from contfish.model.specification import Specification


def outward(velocity: Expression, end: str) -> Expression:
    if isinstance(velocity, Call) and velocity.function == "axes":
        terms = (Call("*", (a, Name(n))) for a, n in zip(velocity.arguments, NORMAL, strict=False))
        return reduce(lambda a, b: Call("+", (a, b)), terms)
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


def speeds_at_bare_sites(
    masks: Mapping[str, np.ndarray], normals: np.ndarray, velocity: np.ndarray, diffusion: np.ndarray
) -> dict[str, float]:
    """The outward speed at each site of a region across which nothing diffuses: the greatest, or else the least."""
    speeds, bare = (velocity * normals).sum(axis=1), (diffusion * normals**2).sum(axis=1) <= 1e-24 * diffusion.max()
    speeds = np.where(np.abs(speeds) > 1e-9 * np.abs(velocity).max(), speeds, 0.0)
    each = {site: speeds[mask & bare] for site, mask in masks.items() if (mask & bare).any()}
    return {site: found.max() if found.max() > 0 else found.min() for site, found in each.items()}


def faults(spec: Specification, name: str, speeds: Mapping[str, float]) -> list[tuple[str, str]]:
    """Each key of a state that is at fault, and why, given the speeds where it does not diffuse."""
    return [fault for site, speed in speeds.items() if (fault := _fault(spec, name, site, speed))]


def _fault(spec: Specification, name: str, site: str, speed: float) -> tuple[str, str] | None:
    assert spec.domain is not None
    state, there = spec.states[name], spec.domain.spelled(site)
    if speed > 0 and site not in state.outflow:
        return "velocity", (
            f"the current runs into {there}, where '{name}' does not diffuse and would pile up. "
            f'Let it leave with outflow = ["{site.partition("+")[0]}"], and give no other condition there.'
        )
    held = site in state.fixed or site in state.inlets
    if speed >= 0 and (held or site in state.fluxes):
        return "fixed" if held else "flux", f"at {there} it needs diffusion, or a current that enters there."
    if not spec.objective:
        return None
    if site in state.fixed or site in state.costate_sources:
        advice = "Write the number 0 for none." if spec.region else "Leave it out for none."
        return "diffusion", f"it is 0 at {there}, which changes the costate's condition. {advice}"
    terms = [other.fluxes.get(site) for other in spec.states.values()]
    if speed < 0 and any(name in names(term) for term in (*terms, spec.objective.profits.get(site)) if term):
        return "velocity", (
            f"a flux or a profit that depends on '{name}' at {there}, where it enters without diffusion, is "
            "not supported yet. Write it in terms of the inflow."
        )
    return None
