"""Decorators for the innermost loops. They allocate nothing, so they can do without counting references."""

from typing import cast

import numba

from contfish.linear.compiling import F, compiler


def inlined(function: F) -> F:
    return cast(F, numba.njit(inline="always", error_model="numpy", _nrt=False)(function))


def lean(function: F) -> F:
    """Compile and cache it."""
    return compiler(fastmath={"contract"}, _nrt=False)(function)
