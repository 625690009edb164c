"""Short vectors for compiled loops, which the processor holds in its registers and works on at once.

A loop over so few numbers would spend its time on entering. `load(array, i)` is `array[i]` as one value, and `store`
puts one there. They take a contiguous array of the shape (any, LANES) or (any, BLOCK, LANES), and check no index.
Vectors have the four arithmetic operators, which repeat a number or a shorter vector on their left, as NumPy would.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
BLOCK = 8

_INDEX = ir.IntType(32)


class _Vector(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Vector({dtype}, {count})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(manager.lookup(vector.dtype).get_value_type(), vector.count))


@intrinsic
def load(context: Any, array: Any, i: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, *arguments), align=8)

    return _row(array)(array, types.intp), generate


@intrinsic
def store(context: Any, array: Any, i: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, array, *arguments[:2]), align=8)

    return types.void(array, types.intp, _row(array)), generate


def _row(array: Any) -> _Vector:
    assert array.layout == "C"
    return _Vector(array.dtype, {2: LANES, 3: BLOCK * LANES}[array.ndim])


def _address(context: Any, builder: Any, kind: Any, array: Any, i: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.gep(builder.bitcast(data, context.get_value_type(_row(kind)).as_pointer()), [i])


def _repeated(builder: Any, value: Any, count: int) -> Any:
    if not isinstance(value.type, ir.VectorType):
        value = builder.insert_element(ir.Constant(ir.VectorType(value.type, 1), None), value, _INDEX(0))
    places = [i % value.type.count for i in range(count)]
    return builder.shuffle_vector(value, value, ir.Constant(ir.VectorType(_INDEX, count), places))


def _define(operation: Callable, instruction: str) -> None:
    @type_callable(operation)
    def typed(context: Any) -> Callable:
        return lambda left, right: right if isinstance(right, _Vector) else None

    @lower_builtin(operation, _Vector, _Vector)
    @lower_builtin(operation, types.float64, _Vector)
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left = _repeated(builder, arguments[0], signature.return_type.count)
        return getattr(builder, instruction)(left, arguments[1], flags=["contract"])


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
