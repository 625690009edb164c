"""A few functions on a region's mesh, in place of all its nodes: Galerkin's equations on their span.

A state and its costate share their functions, so the reduced system is canonical too. The functions are combined so
that each is 1 at one node and 0 at the others' nodes: the unknowns are still nodal values. A total is a
field whose only function is the constant.
"""

from collections.abc import Mapping, Sequence
from copy import copy
from functools import cached_property
from itertools import product
from typing import cast

import numpy as np
import scipy.linalg as la

from contfish.kernels.kernel import Kernel
from contfish.linear.matrices import Dense
from contfish.model.specification import DOMAIN, Specification
from contfish.space.discretization import Discretization, Galerkin
from contfish.space.frame import Frame
from contfish.space.initial import Initial
from contfish.space.mesh import AnyMesh
from contfish.space.region.frame import RegionFrame

_REMEMBERED = 40  # coefficients, for each pair of fields
_ALIKE = 1e-8


class Reduced(Discretization):
    """A discretization whose unknowns are the coefficients of a reduced basis."""

    def __init__(self, whole: Discretization, spans: Sequence[np.ndarray], ends: Sequence[Initial] = ()) -> None:
        """`spans` has nodes × functions for each state. On another mesh, the `ends` are added to them anew."""
        super().__init__(whole.spec, whole.mesh, whole.kernel, whole.moving_mesh, whole.condensed)
        self._whole, self._ends = whole, ends
        constant = np.ones((len(self.free), 1)), np.zeros(1, int)
        each = zip(spans, whole.entire.free.T, self.canonical.uniform, strict=False)
        self.bases, self._nodes = zip(*(constant if one else _interpolating(*own) for *own, one in each), strict=True)
        self.copies = self.width // self.states
        """How many fields share each basis: a state, and its costates."""
        self._number()

    def _number(self) -> None:
        left_out = self.canonical.algebraic & self.condensed
        nodes = [own[:0] if gone else own for own, gone in zip(self._nodes * self.copies, left_out, strict=True)]
        counts, self.totals = [len(each) for each in nodes], self.totals[:0]
        self.nodes, self.fields = np.concatenate(nodes), np.repeat(np.arange(self.width), counts)
        self.size, self.half_width = sum(counts), sum(counts) - 1
        self.slices = [slice(end - count, end) for count, end in zip(counts, np.cumsum(counts), strict=True)]
        """The unknowns of each field."""

    @classmethod
    def through(cls, whole: Discretization, nodal: np.ndarray, ends: Sequence[Initial] = ()) -> "Reduced":
        """The least that holds these solutions, these states, and the constants."""
        constants = np.ones((1, *whole.free.shape))
        return cls(whole, _by_state(whole, np.vstack([constants, nodal, _projected(whole.at({}), ends)])), ends)

    @property
    def whole(self) -> Discretization:
        return self._whole

    @cached_property
    def _entire(self) -> "Reduced":
        entire = copy(self)  # with the very same bases
        entire.condensed, entire._whole, entire.free = False, self._whole.entire, self._whole.entire.free
        entire._number()
        return entire

    def extended(self, spans: Sequence[np.ndarray]) -> "Reduced":
        return Reduced(self._whole, [np.hstack(pair) for pair in zip(self.bases, spans, strict=True)], self._ends)

    def holding(self, ends: Sequence[Initial], parameters: Mapping[str, float]) -> "Reduced":
        """The space with these ends in place of its own. It is itself if it holds them already."""
        if [*map(id, ends)] == [*map(id, self._ends)]:
            return self
        nodal = _projected(Galerkin(self._whole, parameters), ends)
        if (np.abs(self.embedded(self.restricted(nodal)) - nodal) <= 1e-9 * np.abs(nodal).max(axis=(0, 1))).all():
            return self
        return Reduced(self._whole, self.extended(_by_state(self, nodal)).bases, ends)

    def on(self, mesh: AnyMesh) -> "Reduced":
        if mesh == self.mesh:
            return self
        whole = self._whole.on(mesh)
        own = _by_state(self, np.vstack([np.ones((1, *whole.free.shape)), _projected(whole.at({}), self._ends)]))
        carried = (self.mesh.carry(basis[None], mesh)[0] for basis in self.bases)
        return Reduced(whole, [np.hstack(pair) for pair in zip(carried, own, strict=True)], self._ends)

    def of(self, spec: Specification, kernel: Kernel | None = None) -> "Reduced":
        return Reduced(self._whole.of(spec, kernel), self.bases, self._ends)

    def embedded(self, u: np.ndarray) -> np.ndarray:
        pairs = zip(self.slices, self.bases * self.copies, strict=True)
        return np.stack([u[:, own] @ basis.T[: own.stop - own.start] for own, basis in pairs], axis=2)

    def restricted(self, nodal: np.ndarray) -> np.ndarray:
        return nodal[:, self.nodes, self.fields]

    def gathered(self, loads: np.ndarray) -> np.ndarray:
        fields = np.unique(self.fields).tolist()
        return np.hstack([loads[..., field] @ self.bases[field % self.states] for field in fields])

    def _new_frame(self, parameters: Mapping[str, float], last: Frame | None) -> Frame:
        return _ReducedFrame(self._without_frames(), cast(RegionFrame, self._whole.frame(parameters)))


class _ReducedFrame(RegionFrame):
    def __init__(self, space: Reduced, whole: RegionFrame) -> None:
        super().__init__(space, whole.parameters, space.moving_mesh, whole)
        self.whole, self._bases, self._slices = whole, space.bases * space.copies, space.slices
        self.transports, self.drifts, self.fixed = whole.transports, whole.drifts, whole.fixed
        self.inlets = np.flatnonzero(np.isin(space.whole.index[space.nodes, space.fields], whole.inlets))
        self._products: dict[tuple[str, int, int, int, int], _Products] = {}

    @cached_property
    def mass(self) -> Dense:
        return Dense(la.block_diag(*(basis.T @ (self.whole.scalar_mass @ basis) for basis in self._bases)))

    def jacobian(self, blocks: Mapping[str, np.ndarray], fluxes: np.ndarray | None = None) -> Dense:
        return Dense(self.jacobians(blocks, 1, fluxes)[0])

    @np.errstate(all="ignore")
    def jacobians(self, blocks: Mapping[str, np.ndarray], count: int, fluxes: np.ndarray | None = None) -> np.ndarray:
        matrices, fields = np.tile(self._transport, (count, 1, 1)), range(len(self._bases))
        for (site, block), f, g in product(blocks.items(), fields, fields):
            if (densities := block[:, f, g].copy().reshape(count, -1)).any():
                matrices[:, self._slices[f], self._slices[g]] += self._products_of(site, f, g)(densities)
        for f, g in product(fields, fields) if fluxes is not None else ():
            own = cast(np.ndarray, fluxes)[:, :, f, :, g]
            for test, trial in np.argwhere(own.any(axis=0)).tolist():
                products = self._products_of(DOMAIN, f, g, test, trial)
                matrices[:, self._slices[f], self._slices[g]] += products(own[:, test, trial].reshape(count, -1))
        return matrices

    def _products_of(self, site: str, f: int, g: int, test: int = 0, trial: int = 0) -> "_Products":
        """`test` and `trial` are orders, as in `Fluxes`."""
        if (key := (site, f, g, test, trial)) not in self._products:
            left, right = (
                self._slopes[field % self.numbering.states][order - 1]
                if order
                else self._at_points[site][field % self.numbering.states]
                for field, order in ((f, test), (g, trial))
            )
            self._products[key] = _Products(left, self.rules[site].weights, right)
        return self._products[key]

    @cached_property
    def _slopes(self) -> list[np.ndarray]:
        """For each state, axes × functions × points."""
        return [self.slopes(basis[None]).transpose(1, 2, 0) for basis in self._bases[: self.numbering.states]]

    @cached_property
    def _at_points(self) -> dict[str, list[np.ndarray]]:
        states = self._bases[: self.numbering.states]
        return {site: [rule.values(basis.T) for basis in states] for site, rule in self.rules.items()}

    @cached_property
    def _transport(self) -> np.ndarray:
        return la.block_diag(*(basis.T @ (k @ basis) for basis, k in zip(self._bases, self.transports, strict=True)))


class _Products:
    """∫ density·left·right. Along a path, most densities are combinations of a few that have been seen."""

    def __init__(self, left: np.ndarray, weights: np.ndarray, right: np.ndarray) -> None:
        self._left, self._weights, self._right = left, weights, right
        self._densities = np.empty((0, len(weights)))  # orthonormal
        self._integrals = np.empty((0, len(left), len(right)))

    def __call__(self, densities: np.ndarray) -> np.ndarray:
        """The integrals, as solutions × left × right, of densities that are solutions × points."""
        if len(self._densities) > _REMEMBERED:
            self._densities, self._integrals = self._densities[:0], self._integrals[:0]
        sizes = np.abs(densities).max(axis=1, keepdims=True) + 1e-300
        rest = np.where(np.isfinite(sizes), densities / sizes, 0.0)
        coordinates = rest @ self._densities.T
        rest -= coordinates @ self._densities
        while (misses := np.abs(rest).max(axis=1)).max() > _ALIKE:
            new = rest[misses.argmax()] - (self._densities @ rest[misses.argmax()]) @ self._densities
            new /= np.linalg.norm(new)
            self._densities = np.vstack([self._densities, new])
            self._integrals = np.vstack([self._integrals, [(self._left * (self._weights * new)) @ self._right.T]])
            coordinates = np.column_stack([coordinates, rest @ new])
            rest -= coordinates[:, -1:] * new
        return sizes[..., None] * np.tensordot(coordinates, self._integrals, 1)


def _interpolating(span: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A basis of the span and its nodes, chosen by a pivoted QR factorization (Drmač and Gugercin 2016)."""
    span = span[free]
    sizes = np.abs(span).max(axis=0)
    orthogonal, values, _ = la.svd(span[:, sizes > 0] / sizes[sizes > 0], full_matrices=False)
    orthogonal = orthogonal[:, values > 1e-10 * values[0]]
    nodes = la.qr(orthogonal.T, mode="r", pivoting=True)[1][: orthogonal.shape[1]]
    basis = np.zeros((len(free), len(nodes)))
    basis[free] = orthogonal @ np.linalg.inv(orthogonal[nodes])
    return basis, np.flatnonzero(free)[nodes]


def _projected(whole: Galerkin, ends: Sequence[Initial]) -> np.ndarray:
    return whole.space.embedded(np.array([end.unknowns(whole) for end in ends]).reshape(len(ends), whole.space.size))


def _by_state(space: Discretization, nodal: np.ndarray) -> list[np.ndarray]:
    return [np.hstack([nodal[..., f].T for f in range(i, space.width, space.states)]) for i in range(space.states)]
