"""The source code of a model's kernel. It holds generated names only, never a user's text."""

from collections.abc import Iterator, Mapping
from functools import reduce

import sympy
from sympy import Expr, S, Symbol

from contfish.canonical import functions as f
from contfish.canonical.pontryagin import Conditions, derive
from contfish.canonical.powers import LOGARITHM, by_powers
from contfish.kernels.tape import Tape
from contfish.model import layout
from contfish.model.expressions.tree import ELEMENTARY
from contfish.model.specification import DOMAIN, Specification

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

_INFINITY = Symbol("<infinity>")
_FEW = 50
_LONGEST = 1500  # operations; a kernel with more is played from a tape


def kernel_source(spec: Specification) -> str:
    """A module with `kernel`, and `SEARCHED`: how many controls each site leaves to a numerical search."""
    programs, searched, tape = [], [], Tape(_TEMPLATES)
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
        jobs = {task: dict(enumerate(expressions)) for task, expressions in tasks.items()}
        for i in range(len(controls)):
            jobs[layout.HAMILTONIAN + layout.ALONG * (i + 1)] = _along(conditions, controls, i)
        programs += [(layout.TASKS * position + task, entries, code) for task, entries in jobs.items() if entries]
    for program in programs:
        tape.add(*program)
    if len(tape.rows) > _LONGEST:
        return _HEADER.format(tables=tape.tables(), searched=tuple(searched)) + tape.player()
    lines = []
    for job, entries, code in programs:
        lines += [f"    if job == {job}:", *(f"        {statement}" for statement in _statements(entries, code))]
    return _HEADER.format(tables="", searched=tuple(searched)) + "\n".join(lines) + "\n"


def _dynamics(conditions: Conditions, variables: list[Symbol], site: str) -> list[Expr]:
    # Costates diffuse backward in time, so D ∂λ/∂n enters their weak form with a minus sign.
    costates = [source if site == DOMAIN else -source for source in conditions.costates]
    optimality = [
        law.choose(k - (law.low or 0), k - (law.high or 0), f.derivative(conditions.hamiltonian, k))
        for law in conditions.laws
        if law.searched and (k := law.control)
    ]
    sources = [conditions.closed(source) for source in (*conditions.states, *costates, *optimality)]
    return [*sources, *(entry for source in sources for entry in _gradient(source, variables))]


def _gradient(expression: Expr, variables: list[Symbol]) -> list[Expr]:
    return [f.derivative(expression, variable) for variable in variables]


def _hamiltonian(conditions: Conditions, controls: list[Symbol]) -> list[Expr]:
    laws = [law for law in conditions.laws if law.searched]
    terms = sympy.Add.make_args(conditions.hamiltonian)
    hamiltonian = conditions.closed(sympy.Add(*(term for term in terms if term.has(*controls))))
    return [
        hamiltonian,
        *(-_INFINITY if law.low is None else law.low for law in laws),
        *(_INFINITY if law.high is None else law.high for law in laws),
        *(slopes := _gradient(hamiltonian, controls)),
        *(entry for slope in slopes for entry in _gradient(slope, controls)),
    ]


def _along(conditions: Conditions, controls: list[Symbol], i: int) -> dict[int, Expr]:
    """For k ≥ 0, a sum of terms c·k^e is concave if no c·e·(e − 1) is positive."""
    k, r = controls[i], len(controls)
    part = conditions.closed(sympy.Add(*(term for term in sympy.Add.make_args(conditions.hamiltonian) if term.has(k))))
    low, terms = next(law.low for law in conditions.laws if law.control == k), by_powers(part, k)
    concave = S.Zero
    if terms and low is not None:
        bends = (-c if e == LOGARITHM else c * e * (e - 1) for e, c in terms.items())
        concave = reduce(f.both, (f.at_most(bend, 0) for bend in bends), f.at_most(0, low))
    slope = f.derivative(part, k)
    return {0: part, 1 + 2 * r + i: slope, 1 + 3 * r + i * r + i: f.derivative(slope, k), 1 + 3 * r + r * r: concave}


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
