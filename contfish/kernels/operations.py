"""The operations of expressions as LLVM instructions, under their names in `contfish.model.expressions.tree`.

They act alike on doubles and on short vectors of doubles. As in NumPy, what has no value is NaN or infinite.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir

from contfish.model.expressions.lookup import Lookup

Value = Any
"""One of LLVM's values."""

DOUBLE, INDEX = ir.DoubleType(), ir.IntType(64)

_ARITHMETIC = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv", "neg": "fneg"}
_INTRINSICS = {"abs": "fabs", "sqrt": "sqrt", "floor": "floor"}
"""Those that the processor does itself. Any other function is the C library's of that name."""


class Operations:
    """Appends to one function. With `lanes`, each value is a vector of so many."""

    def __init__(self, builder: ir.IRBuilder, lanes: int | None = None) -> None:
        self.builder, self._lanes = builder, lanes
        self.type = ir.VectorType(DOUBLE, lanes) if lanes else DOUBLE
        self._done: dict[tuple[Any, ...], Value] = {}
        self._numbers: dict[str, Value] = {}

    def number(self, value: float) -> Value:
        if (key := repr(float(value))) not in self._numbers:
            self._numbers[key] = ir.Constant(self.type, [float(value)] * self._lanes if self._lanes else float(value))
        return self._numbers[key]

    def __call__(self, function: str, *arguments: Value) -> Value:
        """Emit an operation. Each operation on the same values is emitted once."""
        if (key := (function, *map(id, arguments))) not in self._done:
            self._done[key] = self._applied(function, *arguments)
        return self._done[key]

    def raised(self, base: Value, exponent: int) -> Value:
        """A whole power, by repeated squaring."""
        if exponent < 0:
            return self("/", self.number(1), self.raised(base, -exponent))
        if exponent < 2:
            return base if exponent else self.number(1)
        half = self.raised(base, exponent // 2)
        return self("*", self("*", half, half), base) if exponent % 2 else self("*", half, half)

    def spread(self, scalar: Value) -> Value:
        """The same double in every lane."""
        return self._by_lane(lambda: scalar)

    def _applied(self, function: str, *arguments: Value) -> Value:
        b = self.builder
        if isinstance(function, Lookup):
            return self._by_lane(lambda at: _looked_up(b, function, at), *arguments)
        if function in _ARITHMETIC:
            return getattr(b, _ARITHMETIC[function])(*arguments)
        if function in _INTRINSICS:
            suffix = f"v{self._lanes}f64" if self._lanes else "f64"
            return b.call(_declared(b.module, f"llvm.{_INTRINSICS[function]}.{suffix}", self.type, 1), arguments)
        match function, arguments:
            case ("<" | "<=" | ">" | ">=" | "==", _):
                return b.uitofp(b.fcmp_ordered(function, *arguments), self.type)
            case ("!=", _):
                return b.uitofp(b.fcmp_unordered(function, *arguments), self.type)
            case ("and" | "or", _):
                return b.uitofp(getattr(b, f"{function}_")(*map(self._holds, arguments)), self.type)
            case ("where", (condition, yes, no)):
                return b.select(self._holds(condition), yes, no)
            case ("min" | "max", (left, right)):
                beyond = b.fcmp_ordered("<" if function == "min" else ">", right, left)
                return b.select(b.or_(beyond, b.fcmp_unordered("uno", right, right)), right, left)
            case ("mod", (top, period)):  # with the sign of the period, where C's has that of the top
                rest, zero = b.frem(top, period), self.number(0)
                opposed = b.xor(b.fcmp_ordered("<", rest, zero), b.fcmp_ordered("<", period, zero))
                return b.select(b.and_(opposed, self._holds(rest)), b.fadd(rest, period), rest)
        declared = _declared(b.module, "pow" if function == "^" else function, DOUBLE, len(arguments))
        return self._by_lane(lambda *scalars: b.call(declared, scalars), *arguments)

    def _holds(self, truth: Value) -> Value:
        return self.builder.fcmp_unordered("!=", truth, self.number(0))

    def _by_lane(self, scalar: Callable[..., Value], *arguments: Value) -> Value:
        if not self._lanes:
            return scalar(*arguments)

        def with_lane(vector: Value, lane: int) -> Value:
            result = scalar(*(self.builder.extract_element(argument, INDEX(lane)) for argument in arguments))
            return self.builder.insert_element(vector, result, INDEX(lane))

        return reduce(with_lane, range(self._lanes), self.number(0))


def _declared(module: ir.Module, name: str, kind: ir.Type, arguments: int) -> ir.Function:
    return module.globals.get(name) or ir.Function(module, ir.FunctionType(kind, [kind] * arguments), name)


def _looked_up(b: ir.IRBuilder, table: Lookup, at: Value) -> Value:
    """A table's value, by bisection with no branches: each halving is one comparison."""
    knots, values = table.rows.T

    def entry(part: str, column: np.ndarray, row: Value) -> Value:
        if not (array := b.module.globals.get(name := f"{table}_{part}")):
            array = ir.GlobalVariable(b.module, kind := ir.ArrayType(DOUBLE, len(column)), name)
            array.initializer, array.global_constant, array.linkage = kind(column.tolist()), True, "private"
        return b.load(b.gep(array, [INDEX(0), row]))

    row, remaining = INDEX(0), len(knots)
    while remaining > 1:
        later = b.add(row, INDEX(remaining // 2))
        row = b.select(b.fcmp_ordered("<=", entry("knots", knots, later), at), later, row)
        remaining -= remaining // 2
    if table.steps:
        return entry("values", values, row)
    past, slope = b.fsub(at, entry("knots", knots, row)), entry("slopes", table.slope.rows[:, 1], row)
    rise = b.select(b.fcmp_ordered(">", past, DOUBLE(0)), b.fmul(slope, past), DOUBLE(0))
    return b.fadd(entry("values", values, row), rise)
