"""Control laws in closed form: the maximizer of the Hamiltonian within the control's bounds.

Signs that depend on parameters are decided at run time, so one law serves a whole branch. Where the
Hamiltonian has no maximum, the law is undefined.
"""

from collections.abc import Sequence, Set
from dataclasses import dataclass, replace

import sympy
from sympy import Expr, Mul, S, Symbol

from contfish.canonical.functions import (
    UNDEFINED,
    at_most,
    both,
    either,
    less,
    maximum,
    positive,
    power,
    scaled,
    where,
)
from contfish.canonical.kinks import ControlKink
from contfish.canonical.powers import LOGARITHM, Terms, by_powers, cancel_powers, is_nonnegative, split_sign
from contfish.canonical.switching import magnitude, reduced


@dataclass(frozen=True)
class ControlLaw:
    """A control is `low` if `at_low` holds, else `high` if `at_high` holds, else `interior`."""

    control: Symbol
    low: Expr | None
    high: Expr | None
    interior: Expr
    at_low: Expr = S.Zero
    at_high: Expr = S.Zero
    fraction: Expr | None = None
    """For a linear control, how far `interior` lies from `low` towards `high`."""
    kinks: tuple[ControlKink, ...] = ()
    """For a control that is searched for, the kinks on which it may rest between its bounds."""

    @property
    def searched(self) -> bool:
        """Whether it has no closed form, and is found numerically."""
        return self.interior == self.control

    def choose(self, low: Expr, high: Expr, interior: Expr) -> Expr:
        return where(self.at_low, low, where(self.at_high, high, interior))

    def on_kinks(self, resting: Sequence[Expr], elsewhere: Expr) -> Expr:
        """Choose between what holds on each kink, and what holds off them all."""
        for kink, there in zip(self.kinks, resting, strict=True):
            elsewhere = where(kink.holds, there, elsewhere)
        return elsewhere

    def insert(self, expression: Expr, nonnegative: Set[Symbol]) -> Expr:
        """Put the law into the expression, choosing among its regimes in the smallest products."""
        k = self.control
        if self.searched or not expression.has(k):
            return expression
        factors = Mul.make_args(expression)
        if not any(factor == k or factor.args[:1] == (k,) for factor in factors):
            return expression.func(*(self.insert(argument, nonnegative) for argument in expression.args))

        def at(value: Expr | None) -> Expr:
            if value is None:
                return UNDEFINED
            if value != 0:
                return cancel_powers(expression.xreplace({k: value}), nonnegative)
            free = Mul(*(factor for factor in factors if not factor.has(k)))
            return scaled(free, (expression / free).xreplace({k: value}))

        return self.choose(at(self.low), at(self.high), at(self.interior))


def searched_law(k: Symbol, low: Expr | None, high: Expr | None, kinks: tuple[ControlKink, ...]) -> ControlLaw:
    return _clipped(ControlLaw(k, low, high, k, kinks=kinks))


def written_law(k: Symbol, low: Expr | None, high: Expr | None, law: Expr, nonnegative: Set[Symbol]) -> ControlLaw:
    if low != 0:
        return _clipped(ControlLaw(k, low, high, law))
    size, rest = split_sign(law, nonnegative)
    return replace(_clipped(ControlLaw(k, low, high, size * positive(rest))), at_low=at_most(rest, 0))


def is_linear(hamiltonian: Expr, k: Symbol) -> bool:
    terms = by_powers(hamiltonian, k)
    return terms is not None and set(terms) <= {S.Zero, S.One}


def regularized_law(
    law: ControlLaw, switching: Expr, regularization: Symbol, centre: Symbol, nonnegative: Set[Symbol]
) -> ControlLaw:
    """A steep ramp in place of a linear control's jump: its fraction is centre + σ/(regularization·magnitude)."""
    switching = reduced(switching, nonnegative)
    fraction = centre + switching / (regularization * magnitude(switching))
    assert law.low is not None
    assert law.high is not None
    interior = law.low + fraction * (law.high - law.low)
    return replace(law, interior=interior, at_low=at_most(fraction, 0), at_high=at_most(1, fraction), fraction=fraction)


def closed_law(
    hamiltonian: Expr, k: Symbol, low: Expr | None, high: Expr | None, rivals: Set[Symbol], known: Set[Symbol]
) -> ControlLaw | None:
    """The maximizer if H is quadratic in k or has two terms in k, and k is not coupled to any of `rivals`."""
    terms = by_powers(hamiltonian, k)
    if terms is None:
        return None
    terms.pop(S.Zero, None)
    if any(part.has(*rivals) for term in terms.items() for part in term):
        return None
    roots = [p for p in hamiltonian.atoms(power) if p.args[0] == k and p.args[1].is_Rational]
    needs_sign = hamiltonian.has(sympy.log(k)) or any(not p.args[1].is_Integer for p in roots)
    if needs_sign:
        low = S.Zero if low is None else max(low, S.Zero) if low.is_Number else maximum(low, 0)
    if len(terms) == 2 and low is not None and (needs_sign or is_nonnegative(low, known)):
        return _two_terms(terms, ControlLaw(k, low, high, k), known)
    if set(terms) <= {S.One, S(2)} and not any(p.has(k) for p in hamiltonian.atoms(power)):
        return _quadratic(terms, ControlLaw(k, low, high, k))
    return None


def _two_terms(terms: Terms, law: ControlLaw, nonnegative: Set[Symbol]) -> ControlLaw:
    """The law for a slope with two terms.

    For k ≥ 0 and k·H_k = P·k^a + Q·k^b, the slope changes sign at most once, at (−P/Q)^(1/(b−a)).
    """
    (a, P), (b, Q) = ((S.Zero, c) if e == LOGARITHM else (e, e * c) for e, c in terms.items())
    (size_p, P), (size_q, Q) = split_sign(P, nonnegative), split_sign(Q, nonnegative)
    first, last = where(less(a, b), P, Q), where(less(a, b), Q, P)
    peaked, exponent = both(less(0, first), less(last, 0)), sympy.cancel(1 / (b - a))
    size, ratio = size_p / size_q, -P / Q
    if exponent.could_extract_minus_sign():  # the same, in the form that people write
        size, ratio, exponent = 1 / size, 1 / ratio, -exponent
    peak = cancel_powers(power(size * positive(where(peaked, ratio, UNDEFINED)), exponent), nonnegative)
    law = _clipped(replace(law, interior=peak))
    # The peak is never below 0. Testing for it would put a kink where a stock, and so the peak, is 0.
    at_low = either(both(at_most(first, 0), at_most(last, 0)), S.Zero if law.low == 0 else law.at_low)
    if law.high is None:
        return replace(law, at_low=at_low)
    law = replace(law, at_low=at_low, at_high=either(both(at_most(0, first), at_most(0, last)), law.at_high))
    return _better_bound(terms, law, both(less(first, 0), less(0, last)))


def _quadratic(terms: Terms, law: ControlLaw) -> ControlLaw:
    slope, curvature = terms.get(S.One, S.Zero), terms[S(2)]
    law = _clipped(replace(law, interior=where(less(curvature, 0), -slope / (2 * curvature), UNDEFINED)))
    return law if law.low is None or law.high is None else _better_bound(terms, law, at_most(0, curvature))


def _clipped(law: ControlLaw) -> ControlLaw:
    return replace(
        law,
        at_low=S.Zero if law.low is None else at_most(law.interior, law.low),
        at_high=S.Zero if law.high is None else at_most(law.high, law.interior),
    )


def _better_bound(terms: Terms, law: ControlLaw, convex: Expr) -> ControlLaw:
    """The law for a convex H: the bound at which H is greater."""
    at_low, at_high = (
        sum(c * (sympy.log(k) if e == LOGARITHM else power(k, e)) for e, c in terms.items())
        for k in (positive(law.low), positive(law.high))
    )
    return replace(
        law,
        at_low=either(law.at_low, both(convex, at_most(at_high, at_low))),
        at_high=either(law.at_high, convex),
    )
