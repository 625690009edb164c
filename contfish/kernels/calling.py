"""Call a kernel by its address from compiled code."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from contfish.linear.compiling import compiler

compiled = compiler()


@intrinsic
def call(context: Any, address: Any, job: Any, z: Any, p: Any, out: Any) -> Any:
    """`kernel(job, z, p, out)`, for the kernel at `address` and three contiguous arrays of doubles."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        doubles = ir.DoubleType().as_pointer()
        prototype = ir.FunctionType(ir.VoidType(), [ir.IntType(64), doubles, doubles, doubles])
        arrays = zip(signature.args[2:], arguments[2:], strict=True)
        pointers = [context.make_array(kind)(context, builder, value).data for kind, value in arrays]
        builder.call(builder.inttoptr(arguments[0], prototype.as_pointer()), [arguments[1], *pointers])

    return numba.void(numba.int64, numba.int64, z, p, out), generate


@compiled
def call_each(address: int, job: int, z: np.ndarray, p: np.ndarray, out: np.ndarray) -> None:
    """Call the kernel for each row of `z` and of `out`."""
    for i in range(len(z)):
        call(address, job, z[i], p, out[i])
