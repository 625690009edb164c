"""Which nodal values are unknown, and in what order."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from contfish.canonical.system import canonical_system
from contfish.geometry.tessellation import Tessellation
from contfish.model import layout
from contfish.model.expressions.evaluation import evaluate
from contfish.model.expressions.tree import names
from contfish.model.outline import Outline, site_masks
from contfish.model.parameters import resolve
from contfish.model.specification import Specification
from contfish.space.caching import Latest
from contfish.space.mesh import AnyMesh

END_NODES = {"left": 0, "right": -1}


class Numbering:
    """The unknowns are the nodal values that are not fixed, node by node.

    On a periodic interval the last node is the first, and nodes are taken from both ends in turn, which keeps the
    matrices banded. A total and its costate have one unknown each, which come last and border those matrices.
    """

    def __init__(self, spec: Specification, mesh: AnyMesh, condensed: bool = False) -> None:
        """Number the unknowns. With `condensed`, the fields that have no mass are no unknowns."""
        self.spec, self.canonical, self.mesh = spec, canonical_system(spec), mesh
        self.states, self.width = len(spec.states), len(spec.unknowns)
        self.has_algebraic = bool(self.canonical.algebraic.any())
        self.condensed = condensed and self.has_algebraic
        self.free = np.tile(~(self.canonical.algebraic if condensed else self.canonical.uniform), (len(mesh.nodes), 1))
        """The nodal values that are unknowns of their own."""
        for i, state in enumerate(spec.states.values()):
            for site in state.fixed:
                self.free[self.nodes_on(site), i :: self.states] = False  # its costate is 0 there
        order = np.arange(len(mesh.nodes) - spec.periodic)
        if spec.periodic:
            order = np.where(order % 2, len(order) - (order + 1) // 2, order // 2)
        ranks, fields = np.nonzero(self.free[order])
        self.totals = np.flatnonzero(self.canonical.uniform & (not condensed))
        """The fields of the last unknowns."""
        self.nodes, self.fields = np.append(order[ranks], 0 * self.totals), np.append(fields, self.totals)
        """The node and the field of each unknown."""
        self.size = len(self.fields)
        self.index = np.full(self.free.shape, -1)
        self.index[self.nodes, self.fields] = np.arange(self.size)
        if spec.periodic:
            self.index[-1] = self.index[0]
        self.local_index = np.where(self.free, self.index, -1)
        self.index[:, self.totals] = self.index[0, self.totals]
        reach = ((1 + spec.periodic) * mesh.degree + 1) * int((~self.canonical.uniform).sum())
        self.half_width = (self.size if spec.region or self.condensed else min(reach, self.size)) - 1
        bounds = (bound for state in spec.states.values() for bound in (state.min, state.max) if bound)
        self._bounds = Latest[tuple[np.ndarray, np.ndarray]]({*spec.parameters} & set().union(*map(names, bounds)))

    @property
    def backward(self) -> np.ndarray:
        """For each unknown, whether it is a costate's."""
        return self.canonical.backward[self.fields]

    @property
    def massless(self) -> np.ndarray:
        """For each unknown, whether its field is algebraic."""
        return self.canonical.algebraic[self.fields]

    def bounds(self, parameters: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest valid value of each field."""
        return self._bounds.at(parameters, self._new_bounds)

    def nodes_on(self, site: str) -> np.ndarray | int:
        """The nodes of a site: an end, or on a region those of each facet that lies mostly on it."""
        if not isinstance(self.mesh, Tessellation):
            return END_NODES[site]
        nodes = self.mesh.facets.nodes
        return np.unique(nodes[self._site_masks[site].reshape(len(nodes), -1).mean(axis=1) > 0.5])

    def embedded(self, u: np.ndarray) -> np.ndarray:
        """The nodal values, as solutions × nodes × fields, with 0 where a value is fixed."""
        if self._is_plain:
            return u.reshape(len(u), *self.free.shape)
        return np.concatenate([u, np.zeros((len(u), 1))], axis=1).take(self.index, axis=1)

    def restricted(self, nodal: np.ndarray) -> np.ndarray:
        flat = nodal.reshape(len(nodal), self.free.size)
        return flat if self._is_plain else flat.take(self._positions, axis=1)

    def gathered(self, loads: np.ndarray) -> np.ndarray:
        """The loads on the unknowns, from integrals against each node's shape.

        Those of joined ends, or a total, add up.
        """
        gathered = self.restricted(loads)
        if self.spec.periodic:
            gathered[:, self.index[0, self.free[0]]] += loads[:, -1, self.free[0]]
        if len(self.totals):
            gathered[:, -len(self.totals) :] = loads[..., self.totals].sum(axis=1)
        return gathered

    def carried(self, nodal: np.ndarray, mesh: AnyMesh) -> np.ndarray:
        """The unknowns of nodal values that were given on another mesh."""
        return self.restricted(mesh.carry(nodal, self.mesh))

    @cached_property
    def columns(self) -> dict[str, tuple[str, ...]]:
        """For each site, the fields and then what the kernel reports there."""
        return {site: (*self.spec.unknowns, *layout.outputs(self.spec, site)) for site in self.spec.sites}

    def _new_bounds(self, parameters: Mapping[str, float], _: object) -> tuple[np.ndarray, np.ndarray]:
        low, high = np.full(self.width, -np.inf), np.full(self.width, np.inf)
        for i, state in enumerate(self.spec.states.values()):
            low[i] = evaluate(state.min, parameters) if state.min else -np.inf
            high[i] = evaluate(state.max, parameters) if state.max else np.inf
        return low, high

    @cached_property
    def _is_plain(self) -> bool:
        return self.size == self.free.size and not len(self.totals)

    @cached_property
    def _positions(self) -> np.ndarray:
        return self.nodes * self.width + self.fields

    @cached_property
    def _site_masks(self) -> dict[str, np.ndarray]:
        assert self.spec.region is not None
        assert isinstance(self.mesh, Tessellation)
        return site_masks(self.spec.region, Outline(self.spec.region, resolve(self.spec, {})).members(self.mesh))
