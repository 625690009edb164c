"""A diffusion's rates, noises and gain for a whole block of paths in one call, so that they run on vector units.

It is `kernel(count, z, p, out)`, with the rows of the kernel for one place, each LANES long. No state is absorbed.
Its source holds generated names only, never a user's text.
"""

from contfish.kernels.kernel import address_of
from contfish.model.expressions.tree import ELEMENTARY, Call, Expression, Name, Number
from contfish.model.layout import place_names
from contfish.stochastic.diffusion import Diffusion

LANES = 256

_HEADER = """\
import math

import numpy as np

from contfish.linear.compiling import compiled_kernel


@compiled_kernel
def kernel(count, z, p, out):
"""

_TEMPLATES = {
    **{sign: f"{{0}} {sign} {{1}}" for sign in "+-*/"},
    **{sign: f"1.0 if {{0}} {sign} {{1}} else 0.0" for sign in ("<", "<=", ">", ">=", "==", "!=")},
    **{name: f"math.{name}({{0}})" for name in (*ELEMENTARY, "sqrt", "log10")},
    "atan2": "math.atan2({0}, {1})",
    "^": "math.pow({0}, {1})",
    "neg": "-{0}",
    "abs": "abs({0})",
    "mod": "{0} % {1}",
    "min": "{1} if ({1} < {0}) | ({1} != {1}) else {0}",
    "max": "{1} if ({1} > {0}) | ({1} != {1}) else {0}",
    "and": "1.0 if ({0} != 0.0) & ({1} != 0.0) else 0.0",
    "or": "1.0 if ({0} != 0.0) | ({1} != 0.0) else 0.0",
    "where": "{1} if {0} != 0.0 else {2}",
}


def batch_address(diffusion: Diffusion) -> int:
    plain, n = diffusion.plain, diffusion.n
    code: dict[Expression, str] = {Name(name): f"p{j}" for j, name in enumerate(plain.parameters)}
    code[Name("pi")] = "math.pi"
    code |= {Name(name): "math.inf" for name in [*plain.parameters][:n]}
    before = [f"p{j} = p[{j}]" for j in range(len(plain.parameters))]
    inputs = {j: name for j, name in enumerate([*plain.states, *place_names(plain)]) if name}
    code |= {Name(name): f"z{j}" for j, name in inputs.items()}
    body = [f"z{j} = z[{j * LANES} + i]" for j in inputs]

    def written(expression: Expression) -> str:
        match expression:
            case Number(value):
                return f"({float(value)!r})"
            case Call("^", (base, Number(power))) if power in (2, 3, 4):
                return f"({' * '.join([written(base)] * int(power))})"
            case Call(function, arguments) if expression not in code:
                formula = _TEMPLATES[function].format(*map(written, arguments))
                code[expression] = f"s{len(body)}"
                body.append(f"{code[expression]} = {formula}")
        return code[expression]

    results = [written(entry.expression) for entry in [*plain.definitions.values()][: 2 * n + 1]]
    body += [f"out[{j * LANES} + i] = {result}" for j, result in enumerate(results)]
    lines = [*before, "for i in range(count):", *(f"    {statement}" for statement in body)]
    return address_of(_HEADER + "".join(f"    {line}\n" for line in lines))
