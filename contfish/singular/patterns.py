"""Steady patterns of a linear control that acts all over a domain.

A state in which each control has one regime everywhere is solved exactly, as a `SpreadProblem`. One with zones of
several regimes is that of the `regularized` model, found with gentle ramps that are then made steeper. What is left of
the regularization ε counts in its error.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain
from typing import Self, cast

import numpy as np

from contfish.continuation.newton import damped_newton
from contfish.continuation.scales import field_sizes
from contfish.continuation.system import Event, EventTests, MonitoredNode, Node
from contfish.continuation.tightening import Tightening
from contfish.errors import ComputationError
from contfish.linear.eigenvalues.dense import all_eigenvalues
from contfish.linear.matrices import Matrix, Solvable
from contfish.model.expressions.tree import names
from contfish.model.layout import REGULARIZATION
from contfish.model.specification import DOMAIN
from contfish.records import PointKind, PointRecord
from contfish.singular.ramps import ramp_ends, ramp_fractions
from contfish.singular.rewriting import linear_controls, regularization_about, shown, with_fractions
from contfish.singular.spectrum import hamiltonian_part, stable_half
from contfish.singular.steady import FRACTION_PROFILES, SingularProblem
from contfish.space.coefficients import coefficients
from contfish.space.discretization import Discretization
from contfish.space.error import resolution
from contfish.space.error.estimator import Estimator
from contfish.space.mesh import Mesh
from contfish.space.meshing import kinks, search_space, with_vertices
from contfish.space.outputs.quantities import Quantities
from contfish.space.parameters import with_values
from contfish.steady import families
from contfish.steady.base import isolated_node, rounding
from contfish.steady.multistart.guesses import Guesses
from contfish.steady.multistart.search import Found, Search, Solution, explore, ranked
from contfish.steady.problem import ModelProblem, Settings, is_derived
from contfish.steady.states import all_states, distinct, guessed_state, resolved

_RATIO = 4.0  # of ε from one rung to the next
_LEAST = 3e-7
_TRACED = 5e-3  # the first ε of a branch, whose ramps move through the mesh
_HALVINGS = 6
_BIAS = 3e-3  # the error above which a branch halves its ε
_WAVES = 1e-3  # the ε at which waves that a mesh cannot hold are judged
_NUDGE = 1e-4
_NEAR = 0.3  # a state that moves by more than this fraction of a field's size is another one
_FLAT = 1e-7  # fractions that differ by less than this reach a bound all at once
_ROOM = 0.05  # of the range of the fractions: this close to a bound, a branch passes to the regularized model
_PATIENCE = 60
_LARGEST = 1500  # unknowns, up to which all eigenvalues are computed
_ADDED = 2  # the fractions and their idle costates are fields 0 and 1, so that both problems number the others alike


class SpreadProblem(SingularProblem):
    """The exact states. Where a control begins to form zones, a branch goes on as a `PatternProblem`."""

    def __init__(self, space: Discretization, settings: Settings, regularized: Discretization) -> None:
        super().__init__(space, settings, regularized)
        numbers = np.where(self._own, _ADDED + np.cumsum(self._own) - 1, space.canonical.backward)
        self.fields = numbers[space.fields]

    def has_zones(self, u: np.ndarray, room: float = 0.0) -> bool:
        """Whether a control meets a bound in a part of the domain, or would if its range were this fraction wider."""
        low, high = (extreme(self.fractions(u), axis=0) for extreme in (np.min, np.max))
        slack = room * (high - low) - _FLAT
        return any(((low - slack < bound) & (bound < high + slack)).any() for bound in (0, 1))

    def refined(self, node: Node, record: PointRecord) -> Self | None:
        if self.settings.limits and self.has_zones(node.u, _ROOM):
            return cast(Self, self._patterns.regularized(_TRACED))
        return None if self.has_zones(node.u) else super().refined(node, record)

    def hides_modes(self, node: Node) -> np.ndarray:
        """Waves are judged in the regularized model, in which they have dynamics."""
        centres = regularization_about(self._regularized.spec, self.fractions(node.u).mean(axis=0))
        regularization = centres | {REGULARIZATION: _WAVES}
        patterns = self._patterns.on(with_values(self._patterns.space, regularization))
        return resolution.hides_modes(patterns.galerkin(node.p), patterns.adopt(self, node.x)[:-1])

    def adopt(self, other: ModelProblem, x: np.ndarray) -> np.ndarray:
        if isinstance(other, SpreadProblem):
            return super().adopt(other, x)
        assert isinstance(other, PatternProblem)
        galerkin = other.galerkin(float(x[-1]))
        nodal = np.zeros((1, len(other.space.mesh.nodes), self.space.width))
        nodal[..., self._own] = galerkin.nodal(x[None, :-1])
        nodal[..., self._regularized.states : self.space.states] = ramp_fractions(galerkin, x[:-1])
        return np.append(self.space.carried(nodal, other.space.mesh)[0], x[-1])

    def restore(self, record: PointRecord) -> tuple[Self, np.ndarray]:
        if FRACTION_PROFILES in record.arrays:
            return super().restore(record)
        return cast(tuple[Self, np.ndarray], self._patterns.restore(record))

    def flat_states(self, effort: float) -> Iterator[PointRecord]:
        """The exact states that flat guesses lead to. Near a fold, the regularized model may lack them."""
        problem = self.on(search_space(self.space))
        search = Search(problem, 0.0, problem._is_valid)
        explore(search, Guesses(problem.galerkin(0.0)).flat, round(effort * _PATIENCE), deflate=False)
        return filter(None, (self.without_zones(resolved(problem, solution, self)) for solution in search.found))

    def state_near(self, regularized: "PatternProblem", u: np.ndarray, family: int) -> PointRecord | None:
        """The state that a regularized one stands for, if it has no zones."""
        problem = self.on(regularized.space.of(self.space.spec, self.space.kernel))
        guess = problem.adopt(regularized, np.append(u, 0.0))[:-1]
        found = families.nearest_solution(problem, guess, 0.0) if family else damped_newton(problem, guess, 0.0, 15).u
        if found is None or not problem._is_valid(found):
            return None
        moves = np.abs(found - guess) / resolution.resolvable_sizes(guess, problem.fields)
        near = (moves[problem.fields >= _ADDED] < _NEAR).all()
        return self.without_zones(resolved(problem, Solution(found, family), self)) if near else None

    def own(self, x: np.ndarray) -> np.ndarray:
        """Solutions × nodes × fields, without the fractions."""
        return self.galerkin(float(x[-1])).nodal(x[None, :-1])[..., self._own]

    def without_zones(self, record: PointRecord | None) -> PointRecord | None:
        if record is None:
            return None
        problem, x = self.restore(record)
        return None if problem.has_zones(x[:-1]) else record

    def _is_valid(self, u: np.ndarray) -> bool:
        scale = np.append(field_sizes(u, self.fields), 1.0) + 1e-300
        return not self.has_zones(u) and self.margin(np.append(u, 0.0), scale) > -0.05

    @cached_property
    def _patterns(self) -> "PatternProblem":
        return PatternProblem(self.space.of(self._regularized.spec, self._regularized.kernel), self.settings)


class PatternProblem(ModelProblem):
    """The states of the regularized model."""

    def __init__(self, space: Discretization, settings: Settings) -> None:
        super().__init__(space, settings)
        self.fields = _ADDED + space.fields

    @property
    def epsilon(self) -> float:
        return self.space.at({}).parameters[REGULARIZATION]

    def regularized(self, epsilon: float) -> Self:
        return self.on(with_values(self.space, {REGULARIZATION: epsilon}))

    def indicators(self, x: np.ndarray, jacobian: Solvable) -> EventTests:
        """A ramp's slope varies with the unknowns, so the eigenvalues pair up as μ and ρ − μ only roughly."""
        galerkin, matrix = self.galerkin(float(x[-1])), cast(Matrix, jacobian)
        if not (self.settings.stability and is_derived(self.space.spec)):
            return super().indicators(x, jacobian)
        paired = super().indicators(x, hamiltonian_part(matrix, galerkin))
        central = (paired.spectrum.real == galerkin.discount / 2).any()
        if not self.settings.limits or (central and matrix.size > _LARGEST):
            return paired
        # On a branch, an eigenvalue must vanish exactly where the Jacobian itself is singular.
        if not central:
            return super().indicators(x, matrix)
        spectrum = stable_half(all_eigenvalues(matrix, galerkin.mass), galerkin.discount)
        noise = rounding(spectrum, matrix, galerkin.mass) + 1e-11 * galerkin.discount
        return EventTests(spectrum.real, -noise, spectrum)

    def adopt(self, other: ModelProblem, x: np.ndarray) -> np.ndarray:
        if isinstance(other, SpreadProblem):
            return np.append(self.space.carried(other.own(x), other.space.mesh)[0], x[-1])
        if isinstance(other, PatternProblem) and other.epsilon > self.epsilon:
            step = other._slope(x[:-1], float(x[-1])) * (1 - self.epsilon / other.epsilon)
            if (np.abs(step) < _NEAR * resolution.resolvable_sizes(x[:-1], other.fields)).all():  # not so at a fold
                x = x + np.append(step, 0.0)
        return super().adopt(cast(Self, other), x)

    def records(self, points: Sequence[MonitoredNode]) -> list[PointRecord]:
        return [self._with_bias(*pair) for pair in zip(super().records(points), points, strict=True)]

    def _with_bias(self, full: PointRecord, point: MonitoredNode) -> PointRecord:
        """The record, with what ε adds to its error. The mesh need be no better than ε allows."""
        estimate, bias = self._estimates[full], self._bias(point.node, point.indicators, point.event)
        arrays = {**full.arrays, "ease": np.array([self.epsilon])}
        record = replace(full, parameters=shown(full.parameters), arrays=arrays).with_measures(
            error=estimate.error + bias
        )
        self._estimates[record] = replace(estimate, error=0.0) if estimate.error < min(bias, 1e-3) else estimate
        return record

    def refined(self, node: Node, record: PointRecord) -> Self | None:
        """A branch gets steeper ramps where they make most of its error, as they do on a singular stretch."""
        finer = super().refined(node, record)
        bias = record.error - self._estimates[record].error
        biased = self.settings.limits and not record.is_event and bias > _BIAS
        steeper = biased and self.epsilon > _TRACED / 2**_HALVINGS
        return finer or (self.regularized(self.epsilon / 2) if steeper else None)

    def restore(self, record: PointRecord) -> tuple[Self, np.ndarray]:
        """Exactly if it has no zones. Else at its own ε or, for a branch, solved again at that of branches."""
        if FRACTION_PROFILES in record.arrays and self._exact:
            return cast(tuple[Self, np.ndarray], self._exact.restore(record))
        epsilon = float(record.arrays.get("ease", [self.epsilon])[0])
        problem, x = ModelProblem.restore(self.regularized(epsilon), record)
        if self.settings.limits is None or epsilon in _TRACED / 2.0 ** np.arange(_HALVINGS + 1):
            return problem, x
        gentle = type(self)(self.space, Settings(self.settings.tolerance, False, self.parameter))
        outcome = f"{record.label or 'start'}: its pattern is too delicate to start a branch from"
        u = damped_newton(gentle, gentle.adopt(problem, x)[:-1], float(x[-1])).required(outcome)
        for rung, node, _ in gentle._ladder(u, float(x[-1]), _TRACED):
            if rung.epsilon == _TRACED:
                return self.on(rung.space), node.x
        raise ComputationError(f"{outcome}.")

    def all_states(self, effort: float) -> Found:
        found = all_states(self._searched, effort)
        flat = self._exact.flat_states(effort) if self._exact else ()
        zoned = filter(None, map(self._unregularized, found.points))
        points = sorted(chain(flat, zoned), key=lambda p: "ease" in p.arrays)
        return replace(found, points=ranked(distinct(iter(points))))

    def guessed_state(self) -> PointRecord | None:
        """The regularization may move a state so far that a flat guess would miss it."""
        guesses = (state.guess for state in self.space.spec.states.values() if state.guess)
        flat = not any(names(guess) - set(self.space.spec.parameters) for guess in guesses)
        if flat and self._exact and (record := self._exact.without_zones(guessed_state(self._exact))):
            return record
        record = guessed_state(self._searched)
        return record and self._unregularized(record)

    @cached_property
    def _exact(self) -> SpreadProblem | None:
        """The Problem of the exact states; None for a control along a shore, or on a large region."""
        space = self.space
        if space.spec.region and (
            space.size > _LARGEST or any(site != DOMAIN for _, site in linear_controls(space.spec))
        ):
            return None
        return SpreadProblem(space.of(with_fractions(space.spec)), self.settings, space)

    @property
    def _searched(self) -> ModelProblem:
        return ModelProblem(self.space, replace(self.settings, tolerance=1e-3))

    def _unregularized(self, gentle: PointRecord) -> PointRecord | None:
        """Continue a state of the regularized model towards ε = 0. None if it belongs to the regularization alone."""
        problem, x = type(self)(self.space, replace(self.settings, stability=False)).restore(gentle)
        family = gentle.family
        best: tuple[float, PatternProblem, Node] | None = None
        for rung, node, error in problem._ladder(x[:-1], 0.0, _LEAST):
            if self._exact and rung._has_one_regime(node.u) and (exact := self._exact.state_near(rung, node.u, family)):
                return exact
            if best is None or error <= best[0] or best[1].epsilon > _TRACED:
                best = error, rung, node
            if error <= self.settings.tolerance and rung.epsilon < _TRACED:
                break
        if best is None or best[1].epsilon > _TRACED:
            return None
        recorded = Solution(best[2].u, family).recorded(self.on(best[1].space))
        return recorded[1] if recorded else None

    def _has_one_regime(self, u: np.ndarray) -> bool:
        fractions = ramp_fractions(self.galerkin(0.0), u)
        regimes = (fractions > 0).astype(int) + (fractions >= 1)
        return bool((regimes == regimes[0]).all())

    def _ladder(self, guess: np.ndarray, p: float, least: float) -> Iterator[tuple[Self, Node, float]]:
        """Solutions at ever smaller ε and their errors, each on a mesh that suits it, for as long as they are found."""
        problem, u = self, damped_newton(self, guess, p).u
        while u is not None:
            problem, u = problem._aligned(u, p)
            node = isolated_node(problem, u, p)
            record = problem.record(node, EventTests(), Event())
            if finer := problem.refined(node, record):
                problem, u = finer, finer._near(finer.adopt(problem, node.x)[:-1], p)
                continue
            yield problem, node, record.error
            if problem.epsilon <= least or problem._estimates[record].error > self.settings.tolerance:
                return
            epsilon = max(problem.epsilon / _RATIO, least)
            problem, u = problem.regularized(epsilon), problem._lowered(u, p, epsilon)

    def _aligned(self, u: np.ndarray, p: float) -> tuple[Self, np.ndarray]:
        """Solve again, on an interval, with a vertex at each end of a ramp, where the equations have a kink."""
        problem = self
        for _ in range(3 if resolution.adaptive(self.space) else 0):
            if not isinstance(mesh := problem.space.mesh, Mesh):
                break
            ends = ramp_ends(problem.galerkin(p), mesh, u)
            kept = kinks(self.galerkin(p), coefficients(self.space.spec))
            finer = problem.on(problem.space.on(with_vertices(mesh, ends, keep=kept)))
            if (moved := finer._near(finer.adopt(problem, np.append(u, p))[:-1], p)) is None:
                break
            problem, u = finer, moved
        return problem, u

    def _lowered(self, u: np.ndarray, p: float, epsilon: float) -> np.ndarray | None:
        """The solution at a smaller ε, by steps along the tangent."""
        problem = self
        for ahead in (stages := Tightening(shortest=0.25, growth=1.0, goal=1.0)):
            lower = self.regularized(epsilon**ahead * self.epsilon ** (1 - ahead))
            if (found := lower._near(u + problem._slope(u, p) * (1 - lower.epsilon / problem.epsilon), p)) is not None:
                problem, u = lower, found
                stages.accept()
        return u if stages.reached == 1 else None

    def _near(self, guess: np.ndarray, p: float) -> np.ndarray | None:
        """The solution close to a guess; None if Newton's method fails, or goes over to another state."""
        u, sizes = damped_newton(self, guess, p, 30).u, resolution.resolvable_sizes(guess, self.fields)
        return None if u is None or (np.abs(u - guess) > _NEAR * sizes).any() else u

    def _slope(self, u: np.ndarray, p: float) -> np.ndarray:
        """−ε · ∂u/∂ε."""
        change = self.regularized(self.epsilon * (1 - _NUDGE)).residual(u, p) - self.residual(u, p)
        return -self.jacobian(u, p).solve(change) / _NUDGE

    def _bias(self, node: Node, indicators: EventTests, event: Event) -> float:
        """How far ε has moved the values, and an event's parameter, if they move as its root or faster."""
        if "family" in event.measures:
            return self.epsilon
        nudge = 1e-2 * min(1.0, self.epsilon**0.5 * 10)
        steeper, before = self.regularized(self.epsilon * (1 - nudge)), Quantities(self.galerkin(node.p), node.u[None])
        if event.kind in (PointKind.FOLD, PointKind.BRANCH, PointKind.HOPF):
            estimator = Estimator(self, steeper, self.settings.tolerance, self.settings.limits)
            return 2 * estimator.estimate(node, indicators, event, before).error / nudge
        after = Quantities(steeper.galerkin(node.p), (node.u + nudge * self._slope(node.u, node.p))[None])
        return 2 * resolution.relative_change(before, after, np.inf) / nudge
