"""A model on a mesh: Galerkin's equations M u' = F(u) for its states and costates.

States and costates share one basis and one quadrature, so the discrete system is itself canonical.
"""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import cast

import numpy as np

from contfish.geometry.grid import Grid
from contfish.kernels import pointwise
from contfish.kernels.kernel import Kernel, kernel_for
from contfish.linear.matrices import Banded, Matrix
from contfish.linear.small import Small
from contfish.model import layout
from contfish.model.expressions.evaluation import evaluate
from contfish.model.expressions.tree import Expression, names
from contfish.model.parameters import resolve
from contfish.model.specification import DOMAIN, Specification
from contfish.space.frame import Frame, evaluated
from contfish.space.interval.frame import LineFrame
from contfish.space.interval.fused import add_terms, at_point, fused
from contfish.space.interval.mesh import AnyMesh, Mesh
from contfish.space.interval.moving_mesh import MovingMesh
from contfish.space.numbering import Numbering
from contfish.space.region.frame import RegionFrame

_NO_BAND = np.empty((1, 1, 0))
_BATCH = 50_000  # quadrature points of a region that are evaluated at once


class Discretization(Numbering):
    def __init__(
        self, spec: Specification, mesh: AnyMesh, kernel: Kernel | None = None, warp: MovingMesh | None = None
    ) -> None:
        super().__init__(spec, mesh)
        self.kernel, self.warp = kernel or kernel_for(spec), warp
        profits = spec.objective.profits if spec.objective else {}
        terms = [profits, *(t for s in spec.states.values() for t in (s.sources, s.costate_sources))]
        self.sites = {site: i for i, site in enumerate(spec.sites) if any(site in each for each in terms)}
        """The position of each site at which something happens."""
        self._frame: Frame | None = None
        self._fused: tuple[Frame, tuple | None] | None = None
        self._bounds: tuple[list[float], tuple[np.ndarray, np.ndarray]] | None = None

    def on(self, mesh: AnyMesh) -> "Discretization":
        return self if mesh == self.mesh else Discretization(self.spec, mesh, self.kernel, self.warp)

    def of(self, spec: Specification, kernel: Kernel | None = None) -> "Discretization":
        """The same unknowns, for a model with other equations."""
        return Discretization(spec, self.mesh, kernel, self.warp)

    def restored(self, mesh: AnyMesh, parameters: Mapping[str, float]) -> "Discretization":
        """The one whose vertices, at these parameters, lie where those of a stored mesh do."""
        if self.warp is None or not isinstance(mesh, Mesh | Grid):
            return self.on(mesh)
        warp, axes = self.warp.undone(mesh.axes, resolve(self.spec, parameters))
        mesh = mesh.with_axes(axes)
        return self.on(mesh) if warp is self.warp else Discretization(self.spec, mesh, self.kernel, warp)

    @cached_property
    def halved(self) -> "Discretization":
        return self.on(self.mesh.halved)

    @cached_property
    def finer(self) -> "Discretization":
        """The one against which errors are estimated."""
        return self.halved if isinstance(self.mesh, Mesh) else self.on(self.mesh.finer)

    @property
    def whole(self) -> "Discretization":
        """The one whose unknowns are all nodal values."""
        return self

    def at(self, changed: Mapping[str, float]) -> "Galerkin":
        if (own := self._independent) and changed.keys() <= own.keys():
            parameters = own.copy()
            for name, value in changed.items():
                parameters[name] = float(value)
            return Galerkin(self, parameters)
        return Galerkin(self, resolve(self.spec, changed))

    def fused(self, frame: Frame) -> tuple | None:
        if self._fused is None or self._fused[0] is not frame:
            usable = type(self) is Discretization and isinstance(frame, LineFrame)
            self._fused = frame, fused(cast(LineFrame, frame), self.kernel, self.sites) if usable else None
        return self._fused[1]

    def frame(self, parameters: Mapping[str, float]) -> Frame:
        last = self._frame
        if last and (not self._shaping or all(parameters[name] == last.parameters[name] for name in self._shaping)):
            return last
        if isinstance(self.mesh, Mesh):
            self._frame = LineFrame(self, parameters, self.warp)
        else:
            self._frame = RegionFrame(self, parameters, self.warp, last if isinstance(last, RegionFrame) else None)
        return self._frame

    def bounds(self, parameters: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
        key = [parameters[name] for name in self._bounding]
        if self._bounds is None or self._bounds[0] != key:
            low, high = np.full(self.width, -np.inf), np.full(self.width, np.inf)
            for i, state in enumerate(self.spec.states.values()):
                low[i] = evaluate(state.min, parameters) if state.min else -np.inf
                high[i] = evaluate(state.max, parameters) if state.max else np.inf
            self._bounds = key, (low, high)
        return self._bounds[1]

    @cached_property
    def _bounding(self) -> list[str]:
        """The parameters on which a state's bounds depend."""
        bounds = [bound for state in self.spec.states.values() for bound in (state.min, state.max) if bound]
        return [name for name in self.spec.parameters if any(name in names(bound) for bound in bounds)]

    @cached_property
    def _independent(self) -> dict[str, float] | None:
        """The parameters' values, if none follows another."""
        return None if any(map(names, self.spec.parameters.values())) else resolve(self.spec, {})

    @cached_property
    def _shaping(self) -> set[str]:
        """The parameters on which the domain, the transport or a fixed value depends."""
        domain, states = self.spec.domain, self.spec.states.values()
        expressions = [e for state in states for e in (state.diffusion, state.velocity, *state.fixed.values()) if e]
        used = {name for expression in expressions for name in names(expression)}
        return used.union(domain.names if domain else (), self.warp.parameters if self.warp else ()) & {
            *self.spec.parameters
        }


class Galerkin:
    """The discrete equations at given parameters. The plural methods take solutions × unknowns."""

    def __init__(self, space: Discretization, parameters: Mapping[str, float]) -> None:
        self.space, self.parameters, self.frame = space, parameters, space.frame(parameters)
        self.vector = np.array([*parameters.values(), 0.0])

    def residual(self, u: np.ndarray) -> np.ndarray:
        if (data := self._fused(u)) is None:
            return self.residuals(u[None])[0]
        if not self.space.mesh.degree:
            return at_point(data, self.vector, np.ascontiguousarray(u))[: len(u)]
        add_terms(data, self.vector, np.ascontiguousarray(u), residual := np.zeros(len(u)), _NO_BAND)
        return residual

    def jacobian(self, u: np.ndarray, t: float | None = None) -> Matrix:
        if t is not None or (data := self._fused(u)) is None:
            return self.frame.jacobian(self.terms(self.nodal(u[None]), None if t is None else np.array([t]), 1))
        if not self.space.mesh.degree:
            return Small(at_point(data, self.vector, np.ascontiguousarray(u))[len(u) :].reshape(len(u), -1))
        band = cast(LineFrame, self.frame).stiffness.copy()
        add_terms(data, self.vector, np.ascontiguousarray(u), _NO_BAND[0, 0], band)
        return Banded(band[0].T)

    def residuals(self, u: np.ndarray, t: np.ndarray | None = None) -> np.ndarray:
        if len(u) > self._batch:
            return np.vstack([self.residuals(u[some], None if t is None else t[some]) for some in self.batches(len(u))])
        nodal = self.nodal(u)
        return self.frame.residuals(nodal, self.terms(nodal, t, 0))

    def bands(self, u: np.ndarray, t: np.ndarray | None = None) -> np.ndarray:
        """The Jacobians. With w the half-width, entry (i, j) of the nth is at [n, j, w + i − j]."""
        if isinstance(self.frame, LineFrame):
            return self.frame.bands(self.terms(self.nodal(u), t, 1))
        size = self.space.size
        bands, (i, j) = np.zeros((len(u), size, 2 * size - 1)), np.indices((size, size))
        bands[:, j, size - 1 + i - j] = self.jacobians(u, t)
        return bands

    def jacobians(self, u: np.ndarray, t: np.ndarray | None = None) -> np.ndarray:
        """The Jacobians in full, as solutions × unknowns × unknowns."""
        if not self.space.mesh.degree:
            return np.ascontiguousarray(self.local_terms(self.nodal(u), t)[1])
        if isinstance(self.frame, RegionFrame):
            batches = ((u[some], None if t is None else t[some]) for some in self.batches(len(u)))
            return np.vstack([self.frame.jacobians(self.terms(self.nodal(v), s, 1), len(v)) for v, s in batches])
        i, j = np.indices((self.space.size, self.space.size))
        w = self.space.half_width
        return np.where(abs(i - j) <= w, self.bands(u, t)[:, j, np.clip(w + i - j, 0, 2 * w)], 0.0)

    @property
    def mass(self) -> Matrix | None:
        return self.frame.mass

    @property
    def length(self) -> float:
        return self.frame.length

    @property
    def weights(self) -> np.ndarray:
        return self.frame.rules[DOMAIN].weights

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest valid value of each field."""
        return self.space.bounds(self.parameters)

    @cached_property
    def discount(self) -> float:
        objective = self.space.spec.objective
        return float(evaluate(objective.discount, self.parameters)) if objective else 0.0

    def nodal(self, u: np.ndarray) -> np.ndarray:
        """From solutions × unknowns to solutions × nodes × fields."""
        nodal = self.space.embedded(np.ascontiguousarray(u))
        for nodes, field, values in self.frame.fixed:
            nodal[:, nodes, field] = values
        return nodal

    def places(self, s: np.ndarray) -> np.ndarray:
        return self.frame.places(s)

    def coordinates(self, s: np.ndarray) -> np.ndarray:
        """Places × axes."""
        return self.places(s)[:, layout.coordinate_columns(self.space.spec)]

    def coefficient(self, expression: Expression, s: np.ndarray) -> np.ndarray:
        """An expression in the parameters, the coordinates and the measured fields, at reference places."""
        return evaluated(self.space.spec, expression, self.parameters, self.places(s))

    def inputs(self, nodal: np.ndarray, t: np.ndarray | None = None, site: str = DOMAIN) -> np.ndarray:
        """The kernel's input, as solutions × the site's quadrature points × columns."""
        rule = self.frame.rules[site]
        return rule.inputs(nodal) if t is None else self.dated(rule.inputs(nodal), t, rule.points)

    def dated(self, z: np.ndarray, t: np.ndarray, s: np.ndarray) -> np.ndarray:
        """Write into kernel inputs what depends on time. `t` runs along their first axis, and the places along the last
        before the columns."""
        z.T[self.space.width + 1] = t
        return z

    def local_terms(
        self, nodal: np.ndarray, t: np.ndarray | None = None, site: str = DOMAIN
    ) -> tuple[np.ndarray, np.ndarray]:
        """The sources and their Jacobians at each quadrature point of each solution."""
        space, z = self.space, self.inputs(nodal, t, site)
        return pointwise.dynamics(space.kernel, space.sites[site], z.reshape(-1, z.shape[2]), self.vector, space.width)

    def terms(self, nodal: np.ndarray, t: np.ndarray | None, order: int) -> dict[str, np.ndarray]:
        """For each site, its sources or, at order 1, their Jacobians."""
        return {site: self.local_terms(nodal, t, site)[order] for site in self.space.sites}

    def batches(self, count: int) -> Iterator[slice]:
        """Of so many solutions, as many at a time as take little memory."""
        return (slice(first, first + self._batch) for first in range(0, count, self._batch))

    def _fused(self, u: np.ndarray) -> tuple | None:
        """A subclass has terms of its own."""
        plain = type(self) is Galerkin and len(u) == self.space.size and u.dtype == float
        return self.space.fused(self.frame) if plain else None

    @property
    def _batch(self) -> int:
        return max(1, _BATCH // len(self.weights)) if self.space.spec.region else 2**62
