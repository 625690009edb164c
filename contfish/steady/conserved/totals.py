"""The conserved totals of a model, and its equations with those of its start held."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np

from contfish.linear.matrices import Matrix
from contfish.model.expressions.tree import Expression, Number, names
from contfish.model.parameters import resolve
from contfish.model.specification import Specification
from contfish.space.discretization import Discretization, Galerkin
from contfish.space.error.resolution import error_from
from contfish.space.mesh import Mesh
from contfish.space.meshing import DEGREE, kinks, search_space, with_vertices
from contfish.space.region.meshing import with_kinks
from contfish.steady.conserved.holding import Holding, Totals
from contfish.steady.conserved.laws import Conservation

_NODES = 60_000  # of the mesh on which a region's start is integrated
_FINE = Mesh(np.linspace(0, 1, 33), DEGREE)


class HeldGalerkin(Holding, Galerkin):
    """A model's equations on a mesh, with its conserved totals held."""

    free: Galerkin

    def __init__(self, space: Discretization, totals: Totals, changed: Mapping[str, float]) -> None:
        Holding.__init__(self, space.at(changed), space.fields, totals, changed)
        Galerkin.__init__(self, space, self.parameters)

    def jacobian(self, u: np.ndarray, t: float | None = None) -> Matrix:
        return Holding.jacobian(self, u)

    def residuals(self, u: np.ndarray, t: np.ndarray | None = None) -> np.ndarray:
        return self.held_rates(self.free.residuals(u, t), u)

    def jacobians(self, u: np.ndarray, t: np.ndarray | None = None) -> np.ndarray:
        return self.held_jacobians(self.free.jacobians(u, t))


def totals_of(space: Discretization, changed: Mapping[str, float]) -> Totals | None:
    """The totals that a plain, autonomous model conserves with these parameters changed, if any."""
    spec = space.spec
    if spec.objective or spec.depends_on_time or all(state.fixed for state in spec.states.values()):
        return None
    coarse, starts = search_space(space).entire, _starts(spec)
    galerkin = coarse.at(changed)
    typical = np.array([np.nan_to_num(galerkin.coefficient(start, coarse.mesh.nodes)).max() for start in starts])
    conservation = Conservation(coarse.at, coarse.fields, typical, changed)
    if not conservation:
        return None
    error = error_from(0.0, _fine(space, starts, {}), starts) if _vary(spec, starts) else 0.0
    return Totals(conservation, _means(space, starts), np.zeros(len(starts)), error)


def has_start(spec: Specification) -> bool:
    return any(state.initial or state.guess for state in spec.states.values())


def _vary(spec: Specification, starts: list[Expression]) -> bool:
    return any(names(start) - {*spec.parameters, "pi"} for start in starts)


def _starts(spec: Specification) -> list[Expression]:
    return [state.initial or state.guess or Number(0.0) for state in spec.states.values()]


def _fine(space: Discretization, starts: list[Expression], changed: Mapping[str, float]) -> Galerkin:
    """The equations on a mesh that integrates the starts well, with a vertex at each jump where it can have one."""
    spec = replace(space.spec, parameters={**space.spec.parameters, **{k: Number(v) for k, v in changed.items()}})
    if not _vary(spec, starts):
        return space.at(changed)
    if isinstance(mesh := space.mesh, Mesh):
        mesh = with_vertices(_FINE, kinks(Discretization(spec, _FINE, space.kernel).at({}), starts))
    else:
        mesh = with_kinks(spec, mesh, starts)
        while len(mesh.nodes) * 2**mesh.dimension < _NODES:
            mesh = mesh.bisected(np.ones(len(mesh.widths), bool))
    return Discretization(spec, mesh, space.kernel).at({})


def _means(space: Discretization, starts: list[Expression]) -> Callable[[Mapping[str, float]], np.ndarray]:
    """The mean of each start, by one rule for all meshes."""
    spec = space.spec
    used = set(spec.domain.names if spec.domain else ()).union(*map(names, starts))
    relevant = [name for name in spec.parameters if name in used]

    @lru_cache(maxsize=16)
    def means(*values: float) -> np.ndarray:
        changed = dict(zip(relevant, values, strict=True))
        galerkin = _fine(space, starts, changed)

        def at(places: np.ndarray) -> np.ndarray:
            return np.column_stack([galerkin.coefficient(start, places) for start in starts])

        if not spec.domain:
            return at(space.mesh.nodes)[0]
        return np.asarray(galerkin.frame.projected(at).sum(axis=0) / galerkin.length)

    return lambda changed: means(*map(resolve(spec, changed).__getitem__, relevant))
