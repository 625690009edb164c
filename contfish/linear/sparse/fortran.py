"""Call SciPy's BLAS and LAPACK from compiled code, by address, so that the code can be cached."""

from functools import cache
from typing import Any, NamedTuple

import numba
from llvmlite import ir
from numba.extending import get_cython_function_address, intrinsic

N, C, L, U, R = map(ord, "NCLUR")
"""The letters that the routines take as options."""


class Routines(NamedTuple):
    """The addresses of the routines for one type of entry, real or complex."""

    gemm: int
    trsm: int
    getrf: int
    getrs: int
    hetrf: int


@cache
def routines(real: bool) -> Routines:
    kind = "d" if real else "z"
    blas = (address("blas", kind + name) for name in ("gemm", "trsm"))
    names = (kind + "getrf", kind + "getrs", "dsytrf" if real else "zhetrf")
    return Routines(*blas, *(address("lapack", name) for name in names))


def address(library: str, routine: str) -> int:
    return int(get_cython_function_address(f"scipy.linalg.cython_{library}", routine))


@intrinsic
def call(context: Any, address: Any, arguments: Any) -> Any:
    """Pass a tuple of arrays and numbers by reference. Integers become Fortran's, of 32 bits."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        anything, pointers = ir.IntType(8).as_pointer(), []
        for index, kind in enumerate(signature.args[1]):
            value = builder.extract_value(values[1], index)
            if isinstance(kind, numba.types.Array):
                pointer = context.make_array(kind)(context, builder, value).data
            else:
                value = context.cast(builder, value, kind, numba.int32) if kind in numba.types.integer_domain else value
                pointer = numba.core.cgutils.alloca_once_value(builder, value)
            pointers.append(builder.bitcast(pointer, anything))
        prototype = ir.FunctionType(ir.VoidType(), [anything] * len(pointers))
        builder.call(builder.inttoptr(values[0], prototype.as_pointer()), pointers)

    return numba.void(numba.int64, numba.types.Tuple([numba.types.unliteral(kind) for kind in arguments])), generate
