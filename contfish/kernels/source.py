"""The source code of a model's kernel. It holds generated names only, never a user's text."""

from collections.abc import Iterator, Mapping

import sympy
from sympy import Expr, S, Symbol

from contfish.canonical import functions as f
from contfish.kernels.jobs import INFINITY, site_jobs
from contfish.kernels.tape import Tape
from contfish.model.expressions.tree import ELEMENTARY
from contfish.model.specification import Specification

_HEADER = """\
import math

import numpy as np

from contfish.linear.compiling import compiled_kernel, select

{tables}SEARCHED = {searched}


@compiled_kernel
def kernel(job, z, p, out):
"""

_TEMPLATES = {
    f.power: "math.pow({0}, {1})",
    f.scaled: "select({1} == 0.0, 0.0, {0} * {1})",
    f.positive: "{0}",
    f.where: "select({0} != 0.0, {1}, {2})",
    f.maximum: "np.maximum({0}, {1})",
    f.minimum: "np.minimum({0}, {1})",
    f.absolute: "abs({0})",
    f.modulo: "({0} % {1})",
    f.less: "(1.0 * ({0} < {1}))",
    f.at_most: "(1.0 * ({0} <= {1}))",
    f.equal: "(1.0 * ({0} == {1}))",
    f.both: "(1.0 * (({0} != 0.0) & ({1} != 0.0)))",
    f.either: "(1.0 * (({0} != 0.0) | ({1} != 0.0)))",
    f.floor: "np.floor({0})",
    f.log10: "math.log10({0})",
    f.atan2: "math.atan2({0}, {1})",
    **{getattr(sympy, name): f"math.{name}({{0}})" for name in ELEMENTARY},
}

_FEW = 50
_LONGEST = 1500  # operations; a kernel with more is played from a tape


def kernel_source(spec: Specification) -> str:
    """A module with `kernel`, and `SEARCHED`: how many controls each site leaves to a numerical search."""
    programs, searched, tape = [], [], Tape(_TEMPLATES)
    for site in site_jobs(spec):
        searched.append(site.searched)
        code = {Symbol(name): f"p[{i}]" for i, name in enumerate(spec.parameters)}
        code |= {Symbol(name): f"z[{i}]" for i, name in enumerate(site.inputs) if name}
        code |= {f.UNDEFINED: "math.nan", INFINITY: "math.inf"}
        programs += [(job, entries, code) for job, entries in site.outputs.items()]
    for program in programs:
        tape.add(*program)
    if len(tape.rows) > _LONGEST:
        return _HEADER.format(tables=tape.tables(), searched=tuple(searched)) + tape.player()
    lines = []
    for job, entries, code in programs:
        lines += [f"    if job == {job}:", *(f"        {statement}" for statement in _statements(entries, code))]
    return _HEADER.format(tables="", searched=tuple(searched)) + "\n".join(lines) + "\n"


def _statements(entries: Mapping[int, Expr], code: Mapping[Symbol, str]) -> Iterator[str]:
    if len(entries) > _FEW:  # a statement for each zero of a large Jacobian would take long to compile
        yield f"for i in range({len(entries)}): out[i] = 0.0"
        entries = {i: entry for i, entry in entries.items() if entry != 0}
    shared, results = sympy.cse(list(entries.values()), symbols=sympy.numbered_symbols("<shared>"), order="none")
    code = {**code, **{symbol: f"s{i}" for i, (symbol, _) in enumerate(shared)}}
    for symbol, expression in shared:
        yield f"{code[symbol]} = {_python(expression, code)}"
    for i, expression in zip(entries, results, strict=True):
        yield f"out[{i}] = {_python(expression, code)}"


def _python(expression: Expr, code: Mapping[Symbol, str]) -> str:
    if expression.is_Symbol:
        return code[expression]
    if expression.is_Atom:
        number = float(expression) if expression.is_real else float("nan")
        return f"({number!r})" if abs(number) < float("inf") else "math.nan"
    arguments = [_python(argument, code) for argument in expression.args]
    if expression.is_Add or expression.is_Mul:
        return "(" + (" + " if expression.is_Add else " * ").join(arguments) + ")"
    if expression.is_Pow and expression.exp.is_Integer:
        raised = arguments[0] if abs(expression.exp) is S.One else f"({arguments[0]} ** {abs(expression.exp)})"
        return raised if expression.exp > 0 else f"(1.0 / {raised})"
    return _TEMPLATES[f.power if expression.is_Pow else expression.func].format(*arguments)
