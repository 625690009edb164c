"""A model's kernel as LLVM instructions. They hold generated names only, never a user's text."""

from collections.abc import Mapping
from functools import cache, partial, reduce

import sympy
from llvmlite import ir
from sympy import Expr, Symbol

from contfish.canonical import functions as f
from contfish.canonical.translation import SYMBOLIC
from contfish.kernels.jobs import INFINITY, site_jobs
from contfish.kernels.operations import INDEX, Operations, Value
from contfish.model.expressions.functions import FUNCTIONS
from contfish.model.specification import Specification

_OPERATIONS = {
    sympy.Add: "+",
    sympy.Mul: "*",
    sympy.Pow: "^",
    **{SYMBOLIC[name]: name for name in ("^", "<", "<=", "==", "and", "or", *FUNCTIONS)},
}


def generate(spec: Specification, kernel: ir.Function) -> list[int]:
    """Fill in `kernel(job, z, p, out)`. Return how many controls each site leaves to a numerical search."""
    job, z, p, out = kernel.args
    entry, idle = kernel.append_basic_block(), kernel.append_basic_block()
    ir.IRBuilder(idle).ret_void()
    dispatch, searched = ir.IRBuilder(entry).switch(job, idle), []
    for site in site_jobs(spec):
        searched.append(site.searched)
        inputs = {Symbol(name): (p, i) for i, name in enumerate(spec.parameters)}
        inputs |= {Symbol(name): (z, i) for i, name in enumerate(site.inputs) if name}
        for number, entries in site.outputs.items():
            dispatch.add_case(INDEX(number), block := kernel.append_basic_block())
            _write(ir.IRBuilder(block), entries, inputs, out)
    return searched


def _write(
    builder: ir.IRBuilder, entries: Mapping[int, Expr], inputs: Mapping[Symbol, tuple[Value, int]], out: Value
) -> None:
    operations = Operations(builder)
    constants = {f.UNDEFINED: float("nan"), INFINITY: float("inf")}

    @cache
    def value(part: Expr) -> Value:
        if part in inputs:
            array, index = inputs[part]
            return builder.load(builder.gep(array, [INDEX(index)]))
        if part.is_Atom:
            return operations.number(constants[part] if part.is_Symbol else _finite(part))
        if part.is_Pow and part.exp.is_Integer:
            return operations.raised(value(part.base), int(part.exp))
        arguments = [value(argument) for argument in part.args]
        if isinstance(part, f.positive):
            return arguments[0]
        if isinstance(part, f.scaled):
            return operations("where", arguments[1], operations("*", *arguments), operations.number(0))
        apply = partial(operations, part.table if isinstance(part, f.lookup) else _OPERATIONS[part.func])
        return reduce(apply, arguments) if part.is_Add or part.is_Mul else apply(*arguments)

    if len(entries) == max(entries) + 1:  # most of a large Jacobian is 0
        _clear(builder, out, len(entries))
        entries = {i: entry for i, entry in entries.items() if entry != 0}
    for i, entry in entries.items():
        builder.store(value(entry), builder.gep(out, [INDEX(i)]))
    builder.ret_void()


def _clear(builder: ir.IRBuilder, out: Value, count: int) -> None:
    byte, flag = ir.IntType(8), ir.IntType(1)
    memset = builder.module.declare_intrinsic("llvm.memset", [byte.as_pointer(), INDEX])
    builder.call(memset, [builder.bitcast(out, byte.as_pointer()), byte(0), INDEX(8 * count), flag(0)])


def _finite(number: Expr) -> float:
    """NaN for one that is complex, or too large for a double."""
    value = float(number) if number.is_real else float("nan")
    return value if abs(value) < float("inf") else float("nan")
