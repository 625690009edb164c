"""The frame of a region, whose matrices are sparse."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from itertools import product

import numpy as np
import scipy.sparse as sp

from contfish.geometry.tessellation import Tessellation
from contfish.linear.matrices import Matrix, Sparse
from contfish.model import currents
from contfish.model.expressions.tree import Expression, Number
from contfish.model.specification import State, by_axis
from contfish.space.fluxes import linear_diffusion
from contfish.space.frame import Frame, Function, evaluated
from contfish.space.moving_mesh import MovingMesh
from contfish.space.numbering import Numbering
from contfish.space.region import jumps, transport
from contfish.space.region.layout import RegionLayout
from contfish.space.region.patches import Patch
from contfish.space.region.pattern import Pattern

_BATCH = 50_000  # quadrature points that are evaluated at once


class RegionFrame(Frame):
    """A region's mesh at given parameters, with its transport."""

    def __init__(
        self,
        numbering: Numbering,
        parameters: Mapping[str, float],
        moving_mesh: MovingMesh | None,
        last: "RegionFrame | None",
    ) -> None:
        """What has not changed since the `last` frame of the same numbering is taken from it."""
        super().__init__(numbering, parameters)
        assert isinstance(numbering.mesh, Tessellation)
        assert self.spec.region is not None
        self.mesh = numbering.mesh
        moving = {*self.spec.region.names, *(moving_mesh.parameters if moving_mesh else ())} & {*parameters}
        unmoved = last and all(parameters[name] == last.parameters[name] for name in moving)
        self.layout: RegionLayout = (
            last.layout if last and unmoved else RegionLayout(self.spec, self.mesh, parameters, moving_mesh)
        )
        self.pattern: Pattern = last.pattern if last else Pattern(numbering, self.mesh.cells)
        self._relaxations: dict[tuple[int, float], Matrix] = {}

    @property
    def length(self) -> float:
        return float(self.layout.interior.weights.sum())

    @property
    def rules(self) -> dict[str, Patch]:
        return self.layout.patches

    @cached_property
    def mass(self) -> Matrix:
        return self.pattern.diagonal(self.scalar_mass.data)

    @cached_property
    def scalar_mass(self) -> sp.csr_array:
        """The mass matrix of one field, over all nodes."""
        patch = self.layout.interior
        return self.pattern.scalar(self.pattern.summed(patch.cells, patch.products(np.ones(len(patch.weights)))))

    @cached_property
    def transports(self) -> list[sp.csr_array]:
        """The transport matrix of each field, over all nodes. A costate has minus the transpose of its state's."""
        entries = [each for each, _ in self._transports]
        entries += [-self.pattern.transposed(each) for each in entries if self.spec.objective] * self._players
        return [self.pattern.scalar(each) for each in entries]

    @property
    def _players(self) -> int:
        """How many costates each state has."""
        return self.numbering.width // self.numbering.states - 1

    @cached_property
    def fixed(self) -> list[tuple[np.ndarray | int, int, np.ndarray | float]]:
        return [
            (nodes := self.numbering.nodes_on(site), i, self.coefficient(value, self.mesh.nodes[nodes]))
            for i, state in enumerate(self.spec.states.values())
            for site, value in state.fixed.items()
        ]

    @cached_property
    def inlets(self) -> np.ndarray:
        found = [
            np.ravel(self.numbering.index[self.numbering.nodes_on(site), i])
            for i, state in enumerate(self.spec.states.values())
            for site, speed in self._bare_speeds(state).items()
            if speed < 0
        ]
        unknowns = np.concatenate([np.empty(0, int), *found])
        return unknowns[unknowns >= 0]

    @cached_property
    def paces(self) -> tuple[np.ndarray, np.ndarray]:
        conductances, speeds = zip(*map(self._in_cells, self.spec.states), strict=True)
        shape = self.mesh.elements, -1, self.mesh.dimension, len(speeds)
        diffusion = np.stack([each.diagonal(axis1=1, axis2=2) for each in conductances], axis=2)
        return diffusion.reshape(shape), np.abs(np.stack(speeds, axis=2)).reshape(shape)

    def dampings(self, blocks: np.ndarray) -> np.ndarray:
        """For each state, about the rate of its reactions, which have these Jacobians, and of crossing the domain."""
        reactions = np.nan_to_num(np.abs(blocks.diagonal(axis1=1, axis2=2)), posinf=0).mean(axis=0)
        return reactions.reshape(-1, self.numbering.states).max(axis=0) + self._crossing

    def relaxation(self, field: int, rate: float, fluxes: np.ndarray | None = None) -> Matrix:
        """rate·M − K over the free nodes of a state, with K its transport; for a costate, the transpose.

        A diffusion that depends on the states is taken from the first `fluxes` that come with this rate.
        """
        states = self.numbering.states
        field = field if [*self.spec.states.values()][field % states].velocity else field % states
        if (field, rate) not in self._relaxations:
            free, entries = self.numbering.free[:, field], self.transports[field].data * (1 if field < states else -1)
            if fluxes is not None:
                own = fluxes[:, 1:, field % states, 1:, field % states]
                entries = entries + self._flux_entries(np.pad(np.fmin(own, 0.0), ((0, 0), (1, 0), (1, 0))))
            self._relaxations[field, rate] = Sparse(
                self.pattern.scalar(rate * self.scalar_mass.data - entries)[free][:, free]
            )
        return self._relaxations[field, rate]

    @cached_property
    def _crossing(self) -> np.ndarray:
        cells = self.mesh.elements ** (1 / self.mesh.dimension)
        diffusion, speeds = (np.median(pace.max(axis=2), axis=(0, 1)) for pace in self.paces)
        return diffusion / cells**2 + speeds / cells

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        return self.layout.arrays

    def places(self, s: np.ndarray) -> np.ndarray:
        return self.layout.places(s)

    @np.errstate(all="ignore")
    def residuals(self, nodal: np.ndarray, sources: Mapping[str, np.ndarray]) -> np.ndarray:
        count, _, width = nodal.shape
        loads = np.empty((count, width, nodal.shape[1]))
        for field, (matrix, drift) in enumerate(zip(self.transports, self.drifts, strict=True)):
            level = nodal[:, :1, field]  # taken out, so that a flat field has no diffusive flux at all
            loads[:, field] = (matrix @ (nodal[..., field] - level).T).T + level * drift
        for site, densities in sources.items():
            rows = densities.reshape(count, -1, width).swapaxes(1, 2).reshape(count * width, -1)
            loads += self.rules[site].loads(rows).reshape(loads.shape)
        return self.numbering.gathered(loads.swapaxes(1, 2))

    @np.errstate(all="ignore")
    def jacobian(self, blocks: Mapping[str, np.ndarray], fluxes: np.ndarray | None = None) -> Matrix:
        width, local = self.numbering.width, np.flatnonzero(~self.numbering.canonical.uniform)
        entries = np.zeros((width, width, self.pattern.entries))
        for field, matrix in enumerate(self.transports):
            entries[field, field] = matrix.data
        for (site, block), f, g in product(blocks.items(), local, local):
            if block[:, f, g].any():
                entries[f, g] += self.pattern.summed(self.rules[site].cells, self.rules[site].products(block[:, f, g]))
        for f, g in product(local, local):
            if fluxes is not None and (own := fluxes[:, :, f, :, g]).any():
                entries[f, g] += self._flux_entries(own)
        return self.pattern.matrix(entries)

    def jacobians(self, blocks: Mapping[str, np.ndarray], count: int, fluxes: np.ndarray | None = None) -> np.ndarray:
        each = zip(*(np.split(block, count) for block in blocks.values()), strict=True)
        pairs = zip(each, [None] * count if fluxes is None else np.split(fluxes, count), strict=True)
        return np.array([self.jacobian(dict(zip(blocks, own, strict=True)), more).dense() for own, more in pairs])

    @cached_property
    def metric(self) -> np.ndarray:
        axes = self.mesh.dimension
        inverse = self.layout.inverse.reshape(-1, axes, axes)  # one for each point, or for each cell
        return inverse.repeat(len(self.layout.interior.weights) // len(inverse), axis=0)

    def slopes(self, nodal: np.ndarray) -> np.ndarray:
        local, (count, _, width) = nodal[:, self.mesh.cells.nodes], nodal.shape
        tables = self._tables[:, 1:].reshape(-1, local.shape[2])
        along = tables @ (local - local[:, :, :1])  # so that a flat field has no slope at all
        slopes = self.metric.swapaxes(1, 2) @ along.reshape(count, len(self.metric), -1, width)
        return slopes.reshape(-1, self.mesh.dimension, width)

    @np.errstate(all="ignore")
    def flux_residuals(self, fluxes: np.ndarray) -> np.ndarray:
        patch, tables = self.layout.interior, self._tables
        terms = self._to_cells @ fluxes.reshape(-1, len(patch.weights), *fluxes.shape[1:])
        terms = (terms * patch.weights[:, None, None]).reshape(len(terms), self.mesh.elements, -1, terms.shape[3])
        local = np.moveaxis(tables.reshape(-1, tables.shape[2]).T @ terms, 3, 1)
        loads = patch.scattered(local.reshape(len(local) * local.shape[1], -1))
        return self.numbering.gathered(loads.reshape(*local.shape[:2], -1).swapaxes(1, 2))

    def _flux_entries(self, terms: np.ndarray) -> np.ndarray:
        """The matrix entries of one pair of fields, from points × the test function's orders × the solution's."""
        terms, tables = self._to_cells @ terms @ self._to_cells.swapaxes(1, 2), self._tables.swapaxes(0, 1)
        products = np.zeros((self.mesh.elements, tables.shape[2] ** 2))
        for test, trial in product(range(len(tables)), repeat=2):
            if terms[:, test, trial].any():
                products += self.layout.interior.products(terms[:, test, trial], tables[test], tables[trial])
        return self.pattern.summed(self.mesh.cells, products)

    @cached_property
    def _tables(self) -> np.ndarray:
        """A cell's quadrature points × orders × its nodes: the shapes, and their slopes along its own axes."""
        return np.stack([self.mesh.element.basis, *self.mesh.element.slopes], axis=1)

    @cached_property
    def _to_cells(self) -> np.ndarray:
        """At each point, the matrix that takes the terms of a flux from the domain's axes to the cell's."""
        matrices = np.pad(self.metric, ((0, 0), (1, 0), (1, 0)))
        matrices[:, 0, 0] = 1.0
        return matrices

    def projected(self, function: Function) -> np.ndarray:
        cells, laid = self.mesh.cells, self.layout.mesh.cells
        local, weights = self.mesh.element.of(degree=self.mesh.degree + 3).rule
        weights = np.abs(np.linalg.det(self.layout.derivatives(laid, local))) * weights
        values = function(cells.places(local).reshape(-1, self.mesh.dimension)).reshape(*weights.shape, -1)
        loads = self.mesh.element.shapes(local).T @ (values * weights[..., None])
        return np.column_stack([np.bincount(cells.nodes.ravel(), each.ravel()) for each in np.moveaxis(loads, 2, 0)])

    @property
    def batch(self) -> int:
        return max(1, _BATCH // len(self.layout.interior.weights))

    @property
    def stride(self) -> int:
        return len(self.mesh.element.basis) // 6 + 1

    def random_places(self, site: str, count: int, random: np.random.Generator) -> np.ndarray:
        return random.choice(self.rules[site].places, count)

    def field_error(self, change: np.ndarray, fields: np.ndarray, mass: Matrix | None) -> float:
        """Corners are singular. So it is a tenth of the root mean square, and the values count on their own."""
        assert mass is not None
        return float(np.sqrt(np.bincount(fields, change * (mass @ change)).max() / self.length)) / 10

    def error_from(self, change: float, parameters: Mapping[str, float], starts: Iterable[Expression]) -> float:
        """The next degree shows half of the error at a corner. With a jump within cells, that falls as 1 ÷ degree."""
        misjudged = jumps.misjudged(self.layout, parameters, starts)
        return max([change * (self.mesh.degree + 1 if misjudged else 2), *misjudged, *jumps.measured(self.layout)])

    @cached_property
    def _transports(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each state, the entries of all its transport, and of its current alone."""
        found = []
        for name, state in self.spec.states.items():
            conductance, speeds = self._in_cells(name)
            current = np.zeros(self.pattern.entries)
            if state.velocity:
                current = self.pattern.summed(
                    self.mesh.cells, transport.current_terms(self.layout, conductance, speeds)
                )
            diffusion = self.pattern.summed(self.mesh.cells, transport.diffusion_terms(self.layout, conductance))
            found.append((diffusion + current, current))
        return found

    @cached_property
    def drifts(self) -> list[np.ndarray]:
        """What its transport does to a field that is 1 everywhere. To a costate it does nothing."""
        drifts = [self.pattern.scalar(current).sum(axis=1) for _, current in self._transports]
        return drifts + [np.zeros(1)] * (self.numbering.width - len(drifts))

    def _in_cells(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """A state's conductance and speeds in its cells' axes.

        They are NaN where the parameters make the transport invalid.
        """
        state = self.spec.states[name]
        velocity, diffusion = self._coefficients(state, self.layout.interior.places, 0)
        faulty = (diffusion < 0).any() or currents.faults(self.spec, name, self._bare_speeds(state))
        return transport.in_cells(self.layout, diffusion * (np.nan if faulty else 1.0), velocity)

    def _bare_speeds(self, state: State) -> dict[str, float]:
        if not (state.velocity and self.layout.masks):
            return {}
        coefficients = self._coefficients(state, self.layout.shore.places, 1)
        return currents.speeds_at_bare_sites(self.layout.masks, self.layout.normals, *coefficients)

    def _coefficients(self, state: State, places: np.ndarray, unknown: float) -> Iterator[np.ndarray]:
        """A state's velocity, then its diffusion, as places × axes.

        `unknown` stands for one that depends on the states.
        """
        diffusion = state.diffusion and (linear_diffusion(self.spec, state) or Number(unknown))
        for expression in (state.velocity, diffusion):
            components = by_axis(expression or Number(0), self.mesh.dimension)
            yield np.column_stack([evaluated(self.spec, each, self.parameters, places) for each in components])
