"""Which nodal values are unknown, and in what order."""

from functools import cached_property

import numpy as np

from contfish.geometry.tessellation import Tessellation
from contfish.model import layout
from contfish.model.outline import Outline, site_masks
from contfish.model.parameters import resolve
from contfish.model.specification import Specification
from contfish.space.interval.mesh import AnyMesh

END_NODES = {"left": 0, "right": -1}


class Numbering:
    """The unknowns are the nodal values that are not fixed, node by node.

    On a periodic interval the last node is the first, and nodes are taken from both ends in turn, which keeps the
    matrices banded.
    """

    def __init__(self, spec: Specification, mesh: AnyMesh) -> None:
        self.spec, self.mesh = spec, mesh
        self.states, self.width = len(spec.states), len(spec.unknowns)
        self.free = np.ones((len(mesh.nodes), self.width), bool)
        for i, state in enumerate(spec.states.values()):
            for site in state.fixed:
                self.free[self.nodes_on(site), i :: self.states] = False  # its costate is 0 there
        order = np.arange(len(mesh.nodes) - spec.periodic)
        if spec.periodic:
            order = np.where(order % 2, len(order) - (order + 1) // 2, order // 2)
        ranks, fields = np.nonzero(self.free[order])
        self.nodes, self.fields, self.size = order[ranks], fields.copy(), len(fields)
        """The node and the field of each unknown, and their number."""
        self.index = np.full(self.free.shape, -1)
        self.index[self.nodes, self.fields] = np.arange(self.size)
        if spec.periodic:
            self.index[-1] = self.index[0]
        reach = ((1 + spec.periodic) * mesh.degree + 1) * self.width
        self.half_width = (self.size if spec.region else min(reach, self.size)) - 1

    def nodes_on(self, site: str) -> np.ndarray | int:
        """On a region, those of each facet that lies mostly on this site of the boundary."""
        if not isinstance(self.mesh, Tessellation):
            return END_NODES[site]
        nodes = self.mesh.facets.nodes
        return np.unique(nodes[self._site_masks[site].reshape(len(nodes), -1).mean(axis=1) > 0.5])

    def embedded(self, u: np.ndarray) -> np.ndarray:
        """From solutions × unknowns to solutions × nodes × fields, with 0 where a value is fixed."""
        if self.size == self.free.size:
            return u.reshape(len(u), *self.free.shape)
        return np.concatenate([u, np.zeros((len(u), 1))], axis=1).take(self.index, axis=1)

    def restricted(self, nodal: np.ndarray) -> np.ndarray:
        flat = nodal.reshape(len(nodal), self.free.size)
        return flat if self.size == self.free.size else flat.take(self._positions, axis=1)

    def gathered(self, loads: np.ndarray) -> np.ndarray:
        """Like `restricted`, for integrals against each node's shape: those of joined ends add up."""
        gathered = self.restricted(loads)
        if self.spec.periodic:
            gathered[:, self.index[0]] += loads[:, -1]
        return gathered

    def carried(self, nodal: np.ndarray, mesh: AnyMesh) -> np.ndarray:
        """The unknowns of nodal values that were given on another mesh."""
        return self.restricted(mesh.carry(nodal, self.mesh))

    @cached_property
    def columns(self) -> dict[str, tuple[str, ...]]:
        """For each site, the fields and then what the kernel reports there."""
        return {site: (*self.spec.unknowns, *layout.outputs(self.spec, site)) for site in self.spec.sites}

    @cached_property
    def _positions(self) -> np.ndarray:
        return self.nodes * self.width + self.fields

    @cached_property
    def _site_masks(self) -> dict[str, np.ndarray]:
        assert self.spec.region is not None
        assert isinstance(self.mesh, Tessellation)
        return site_masks(self.spec.region, Outline(self.spec.region, resolve(self.spec, {})).members(self.mesh))
