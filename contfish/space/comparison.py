"""Compare the hand-written parts of a canonical system with the derived ones, at many states and costates."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from contfish.errors import InputError
from contfish.kernels import pointwise
from contfish.model import layout
from contfish.model.specification import DOMAIN, Specification
from contfish.space.discretization import Discretization, Galerkin
from contfish.space.maxima import probes


@dataclass(frozen=True)
class EquationMismatch:
    """A hand-written part of the canonical system that differs from the derived one."""

    place: str
    description: str
    factor: float | None = None
    """The hand-written part divided by the derived one, if that is a constant."""


def differences(space: Discretization) -> list[EquationMismatch]:
    """The hand-written parts of a model that differ from the derived ones.

    Each part is removed in turn, so a costate's equation is judged under the control law as it is written.
    """
    written, found = space.at({}), {}
    for place, site, name, spec in _without_each(space.spec):
        try:
            derived = Discretization(spec, space.mesh).at({})
        except InputError as error:
            found[place] = EquationMismatch(place, f"nothing can be derived to compare it with ({error})")
            continue
        z = probes(written, site)
        if difference := _compared(place, _part(written, site, name, z), _part(derived, site, name, z)):
            found[place] = difference
    return list(found.values())


def _without_each(spec: Specification) -> Iterator[tuple[str, str, str, Specification]]:
    for name, control in spec.controls.items():
        without = replace(spec, controls={**spec.controls, name: replace(control, law=None)})
        for site in control.sites if control.law else ():
            yield f"controls.{name}.law", site, name, without
    for name, state in spec.states.items():
        for site in state.costate_sources:
            rest = {other: source for other, source in state.costate_sources.items() if other != site}
            without = replace(spec, states={**spec.states, name: replace(state, costate_sources=rest)})
            yield f"costates.{name}." + ("rate" if site == DOMAIN else f"flux.{site}"), site, f"lambda_{name}", without


def _part(galerkin: Galerkin, site: str, name: str, z: np.ndarray) -> np.ndarray:
    """A control, or a costate's source."""
    spec, kernel = galerkin.space.spec, galerkin.space.kernel
    position, outputs = spec.sites.index(site), layout.outputs(spec, site)
    if name in outputs:
        return pointwise.outputs(kernel, position, z, galerkin.vector, len(outputs))[:, outputs.index(name)]
    return pointwise.dynamics(kernel, position, z, galerkin.vector, len(spec.unknowns))[0][:, spec.unknowns.index(name)]


@np.errstate(all="ignore")
def _compared(place: str, written: np.ndarray, derived: np.ndarray) -> EquationMismatch | None:
    if not np.isfinite(derived).any():
        return EquationMismatch(place, "the Hamiltonian is unbounded in the control, so there is no derived one")
    written, derived = written[np.isfinite(derived)], derived[np.isfinite(derived)]
    apart = ~np.isclose(written, derived, rtol=1e-7, atol=1e-12 * np.median(np.abs(derived)))
    # Where a written part has no value, nothing wrong is computed. Cancellation may spoil the odd probe.
    if (apart & np.isfinite(written)).mean() < 0.005 and np.isfinite(written).any():
        return None
    ratios = (written / derived)[apart & np.isfinite(written)]
    factor = float(np.median(ratios)) if len(ratios) else np.nan
    if np.isfinite(factor) and np.isclose(ratios, factor, rtol=1e-7, atol=0).mean() > 0.8:
        return EquationMismatch(place, f"it is {factor:.7g} times the derived one, at these parameters", factor)
    return EquationMismatch(
        place, f"it differs from the derived one at {apart.mean():.0%} of the points that were tried"
    )
