"""Algebra on powers of quantities that are never negative."""

from collections import defaultdict
from collections.abc import Set
from functools import reduce

import sympy
from sympy import Expr, Mul, S, Symbol

from contfish.canonical.functions import positive, power

LOGARITHM = Symbol("<log>")
"""The key of the coefficient of log k, among those of the powers of k."""

Terms = dict[Expr, Expr]


def is_nonnegative(expression: Expr, known: Set[Symbol]) -> bool:
    if expression.is_Number:
        return bool(expression.is_nonnegative)
    if isinstance(expression, power | sympy.Pow):
        return is_nonnegative(expression.args[0], known)
    if isinstance(expression, Mul):
        return all(is_nonnegative(factor, known) for factor in expression.args)
    return expression in known or isinstance(expression, positive)


def split_sign(expression: Expr, known: Set[Symbol]) -> tuple[Expr, Expr]:
    """Return (size, rest), whose product it is: `size` is never negative, and `rest` carries the sign."""
    factors = Mul.make_args(sympy.factor_terms(expression))
    sizes = [factor for factor in factors if not factor.is_Number and is_nonnegative(factor, known)]
    return Mul(*sizes), Mul(*(factor for factor in factors if factor not in sizes))


def cancel_powers(expression: Expr, known: Set[Symbol]) -> Expr:
    """Merge a product's powers of one base: v^a·(v·q)^(1−a) becomes v·q^(1−a), which is smooth at v = 0."""
    exponents: Terms = defaultdict(lambda: S.Zero)
    others = []

    def gather(factor: Expr, exponent: Expr) -> None:
        if isinstance(factor, Mul):
            signed = Mul(*(part for part in factor.args if not is_nonnegative(part, known)))
            others.append(power(signed, exponent))
            for part in factor.args:
                if is_nonnegative(part, known):
                    gather(part, exponent)
        elif isinstance(factor, power | sympy.Pow) and (exponent == 1 or is_nonnegative(factor, known)):
            gather(factor.args[0], factor.args[1] * exponent)
        elif is_nonnegative(factor, known):
            exponents[factor] += exponent
        else:
            others.append(power(factor, exponent))

    for factor in Mul.make_args(expression):
        gather(factor, S.One)
    return Mul(*others, *(power(base, sympy.cancel(exponent)) for base, exponent in exponents.items()))


def by_powers(expression: Expr, k: Symbol) -> Terms | None:
    """Write the expression as Σ coefficient·k^exponent, perhaps with a term in log k; None if it is not."""
    if not expression.has(k):
        return {S.Zero: expression}
    if expression == k:
        return {S.One: S.One}
    parts = [terms for argument in expression.args if (terms := by_powers(argument, k)) is not None]
    if len(parts) < len(expression.args):
        return None
    if isinstance(expression, sympy.Add):
        return _sum([term for terms in parts for term in terms.items()])
    if isinstance(expression, Mul):
        return reduce(_product, parts, _ONE)
    if isinstance(expression, sympy.Pow) and expression.exp.is_Integer and 0 < expression.exp <= 4:
        return reduce(_product, parts[:1] * int(expression.exp), _ONE)
    if len(parts[0]) > 1 or LOGARITHM in parts[0]:
        return None
    ((exponent, coefficient),) = parts[0].items()
    if isinstance(expression, sympy.log):
        return {S.Zero: sympy.log(coefficient), LOGARITHM: exponent}
    if isinstance(expression, power | sympy.Pow) and not expression.args[1].has(k):
        return _sum([(exponent * expression.args[1], power(coefficient, expression.args[1]))])
    return None


_ONE: Terms | None = {S.Zero: S.One}


def _sum(terms: list[tuple[Expr, Expr]]) -> Terms:
    total: Terms = defaultdict(lambda: S.Zero)
    for exponent, coefficient in terms:
        total[sympy.cancel(exponent)] += coefficient
    return dict(total)


def _product(left: Terms | None, right: Terms) -> Terms | None:
    if left is None:
        return None
    pairs = [(a + b, c * d) for a, c in left.items() for b, d in right.items()]
    if any(exponent.has(LOGARITHM) and exponent != LOGARITHM for exponent, _ in pairs):
        return None
    return _sum(pairs)
