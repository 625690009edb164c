"""A model on a mesh: Galerkin's equations M u' = F(u) for its states and costates.

States and costates share one basis and one quadrature, so the discrete system is itself canonical.

Fields without a mass, totals among them, are solved for whenever F is evaluated, so that whatever moves in time meets
ordinary differential equations. Steady states keep them as unknowns, with a singular M: see `Discretization.entire`.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import Self

import numpy as np

from contfish.geometry.grid import Grid
from contfish.kernels import pointwise
from contfish.kernels.calling import call_each
from contfish.kernels.kernel import Kernel, kernel_for
from contfish.linear.matrices import Dense, Matrix, with_borders
from contfish.linear.small import Small
from contfish.model import layout
from contfish.model.expressions.tree import Expression, names
from contfish.model.parameters import resolve
from contfish.model.specification import DOMAIN, Specification
from contfish.space.caching import Latest
from contfish.space.elimination import AlgebraicElimination
from contfish.space.fluxes import Fluxes
from contfish.space.frame import Frame, evaluated
from contfish.space.interval.frame import LineFrame
from contfish.space.mesh import AnyMesh, Mesh
from contfish.space.moving_mesh import MovingMesh
from contfish.space.numbering import END_NODES, Numbering
from contfish.space.region.frame import RegionFrame

_FEW = 150  # unknowns, up to which a matrix with borders is held in full


class Discretization(Numbering):
    """A model's unknowns on a mesh, and its equations there. Nothing that it holds refers back to it."""

    def __init__(
        self,
        spec: Specification,
        mesh: AnyMesh,
        kernel: Kernel | None = None,
        moving_mesh: MovingMesh | None = None,
        condensing: bool = True,
    ) -> None:
        super().__init__(spec, mesh, condensing)
        self.kernel, self.moving_mesh, self._condensing = kernel or kernel_for(spec), moving_mesh, condensing
        self.is_local = not (self.condensed or spec.totals or spec.has_nonlinear_transport)
        """Whether its frame gives all of its equations, from the sources at each place."""
        profits = spec.objective.profits if spec.objective else {}
        terms = [profits, *(t for s in spec.states.values() for t in (s.sources, s.costate_sources))]
        self.sites = {site: i for i, site in enumerate(spec.sites) if any(site in each for each in terms)}
        """The position of each site at which something happens."""
        self._frames = Latest[Frame](self._shaping())

    def on(self, mesh: AnyMesh) -> "Discretization":
        return (
            self
            if mesh == self.mesh
            else Discretization(self.spec, mesh, self.kernel, self.moving_mesh, self._condensing)
        )

    def of(self, spec: Specification, kernel: Kernel | None = None) -> "Discretization":
        """The same unknowns, for a model with other equations."""
        return Discretization(spec, self.mesh, kernel, self.moving_mesh, self._condensing)

    def restored(self, mesh: AnyMesh, parameters: Mapping[str, float]) -> "Discretization":
        """The discretization whose vertices, at these parameters, lie where those of a stored mesh do."""
        if self.moving_mesh is None or not isinstance(mesh, Mesh | Grid):
            return self.on(mesh)
        moving_mesh, axes = self.moving_mesh.undone(mesh.axes, resolve(self.spec, parameters))
        mesh = mesh.with_axes(axes)
        return (
            self.on(mesh)
            if moving_mesh is self.moving_mesh
            else Discretization(self.spec, mesh, self.kernel, moving_mesh, self._condensing)
        )

    @property
    def entire(self) -> "Discretization":
        """The discretization that has the algebraic fields among its unknowns. Its frames serve this one too."""
        return self._entire if self.condensed else self

    @cached_property
    def _entire(self) -> "Discretization":
        return Discretization(self.spec, self.mesh, self.kernel, self.moving_mesh, False)

    @cached_property
    def elimination(self) -> AlgebraicElimination:
        return AlgebraicElimination(self.entire)

    @cached_property
    def fluxes(self) -> Fluxes | None:
        return Fluxes(self.spec) if self.spec.has_nonlinear_transport else None

    @cached_property
    def fused_jobs(self) -> np.ndarray | None:
        """The kernel's jobs for `contfish.space.interval.fused`; None if the model has terms which that leaves out."""
        spec, sites = self.spec, self.sites
        if spec.region or spec.has_current or not self.is_local or any(self.kernel.searched) or DOMAIN not in sites:
            return None
        return np.array([layout.TASKS * sites[s] + layout.DYNAMICS if s in sites else -1 for s in (DOMAIN, *END_NODES)])

    @cached_property
    def halved(self) -> "Discretization":
        return self.on(self.mesh.halved)

    @cached_property
    def finer(self) -> "Discretization":
        """The discretization against which errors are estimated."""
        return self.on(self.mesh.finer)

    @property
    def whole(self) -> "Discretization":
        """The discretization whose unknowns are all nodal values."""
        return self

    def at(self, changed: Mapping[str, float]) -> "Galerkin":
        if (own := self._independent) and changed.keys() <= own.keys():
            parameters = own.copy()
            for name, value in changed.items():
                parameters[name] = float(value)
            return Galerkin(self, parameters)
        return Galerkin(self, resolve(self.spec, changed))

    def frame(self, parameters: Mapping[str, float]) -> Frame:
        return self._entire.frame(parameters) if self.condensed else self._frames.at(parameters, self._new_frame)

    def _new_frame(self, parameters: Mapping[str, float], last: Frame | None) -> Frame:
        kind: Callable[..., Frame] = LineFrame if isinstance(self.mesh, Mesh) else RegionFrame
        return kind(last.numbering if last else self._without_frames(), parameters, self.moving_mesh, last)

    def _without_frames(self) -> Self:
        """A twin for a frame to keep. A cycle of references would hold both until the next garbage collection."""
        twin = copy(self)
        del twin._frames
        return twin

    @cached_property
    def _independent(self) -> dict[str, float] | None:
        """The parameters' values, if none follows another."""
        return None if any(map(names, self.spec.parameters.values())) else resolve(self.spec, {})

    def _shaping(self) -> set[str]:
        """The parameters on which the domain, the transport or a fixed value depends."""
        domain, states = self.spec.domain, self.spec.states.values()
        expressions = [e for state in states for e in (state.diffusion, state.velocity, *state.fixed.values()) if e]
        used = {name for expression in expressions for name in names(expression)}
        return used.union(domain.names if domain else (), self.moving_mesh.parameters if self.moving_mesh else ()) & {
            *self.spec.parameters
        }


class Galerkin:
    """The discrete equations at given parameters. The plural methods take solutions × unknowns."""

    def __init__(self, space: Discretization, parameters: Mapping[str, float]) -> None:
        self.space, self.parameters, self.frame = space, parameters, space.frame(parameters)
        self.vector = np.array([*parameters.values(), 0.0])
        self._members: Sequence[Galerkin] = ()
        self._jobs = space.fused_jobs if type(self) is Galerkin else None  # a subclass has terms of its own
        self._line: LineFrame = self.frame  # type: ignore[assignment]  # where there are such jobs

    @property
    def members(self) -> Sequence["Galerkin"]:
        """The equations that it was `stacked` from, or itself."""
        return self._members or [self]

    def with_vectors(self, vectors: np.ndarray) -> Self:
        """A copy whose plural methods take a solution for each of these rows of parameters, in this frame."""
        stacked = copy(self)
        stacked.vector = vectors
        return stacked

    def residual(self, u: np.ndarray) -> np.ndarray:
        if self._jobs is None:
            return self.residuals(u[None])[0]
        if not self.space.mesh.degree:
            return self._at_point(u)[: len(u)]
        return self._line.fused_residual(self.space.kernel.address, self._jobs, self.vector, self._checked(u))

    def jacobian(self, u: np.ndarray, t: float | None = None) -> Matrix:
        if t is None and self._jobs is not None:
            if not self.space.mesh.degree:
                return Small(self._at_point(u)[len(u) :].reshape(len(u), -1))
            return self._line.fused_jacobian(self.space.kernel.address, self._jobs, self.vector, self._checked(u))
        times = None if t is None else np.array([t])
        if self.space.condensed:
            return Dense(self.jacobians(u[None], times)[0])
        return self.entire_jacobian(self.nodal(u[None]), times)

    def residuals(self, u: np.ndarray, t: np.ndarray | None = None) -> np.ndarray:
        if len(u) > self.frame.batch:
            return np.vstack([self.residuals(u[some], None if t is None else t[some]) for some in self.batches(len(u))])
        if self.space.condensed:
            return self.space.elimination.completed(self, u, t)[1][:, self.space.elimination.kept]
        return self.entire_residuals(u, t)

    def bands(self, u: np.ndarray, t: np.ndarray | None = None) -> np.ndarray:
        """The Jacobians. With w the half-width, entry (i, j) of the nth is at [n, j, w + i − j]."""
        if isinstance(self.frame, LineFrame) and not self.space.condensed:
            assert not self.space.spec.totals, "totals border the band"
            return self.frame.bands(self.terms(nodal := self.nodal(u), t, 1), self.fluxes(nodal, t, 1))
        size = self.space.size
        bands, (i, j) = np.zeros((len(u), size, 2 * size - 1)), np.indices((size, size))
        bands[:, j, size - 1 + i - j] = self.jacobians(u, t)
        return bands

    def jacobians(self, u: np.ndarray, t: np.ndarray | None = None) -> np.ndarray:
        """The Jacobians in full, as solutions × unknowns × unknowns."""
        if len(u) > self.frame.batch:
            return np.vstack([self.jacobians(u[some], None if t is None else t[some]) for some in self.batches(len(u))])
        jacobians = self.entire_jacobians(self.nodal(u, t), t)
        return self.space.elimination.complements(jacobians) if self.space.condensed else jacobians

    def entire_residuals(self, x: np.ndarray, t: np.ndarray | None) -> np.ndarray:
        """The residuals, for the unknowns of `Discretization.entire`."""
        nodal = self.entire_nodal(x)
        return self.assembled(nodal, self.terms(nodal, t, 0), t)

    def assembled(self, nodal: np.ndarray, sources: Mapping[str, np.ndarray], t: np.ndarray | None) -> np.ndarray:
        """The residuals, from the sources at each site and all of the transport."""
        residuals, fluxes = self.frame.residuals(nodal, sources), self.fluxes(nodal, t, 0)
        return residuals if fluxes is None else residuals + self.frame.flux_residuals(fluxes)

    def entire_jacobian(self, nodal: np.ndarray, t: np.ndarray | None) -> Matrix:
        """The Jacobian of one solution, for the same unknowns."""
        entire = self.space.entire
        if len(entire.totals) and entire.size <= _FEW:
            return Dense(self.entire_jacobians(nodal, t)[0])
        blocks, fluxes = self.terms(nodal, t, 1), self.fluxes(nodal, t, 1)
        matrix = self.frame.jacobian(blocks, fluxes)
        return (
            with_borders(matrix, *(side[0] for side in self.frame.borders(blocks, 1, fluxes)))
            if len(entire.totals)
            else matrix
        )

    def consistent(self, u: np.ndarray) -> np.ndarray:
        """A guess with its algebraic unknowns solved for, if it has any and that can be done."""
        if self.space.condensed or not self.space.has_algebraic:
            return u
        failed = self.space.elimination.solve(self, x := u[None].copy(), None)[2]
        return u if failed[0] else x[0]

    @property
    def mass(self) -> Matrix | None:
        if self.space.condensed:
            return self.frame.condensed_mass
        return self.frame.singular_mass if self.space.has_algebraic else self.frame.mass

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
        return self.space.canonical.discount(self.parameters)

    def discount_factor(self, t: np.ndarray | float) -> np.ndarray:
        """What a unit that is earned at t is worth at 0."""
        return np.exp(-self.discount * t)

    def nodal(self, u: np.ndarray, t: np.ndarray | None = None) -> np.ndarray:
        """The nodal values, as solutions × nodes × fields. The times matter to algebraic fields alone."""
        if self.space.condensed:
            parts = ((u[some], None if t is None else t[some]) for some in self.batches(max(len(u), 1)))
            return self.entire_nodal(np.vstack([self.space.elimination.completed(self, *part)[0] for part in parts]))
        return self.embedded(u)

    def embedded(self, u: np.ndarray) -> np.ndarray:
        """The nodal values, with 0 for the algebraic fields that are no unknowns."""
        return self._with_fixed(self.space.embedded(np.ascontiguousarray(u)))

    def entire_nodal(self, x: np.ndarray) -> np.ndarray:
        """The nodal values, from the unknowns of `Discretization.entire`."""
        return self._with_fixed(self.space.entire.embedded(np.ascontiguousarray(x)))

    def _with_fixed(self, nodal: np.ndarray) -> np.ndarray:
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

    def fluxes(self, nodal: np.ndarray, t: np.ndarray | None, order: int) -> np.ndarray | None:
        """The terms of the nonlinear transport, if there is any. See `Fluxes.terms`."""
        if (fluxes := self.space.fluxes) is None:
            return None
        z = self.inputs(nodal, t)
        return fluxes.terms(z.reshape(-1, z.shape[2]), self.frame.slopes(nodal), self.vector, order)

    def entire_jacobians(self, nodal: np.ndarray, t: np.ndarray | None) -> np.ndarray:
        """The Jacobians of many solutions in full, for the unknowns of `Discretization.entire`."""
        blocks, fluxes = self.terms(nodal, t, 1), self.fluxes(nodal, t, 1)
        jacobians = self.frame.jacobians(blocks, len(nodal), fluxes)
        if count := len(self.frame.numbering.totals):
            rows, columns = self.frame.borders(blocks, len(nodal), fluxes)
            jacobians[:, :, -count:], jacobians[:, -count:] = columns.swapaxes(1, 2), rows
        return jacobians

    def batches(self, count: int) -> Iterator[slice]:
        """Slices of so many solutions, each of as many as take little memory."""
        return (slice(first, first + self.frame.batch) for first in range(0, count, self.frame.batch))

    def _at_point(self, u: np.ndarray) -> np.ndarray:
        """An ODE's rates, and then their Jacobian by rows."""
        z, out = (
            np.concatenate((self._checked(u)[None], self._line.layout.every[:1]), axis=1),
            np.empty((1, len(u) * (len(u) + 1))),
        )
        call_each(self.space.kernel.address, layout.DYNAMICS, z, self.vector, out)
        return out[0]

    def _checked(self, u: np.ndarray) -> np.ndarray:
        """Compiled code would read beyond the end of a vector that is too short."""
        assert len(u) == self.space.size
        return u


def stacked(galerkins: Sequence[Galerkin]) -> Galerkin:
    """Equations for a solution at each of these.

    Terms and outputs are each one's own, but the transport is the first's.
    """
    if len(galerkins) == 1:
        return galerkins[0]
    joint = galerkins[0].with_vectors(np.array([each.vector for each in galerkins]))
    joint._members = galerkins
    return joint


def stretches(galerkins: Sequence[Galerkin]) -> Iterator[tuple[slice, Galerkin]]:
    """Split the points of a branch into runs that can be `stacked`, which on a small mesh costs little more than one.

    A run has the same places, fixed values and bounds. Points whose algebraic fields must be solved for go singly.
    """
    start = 0
    for end, each in enumerate([*galerkins[1:], None] if galerkins else (), 1):
        first = galerkins[start]
        if (
            not each
            or each.space.condensed
            or each.bounds is not first.bounds
            or not first.frame.samples_like(each.frame)
        ):
            yield slice(start, end), stacked(galerkins[start:end])
            start = end
