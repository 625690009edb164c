"""A diffusion's rates, noises and gain for a whole block of paths in one call, so that they run on vector units.

It is `kernel(count, z, p, out)`, with some rows of the kernel for one place, each LANES long. No state is absorbed.
"""

import numpy as np

from contfish.kernels import batches
from contfish.model.expressions.rewriting import replaced
from contfish.model.expressions.tree import Expression, Name, Number
from contfish.model.layout import place_names
from contfish.stochastic.diffusion import DISCOUNT, Diffusion


def batch_rows(diffusion: Diffusion) -> list[int]:
    """The outputs that steps need: the rates, the noises, the gain, a discount that moves, and the further ones."""
    named = [*[DISCOUNT] * diffusion.is_moving, *diffusion.further]
    return [*range(2 * diffusion.n + 1), *map(diffusion.column, named)]


def batch_address(diffusion: Diffusion) -> int:
    plain = diffusion.plain
    never: dict[Expression, Expression] = {Name(name): Number(np.inf) for name in [*plain.parameters][: diffusion.n]}
    outputs = [*plain.definitions.values()]
    expressions = [replaced(outputs[row].expression, never) for row in batch_rows(diffusion)]
    return batches.batch_address(expressions, [*plain.states, *place_names(plain)], [*plain.parameters])
