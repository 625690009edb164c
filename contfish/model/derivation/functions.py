"""Symbolic functions whose derivatives stay finite wherever the true ones are.

Sympy writes the derivative of v^a as a·v^a/v, which is NaN at v = 0, and its Piecewise is slow.
Truth is 1 and falsehood 0.
"""

import sympy
from sympy import Expr, Function, S, Symbol

UNDEFINED = Symbol("<undefined>")
"""NaN at run time. Sympy's own NaN would swallow the expression around it."""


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
        inner = base.diff(symbol)
        outer = exponent * power(base, exponent - 1)
        chain = scaled(outer, inner) if inner.has(where) else outer * inner
        return chain + self * sympy.log(base) * exponent.diff(symbol) if exponent.has(symbol) else chain


class scaled(Function):
    """a·b, which is 0 wherever b is 0, even if a is infinite."""

    @classmethod
    def eval(cls, a: Expr, b: Expr) -> Expr | None:
        if a == 0 or b == 0:
            return S.Zero
        return a * b if a.is_Number or b.is_Number else None

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        a, b = self.args
        return scaled(a.diff(symbol), b) + scaled(a, b.diff(symbol))


class positive(Function):
    """Its argument, marked as never negative where it is used."""

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        return self.args[0].diff(symbol)


class where(Function):
    @classmethod
    def eval(cls, condition: Expr, yes: Expr, no: Expr) -> Expr | None:
        if condition.is_Number:
            return no if condition == 0 else yes
        return yes if yes == no else None

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        condition, yes, no = self.args
        return where(condition, yes.diff(symbol), no.diff(symbol))


class maximum(Function):
    def _eval_derivative(self, symbol: Symbol) -> Expr:
        a, b = self.args
        return where(less(a, b), b.diff(symbol), a.diff(symbol))


class minimum(Function):
    def _eval_derivative(self, symbol: Symbol) -> Expr:
        a, b = self.args
        return where(less(b, a), b.diff(symbol), a.diff(symbol))


class absolute(Function):
    def _eval_derivative(self, symbol: Symbol) -> Expr:
        (a,) = self.args
        return where(less(a, 0), -a.diff(symbol), a.diff(symbol))


class modulo(Function):
    def _eval_derivative(self, symbol: Symbol) -> Expr:
        a, b = self.args
        return a.diff(symbol) - (a - self) / b * b.diff(symbol)


class floor(Function):
    def _eval_derivative(self, symbol: Symbol) -> Expr:
        return S.Zero


class log10(Function):
    """Exact at the powers of ten, as log(a)/log(10) is not."""

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        (a,) = self.args
        return a.diff(symbol) / (a * sympy.log(10))


class atan2(Function):
    """Sympy's own becomes a Piecewise when an argument is 0."""

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        y, x = self.args
        return (x * y.diff(symbol) - y * x.diff(symbol)) / (x**2 + y**2)


class Truth(Function):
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
