"""Kinks of the Hamiltonian in a control, as where selling capital fetches less than buying it costs.

For a whole range of costates the best control rests on such a kink. There it obeys g = 0 in place of ∂H/∂k = 0, where g
is the kink's switching function, just as a control on its bound does.
"""

from dataclasses import dataclass

import sympy
from sympy import Expr, Symbol

from contfish.canonical.functions import absolute, at_most, both, derivative, less
from contfish.canonical.translation import symbolic
from contfish.model.expressions.tree import names
from contfish.model.specification import Specification
from contfish.model.switching import On, switches

# How near a kink the maximizer's bisection ends: beside the terms of g and, where these vanish too, in the control.
_ROUNDING, _UNDERFLOW = sympy.Rational(1, 10**14), sympy.Rational(1, 10**45)


@dataclass(frozen=True)
class ControlKink:
    """A surface g = 0 on which ∂H/∂k jumps, and H does not."""

    control: Symbol
    function: Expr

    @property
    def holds(self) -> Expr:
        """Whether the control lies on it."""
        slope = absolute(derivative(self.function, self.control))
        terms = sum(map(absolute, sympy.Add.make_args(self.function)))
        return both(less(0, slope), at_most(absolute(self.function), _ROUNDING * terms + _UNDERFLOW * slope))

    def shift(self, state: Symbol) -> Expr:
        """How a control that rests on it moves with a state."""
        return -derivative(self.function, state) / derivative(self.function, self.control)


def kinks_in(spec: Specification, site: str, control: Symbol) -> tuple[ControlKink, ...]:
    """The kinks at a site that this control, and no other, can move across."""
    objectives = [spec.objective, *(player.objective for player in spec.players.values())]
    terms = [*(each.profits for each in objectives if each), *(state.sources for state in spec.states.values())]
    return tuple(
        ControlKink(control, symbolic(switch.function))
        for switch in switches(spec, [each[site] for each in terms if site in each])
        if On.CONTROLS in switch.on and names(switch.function) & {*spec.controls} == {control.name} and not switch.jump
    )
