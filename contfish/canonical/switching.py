"""The switching function σ = ∂H/∂k of a control in which the Hamiltonian is linear, and its natural size."""

from collections.abc import Set

import sympy
from sympy import Expr, S, Symbol

from contfish.canonical.functions import absolute, where
from contfish.canonical.powers import split_sign


def reduced(switching: Expr, nonnegative: Set[Symbol]) -> Expr:
    """A switching function without the stocks that are factors of it, so that it keeps its sign where they are 0."""
    return split_sign(switching, nonnegative)[1]


def magnitude(switching: Expr) -> Expr:
    """The sum of the magnitudes of its terms. Those without a costate count as 1 if they are all 0."""
    terms = sympy.Add.make_args(sympy.expand_mul(switching))
    priced = [term for term in terms if any(name.name.startswith("lambda_") for name in term.free_symbols)]
    own = sum((absolute(term) for term in terms if term not in priced), S.Zero)
    return where(own, own, 1) + sum(map(absolute, priced))
