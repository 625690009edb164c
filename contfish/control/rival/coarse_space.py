"""The coarse discretization in space on which the direct search works."""

import numpy as np

from contfish.control.infinite.coarse import coarse_space_between
from contfish.model.expressions.evaluation import evaluate
from contfish.model.expressions.rewriting import ZERO
from contfish.space.discretization import Discretization
from contfish.space.initial import Initial, Profile
from contfish.space.mesh import Mesh

_MOST_ELEMENTS = 8
_STATES = 30  # about as many unknown states are afforded


def coarse_space(space: Discretization, initial: Initial) -> Discretization:
    """`space` is the model on its first mesh. A region has a reduced basis."""
    spec, galerkin = space.spec, space.at({})
    assert spec.objective is not None
    if not spec.domain:
        return space
    if isinstance(space.mesh, Mesh):
        vertices = space.mesh.vertices if space.mesh.elements <= _MOST_ELEMENTS else np.linspace(0, 1, 5)
        degree = np.clip(_STATES // (space.states * (len(vertices) - 1)), 2, 3)
        return space.on(Mesh(vertices, min(degree, space.mesh.degree)))
    finals = Initial([Profile.of_expression(galerkin, state.final or ZERO) for state in spec.states.values()])
    horizon = spec.objective.horizon
    duration = float(evaluate(horizon, galerkin.parameters)) if horizon else 1 / galerkin.discount
    return coarse_space_between(space, [initial, finals], duration)
