"""Turn the text of an expression into a tree, by precedence climbing. Nothing is run as Python."""

import math
from functools import reduce
from numbers import Real

from contfish.errors import InputError, suggestion
from contfish.model.expressions.functions import FUNCTIONS, TOTALS
from contfish.model.expressions.limits import MAX_LENGTH, MAX_NESTING, check_limits
from contfish.model.expressions.tokens import Token, as_typed, excerpt, scan
from contfish.model.expressions.tree import COMPARISONS, Call, Expression, Name, Number

_OR, _AND, _COMPARISON, _SUM, _PRODUCT, _PREFIX, _POWER = range(1, 8)
_PRECEDENCE = {
    "or": _OR,
    "and": _AND,
    **dict.fromkeys(COMPARISONS, _COMPARISON),
    **dict.fromkeys(("+", "-"), _SUM),
    **dict.fromkeys(("*", "/"), _PRODUCT),
    **dict.fromkeys(("^", "**"), _POWER),
}

_OTHER_SPELLINGS = {
    **dict.fromkeys(("integrate", "int", "total"), "integral(e)"),
    **dict.fromkeys(("average", "avg"), "mean(e)"),
    "ln": "log(x)",
    "log2": "log(x) / log(2)",
    "pow": "a^b",
    "sgn": "sign(x)",
    "ceil": "-floor(-x)",
    "round": "floor(x + 0.5)",
    "erfc": "1 - erf(x)",
    "arctan2": "atan2(y, x)",
    **{f"arc{name[1:]}": f"{name}(x)" for name in ("asin", "acos", "atan", "asinh", "acosh", "atanh")},
    **dict.fromkeys(("heaviside", "step"), "(x > 0)"),
    **dict.fromkeys(("if", "ifelse", "piecewise"), "where(condition, a, b)"),
}


def parse(text: str | float, place: str, dotted: bool = False) -> Expression:
    """Return the tree of an expression or a number. Errors begin with `place`.

    With `dotted`, a name may have parts, as `u.max` does.
    """
    if not isinstance(text, str):
        return _number(text, place)
    if not text.strip():
        raise InputError(f"{place}: the expression is empty.")
    if len(text) > MAX_LENGTH:
        raise InputError(f"{place}: the expression is too long: the limit is {MAX_LENGTH:,} characters.")
    expression = _Parser(as_typed(text), place, dotted).whole()
    check_limits(expression, place)
    return expression


def _number(value: object, place: str) -> Number:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{place}: expected a number or an expression, not {value!r}.")
    try:
        number = float(value)
    except OverflowError:
        raise InputError(f"{place}: the number is too large.") from None
    if not math.isfinite(number):
        raise InputError(f"{place}: expected a finite number, not {number}.")
    return Number(number)


class _Parser:
    def __init__(self, text: str, place: str, dotted: bool) -> None:
        self._text = text
        self._place = place
        self._tokens = list(scan(text, place, dotted))
        self._position = 0
        self._nesting = 0

    def whole(self) -> Expression:
        expression = self._expression()
        if self._next.kind != "end":
            raise self._after_operand()
        return expression

    @property
    def _next(self) -> Token:
        return self._tokens[self._position]

    def _take(self) -> Token:
        self._position += 1
        return self._tokens[self._position - 1]

    def _accept(self, sign: str) -> bool:
        found = self._next.text == sign
        self._position += found
        return found

    def _expression(self, above: int = 0) -> Expression:
        """Read an operand and every following operator whose precedence is higher than `above`."""
        self._nesting += 1
        if self._nesting > MAX_NESTING:
            raise self._error(f"more than {MAX_NESTING} levels are nested", self._next)
        left = self._operand()
        while (precedence := _PRECEDENCE.get(self._next.text, 0)) > above:
            if precedence == _COMPARISON:
                left = self._comparisons(left)
            elif precedence == _POWER:
                self._take()
                left = Call("^", (left, self._expression(above=_PREFIX)))
            else:
                left = Call(self._take().text, (left, self._expression(above=precedence)))
        self._nesting -= 1
        return left

    def _comparisons(self, left: Expression) -> Expression:
        """Read a < b < c as a < b and b < c."""
        links: list[Expression] = []
        while _PRECEDENCE.get(self._next.text) == _COMPARISON:
            sign, right = self._take().text, self._expression(above=_COMPARISON)
            links.append(Call(sign, (left, right)))
            left = right
        return _fold("and", links)

    def _operand(self) -> Expression:
        token = self._take()
        if token.kind == "number":
            if math.isinf(float(token.text)):
                raise self._error("a number is too large", token)
            return Number(float(token.text))
        if token.kind == "name":
            return self._call(token) if self._next.text == "(" else Name(token.text)
        if token.text == "+":
            return self._expression(above=_PREFIX)
        if token.text == "-":
            operand = self._expression(above=_PREFIX)
            return Number(0.0 - operand.value) if isinstance(operand, Number) else Call("neg", (operand,))
        if token.text == "(":
            inner = self._expression()
            self._close(token)
            return inner
        where = "at the end" if token.kind == "end" else f"before '{token.text}'"
        raise self._error(f"a number or a name is missing {where}", token)

    def _call(self, name: Token) -> Expression:
        function = name.text
        if function not in FUNCTIONS and function not in TOTALS:
            raise self._unknown_function(name)
        opening = self._take()
        arguments = [self._expression()]
        commas = []
        while self._accept(","):
            commas.append(self._position - 1)
            arguments.append(self._expression())
        self._close(opening)
        if function in TOTALS:
            return self._total(name, *arguments)
        if len(arguments) == (count := FUNCTIONS[function].arguments):
            return _applied(function, *arguments)
        # Otherwise max(v, 0,5) would pass as the largest of three, with 5 among them.
        for comma in commas:
            if decimal := self._decimal_at(comma):
                advice = f"Write {decimal}, or put a space after a comma between arguments."
                raise self._error("a comma could be a decimal comma", self._tokens[comma], advice)
        takes_more = function in ("min", "max")
        if takes_more and len(arguments) > count:
            return _fold(function, arguments)
        wanted = f"{count}{' or more' if takes_more else ''} argument{'s' if count > 1 else ''}"
        raise self._error(f"{function} takes {wanted}, not {len(arguments)},", name)

    def _total(self, name: Token, integrand: Expression, *over: Expression) -> Expression:
        """A boundary's name joins the function's, as in `integral left`: it is none of the model's names."""
        match over:
            case ():
                return Call(name.text, (integrand,))
            case (Name(boundary),):
                return Call(f"{name.text} {boundary}", (integrand,))
        advice = f"Write {name.text}(e), or {name.text}(e, left). For a part of the domain, multiply e by (x < 0.5)."
        raise self._error(f"{name.text} takes an expression and perhaps the name of a boundary,", name, advice)

    def _decimal_at(self, position: int) -> str | None:
        """Return the number that is meant if the comma at this position is a decimal comma."""
        before, comma, after = self._tokens[position - 1 : position + 2]
        touching = before.start + len(before.text) == comma.start == after.start - 1
        if touching and before.text.isdigit() and after.kind == "number" and "." not in after.text:
            return f"{before.text}.{after.text}"
        return None

    def _close(self, opening: Token) -> None:
        if self._next.kind == "end":
            raise self._error("a '(' is never closed", opening)
        if not self._accept(")"):
            raise self._after_operand()

    def _after_operand(self) -> InputError:
        """Explain why the next token cannot follow the operand that has just ended."""
        last, token = self._tokens[self._position - 1], self._next
        if token.text == ")":
            return self._error("a ')' has no '('", token)
        if token.text == ",":
            decimal = self._decimal_at(self._position)
            advice = f"Write decimals with a point, as in {decimal}." if decimal else ""
            return self._error("unexpected ','", token, advice)
        if token.text == "if":
            advice = "Write a choice as where(condition, a, b)."
        elif last.text == "not":
            advice = "There is no 'not': reverse the comparison."
        elif last.text in FUNCTIONS:
            advice = f"Write {last.text}({token.text})."
        else:
            advice = "Write a product with '*'."
        return self._error(f"an operator is missing between '{last.text}' and '{token.text}'", token, advice)

    def _unknown_function(self, name: Token) -> InputError:
        function = name.text
        if spelling := _OTHER_SPELLINGS.get(function.lower()):
            advice = f"Write {spelling}."
        else:
            advice = suggestion(function, [*FUNCTIONS, *TOTALS]).strip() or f"For a product, write {function} * (…)."
        return self._error(f"unknown function '{function}'", name, advice)

    def _error(self, cause: str, token: Token, advice: str = "") -> InputError:
        return InputError(f"{self._place}: {cause} in {excerpt(self._text, token.start)}. {advice}".rstrip())


def _applied(function: str, *arguments: Expression) -> Expression:
    """The tree of a call. `sign` and `floor` are written with comparisons and `mod`, whose jumps every solver knows."""
    if function == "sign":
        return Call("-", tuple(Call(relation, (*arguments, Number(0.0))) for relation in "><"))
    if function == "floor":
        return Call("-", (*arguments, Call("mod", (*arguments, Number(1.0)))))
    return Call(function, arguments)


def _fold(function: str, arguments: list[Expression]) -> Expression:
    return reduce(lambda left, right: Call(function, (left, right)), arguments)
