"""Weierstrass's condition: along a best path, each control gives the Hamiltonian its greatest value.

Where H has a jump or a convex part in a control, it may have two peaks. A law can then miss the higher one, and a
policy may gain by pulsing between the two.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from contfish.canonical.agents import agents, owner
from contfish.model import layout
from contfish.model.expressions.evaluation import evaluate
from contfish.model.expressions.rewriting import ZERO
from contfish.model.expressions.tree import names
from contfish.model.specification import Control, Specification
from contfish.model.switching import On, switches
from contfish.space.discretization import Galerkin
from contfish.space.outputs.columns import Outputs

Columns = Mapping[str, np.ndarray | float]

_FRACTIONS = np.concatenate([[0.0], np.geomspace(1e-8, 1e-2, 13), np.linspace(0.02, 1, 50)])
_DECADES, _NEARBY = np.geomspace(1e-12, 1e15, 55), np.geomspace(1e-2, 1e2, 41)
_TIMES, _PLACES = 80, 24  # at which H is looked at


@dataclass(frozen=True)
class Valley:
    """A control in which H has two peaks, somewhere along a path."""

    control: str
    peaks: frozenset[str]
    """Where they lie: at the `min`, at the `max`, or both in the `interior`."""
    shortfall: float
    """The discounted integral of what the path's control leaves H short of its greatest value."""
    cause: str
    """What H is like, in words."""


@np.errstate(all="ignore")
def valleys(galerkin: Galerkin, rows: np.ndarray, times: np.ndarray) -> list[Valley]:
    """Along the path with these states and costates, for each control while the others are held."""
    every = slice(None, None, 1 + len(times) // _TIMES)
    times, nodal = times[every], galerkin.nodal(rows[every], times[every])
    spans = np.gradient(times) * galerkin.discount_factor(times) if len(times) > 1 else np.zeros(1)
    return [valley for site in galerkin.space.sites for valley in _at_site(galerkin, site, nodal, times, spans)]


def hamiltonian(spec: Specification, site: str, known: Columns, control: str | None = None) -> np.ndarray:
    """What the controls maximize: −H for a cost. In a game, it is that of this control's owner."""
    agent = owner(spec, control) if control else agents(spec)[0]
    value = evaluate(agent.objective.profits.get(site, ZERO), known)
    for name, state in spec.states.items():
        value = value + known[agent.costates[name]] * evaluate(state.sources.get(site, ZERO), known)
    return np.asarray(agent.sign * value)


def _at_site(
    galerkin: Galerkin, site: str, nodal: np.ndarray, times: np.ndarray, spans: np.ndarray
) -> Iterator[Valley]:
    spec, weights = galerkin.space.spec, galerkin.frame.rules[site].weights
    stride = 1 + len(weights) // _PLACES
    z = galerkin.inputs(nodal, times, site)[:, ::stride]
    weights = stride * np.outer(spans, weights[::stride]).ravel()
    outputs = Outputs(galerkin, nodal, times).of_inputs(site, z := z.reshape(-1, z.shape[-1]))
    columns = (
        *zip(layout.place_names(spec), z.T[len(spec.unknowns) :], strict=True),
        *zip(galerkin.space.columns[site], outputs.T, strict=True),
    )
    known = {**galerkin.parameters, **{name: column[:, None] for name, column in columns if name}}
    for name, control in spec.controls.items():
        if site not in control.sites:
            continue
        trials = _trials(control, known, np.asarray(known[name]))
        tried = {**known, name: trials}
        # On a singular arc the profit cancels the rest of H, and at a distant bound leaves only its own rounding.
        noise = 1e-14 * np.nan_to_num(np.abs(evaluate(owner(spec, name).objective.profits.get(site, ZERO), tried)))
        heights = hamiltonian(spec, site, tried, name) + 0 * trials - noise
        left, right = np.fmax.accumulate(heights, axis=1), np.fmax.accumulate(heights[:, ::-1], axis=1)[:, ::-1]
        rims = np.minimum(left, right)
        rounding = 2 * noise + 1e-9 * (np.abs(heights) + np.abs(rims) + np.abs(np.asarray(known[layout.PROFIT])))
        if not (deep := (rims - heights > rounding) & np.isfinite(heights)).any():
            continue
        at_min = deep & (left == heights[:, :1]) & (control.min is not None)
        at_max = deep & (right == heights[:, -1:]) & (control.max is not None)
        places = {"min": at_min, "max": at_max, "interior": deep & ~at_min & ~at_max}
        short = np.nan_to_num(left[:, -1] - hamiltonian(spec, site, known, name)[:, 0], posinf=0.0).clip(min=0.0)
        peaks = frozenset(place for place, there in places.items() if there.any())
        yield Valley(name, peaks, float(weights @ short), _cause(spec, name))


def _trials(control: Control, known: Columns, own: np.ndarray) -> np.ndarray:
    """Places × rising values of the control, from bound to bound."""
    low, high = (
        None if bound is None else evaluate(bound, known) + np.zeros_like(own) for bound in (control.min, control.max)
    )
    if low is not None and high is not None:
        return (1 - _FRACTIONS) * low + _FRACTIONS * high
    base = next((bound for bound in (low, high) if bound is not None), np.zeros_like(own))
    steps = np.unique([0.0, *_DECADES, *np.nan_to_num(np.abs(own - base), posinf=0.0).max() * _NEARBY])
    return base + np.concatenate([-steps[::-1] if low is None else [], steps if high is None else []])


def _cause(spec: Specification, name: str) -> str:
    if any(On.CONTROLS in each.on and name in names(each.function) and each.jump for each in switches(spec)):
        return f"the Hamiltonian has a jump in '{name}'"
    if owner(spec, name).sign < 0:
        return f"the Hamiltonian of the cost is not convex in '{name}'"
    return f"the Hamiltonian has a convex part in '{name}'"
