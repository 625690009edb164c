"""What may be asked of a model whose Hamiltonian is piecewise linear in a control."""

from contfish.model.specification import Specification
from contfish.singular.rewriting import piecewise_linear_controls

_AT_REST = ("steady_states", "trace", "curve", "cycles")
"""The verbs that would miss a state in which such a control is singular. A path has the direct search to find it."""


def refusal(spec: Specification, verb: str) -> str | None:
    if verb not in _AT_REST or not (name := next(iter(piecewise_linear_controls(spec)), None)):
        return None
    return (
        f"{verb} does not take a control in which the Hamiltonian is linear between kinks, as it is in '{name}'. "
        "Give each piece a control of its own, with a min and a max: abs(u) is up + down, where u = up - down."
    )
