"""Expressions at a whole block of places in one call, on the processor's vector units."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from llvmlite import ir

from contfish.kernels.cache import compiled
from contfish.kernels.operations import INDEX, Operations, Value
from contfish.model.expressions.tree import Call, Expression, Name, Number

LANES = 256
"""The length of each row of a block."""

_VECTOR = 4


def batch_address(expressions: Sequence[Expression], inputs: Sequence[str | None], parameters: Sequence[str]) -> int:
    """The address of a `kernel(count, z, p, out)`. `z` has a row for each input and `out` for each expression.

    It works on the first `count` entries of each row, and on up to three more.
    """
    key = repr((expressions, inputs, parameters))
    return compiled(key, lambda kernel: _generate(kernel, expressions, inputs, parameters))[0]


def _generate(
    kernel: ir.Function, expressions: Sequence[Expression], inputs: Sequence[str | None], parameters: Sequence[str]
) -> list[int]:
    count, z, p, out = kernel.args
    entry, loop, end = (kernel.append_basic_block() for _ in range(3))
    ir.IRBuilder(entry).branch(loop)
    ir.IRBuilder(end).ret_void()
    builder = ir.IRBuilder(loop)
    operations, first = Operations(builder, _VECTOR), builder.phi(INDEX)

    def place(array: Value, row: int) -> Value:
        start = builder.gep(array, [builder.add(first, INDEX(row * LANES))])
        return builder.bitcast(start, operations.type.as_pointer())

    @cache
    def value(part: Expression) -> Value:
        match part:
            case Number(number):
                return operations.number(number)
            case Name("pi"):
                return operations.number(np.pi)
            case Name(name) if name in inputs:
                return builder.load(place(z, inputs.index(name)), align=8)
            case Name(name):
                return operations.spread(builder.load(builder.gep(p, [INDEX(parameters.index(name))])))
            case Call("^", (base, Number(power))) if power in (2, 3, 4):
                return operations.raised(value(base), int(power))
        return operations(part.function, *map(value, part.arguments))

    for row, expression in enumerate(expressions):
        builder.store(value(expression), place(out, row), align=8)
    following = builder.add(first, INDEX(_VECTOR))
    first.add_incoming(INDEX(0), entry)
    first.add_incoming(following, loop)
    builder.cbranch(builder.icmp_signed("<", following, count), loop, end)
    return []
