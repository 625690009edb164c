"""Steady patterns of a linear control that acts all over a domain.

They are those of the `eased` model, found with gentle ramps that are then made steeper. What is left of the ease
counts in each point's error.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Self

import numpy as np

from contfish.continuation.newton import newton
from contfish.continuation.search import Found, Solution, ranked
from contfish.continuation.steady import isolated_node
from contfish.continuation.system import Event, Node, Reading
from contfish.errors import ComputationError
from contfish.model.layout import EASE
from contfish.model.specification import DOMAIN
from contfish.records import PointRecord
from contfish.singular.rewriting import levers, shown
from contfish.space import resolution
from contfish.space.coefficients import coefficients
from contfish.space.discretization import Galerkin
from contfish.space.easing import with_values
from contfish.space.mesh import Mesh
from contfish.space.meshing import kinks, with_vertices
from contfish.space.problem import ModelProblem, Settings
from contfish.space.quantities import Quantities
from contfish.space.regimes import regimes_at
from contfish.space.states import all_states, distinct, guessed_state

_RATIO = 4.0  # of the ease from one rung to the next
_LEAST = 3e-7
_TRACED = 5e-3  # the ease of a branch, whose ramps move through the mesh
_NUDGE = 1e-4


class PatternProblem(ModelProblem):
    @property
    def ease(self) -> float:
        return self.space.at({}).parameters[EASE]

    def eased(self, ease: float) -> Self:
        return self.on(with_values(self.space, {EASE: ease}))

    def record(self, node: Node, reading: Reading, event: Event) -> PointRecord:
        """The mesh need be no better than the ease allows."""
        full = super().record(node, reading, event)
        estimate, bias = self._estimates[full], self._bias(node, event)
        record = replace(
            full,
            parameters=shown(full.parameters),
            measures={**full.measures, "error": estimate.error + bias},
            arrays={**full.arrays, "ease": np.array([self.ease])},
        )
        self._estimates[record] = replace(estimate, error=0.0) if estimate.error < min(bias, 1e-3) else estimate
        return record

    def restore(self, record: PointRecord) -> tuple[Self, np.ndarray]:
        """At the point's own ease or, for a branch, solved again at the ease of branches."""
        ease = float(record.arrays.get("ease", [self.ease])[0])
        problem, x = ModelProblem.restore(self.eased(ease), record)
        if self.settings.limits is None or ease == _TRACED:
            return problem, x
        gentle = type(self)(self.space, Settings(self.settings.tolerance, False, self.parameter))
        u = newton(gentle, gentle.adopt(problem, x)[:-1], float(x[-1]))
        for rung, node, _ in () if u is None else gentle._ladder(u, float(x[-1]), _TRACED):
            if rung.ease == _TRACED:
                return self.on(rung.space), node.x
        raise ComputationError(f"{record.label or 'start'}: its pattern is too delicate to start a branch from.")

    def all_states(self, effort: float) -> Found:
        found = all_states(self._searched, effort)
        return Found(ranked(distinct(filter(None, map(self._sharpened, found.points)))), found.exhausted)

    def guessed_state(self) -> PointRecord | None:
        record = guessed_state(self._searched)
        return record and self._sharpened(record)

    @property
    def _searched(self) -> ModelProblem:
        return ModelProblem(self.space, replace(self.settings, tolerance=1e-3))

    def _sharpened(self, gentle: PointRecord) -> PointRecord | None:
        """None if the state belongs to the ease, and not to the model."""
        problem, x = type(self)(self.space, replace(self.settings, stability=False)).restore(gentle)
        best: tuple[float, PatternProblem, Node] | None = None
        for rung, node, error in problem._ladder(x[:-1], 0.0, _LEAST):
            if best is None or error <= best[0] or best[1].ease > _TRACED:
                best = error, rung, node
            if error <= self.settings.tolerance and rung.ease < _TRACED:
                break
        if best is None or best[1].ease > _TRACED:
            return None
        family = int(gentle.measures.get("family", 0))
        recorded = Solution(best[2].u, family).recorded(self.on(best[1].space))
        return recorded[1] if recorded else None

    def _ladder(self, guess: np.ndarray, p: float, least: float) -> Iterator[tuple[Self, Node, float]]:
        """Ever less eased solutions and their errors, each on a mesh that suits it, for as long as they are found."""
        problem, u = self, newton(self, guess, p)
        while u is not None:
            problem, u = problem._aligned(u, p)
            node = isolated_node(problem, u, p)
            record = problem.record(node, Reading(), Event())
            if finer := problem.refined(node, record):
                problem, u = finer, finer._near(finer.adopt(problem, node.x)[:-1], p)
                continue
            yield problem, node, record.measures["error"]
            if problem.ease <= least or problem._estimates[record].error > self.settings.tolerance:
                return
            ease = max(problem.ease / _RATIO, least)
            problem, u = problem.eased(ease), problem._lowered(u, p, ease)

    def _aligned(self, u: np.ndarray, p: float) -> tuple[Self, np.ndarray]:
        """On an interval, the solution with a vertex at each end of a ramp, where the equations have a kink."""
        problem = self
        for _ in range(3 if resolution.adaptive(self.space) else 0):
            if not isinstance(mesh := problem.space.mesh, Mesh):
                break
            ends = _ramp_ends(problem.galerkin(p), mesh, u)
            finer = problem.on(
                problem.space.on(with_vertices(mesh, ends, keep=kinks(self.galerkin(p), coefficients(self.space.spec))))
            )
            if (moved := finer._near(finer.adopt(problem, np.append(u, p))[:-1], p)) is None:
                break
            problem, u = finer, moved
        return problem, u

    def _lowered(self, u: np.ndarray, p: float, ease: float, depth: int = 2) -> np.ndarray | None:
        """One step along the tangent or, if that fails, two shorter ones."""
        found = self.eased(ease)._near(u + self._slope(u, p) * (1 - ease / self.ease), p)
        if found is not None or not depth:
            return found
        between = np.sqrt(ease * self.ease)
        found = self._lowered(u, p, between, depth - 1)
        return None if found is None else self.eased(between)._lowered(found, p, ease, depth - 1)

    def _near(self, guess: np.ndarray, p: float) -> np.ndarray | None:
        """None also if Newton's method has gone over to another state."""
        u, sizes = newton(self, guess, p, 30), resolution.resolvable_sizes(guess, self.fields)
        return None if u is None or (np.abs(u - guess) > 0.3 * sizes).any() else u

    def _slope(self, u: np.ndarray, p: float) -> np.ndarray:
        """−ease · ∂u/∂ease."""
        change = self.eased(self.ease * (1 - _NUDGE)).residual(u, p) - self.residual(u, p)
        return -self.jacobian(u, p).solve(change) / _NUDGE

    def _bias(self, node: Node, event: Event) -> float:
        """How far the ease has moved the values, if they move as its root or faster. An event's is of its order."""
        if event.kind in ("fold", "branch") or "family" in event.measures:
            return self.ease
        nudge = 1e-2 * min(1.0, self.ease**0.5 * 10)
        steeper, moved = self.eased(self.ease * (1 - nudge)), node.u + nudge * self._slope(node.u, node.p)
        before, after = (
            Quantities(self.galerkin(node.p), node.u[None]),
            Quantities(steeper.galerkin(node.p), moved[None]),
        )
        return 2 * resolution.relative_change(before, after, np.inf) / nudge


def _ramp_ends(galerkin: Galerkin, mesh: Mesh, u: np.ndarray) -> np.ndarray:
    """The reference places at which a linear control meets a bound, by bisection."""
    nodal = galerkin.nodal(u[None])

    def regimes(control: str, s: np.ndarray) -> np.ndarray:
        return regimes_at(galerkin, DOMAIN, np.hstack([mesh.sample(nodal, s)[0], galerkin.places(s)]), [control])[0]

    scan, found = mesh.tables.points, []
    for control in (name for name, site in levers(galerkin.space.spec) if site == DOMAIN):
        changes = np.flatnonzero(np.diff(regimes(control, scan)))
        # From both sides, since a whole ramp may lie between two places of the scan.
        near, far = scan[np.append(changes, changes + 1)], scan[np.append(changes + 1, changes)]
        for _ in range(40 if len(changes) else 0):
            middle = (near + far) / 2
            same = regimes(control, middle) == regimes(control, near)
            near, far = np.where(same, middle, near), np.where(same, far, middle)
        found += list(near)
    return np.array(found)
