"""Symbolic functions whose derivatives stay finite wherever the true ones are.

Sympy writes the derivative of v^a as a·v^a/v, which is NaN at v = 0, and its Piecewise is slow.
Truth is 1 and falsehood 0.
"""

from functools import cache

import sympy
from sympy import Expr, Function, S, Symbol
from sympy.core.cache import cacheit

from contfish.model.expressions.lookup import Lookup

UNDEFINED = Symbol("<undefined>")
"""NaN at run time. Sympy's own NaN would swallow the expression around it."""


@cacheit
def derivative(expression: Expr, symbol: Symbol) -> Expr:
    """Sympy's `diff`, which takes long: it searches each part anew at every level, and a law recurs in many parts."""
    if symbol not in _symbols(expression):
        return S.Zero
    parts = expression.args
    if expression.is_Add:
        return sympy.Add(*(derivative(part, symbol) for part in parts))
    if expression.is_Mul:
        slopes = enumerate(derivative(part, symbol) for part in parts)
        return sympy.Add(*(sympy.Mul(*parts[:i], slope, *parts[i + 1 :]) for i, slope in slopes if slope != 0))
    if expression.is_Pow and expression.exp.is_Integer:
        return expression * (derivative(expression.base, symbol) * expression.exp / expression.base)
    return expression._eval_derivative(symbol)


@cacheit
def _symbols(expression: Expr) -> frozenset[Symbol]:
    return frozenset([expression]) if expression.is_Symbol else frozenset().union(*map(_symbols, expression.args))


class power(Function):
    """A power whose exponent is not a small integer."""

    @classmethod
    def eval(cls, base: Expr, exponent: Expr) -> Expr | None:
        if base == 1 or (base == 0 and exponent.is_positive):
            return base
        # Nested powers of exact numbers would grow without bound.
        modest = all(abs(r.p) * r.q < 2**256 for r in base.atoms(sympy.Rational))
        return base**exponent if exponent.is_Integer and abs(exponent) <= 16 and modest else None

    def _eval_evalf(self, precision: int) -> None:
        """Sympy would take mpmath's function of this name, which raises for 0^(−1/2)."""

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        base, exponent = self.args
        inner = derivative(base, symbol)
        outer = exponent * power(base, exponent - 1)
        chain = scaled(outer, inner) if inner.has(where) else outer * inner
        return chain + self * sympy.log(base) * derivative(exponent, symbol) if exponent.has(symbol) else chain


class scaled(Function):
    """a·b, which is 0 wherever b is 0, even if a is infinite."""

    @classmethod
    def eval(cls, a: Expr, b: Expr) -> Expr | None:
        if a == 0 or b == 0:
            return S.Zero
        return a * b if a.is_Number or b.is_Number else None

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        a, b = self.args
        return scaled(derivative(a, symbol), b) + scaled(a, derivative(b, symbol))


class positive(Function):
    """A function that returns its argument, and marks it as never negative where it is used."""

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        return derivative(self.args[0], symbol)


class where(Function):
    @classmethod
    def eval(cls, condition: Expr, yes: Expr, no: Expr) -> Expr | None:
        if condition.is_Number:
            return no if condition == 0 else yes
        return yes if yes == no else None

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        condition, yes, no = self.args
        return where(condition, derivative(yes, symbol), derivative(no, symbol))


class maximum(Function):
    def _eval_derivative(self, symbol: Symbol) -> Expr:
        a, b = self.args
        return where(less(a, b), derivative(b, symbol), derivative(a, symbol))


class minimum(Function):
    def _eval_derivative(self, symbol: Symbol) -> Expr:
        a, b = self.args
        return where(less(b, a), derivative(b, symbol), derivative(a, symbol))


class absolute(Function):
    def _eval_derivative(self, symbol: Symbol) -> Expr:
        (a,) = self.args
        return where(less(a, 0), -derivative(a, symbol), derivative(a, symbol))


class modulo(Function):
    def _eval_derivative(self, symbol: Symbol) -> Expr:
        a, b = self.args
        return derivative(a, symbol) - (a - self) / b * derivative(b, symbol)


class floor(Function):
    def _eval_derivative(self, symbol: Symbol) -> Expr:
        return S.Zero


class log10(Function):
    """Exact at the powers of ten, as log(a)/log(10) is not."""

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        (a,) = self.args
        return derivative(a, symbol) / (a * sympy.log(10))


class atan2(Function):
    """Sympy's own becomes a Piecewise when an argument is 0."""

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        y, x = self.args
        return (x * derivative(y, symbol) - y * derivative(x, symbol)) / (x**2 + y**2)


class lookup(Function):
    """A function that is given by rows. Each has a subclass, from `lookup_in`."""

    table: Lookup

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        (a,) = self.args
        return S.Zero if self.table.steps else lookup_in(self.table.slope)(a) * derivative(a, symbol)


@cache
def lookup_in(table: Lookup) -> type[lookup]:
    return type(str(table), (lookup,), {"table": table})


class Truth(Function):
    """A function whose value is 1 or 0, and whose derivative is 0."""

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        return S.Zero


class less(Truth):
    @classmethod
    def eval(cls, a: Expr, b: Expr) -> Expr | None:
        return _by_sign(b - a, strict=True)


class at_most(Truth):
    @classmethod
    def eval(cls, a: Expr, b: Expr) -> Expr | None:
        return _by_sign(b - a, strict=False)


class equal(Truth):
    pass


class both(Truth):
    @classmethod
    def eval(cls, a: Expr, b: Expr) -> Expr | None:
        if a == 0 or b == 0:
            return S.Zero
        return _other_than(S.One, a, b)


class either(Truth):
    @classmethod
    def eval(cls, a: Expr, b: Expr) -> Expr | None:
        if a == 1 or b == 1:
            return S.One
        return _other_than(S.Zero, a, b)


def _by_sign(difference: Expr, strict: bool) -> Expr | None:
    if not difference.is_Rational:
        return None
    return S.One if difference > 0 or (difference == 0 and not strict) else S.Zero


def _other_than(neutral: Expr, a: Expr, b: Expr) -> Expr | None:
    """The truth that remains once a neutral operand is dropped."""
    rest = b if a == neutral else a if b == neutral else None
    return rest if rest in (S.Zero, S.One) or isinstance(rest, Truth) else None
