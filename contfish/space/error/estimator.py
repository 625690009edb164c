"""The error of a steady state, from one Newton step on a finer mesh."""

from collections.abc import Sequence
from typing import Protocol, cast
from weakref import proxy

import numpy as np

from contfish.continuation.parameter import Range, slope_in_parameter
from contfish.continuation.system import Event, EventTests, Node, Place, Problem
from contfish.linear.bordered import bordered
from contfish.linear.eigenvalues import eigenvectors
from contfish.linear.matrices import Dense, Matrix, shifted
from contfish.records import PointKind
from contfish.space.discretization import Discretization, Galerkin, stacked
from contfish.space.error import resolution, twolevel
from contfish.space.error.resolution import Estimate
from contfish.space.outputs.quantities import Quantities


class MeshLevel(Problem, Protocol):
    """The steady states on one mesh."""

    space: Discretization
    imperfection: np.ndarray | None

    @property
    def neutral(self) -> object:
        """The modes that are pinned, or None."""

    @property
    def held(self) -> int: ...

    def galerkin(self, p: float) -> Galerkin: ...


class Estimator:
    """Estimates errors by how far one Newton step on a finer mesh would move a point: its fields, values and event."""

    def __init__(self, coarse: MeshLevel, fine: MeshLevel, tolerance: float, limits: Range | None) -> None:
        self.coarse: MeshLevel = proxy(coarse)  # which keeps its estimator
        self.fine, self.tolerance, self.limits = fine, tolerance, limits
        self._levels: twolevel.Levels | None = None

    def estimate(self, node: Node, indicators: EventTests, event: Event, coarse: Quantities) -> Estimate:
        return self.estimates([node], [indicators], [event], coarse)[0]

    @np.errstate(all="ignore")
    def estimates(
        self, nodes: Sequence[Node], all_indicators: Sequence[EventTests], events: Sequence[Event], coarse: Quantities
    ) -> list[Estimate]:
        """The errors of a stretch of points, from their quantities.

        For one of the `stretches` of a branch, with its quantities. Only the linear solves are taken one by one.
        """
        space, fine, limits = self.coarse.space, self.fine, self.limits
        tangents = np.array([node.tangent for node in nodes])
        x = np.column_stack([fine.space.carried(coarse.nodal, space.mesh), [node.p for node in nodes]])
        normals = np.column_stack([fine.space.carried(space.embedded(tangents[:, :-1]), space.mesh), tangents[:, -1]])
        sizes = np.array([resolution.resolvable_sizes(u, fine.fields) for u in x[:, :-1]])
        scales = np.column_stack(
            [np.where(sizes < np.inf, sizes, 1.0), [limits.typical(p) if limits else 1.0 for p in x[:, -1]]]
        )
        changes = np.array(list(map(self._correction, x, normals / scales**2, scales, nodes, all_indicators, events)))
        changes[:, :-1] *= sizes < np.inf
        local = [space.mesh.local_errors(each) for each in fine.space.embedded(changes[:, :-1] / sizes)]
        for i, (node, indicators, event) in enumerate(zip(nodes, all_indicators, events, strict=True)):
            if event.kind in (PointKind.HOPF, PointKind.BRANCH) and event.tests and limits:
                shift = self._crossing_shift(node, indicators, event, x[i] + changes[i], limits)
                changes[i] += shift * Place(self.coarse, node.x, node.tangent).on(fine).direction
                local[i] = np.maximum(
                    local[i], abs(shift) * self._mode_errors(node, indicators.spectrum[event.tests[0]], x[i])
                )
        moved, relative, estimates = x + changes, changes[:, :-1] / sizes, []
        after = self._quantities(moved, nodes)
        of_values = resolution.relative_changes(coarse, after, self.tolerance / 10)
        of_parameter = np.abs(changes[:, -1]) / scales[:, -1]
        for i, finite in enumerate(np.isfinite(changes).all(axis=1).tolist()):
            node, event = nodes[i], events[i]
            change = max(resolution.field_error(after.galerkin, relative[i]), of_parameter[i], of_values[i])
            error = resolution.error_from(float(change), coarse.galerkin) if finite else np.inf
            plain = finite and space.spec.region and event.kind == PointKind.REGULAR and "family" not in event.measures
            estimates.append(
                Estimate(error, local[i], self._doubtful(node, all_indicators[i], moved[i]) if plain else False)
            )
        return estimates

    def _quantities(self, moved: np.ndarray, nodes: Sequence[Node]) -> Quantities:
        """The quantities of the points on the finer mesh."""
        values = [self.limits.clip(p) for p in moved[:, -1].tolist()] if self.limits else [node.p for node in nodes]
        return Quantities(stacked([self.fine.galerkin(p) for p in values]), moved[:, :-1])

    def _doubtful(self, node: Node, indicators: EventTests, x: np.ndarray) -> np.ndarray | bool:
        """A region's mesh may hold a state exactly, and still be too coarse for the sign of an eigenvalue near 0."""
        values = indicators.spectrum[np.argsort(np.abs(indicators.spectrum.real))]
        distances = np.abs(values.real)
        beyond = distances[distances > 10 * distances[:1].sum()]
        if not len(beyond) or (count := len(values) - len(beyond)) > 3 or not resolution.adaptive(self.coarse.space):
            return False
        count, crossing = int((np.abs(values[:count] - values[0]) <= 0.1 * abs(values[0])).sum()), values[0]
        if self._levels:
            change = self._perturbed(node, crossing, count, node.x, x, None)[1]
        else:
            fine = self.fine.galerkin(node.p)
            change = eigenvectors(fine.jacobian(x[:-1]), fine.mass, crossing)[0][0].real - crossing.real
        if not abs(change) > max(distances[0] / 3, self.tolerance * beyond[0]):
            return False
        return self.coarse.space.mesh.worst(self._mode_errors(node, crossing, x))

    def _correction(
        self, x: np.ndarray, normal: np.ndarray, scale: np.ndarray, node: Node, indicators: EventTests, event: Event
    ) -> np.ndarray:
        """Newton's step from x on the finer mesh: on the plane with this normal, or at a prescribed parameter."""
        fine, u, p, limits = self.fine, x[:-1], node.p, self.limits
        rate = 0.0
        if event.kind == PointKind.BRANCH or "family" in event.measures:  # singular: damp the neutral modes
            rate = 1e-2 * (np.sort(np.abs(indicators.spectrum))[: len(event.tests) + 2].max(initial=0.0) or 1.0)
        elif self.coarse.imperfection is not None:  # and the finer mesh has an imperfection of its own
            slowest, following = indicators.spectrum[np.argsort(np.abs(indicators.spectrum))[:2]]
            rate = -np.copysign(1e-2 * abs(following), slowest.real)
        large = self.coarse.space.spec.region and len(u) > twolevel.SMALL and not (fine.held or fine.neutral)
        separable = fine.space.is_local and not fine.space.canonical.algebraic.any()  # as the two levels need
        linearized = twolevel.Linearized(fine.galerkin(p), u, rate) if large and separable else None
        residual = linearized.residual() if linearized else fine.residual(u, p)
        if limits and event.kind != PointKind.AT and not rate:
            column, row = _one_sided_sensitivity(fine, u, p, residual, limits), normal
        else:
            column, row = np.zeros(len(u)), np.append(np.zeros(len(u)), 1.0)
        b = np.concatenate((-residual, [0.0]))
        if linearized:
            self._levels = self._levels or twolevel.Levels(self.coarse.space, fine.galerkin(p), u)
            coarse = _damped(self.coarse, node.u, p, rate) if rate else node.jacobian
            if (step := self._levels.solve(coarse, linearized, column, row, b, scale)) is not None:
                return step
            self._levels = None
        jacobian = _damped(fine, u, p, rate)
        return bordered(jacobian, column, row, scale)(b) if column.any() else np.append(jacobian.solve(b[:-1]), 0.0)

    def _mode_errors(self, node: Node, crossing: complex, x: np.ndarray) -> np.ndarray:
        """Each piece's part in the error of an eigenvalue. Its mode may be singular where the state is smooth."""
        mesh, fine = self.coarse.space.mesh, self.fine.galerkin(node.p)
        if not self._levels:
            return mesh.widths**2
        values, right, _ = eigenvectors(cast(Matrix, node.jacobian), self.coarse.galerkin(node.p).mass, crossing)
        waves = self._levels.short_waves(twolevel.Linearized(fine, x[:-1], 0.0), cast(Matrix, fine.mass), values, right)
        local = mesh.local_errors(np.hstack(list(fine.space.embedded(np.vstack([waves.real.T, waves.imag.T])))))
        return local / (local.max() + 1e-300)

    def _crossing_shift(self, node: Node, indicators: EventTests, event: Event, x: np.ndarray, limits: Range) -> float:
        """How far along the tangent the finer mesh moves the place at which an eigenvalue crosses."""
        index = event.tests[0]
        crossing, noise = (
            indicators.spectrum[index],
            np.abs(np.broadcast_to(indicators.threshold, len(indicators.tests))[index]),
        )

        def growth(problem: MeshLevel, x: np.ndarray) -> float:
            p = limits.clip(float(x[-1]))
            return float(
                eigenvectors(problem.galerkin(p).jacobian(x[:-1]), problem.galerkin(p).mass, crossing)[0][0].real
            )

        h = 1e-5 if limits.low < node.p + 1e-5 * node.tangent[-1] < limits.high else -1e-5
        if self._levels:
            count = int(event.measures.get("multiplicity", 1))
            change, difference = self._perturbed(node, crossing, count, node.x + h * node.tangent, x, limits)
        else:
            change, difference = (
                growth(*at) - crossing.real for at in ((self.coarse, node.x + h * node.tangent), (self.fine, x))
            )
        slope = change / h
        return -difference / slope if abs(difference) > 1e-12 * abs(slope) + 10 * noise and slope else 0.0

    def _perturbed(
        self, node: Node, crossing: complex, count: int, ahead: np.ndarray, x: np.ndarray, limits: Range | None
    ) -> list[float]:
        """To first order, how much eigenvalues grow on the way `ahead`, and to x on the finer mesh, unassembled."""
        p, q = (limits.clip(float(each[-1])) if limits else node.p for each in (ahead, x))
        mass, there, fine = self.coarse.galerkin(node.p).mass, self.coarse.galerkin(p), self.fine.galerkin(q)
        assert self._levels is not None
        values, right, left = eigenvectors(cast(Matrix, node.jacobian), mass, crossing, count)
        loads = (
            there.jacobian(ahead[:-1]) @ right - cast(Matrix, there.mass) @ right * values,
            self._levels.refined_loads(twolevel.Linearized(fine, x[:-1], 0.0), cast(Matrix, fine.mass), values, right),
        )
        inertia = Dense(left.conj().T @ (cast(Matrix, mass) @ right))
        return [float(inertia.solve(left.conj().T @ load).trace().real) / count for load in loads]


def _one_sided_sensitivity(
    level: MeshLevel, u: np.ndarray, p: float, residual: np.ndarray, limits: Range
) -> np.ndarray:
    """∂F/∂p to about five digits, from one more residual."""
    h = min(max(1e-5 * limits.typical(p), 1e-11 * abs(p)), limits.width / 4)
    near = p + h if p + h <= limits.high else p - h
    column = (level.residual(u, near) - residual) / (near - p)
    return column if np.isfinite(column).all() else slope_in_parameter(level, level.residual, u, p, limits)


def _damped(level: MeshLevel, u: np.ndarray, p: float, rate: float) -> Matrix:
    jacobian = cast(Matrix, level.jacobian(u, p))
    return shifted(jacobian, level.galerkin(p).mass, rate) if rate else jacobian
