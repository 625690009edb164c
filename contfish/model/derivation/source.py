"""The source code of a model's kernel. It holds generated names only, never a user's text."""

from collections.abc import Iterator, Mapping

import sympy
from sympy import Expr, S, Symbol

from contfish.model import layout
from contfish.model.derivation import functions as f
from contfish.model.derivation.pontryagin import Conditions, derive
from contfish.model.specification import DOMAIN, Specification

_HEADER = """\
import math

import numba
import numpy as np

SEARCHED = {searched}
DOUBLES = numba.types.CPointer(numba.float64)


@numba.cfunc(numba.void(numba.int64, DOUBLES, DOUBLES, DOUBLES), cache=True, error_model="numpy")
def kernel(job, z, p, out):
"""

_TEMPLATES = {
    f.power: "math.pow({0}, {1})",
    f.scaled: "(0.0 if {1} == 0.0 else {0} * {1})",
    f.positive: "{0}",
    f.where: "({1} if {0} != 0.0 else {2})",
    f.maximum: "np.maximum({0}, {1})",
    f.minimum: "np.minimum({0}, {1})",
    f.absolute: "abs({0})",
    f.modulo: "({0} % {1})",
    f.less: "(1.0 * ({0} < {1}))",
    f.at_most: "(1.0 * ({0} <= {1}))",
    f.equal: "(1.0 * ({0} == {1}))",
    f.both: "(1.0 * (({0} != 0.0) & ({1} != 0.0)))",
    f.either: "(1.0 * (({0} != 0.0) | ({1} != 0.0)))",
    **{
        getattr(sympy, name): f"math.{name}({{0}})"
        for name in ("exp", "log", "sin", "cos", "tan", "tanh", "sinh", "cosh")
    },
}

_INFINITY = Symbol("<infinity>")


def kernel_source(spec: Specification) -> str:
    """A module with `kernel`, and `SEARCHED`: how many controls each site leaves to a numerical search."""
    lines, searched = [], []
    for position, site in enumerate(spec.sites):
        conditions = derive(spec, site)
        controls = [law.control for law in conditions.laws if law.searched]
        searched.append(len(controls))
        inputs = [*spec.unknowns, *layout.place_names(spec), *map(str, controls)]
        code = {Symbol(name): f"p[{i}]" for i, name in enumerate(spec.parameters)}
        code |= {Symbol(name): f"z[{i}]" for i, name in enumerate(inputs) if name}
        code |= {f.UNDEFINED: "math.nan", _INFINITY: "math.inf"}
        tasks = {
            layout.DYNAMICS: _dynamics(conditions, [*map(Symbol, spec.unknowns), *controls], site),
            layout.OUTPUTS: [conditions.closed(output) for output in conditions.outputs],
            layout.HAMILTONIAN: _hamiltonian(conditions, controls) if controls else [],
        }
        for task, expressions in tasks.items():
            if expressions:
                lines.append(f"    if job == {layout.TASKS * position + task}:")
                lines += [f"        {statement}" for statement in _statements(expressions, code)]
    return _HEADER.format(searched=tuple(searched)) + "\n".join(lines) + "\n"


def _dynamics(conditions: Conditions, variables: list[Symbol], site: str) -> list[Expr]:
    # Costates diffuse backward in time, so D ∂λ/∂n enters their weak form with a minus sign.
    costates = [source if site == DOMAIN else -source for source in conditions.costates]
    optimality = [
        law.choose(k - (law.low or 0), k - (law.high or 0), conditions.hamiltonian.diff(k))
        for law in conditions.laws
        if law.searched and (k := law.control)
    ]
    sources = [conditions.closed(source) for source in (*conditions.states, *costates, *optimality)]
    return [*sources, *(source.diff(variable) for source in sources for variable in variables)]


def _hamiltonian(conditions: Conditions, controls: list[Symbol]) -> list[Expr]:
    laws = [law for law in conditions.laws if law.searched]
    terms = sympy.Add.make_args(conditions.hamiltonian)
    hamiltonian = conditions.closed(sympy.Add(*(term for term in terms if term.has(*controls))))
    return [
        hamiltonian,
        *(-_INFINITY if law.low is None else law.low for law in laws),
        *(_INFINITY if law.high is None else law.high for law in laws),
        *(hamiltonian.diff(k) for k in controls),
        *(hamiltonian.diff(k).diff(j) for k in controls for j in controls),
    ]


def _statements(expressions: list[Expr], code: Mapping[Symbol, str]) -> Iterator[str]:
    shared, results = sympy.cse(expressions, symbols=sympy.numbered_symbols("<shared>"), order="none")
    code = {**code, **{symbol: f"s{i}" for i, (symbol, _) in enumerate(shared)}}
    for symbol, expression in shared:
        yield f"{code[symbol]} = {_python(expression, code)}"
    for i, expression in enumerate(results):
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
