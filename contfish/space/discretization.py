"""A model on a mesh: Galerkin's equations M u' = F(u) for its states and costates.

States and costates share one basis and one quadrature, so the discrete system is itself canonical.
The unknowns are the nodal values that are not fixed, node by node. On a periodic domain the last node is the first,
and nodes are taken from both ends in turn, which keeps the matrices banded.
"""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from contfish.linear.matrices import Banded, Dense, Matrix
from contfish.model import currents
from contfish.model.evaluation import evaluate
from contfish.model.layout import COORDINATE
from contfish.model.parameters import resolve
from contfish.model.specification import ENDS, Specification, State
from contfish.model.tree import Expression, Number, names
from contfish.space import assembly, pointwise, transport
from contfish.space.kernel import Kernel, kernel_for
from contfish.space.mesh import Mesh
from contfish.space.warp import Warp

END_NODES = {"left": 0, "right": -1}

# What one Galerkin hands on to the next, as long as no parameter has changed that these depend on.
_SHAPED = (
    "mass", "diffusion", "velocity", "_conductance", "_stiffness", "_current",
    "_quadrature_places", "_end_places", "_fixed",
)  # fmt: skip


class Discretization:
    def __init__(self, spec: Specification, mesh: Mesh, kernel: Kernel | None = None, warp: Warp | None = None) -> None:
        self.spec, self.mesh, self.kernel, self.warp = spec, mesh, kernel or kernel_for(spec), warp
        self.states, self.width = len(spec.states), len(spec.unknowns)
        self.free = np.ones((len(mesh.nodes), self.width), bool)
        for i, state in enumerate(spec.states.values()):
            for end in state.fixed:
                self.free[END_NODES[end], i :: self.states] = False  # its costate is 0 there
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
        self.half_width = min(((1 + spec.periodic) * mesh.degree + 1) * self.width, self.size) - 1
        profits = spec.objective.profits if spec.objective else {}
        terms = [profits, *(t for s in spec.states.values() for t in (s.sources, s.costate_sources))]
        self.ends = [(spec.sites.index(end), END_NODES[end]) for end in ENDS if any(end in t for t in terms)]
        """The site and the node of each end at which something happens."""
        self._last: Galerkin | None = None

    def on(self, mesh: Mesh) -> "Discretization":
        return self if mesh == self.mesh else Discretization(self.spec, mesh, self.kernel, self.warp)

    def restored(self, mesh: Mesh, parameters: Mapping[str, float]) -> "Discretization":
        """The one whose vertices, at these parameters, lie where those of a stored mesh do."""
        if self.warp is None:
            return self.on(mesh)
        warp, mesh = self.warp.undone(mesh, resolve(self.spec, parameters))
        return self.on(mesh) if warp is self.warp else Discretization(self.spec, mesh, self.kernel, warp)

    @cached_property
    def halved(self) -> "Discretization":
        return self.on(self.mesh.halved)

    def at(self, changed: Mapping[str, float]) -> "Galerkin":
        galerkin, last = Galerkin(self, resolve(self.spec, changed)), self._last
        if last and not self.warp and all(galerkin.parameters[n] == last.parameters[n] for n in self._shaping):
            vars(galerkin).update((name, vars(last)[name]) for name in _SHAPED if name in vars(last))
        self._last = galerkin
        return galerkin

    @cached_property
    def _shaping(self) -> set[str]:
        """The parameters on which the domain, the transport or a fixed value depends."""
        domain, states = self.spec.domain, self.spec.states.values()
        expressions = [e for state in states for e in (state.diffusion, state.velocity, *state.fixed.values()) if e]
        expressions += [domain.start, domain.end] if domain else []
        return {name for expression in expressions for name in names(expression) if name in self.spec.parameters}

    def embedded(self, u: np.ndarray) -> np.ndarray:
        """From solutions × unknowns to solutions × nodes × fields, with 0 where a value is fixed."""
        if self.size == self.free.size:
            return u.reshape(len(u), *self.free.shape)
        return np.ascontiguousarray(np.where(self.free, u[:, self.index], 0.0))

    def restricted(self, nodal: np.ndarray) -> np.ndarray:
        return nodal.reshape(len(nodal), -1) if self.size == self.free.size else nodal[:, self.nodes, self.fields]

    def gathered(self, loads: np.ndarray) -> np.ndarray:
        """Like `restricted`, for integrals against each node's shape: those of joined ends add up."""
        gathered = self.restricted(loads)
        if self.spec.periodic:
            gathered[:, self.index[0]] += loads[:, -1]
        return gathered

    def carried(self, nodal: np.ndarray, mesh: Mesh) -> np.ndarray:
        """The unknowns of nodal values that were given on another mesh."""
        return self.restricted(nodal if mesh == self.mesh else mesh.sample(nodal, self.mesh.nodes))


class Galerkin:
    """The discrete equations at given parameters. The plural methods take solutions × unknowns."""

    def __init__(self, space: Discretization, parameters: Mapping[str, float]) -> None:
        self.space, self.parameters = space, parameters
        self.vector = np.array([*parameters.values(), 0.0])
        self.start, self.length = 0.0, 1.0
        if domain := space.spec.domain:
            self.start = float(evaluate(domain.start, parameters))
            self.length = float(evaluate(domain.end, parameters)) - self.start
            self.length = self.length if self.length > 0 else np.nan
        mesh = space.mesh
        moved = space.warp.applied(mesh, parameters) if space.warp else None
        self.vertices = mesh.vertices if moved is None else moved
        """As shares of the domain. They are the reference mesh's own, unless a kink has moved."""
        self.stretch: np.ndarray | float = self.length
        """dx/ds at the quadrature points, for the reference place s."""
        if moved is not None:
            self.stretch = np.repeat(self.length * np.diff(moved) / mesh.widths, mesh.tables.basis.shape[1])
        self.weights = mesh.tables.weights * self.stretch

    def residual(self, u: np.ndarray) -> np.ndarray:
        return self.residuals(u[None])[0]

    def jacobian(self, u: np.ndarray) -> Matrix:
        if self.space.mesh.degree:
            return Banded(self.bands(u[None])[0].T)
        return Dense(self.local_terms(self.nodal(u[None]))[1][0])

    def residuals(self, u: np.ndarray, t: np.ndarray | None = None) -> np.ndarray:
        space, tables = self.space, self.space.mesh.tables
        nodal = self.nodal(u)
        sources = np.ascontiguousarray(self.local_terms(nodal, t)[0])
        if not space.mesh.degree:
            return sources
        result = assembly.weak_form(nodal, sources, self._conductance, tables.basis, tables.gradient, self.weights)
        for site, node in space.ends:
            result[:, node] += self._end_terms(nodal, site, node, t)[0]
        if self._current is not None:
            result += (self._current @ nodal.reshape(len(u), -1).T).T.reshape(result.shape)
        return space.gathered(result)

    def bands(self, u: np.ndarray, t: np.ndarray | None = None) -> np.ndarray:
        """The Jacobians. With w the half-width, entry (i, j) of the nth is at [n, j, w + i − j]."""
        space, nodal = self.space, self.nodal(u)
        with np.errstate(all="ignore"):
            blocks = self.local_terms(nodal, t)[1] * np.tile(self.weights, len(u))[:, None, None]
        bands = np.repeat(self._stiffness, len(u), axis=0)
        assembly.add_products(bands, blocks, space.mesh.tables.basis, space.index)
        for site, node in space.ends:
            assembly.add_at_node(bands, self._end_terms(nodal, site, node, t)[1].copy(), space.index[node])
        return bands

    def jacobians(self, u: np.ndarray, t: np.ndarray | None = None) -> np.ndarray:
        """The Jacobians in full, as solutions × unknowns × unknowns."""
        if not self.space.mesh.degree:
            return np.ascontiguousarray(self.local_terms(self.nodal(u), t)[1])
        i, j = np.indices((self.space.size, self.space.size))
        w = self.space.half_width
        return np.where(abs(i - j) <= w, self.bands(u, t)[:, j, np.clip(w + i - j, 0, 2 * w)], 0.0)

    @cached_property
    def mass(self) -> Banded | None:
        if not self.space.mesh.degree:
            return None
        weights = np.repeat(self.weights[:, None], self.space.width, axis=1)
        return Banded(self._diagonal_form(weights, self.space.mesh.tables.basis)[0].T)

    @cached_property
    def diffusion(self) -> np.ndarray:
        """Quadrature points × fields. That of a costate is negative: it diffuses backward in time."""
        points, states = self.space.mesh.tables.points, self.space.spec.states.values()
        diffusion = np.zeros((len(points), self.space.width))
        for i, state in enumerate(states):
            if state.diffusion:
                diffusion[:, i] = self.coefficient(state.diffusion, points)
        diffusion[diffusion < 0] = np.nan
        if self.space.spec.objective:
            diffusion[:, len(states) :] = -diffusion[:, : len(states)]
        return diffusion

    @cached_property
    def velocity(self) -> np.ndarray:
        """Quadrature points × states. It is NaN where the parameters leave a current without a fitting boundary."""
        spec, points = self.space.spec, self.space.mesh.tables.points
        velocity = np.zeros((len(points), self.space.states))
        for i, (name, state) in enumerate(spec.states.items()):
            if state.velocity:
                faulty = currents.faults(spec, name, *self._transport_samples(state))
                velocity[:, i] = np.nan if faulty else self.coefficient(state.velocity, points)
        return velocity

    @cached_property
    def inlets(self) -> list[int]:
        """The unknowns at which a current enters with no diffusion. They meet their condition only nearly."""
        spec = self.space.spec
        return [
            self.space.index[END_NODES[end], i]
            for i, state in enumerate(spec.states.values())
            if state.velocity
            for end, speed in currents.speeds_at_bare_ends(spec, *self._transport_samples(state)).items()
            if speed < 0 and end not in state.fixed
        ]

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest valid value of each field."""
        low, high = np.full(self.space.width, -np.inf), np.full(self.space.width, np.inf)
        for i, state in enumerate(self.space.spec.states.values()):
            low[i] = evaluate(state.min, self.parameters) if state.min else -np.inf
            high[i] = evaluate(state.max, self.parameters) if state.max else np.inf
        return low, high

    @cached_property
    def discount(self) -> float:
        objective = self.space.spec.objective
        return float(evaluate(objective.discount, self.parameters)) if objective else 0.0

    def nodal(self, u: np.ndarray) -> np.ndarray:
        """From solutions × unknowns to solutions × nodes × fields."""
        nodal = self.space.embedded(np.ascontiguousarray(u))
        for node, field, value in self._fixed:
            nodal[:, node, field] = value
        return nodal

    def places(self, s: np.ndarray) -> np.ndarray:
        """For reference places, the columns of a kernel's input that follow the fields, at t = 0."""
        fields = self.space.spec.fields.values()
        places = np.zeros((len(s), 2 + len(fields)))
        if self.vertices is not self.space.mesh.vertices:
            s = np.interp(s, self.space.mesh.vertices, self.vertices)
        places[:, 0] = x = self.start + self.length * s
        for column, rows in enumerate(fields, 2):
            places[:, column] = np.interp(x, rows[:, 0], rows[:, 1])
        return places

    def coefficient(self, expression: Expression, s: np.ndarray) -> np.ndarray:
        """An expression in the parameters, x and the measured fields, at reference places."""
        spec, places = self.space.spec, self.places(s)
        known = {COORDINATE: places[:, 0]} if spec.domain else {}
        known |= dict(zip(spec.fields, places[:, 2:].T, strict=True))
        return np.zeros(len(s)) + evaluate(expression, {**self.parameters, **known})

    def inputs(self, nodal: np.ndarray, t: np.ndarray | None = None) -> np.ndarray:
        """The kernel's input, as solutions × quadrature points × columns."""
        z = assembly.at_quadrature(nodal, self.space.mesh.tables.basis, self._quadrature_places)
        return z if t is None else self.dated(z, t)

    def end_inputs(self, nodal: np.ndarray, node: int, t: np.ndarray | None = None) -> np.ndarray:
        width = self.space.width
        z = np.empty((len(nodal), width + self._end_places.shape[1]))
        z[:, :width], z[:, width:] = nodal[:, node], self._end_places[node]
        return z if t is None else self.dated(z, t)

    def dated(self, z: np.ndarray, t: np.ndarray) -> np.ndarray:
        """Write into kernel inputs what depends on time. `t` runs along their first axis."""
        z.T[self.space.width + 1] = t
        return z

    def local_terms(self, nodal: np.ndarray, t: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The rates and their Jacobians at each quadrature point of each solution."""
        z = self.inputs(nodal, t)
        return pointwise.dynamics(self.space.kernel, 0, z.reshape(-1, z.shape[2]), self.vector, self.space.width)

    def _end_terms(
        self, nodal: np.ndarray, site: int, node: int, t: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        z = self.end_inputs(nodal, node, t)
        return pointwise.dynamics(self.space.kernel, site, z, self.vector, self.space.width)

    def _diagonal_form(self, weights: np.ndarray, shapes: np.ndarray) -> np.ndarray:
        """The band of Σ weight·shape·shape, field by field."""
        space = self.space
        band = np.zeros((1, space.size, 2 * space.half_width + 1))
        assembly.add_products(band, weights[:, :, None] * np.eye(space.width), shapes, space.index)
        return band

    @cached_property
    def _conductance(self) -> np.ndarray:
        return self.diffusion * (self.weights / self.stretch**2)[:, None]

    @cached_property
    def _stiffness(self) -> np.ndarray:
        band = self._diagonal_form(-self._conductance, self.space.mesh.tables.gradient)
        if self._current is not None:
            i, j = (self.space.index.ravel()[places] for places in self._current.coords)
            kept = (i >= 0) & (j >= 0)
            np.add.at(band[0], (j[kept], (self.space.half_width + i - j)[kept]), self._current.data[kept])
        return band

    @cached_property
    def _current(self) -> sp.coo_array | None:
        space = self.space
        if not space.spec.has_current:
            return None
        terms = transport.current_terms(space.mesh, self.weights, self.velocity, self.diffusion[:, : space.states])
        return transport.nodal_matrix(space.mesh, terms, space.width)

    def _transport_samples(self, state: State) -> Iterator[np.ndarray]:
        """Its velocity, then its diffusion, at the nodes."""
        return (self.coefficient(e or Number(0), self.space.mesh.nodes) for e in (state.velocity, state.diffusion))

    @cached_property
    def _quadrature_places(self) -> np.ndarray:
        return self.places(self.space.mesh.tables.points)

    @cached_property
    def _end_places(self) -> np.ndarray:
        return self.places(np.array([0.0, 1.0]))

    @cached_property
    def _fixed(self) -> list[tuple[int, int, float]]:
        return [
            (END_NODES[end], i, float(self.coefficient(value, self.space.mesh.nodes[[END_NODES[end]]])[0]))
            for i, state in enumerate(self.space.spec.states.values())
            for end, value in state.fixed.items()
        ]
