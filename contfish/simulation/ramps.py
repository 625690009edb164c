"""Regularization of jumps on the states as steep ramps, so that a state can rest on a threshold without chatter.

As the ramps narrow, the motion tends to Filippov's (1988) sliding solution. A ramp's width is a fraction of the two
quantities that are compared. Where both vanish, as in `v > 0`, there is no ramp until a run gets stuck there and
widens it.
"""

from collections.abc import Iterable
from functools import lru_cache

from contfish.model.expressions.rewriting import ONE, ZERO, call
from contfish.model.expressions.tree import ORDERINGS, Call, Expression, Name, Number, names, walk
from contfish.model.specification import Specification, State
from contfish.model.switching import is_truth, pinned, switches

RAMP = "<ramp>"
"""The parameter for the relative width of the ramps."""
TAKING = "taking"
"""A call that marks its first argument as taken from a stock, while a closed loop is being written."""

_KINKS = ("abs", "sqrt", "min", "max")


class Ramps:
    """Rewrites expressions in these states, and lists the parameters that it adds."""

    def __init__(self, states: Iterable[str]) -> None:
        self._states = frozenset(states)
        self.widenings: dict[Expression, str] = {}
        """For each expression that vanishes where a ramp has no width, the parameter that is added to that width."""

    def ramped(self, expression: Expression) -> Expression:
        if not isinstance(expression, Call) or not names(expression) & self._states:
            return expression
        if (choice := _as_choice(expression, self._states)) is not expression:
            return self.ramped(choice)
        function, arguments = expression.function, tuple(map(self.ramped, expression.arguments))
        if function in ORDERINGS:
            return self._comparison(function, arguments, expression.arguments)
        if function == "mod":
            riser = self._riser(call("/", *arguments), call("/", *expression.arguments))
            return call("-", call("mod", *arguments), call("*", arguments[1], riser))
        if function in ("and", "or") and all(map(is_truth, expression.arguments)):
            return Call("min" if function == "and" else "max", arguments)
        if function == "where" and is_truth(expression.arguments[0]) and RAMP in names(arguments[0]):
            fraction, yes, no = arguments
            mixed = call("+", no, call("*", fraction, call("-", yes, no)))
            return call("where", call("<", fraction, ONE), call("where", fraction, mixed, no), yes)
        return Call(function, arguments)

    def _comparison(self, sign: str, sides: tuple[Expression, ...], written: tuple[Expression, ...]) -> Expression:
        low, high = sides if "<" in sign else sides[::-1]
        width = call("+", call("*", Name(RAMP), _magnitude(sides)), self._widening(_magnitude(written)))
        slope = call("+", call("/", call("-", high, low), width), Number(1.0 * ("=" in sign)))
        return call("where", call(">", width, ZERO), call("min", call("max", slope, ZERO), ONE), Call(sign, sides))

    def _riser(self, argument: Expression, written: Expression) -> Expression:
        """A ramp that climbs from 0 to 1 just below each whole number."""
        width = self._widening(call("abs", call("sin", call("*", Name("pi"), written))))
        below = call("mod", call("neg", argument), ONE)
        height = call("max", call("-", ONE, call("/", below, width)), ZERO)
        return call("where", call(">", call("min", width, below), ZERO), height, ZERO)

    def _widening(self, gap: Expression) -> Name:
        return Name(self.widenings.setdefault(_unmarked(gap), f"<widening {len(self.widenings)}>"))


def _as_choice(part: Call, states: frozenset[str]) -> Expression:
    """A jump that is written as a quotient, such as x / abs(x), with a comparison. Any other call stays as it is."""
    inner = {each.function for each in walk(part) if isinstance(each, Call)} if part.function == "/" else set()
    if inner.isdisjoint(_KINKS) or not inner.isdisjoint((*ORDERINGS, "mod", "atan2", "where")):
        return part
    return _quotient_as_choice(part, states) or part


@lru_cache(maxsize=256)
def _quotient_as_choice(quotient: Call, states: frozenset[str]) -> Expression | None:
    for switch in switches(Specification("", {}, dict.fromkeys(states, State({}))), [_unmarked(quotient)]):
        above, below = (pinned(quotient, {switch: side}) for side in (ONE, ZERO))
        if names(switch.function) & states and above != below and switch.jump:
            return call("where", switch.label, above, below)
    return None


def _unmarked(expression: Expression) -> Expression:
    """The expression without the marks of takings, so that it can be evaluated."""
    if not isinstance(expression, Call):
        return expression
    arguments = tuple(map(_unmarked, expression.arguments))
    return arguments[0] if expression.function == TAKING else Call(expression.function, arguments)


def _magnitude(sides: tuple[Expression, ...]) -> Expression:
    return call("+", *(call("abs", side) for side in sides))
