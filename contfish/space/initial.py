"""The states at time 0, on any mesh."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from contfish.model.expressions.tree import Expression
from contfish.space.discretization import Galerkin
from contfish.space.mesh import AnyMesh
from contfish.space.meshing import fractions, kinks

_MOST_KINKS = 12  # beyond this, data is taken for samples of a smooth profile


@dataclass(frozen=True)
class Profile:
    """One state's start, as a function of the reference place, and the places on an interval where it is not smooth."""

    at: Callable[[np.ndarray], np.ndarray]
    kinks: np.ndarray = field(default_factory=lambda: np.empty(0))
    expression: Expression | None = None

    @classmethod
    def of_expression(cls, galerkin: Galerkin, expression: Expression) -> "Profile":
        bends = kinks(galerkin, [expression]) if galerkin.space.spec.dimension == 1 else np.empty(0)
        return cls(lambda s: galerkin.coefficient(expression, s), bends, expression)

    @classmethod
    def of_rows(cls, galerkin: Galerkin, rows: np.ndarray) -> "Profile":
        """The profile through rows of (x, value), joined by straight lines."""
        places, values = fractions(galerkin, rows[:, 0]), rows[:, 1]
        slopes = np.diff(values) / np.diff(places)
        bends = places[1:-1][np.abs(np.diff(slopes)) > 1e-9 * np.abs(slopes).max()]
        return cls(lambda s: np.interp(s, places, values), bends if len(bends) <= _MOST_KINKS else np.empty(0))

    @classmethod
    def of_solution(cls, mesh: AnyMesh, nodal: np.ndarray) -> "Profile":
        return cls(lambda s: mesh.sample(nodal[None, :, None], s)[0, :, 0])


@dataclass(frozen=True)
class Initial:
    """The start of each state, as a function of the place."""

    profiles: Sequence[Profile]
    """In the order of the model's states."""

    @property
    def kinks(self) -> np.ndarray:
        return np.concatenate([profile.kinks for profile in self.profiles])

    @property
    def expressions(self) -> list[Expression]:
        return [profile.expression for profile in self.profiles if profile.expression]

    def at(self, places: np.ndarray) -> np.ndarray:
        """Places × states."""
        return np.column_stack([profile.at(places) for profile in self.profiles])

    def unknowns(self, galerkin: Galerkin) -> np.ndarray:
        """The L2 projection on the mesh, which keeps each stock's total. Any costates are 0."""
        space, states = galerkin.space, len(self.profiles)
        nodal = np.zeros((1, *space.free.shape))
        nodal[0, :, :states] = self.at(space.mesh.nodes)
        u = space.restricted(nodal)
        if galerkin.mass is None:
            return u[0]
        interpolated = galerkin.embedded(u)[..., :states]
        load = np.zeros_like(nodal)
        load[0, :, :states] = galerkin.frame.projected(lambda s: self.at(s) - space.mesh.sample(interpolated, s)[0])
        return u[0] + galerkin.mass.solve(space.gathered(load)[0])
