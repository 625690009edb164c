"""The sources and the gain at one place, as a function of control variables that lie in a box.

A policy that pulses is written as a relaxed control: a convex combination of a few settings (Gamkrelidze 1978).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np

from contfish.control.direct.inequalities import Inequality, is_on_controls
from contfish.control.direct.symbols import Symbol, Translation
from contfish.model import layout
from contfish.model.expressions.evaluation import evaluate
from contfish.model.expressions.rewriting import ZERO
from contfish.model.specification import Control, Specification

Mode = Mapping[str, str]
"""One of the settings between which a policy pulses: the controls that it holds on their `min` or their `max`."""

PLAIN: tuple[Mode, ...] = ({},)
"""No pulses: one mode, in which every control is free."""


@dataclass(frozen=True)
class Variable:
    """A control's fraction of the way from its min to its max, its distance from its only bound, or its value."""

    name: str
    """That of the control, or of a mode's weight."""
    low: float
    high: float


class Local:
    """The terms of one site in CasADi's symbols. With several modes they are those of Gamkrelidze's relaxed problem.

    That is the limit of ever faster pulses: each mode has its own free controls, and the terms are weighted means.
    """

    def __init__(
        self,
        spec: Specification,
        parameters: Mapping[str, float],
        site: str,
        modes: Sequence[Mode],
        sizes: Mapping[str, float],
        levels: Mapping[str, float],
    ) -> None:
        """`sizes` are typical of the states, and `levels` of the variables of any controls whose size is known."""
        assert spec.objective is not None
        controls = {name: control for name, control in spec.controls.items() if site in control.sites}
        self.variables = [_variable(name, c) for mode in modes for name, c in controls.items() if name not in mode]
        self.variables += [Variable(f"<weight {i}>", 0.0, 1.0) for i in range(1, len(modes))]
        self.names = layout.outputs(spec, site)

        states, costates = (ca.SX.sym(name, len(spec.states)) for name in ("x", "lambda"))
        v, ramp = ca.SX.sym("v", len(self.variables)), ca.SX.sym("ramp")
        place = ca.SX.sym("place", len(layout.place_names(spec)))
        fields = zip(
            (*spec.unknowns, *layout.place_names(spec)), ca.vertsplit(ca.vertcat(states, costates, place)), strict=True
        )
        known, unknowns = {**parameters, **{name: s for name, s in fields if name}}, {*spec.states, *controls}
        fixed, remaining = Translation(known, unknowns, ramp, sizes), iter(ca.vertsplit(v) if self.variables else ())
        sources = [state.sources.get(site, ZERO) for state in spec.states.values()]
        profit = spec.objective.profits.get(site, ZERO)
        reported = [spec.definitions[name].expression for name in self.names if name in spec.definitions]
        own = {name: constraint for name, constraint in spec.constraints.items() if site in constraint.sites}
        mixed = [name for name, constraint in own.items() if is_on_controls(spec, constraint)]
        columns, slacks = [], [(name, fixed(c.slack)) for name, c in own.items() if name not in mixed]
        typical = {n: _value(c, levels[n], fixed) - _value(c, 0, fixed) for n, c in controls.items() if n in levels}
        for mode in modes:
            values = {
                name: fixed(getattr(c, mode[name])) if name in mode else _value(c, next(remaining), fixed)
                for name, c in controls.items()
            }
            symbol = Translation({**known, **values}, unknowns, ramp, sizes, typical)
            columns.append(ca.vertcat(*map(symbol, sources), *values.values(), *map(symbol, (*reported, profit))))
            slacks += [(name, symbol(own[name].slack)) for name in mixed]
        weights = _weights(list(remaining))
        mean, n = ca.horzcat(*columns) @ weights, len(sources)
        sign = spec.sign
        self.terms = ca.Function("terms", [states, v, place, ramp], [mean[:n], sign * mean[-1]])
        """Maps the states, the variables, the place and the ramp to the sources and the gain."""
        self.outputs = ca.Function("outputs", [states, costates, v, place, ramp], [mean[n:], weights])
        """Gives the quantities that `names` lists, and the weight of each mode."""
        self.inequalities = [Inequality(name, name in mixed, own[name].at_horizon) for name, _ in slacks]
        self.slacks = ca.Function("slacks", [states, v, place, ramp], [ca.vertcat(*(slack for _, slack in slacks))])
        """Gives that of each of the `inequalities`."""
        salvage = sign * fixed(spec.objective.salvage or ZERO)
        self.salvage = ca.Function("salvage", [states, place, ramp], [salvage])


def _variable(name: str, control: Control) -> Variable:
    return Variable(
        name, 0.0 if control.min or control.max else -np.inf, 1.0 if control.min and control.max else np.inf
    )


def _value(control: Control, variable: Symbol, symbol: Translation) -> Symbol:
    if control.min and control.max:
        return (1 - variable) * symbol(control.min) + variable * symbol(control.max)
    if control.max:
        return symbol(control.max) - variable
    return symbol(control.min or ZERO) + variable


def variable_for(control: Control, values: np.ndarray, known: Mapping[str, float | np.ndarray]) -> np.ndarray:
    """The variable at which a control has these values, where its bounds' names have those that are `known`."""
    low, high = (evaluate(bound or ZERO, known) for bound in (control.min, control.max))
    if control.max:
        return (values - low) / (high - low) if control.min else high - values
    return values - low


def _weights(fractions: list[Symbol]) -> Symbol:
    """The weights of the modes. Each further one takes its fraction of what the others leave, so they sum to 1."""
    weights = ca.SX(1)
    for fraction in fractions:
        weights = ca.vertcat(weights * (1 - fraction), fraction)
    return weights
