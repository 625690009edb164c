"""The conserved totals of a model, and its equations with those of its start held."""

from collections.abc import Callable, Mapping
from functools import lru_cache

import numpy as np

from contfish.continuation.conservation import Conservation
from contfish.continuation.totals import Holding, Totals
from contfish.linear.matrices import Matrix
from contfish.model.parameters import resolve
from contfish.model.specification import Specification
from contfish.model.tree import Expression, Number, names
from contfish.space.discretization import Discretization, Galerkin
from contfish.space.mesh import Mesh
from contfish.space.meshing import DEGREE, kinks, search_space, with_vertices

_FINE = Mesh(np.linspace(0, 1, 33), DEGREE)


class HeldGalerkin(Holding, Galerkin):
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
    """Those that a plain, autonomous model conserves with these parameters changed, if any."""
    spec = space.spec
    if spec.objective or spec.depends_on_time or all(state.fixed for state in spec.states.values()):
        return None
    coarse, starts = search_space(space), _starts(spec)
    galerkin = coarse.at(changed)
    typical = np.array([np.nan_to_num(galerkin.coefficient(start, coarse.mesh.nodes)).max() for start in starts])
    conservation = Conservation(coarse.at, coarse.fields, typical, changed)
    return Totals(conservation, _means(space, starts), np.zeros(len(starts))) if conservation else None


def has_start(spec: Specification) -> bool:
    return any(state.initial or state.guess for state in spec.states.values())


def _starts(spec: Specification) -> list[Expression]:
    return [state.initial or state.guess or Number(0.0) for state in spec.states.values()]


def _means(space: Discretization, starts: list[Expression]) -> Callable[[Mapping[str, float]], np.ndarray]:
    """The mean of each start, by one rule for all meshes, which on an interval has a vertex at each jump."""
    spec = space.spec
    used = set(spec.domain.names if spec.domain else ()).union(*map(names, starts))
    relevant = [name for name in spec.parameters if name in used]

    @lru_cache(maxsize=16)
    def means(*values: float) -> np.ndarray:
        changed = dict(zip(relevant, values, strict=True))
        galerkin = space.at(changed)
        if spec.dimension == 1:
            unwarped = Discretization(spec, _FINE, space.kernel)
            galerkin = unwarped.on(with_vertices(_FINE, kinks(unwarped.at(changed), starts))).at(changed)

        def at(places: np.ndarray) -> np.ndarray:
            return np.column_stack([galerkin.coefficient(start, places) for start in starts])

        if not spec.domain:
            return at(space.mesh.nodes)[0]
        return np.asarray(galerkin.frame.projected(at).sum(axis=0) / galerkin.length)

    return lambda changed: means(*map(resolve(spec, changed).__getitem__, relevant))
