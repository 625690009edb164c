"""A model's compiled kernel, which is cached by the content of its equations."""

from dataclasses import dataclass, replace

from llvmlite import ir

from contfish.kernels.cache import compiled
from contfish.model import layout
from contfish.model.specification import Specification


@dataclass(frozen=True)
class Kernel:
    """A model's equations at one place, as machine code. Generic loops call it by address, and so serve all models."""

    address: int
    searched: tuple[int, ...]
    """For each site, the number of controls that are searched for numerically."""


def kernel_for(spec: Specification) -> Kernel:
    def generated(kernel: ir.Function) -> list[int]:
        from contfish.kernels.generation import generate  # a kernel that is cached needs no sympy

        return generate(spec, kernel)

    return Kernel(*compiled(_equations(spec), generated))


def _equations(spec: Specification) -> str:
    """All that the kernel depends on: not the values of parameters, the guesses or the mesh."""
    states = {
        name: replace(
            state,
            diffusion=None,
            velocity=None,
            cross={},
            fixed={},
            guess=None,
            initial=None,
            final=None,
            costate_guess=None,
        )
        for name, state in spec.states.items()
    }
    controls = {name: replace(control, guess=None) for name, control in spec.controls.items()}
    goals = spec.objective, spec.players, spec.cooperative, spec.constraints
    return repr(([*spec.parameters], layout.place_names(spec), spec.sites, states, controls, spec.definitions, goals))
