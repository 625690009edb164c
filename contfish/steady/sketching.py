"""Approximate eigenvalues of a steady state, which tell the sparse solver where to look for the accurate ones."""

from functools import cached_property

import numpy as np

from contfish.continuation.scales import field_sizes
from contfish.linear.eigenvalues import all_eigenvalues
from contfish.space.discretization import Discretization, Galerkin
from contfish.space.dispersion import Dispersion
from contfish.space.mesh import Mesh
from contfish.space.meshing import search_space

_UNKNOWNS, _MOST = 160, 1200  # on the coarse mesh: as a rule, and at most
_DEGREE = 6
_STALE = 0.1  # the relative change of a field or a parameter after which the coarse spectrum is computed anew


class Sketcher:
    """Gives the whole spectrum on a coarse mesh, and the rates of the waves that may be too short for that."""

    def __init__(self, space: Discretization) -> None:
        self._space = space
        self._last: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None

    def at(self, galerkin: Galerkin, u: np.ndarray) -> np.ndarray:
        point = np.append(u, galerkin.vector)
        if self._last is None or (np.abs(point - self._last[0]) > _STALE * self._last[1]).any():
            sizes = np.append(field_sizes(u, self._space.fields), np.abs(galerkin.vector))
            self._last = point, sizes, self._spectrum(galerkin, u)
        return self._last[2]

    def _spectrum(self, galerkin: Galerkin, u: np.ndarray) -> np.ndarray:
        mesh = self._space.mesh
        longest = mesh.elements ** (-1 / self._space.spec.dimension)
        waves = Dispersion.at(galerkin, u).growth(np.geomspace(np.pi * longest, np.pi * mesh.degree, 16))[0].ravel()
        # Those that decay fast are of no concern, and their frequencies grow with the mesh.
        values = waves[waves.real > -np.abs(waves.imag)]
        if self._coarse.size <= _MOST:
            coarse = Galerkin(self._coarse, galerkin.parameters)
            jacobian = coarse.jacobian(self._coarse.carried(galerkin.nodal(u[None]), mesh)[0])
            if np.isfinite(jacobian.dense()).all():
                return np.concatenate([all_eigenvalues(jacobian, coarse.mass), _outermost(values)])
        return np.unique(waves)

    @cached_property
    def _coarse(self) -> Discretization:
        space = self._space
        if isinstance(space.mesh, Mesh):
            count = min(max(_UNKNOWNS // (_DEGREE * int((~space.canonical.uniform).sum())), 2), space.mesh.elements)
            kept = np.linspace(0, space.mesh.elements, count + 1).round().astype(int)
            return space.on(Mesh(space.mesh.vertices[kept], _DEGREE))
        coarse = search_space(space)
        while coarse.size > 3 * _UNKNOWNS and coarse.mesh.degree > 1:
            coarse = coarse.on(coarse.mesh.with_degree(coarse.mesh.degree - 1))
        return coarse


def _outermost(values: np.ndarray) -> np.ndarray:
    """The wave that grows fastest and the one that turns fastest, which bound the rest."""
    return values[[values.real.argmax(), values.imag.argmax()]] if len(values) else values
