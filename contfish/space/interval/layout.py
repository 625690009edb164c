"""Where the points of a mesh lie in an interval, and what they weigh."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from contfish.linear.matrices import Banded
from contfish.model.expressions.evaluation import evaluate
from contfish.model.layout import place_names
from contfish.model.specification import DOMAIN
from contfish.space import assembly
from contfish.space.assembly import GEMM
from contfish.space.frame import Rule
from contfish.space.mesh import Mesh
from contfish.space.moving_mesh import MovingMesh
from contfish.space.numbering import END_NODES, Numbering

_ENDS = np.array([0.0, 1.0])


@dataclass(frozen=True)
class _Elements:
    """The quadrature rule of the domain."""

    points: np.ndarray
    weights: np.ndarray
    basis: np.ndarray
    places: np.ndarray

    def inputs(self, nodal: np.ndarray) -> np.ndarray:
        z = np.empty((len(nodal), len(self.places), nodal.shape[2] + self.places.shape[1]))
        assembly.fill_inputs(GEMM, z, np.ascontiguousarray(nodal), self.basis, self.places)
        return z


@dataclass(frozen=True)
class Probes:
    """Reference places at which solutions are looked at again and again. With `weights` they are a quadrature rule."""

    points: np.ndarray
    first: np.ndarray
    shapes: np.ndarray
    """For each, the first node of its element, and the weights of that element's nodes."""
    places: np.ndarray
    weights: np.ndarray

    def inputs(self, nodal: np.ndarray) -> np.ndarray:
        return assembly.interpolated(nodal, self.first, self.shapes, self.places)


class LineLayout:
    """Frames share one for as long as the interval's ends and the kinks stay where they are."""

    def __init__(
        self,
        numbering: Numbering,
        parameters: Mapping[str, float],
        moving_mesh: MovingMesh | None,
        last: "LineLayout | None",
    ) -> None:
        """What the parameters do not change is taken from the `last` layout of the same mesh."""
        spec, mesh = numbering.spec, cast(Mesh, numbering.mesh)
        self.spec, self.mesh, self._numbering, domain = spec, mesh, numbering, spec.domain
        moving = (
            last._moving
            if last
            else {*(domain.names if domain else ()), *(moving_mesh.parameters if moving_mesh else ())}
        )
        self._moving: Mapping[str, float] = {name: parameters[name] for name in moving if name in parameters}
        self._shapes: dict[str, tuple[np.ndarray, ...]] = last._shapes if last else {}
        self._probes: dict[str, Probes] = {}
        self.start, end = (float(evaluate(e, parameters)) for e in (domain.start, domain.end)) if domain else (0.0, 1.0)
        self.length = end - self.start if end > self.start else np.nan
        moved = moving_mesh.applied(mesh.axes, parameters) if moving_mesh else None
        self.vertices = mesh.vertices if moved is None else moved[0]
        """As fractions of the domain. They are the reference mesh's own, unless a kink has moved."""
        self.widths = self.length * (self.vertices[1:] - self.vertices[:-1]).repeat(len(mesh.unit.points))
        """That of each quadrature point's element."""
        self.weights = (self.widths.reshape(mesh.elements, -1) * mesh.unit.weights).ravel()
        self.every = self.places(np.concatenate((mesh.tables.points, _ENDS)))
        """The `places` of the quadrature points, and then of the two ends."""
        self.known = {name: column for name, column in zip(place_names(spec), self.every.T, strict=True) if name}
        """The same by name, for expressions."""

    def serves(self, parameters: Mapping[str, float]) -> bool:
        return all(parameters[name] == value for name, value in self._moving.items())

    def places(self, s: np.ndarray) -> np.ndarray:
        """The columns of a kernel's input that follow the fields, as in `Frame.places`."""
        fields = self.spec.fields.values()
        places = np.zeros((len(s), 2 + len(fields) + bool(self.spec.totals)))
        places[:, 2 + len(fields) :] = self.length
        if self.vertices is not self.mesh.vertices:
            s = np.interp(s, self.mesh.vertices, self.vertices)
        places[:, 0] = x = self.start + self.length * s
        for column, rows in enumerate(fields, 2):
            places[:, column] = np.interp(x, rows[:, 0], rows[:, 1])
        return places

    @cached_property
    def rules(self) -> dict[str, Rule]:
        mesh, s, one = self.mesh, self.mesh.tables.points, np.ones((1, 1))
        if not mesh.degree:
            return {DOMAIN: Probes(s, *mesh.shapes_at(s), self.every[:1], self.weights)}
        rules: dict[str, Rule] = {DOMAIN: _Elements(s, self.weights, mesh.unit.basis, self.every[:-2])}
        for end, node in END_NODES.items():
            first = np.array([node % len(mesh.nodes)])
            rules[end] = Probes(_ENDS[node, None], first, one, self.every[-2:][node, None], one[0])
        return rules

    def probes(self, purpose: str, points: Callable[[], np.ndarray]) -> Probes:
        """The sample places for a purpose, with their shapes. They are made once."""
        if purpose not in self._probes:
            if purpose not in self._shapes:
                self._shapes[purpose] = (s := points(), *self.mesh.shapes_at(s))
            s, first, shapes = self._shapes[purpose]
            self._probes[purpose] = Probes(s, first, shapes, self.places(s), np.empty(0))
        return self._probes[purpose]

    @cached_property
    def mass(self) -> Banded | None:
        return (
            Banded(self.diagonal_form(self.weights[:, None], self.mesh.unit.pairs[0])[0].T)
            if self.mesh.degree
            else None
        )

    def diagonal_form(self, weights: np.ndarray, pairs: np.ndarray) -> np.ndarray:
        """The band of Σ weight·pair, field by field, for weights that are quadrature points × fields."""
        numbering = self._numbering
        band, blocks = (
            np.zeros((1, numbering.size, 2 * numbering.half_width + 1)),
            np.zeros((len(weights), numbering.width**2)),
        )
        blocks[:, :: numbering.width + 1] = weights
        assembly.add_products(GEMM, band, blocks, np.ones(len(weights)), pairs, numbering.local_index)
        return band
