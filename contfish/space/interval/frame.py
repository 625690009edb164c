"""The frame of an interval, whose matrices are banded, and of an ODE."""

import sys
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from itertools import product
from typing import cast

import numpy as np
import scipy.sparse as sp

from contfish.linear.matrices import Banded, Dense, Matrix
from contfish.linear.vectors import max_norm
from contfish.model import currents
from contfish.model.expressions.evaluation import evaluate
from contfish.model.expressions.tree import Expression, Number
from contfish.model.specification import DOMAIN, State
from contfish.space import assembly
from contfish.space.assembly import GEMM
from contfish.space.fluxes import linear_diffusion
from contfish.space.frame import Frame, Function, Rule
from contfish.space.interval import transport
from contfish.space.interval.fused import FrameTables, add_terms
from contfish.space.interval.layout import LineLayout
from contfish.space.mesh import Mesh
from contfish.space.moving_mesh import MovingMesh
from contfish.space.numbering import END_NODES, Numbering

_ONE, _NONE = np.ones((1, 1, 1)), np.empty((1, 1, 0))


class LineFrame(Frame):
    """An ODE's has one node, one quadrature point, and no mass matrix."""

    def __init__(
        self,
        numbering: Numbering,
        parameters: Mapping[str, float],
        moving_mesh: MovingMesh | None,
        last: "LineFrame | None",
    ) -> None:
        """What has not changed since the `last` frame of the same numbering is taken from it."""
        super().__init__(numbering, parameters)
        assert isinstance(numbering.mesh, Mesh)
        self.mesh = numbering.mesh
        layout = last.layout if last else None
        unmoved = layout is not None and layout.serves(parameters)
        self.layout: LineLayout = (
            layout if layout and unmoved else LineLayout(numbering, parameters, moving_mesh, layout)
        )
        self._weights, self._widths = self.layout.weights, self.layout.widths

    @property
    def length(self) -> float:
        return self.layout.length

    @property
    def rules(self) -> dict[str, Rule]:
        return self.layout.rules

    @property
    def mass(self) -> Banded | None:
        return self.layout.mass

    @cached_property
    def fixed(self) -> list[tuple[np.ndarray | int, int, np.ndarray | float]]:
        return [
            (END_NODES[end], i, float(self._everywhere(value)[-2:][END_NODES[end]]))
            for i, state in enumerate(self.spec.states.values())
            for end, value in state.fixed.items()
        ]

    @property
    def lumped_masses(self) -> np.ndarray:
        mesh = self.mesh
        if not mesh.degree:
            return np.ones(1)
        shapes = mesh.tables.basis * self.rules[DOMAIN].weights.reshape(mesh.elements, -1, 1)
        nodes = mesh.degree * np.arange(mesh.elements)[:, None] + np.arange(mesh.degree + 1)
        return np.bincount(nodes.ravel(), shapes.sum(axis=1).ravel())

    def samples_like(self, other: Frame) -> bool:
        return other is self or (
            isinstance(other, LineFrame) and other.layout is self.layout and other.fixed == self.fixed
        )

    @cached_property
    def inlets(self) -> np.ndarray:
        found = [
            self.numbering.index[END_NODES[end], i]
            for i, state in enumerate(self.spec.states.values())
            if state.velocity
            for end, speed in currents.speeds_at_bare_ends(self.spec, *self._transport_samples(state)).items()
            if speed < 0 and end not in state.fixed
        ]
        return np.array(found, int)

    @cached_property
    def paces(self) -> tuple[np.ndarray, np.ndarray]:
        states, widths = self.numbering.states, self._widths.reshape(self.mesh.elements, -1, 1, 1)
        shape = self.mesh.elements, -1, 1, states
        return self.diffusion[:, :states].reshape(shape) / widths**2, np.abs(self.velocity).reshape(shape) / widths

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        if not self.mesh.degree:
            return {}
        nodes = self.places(self.mesh.nodes)[:, 0].copy()
        return {"nodes": nodes, "vertices": self.layout.vertices, "degree": np.array([self.mesh.degree])}

    @cached_property
    def diffusion(self) -> np.ndarray:
        """Quadrature points × fields. That of a costate is negative: it diffuses backward in time."""
        states = self.numbering.states
        diffusion = np.zeros((len(self._weights), self.numbering.width))
        for i, state in enumerate(self.spec.states.values()):
            if written := linear_diffusion(self.spec, state):
                own = self._everywhere(written)[:-2]
                own[own < 0] = np.nan
                diffusion[:, i], diffusion[:, i + states :: states] = own, -own[:, None]
        return diffusion

    @cached_property
    def velocity(self) -> np.ndarray:
        """Quadrature points × states. It is NaN where the parameters leave a current without a fitting boundary."""
        spec, velocity = self.spec, np.zeros((len(self._weights), self.numbering.states))
        for i, (name, state) in enumerate(spec.states.items()):
            if state.velocity:
                faulty = currents.faults(
                    spec, name, currents.speeds_at_bare_ends(spec, *self._transport_samples(state))
                )
                velocity[:, i] = np.nan if faulty else self._everywhere(state.velocity)[:-2]
        return velocity

    def places(self, s: np.ndarray) -> np.ndarray:
        return self.layout.places(s)

    def fused_residual(self, address: int, jobs: np.ndarray, parameters: np.ndarray, u: np.ndarray) -> np.ndarray:
        """The residual of one solution, in one pass. See `contfish.space.interval.fused`."""
        residual = np.zeros(len(u))
        add_terms(GEMM, address, jobs, self.tables, parameters, np.ascontiguousarray(u, float), residual, _NONE)
        return residual

    def fused_jacobian(self, address: int, jobs: np.ndarray, parameters: np.ndarray, u: np.ndarray) -> Banded:
        band = self.stiffness.copy()
        add_terms(GEMM, address, jobs, self.tables, parameters, np.ascontiguousarray(u, float), _NONE[0, 0], band)
        return Banded(band[0].T)

    def residuals(self, nodal: np.ndarray, sources: Mapping[str, np.ndarray]) -> np.ndarray:
        rates, unit = np.ascontiguousarray(sources[DOMAIN]), self.mesh.unit
        if not self.mesh.degree:
            return rates
        result = np.zeros(nodal.shape)
        assembly.add_weak_form(GEMM, result, nodal, rates, self._conductance, unit.basis, unit.gradient, self._weights)
        for site, inflow in sources.items():
            if site != DOMAIN:
                result[:, END_NODES[site]] += inflow
        if self._current is not None:
            result += (self._current_rows @ nodal.reshape(len(nodal), -1).T).T.reshape(result.shape)
        return self.numbering.gathered(result)

    def jacobian(self, blocks: Mapping[str, np.ndarray], fluxes: np.ndarray | None = None) -> Matrix:
        return Banded(self.bands(blocks, fluxes)[0].T) if self.mesh.degree else Dense(blocks[DOMAIN][0])

    def jacobians(self, blocks: Mapping[str, np.ndarray], count: int, fluxes: np.ndarray | None = None) -> np.ndarray:
        if not self.mesh.degree:
            return np.ascontiguousarray(blocks[DOMAIN])
        size, (entries, places) = self.numbering.size, self._band_places
        full = np.zeros((count, size * size))
        full[:, places] = self.bands(blocks, fluxes).reshape(count, -1)[:, entries]
        return full.reshape(count, size, size)

    @cached_property
    def metric(self) -> np.ndarray:
        return 1 / self._widths[:, None, None]

    def slopes(self, nodal: np.ndarray) -> np.ndarray:
        local = nodal[:, self._element_nodes]
        slopes = self.mesh.unit.gradient @ (local - local[:, :, :1])  # so that a flat field has no slope at all
        return (slopes.reshape(len(nodal), -1, 1, nodal.shape[2]) * self.metric).reshape(-1, 1, nodal.shape[2])

    def flux_residuals(self, fluxes: np.ndarray) -> np.ndarray:
        mesh, width = self.mesh, self.numbering.width
        weighted = fluxes.reshape(-1, len(self._weights), 2, width) * self._flux_weights[..., None]
        tests = np.stack([mesh.unit.basis, mesh.unit.gradient], axis=1).reshape(-1, mesh.degree + 1)
        local = tests.T @ weighted.reshape(len(weighted), mesh.elements, -1, width)
        loads = np.zeros((len(local), len(mesh.nodes), width))
        loads[:, :-1] = local[:, :, :-1].reshape(len(local), -1, width)
        loads[:, mesh.degree :: mesh.degree] += local[:, :, -1]
        return self.numbering.gathered(loads)

    def bands(self, blocks: Mapping[str, np.ndarray], fluxes: np.ndarray | None = None) -> np.ndarray:
        """The Jacobians of many solutions. With w the half-width, entry (i, j) of the nth is at [n, j, w + i − j]."""
        count, index = len(blocks[DOMAIN]) // len(self._weights), self.numbering.local_index
        bands, unit = self.stiffness.repeat(count, axis=0), self.mesh.unit
        for site, block in blocks.items():
            if site == DOMAIN:
                assembly.add_blocks(bands, block, self._weights, unit.pairs[0], index)
            else:
                assembly.add_blocks(bands, block, _ONE[0, 0], _ONE, index[END_NODES[site], None])
        tables = unit.basis, unit.gradient
        for test, trial in product(range(2), repeat=2) if fluxes is not None else ():
            block = cast(np.ndarray, fluxes)[:, test, :, trial]
            weights = self._flux_weights[:, test] / self._widths**trial
            assembly.add_blocks(bands, block, weights, tables[trial][:, :, None] * tables[test][:, None], index)
        return bands

    def projected(self, function: Function) -> np.ndarray:
        mesh = self.mesh
        fine = Mesh(mesh.spread(np.arange(8) / 8), mesh.degree).tables
        first, shapes = (each.reshape(mesh.elements, -1, *each.shape[1:]) for each in mesh.shapes_at(fine.points))
        values = function(fine.points) * fine.weights[:, None] * self.length
        loads = np.zeros((len(mesh.nodes), values.shape[1]))
        nodes = first[:, :1] + np.arange(mesh.degree + 1)
        np.add.at(loads, nodes, shapes.swapaxes(1, 2) @ values.reshape(*first.shape, -1))
        return loads

    @property
    def batch(self) -> int:
        return sys.maxsize

    @property
    def stride(self) -> int:
        return max(1, self.mesh.degree // 2)

    def random_places(self, site: str, count: int, random: np.random.Generator) -> np.ndarray:
        return self.places(random.random(count) if site == DOMAIN else np.full(count, float(site == "right")))

    def field_error(self, change: np.ndarray, fields: np.ndarray, mass: Matrix | None) -> float:
        return max_norm(change)

    def error_from(self, change: float, parameters: Mapping[str, float], starts: Iterable[Expression]) -> float:
        """Halving leaves so little of the error that the change is all of it."""
        return change

    def _everywhere(self, expression: Expression) -> np.ndarray:
        """An expression's values at the quadrature points, and then at the two ends."""
        values = np.empty(len(self._weights) + 2)
        values[:] = evaluate(expression, {**self.parameters, **self.layout.known})
        return values

    @cached_property
    def tables(self) -> tuple:
        unit, fixed = self.mesh.unit, np.zeros(self.numbering.free.shape)
        for node, field, value in self.fixed:
            fixed[node, field] = value
        terms = unit.basis, unit.gradient, unit.pairs[0], self._weights, self._conductance
        return tuple(FrameTables(self.numbering.index, fixed, *terms, self.layout.every))

    @cached_property
    def _conductance(self) -> np.ndarray:
        """Diffusion × weight ÷ the element's width²."""
        return self.diffusion * (self._weights / self._widths**2)[:, None]

    @cached_property
    def _flux_weights(self) -> np.ndarray:
        """The quadrature weights of a test function's value, and of its slope on the unit element."""
        return np.column_stack([self._weights, self._weights / self._widths])

    @cached_property
    def _element_nodes(self) -> np.ndarray:
        return self.mesh.degree * np.arange(self.mesh.elements)[:, None] + np.arange(self.mesh.degree + 1)

    @cached_property
    def _band_places(self) -> tuple[np.ndarray, np.ndarray]:
        """The entries of a flattened band that lie within the matrix, and their places in it."""
        size, w = self.numbering.size, self.numbering.half_width
        columns, offsets = np.divmod(np.arange(size * (2 * w + 1)), 2 * w + 1)
        (entries,) = np.nonzero(((rows := columns + offsets - w) >= 0) & (rows < size))
        return entries, (rows * size + columns)[entries]

    @cached_property
    def stiffness(self) -> np.ndarray:
        band = self.layout.diagonal_form(-self._conductance, self.mesh.unit.pairs[1])
        if self._current is not None:
            i, j = (self.numbering.local_index.ravel()[places] for places in self._current.coords)
            kept = (i >= 0) & (j >= 0)
            np.add.at(band[0], (j[kept], (self.numbering.half_width + i - j)[kept]), self._current.data[kept])
        return band

    @cached_property
    def _current(self) -> sp.coo_array | None:
        if not self.spec.has_current:
            return None
        diffusion = self.diffusion[:, : self.numbering.states]
        terms = transport.current_terms(self.mesh, self._weights, self.velocity, diffusion)
        return transport.nodal_matrix(self.mesh, terms, self.numbering.width)

    @cached_property
    def _current_rows(self) -> sp.csr_array:
        return sp.csr_array(self._current)

    def _transport_samples(self, state: State) -> Iterator[np.ndarray]:
        """A state's velocity, then its diffusion, at the nodes.

        A diffusion that depends on the states counts as present.
        """
        diffusion = state.diffusion and (linear_diffusion(self.spec, state) or Number(1))
        return (self.coefficient(e or Number(0), self.mesh.nodes) for e in (state.velocity, diffusion))
