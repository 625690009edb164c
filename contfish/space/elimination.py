"""Solve for the fields that have no mass, given the others: the state-space form of a system of index 1.

With the unknowns split into differential ones u and algebraic ones a, 0 = G(u, a) gives a(u). The rates are then
F(u, a(u)), and their Jacobian is the Schur complement F_u − F_a G_a⁻¹ G_u (Hairer and Wanner 1996, VI.1).
"""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple, Protocol
from weakref import ref

import numpy as np

from contfish.linear.matrices import Matrix, as_matrix
from contfish.model.expressions.tree import Expression
from contfish.space.frame import Frame
from contfish.space.numbering import Numbering

Solver = Callable[[np.ndarray], np.ndarray]
"""Maps solutions × algebraic equations to solutions × algebraic unknowns."""

_ITERATIONS = 30
_CONVERGED = 1e-12
_ROUNDING = 1e-9  # a correction this small that no longer shrinks is rounding error
_SLOW = 0.02  # the contraction beyond which G_a is factored anew
_LEAST_DAMPING = 1e-2
_REMEMBERED = 1500  # solutions, which is about those of a path and its target
_COMPARED = 200
_FEW = 300  # unknowns, up to which the Jacobians of many solutions are held in full
_LEVELS = ((1.0, 0.0), (1.0, 1.0), (1.0, -1.0), (0.0, 0.0), (1e3, 0.0), (1e-3, 0.0))
"""Those of the algebraic states and of their costates, from which a first solution is sought."""


class EntireEquations(Protocol):
    """What is needed of a `Galerkin`. Its frame numbers all unknowns, the algebraic ones too."""

    frame: Frame
    vector: np.ndarray
    parameters: Mapping[str, float]

    def coefficient(self, expression: Expression, s: np.ndarray) -> np.ndarray: ...

    def entire_nodal(self, x: np.ndarray) -> np.ndarray: ...

    def entire_residuals(self, x: np.ndarray, t: np.ndarray | None) -> np.ndarray: ...

    def entire_jacobian(self, nodal: np.ndarray, t: np.ndarray | None) -> Matrix: ...

    def entire_jacobians(self, nodal: np.ndarray, t: np.ndarray | None) -> np.ndarray: ...

    def terms(self, nodal: np.ndarray, t: np.ndarray | None, order: int) -> dict[str, np.ndarray]: ...


class _Eliminated(NamedTuple):
    question: tuple
    """All that the answer depends on. Newton's method asks for the residual and the Jacobian at the same place."""
    x: np.ndarray
    residuals: np.ndarray
    solver: Solver | None


class AlgebraicElimination:
    """Newton's method for the algebraic unknowns of many solutions at once.

    It starts from the last solutions, and so follows one root where the algebraic equations have several.
    """

    def __init__(self, entire: Numbering) -> None:
        massless = entire.massless
        self.kept, self.dropped = np.flatnonzero(~massless), np.flatnonzero(massless)
        fields = entire.fields[self.dropped]
        self._members = [np.flatnonzero(fields == field) for field in np.unique(fields)]
        self._only_totals = len(entire.totals) == len(self.dropped)
        self._last: dict[tuple[int, float], _Eliminated] = {}
        self._proven: list[np.ndarray] = []

    @np.errstate(all="ignore")
    def completed(
        self, galerkin: EntireEquations, u: np.ndarray, t: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """All unknowns and all residuals. What depends on an equation without a solution is NaN."""
        x = np.zeros((len(u), len(self.kept) + len(self.dropped)))
        x[:, self.kept] = u
        residuals, solver, failed = np.empty_like(x), None, np.ones(len(u), bool)
        key = len(u), float(t[0]) if t is not None and len(t) > 1 else 0.0  # a long path comes in several batches
        question = ref(galerkin), galerkin.vector.tobytes(), u.tobytes(), None if t is None else t.tobytes()
        if (last := self._last.get(key)) and last.question == question:
            return last.x.copy(), last.residuals.copy()
        if self._last and len(u):
            x[:, self.dropped] = last.x[:, self.dropped] if last else self._nearest(u)
            residuals, solver, failed = self.solve(galerkin, x, t, last.solver if last else None)
        # Once a guess has served, the others are not tried again: a failure is then mostly that there is no solution.
        for guess in (self._proven or _guesses(galerkin)) if failed.any() else ():
            if not len(rows := np.flatnonzero(failed & np.isfinite(u).all(axis=1))):
                break
            some = x[rows]
            some[:, self.dropped] = guess[self.dropped]
            residuals[rows], _, failed[rows] = self.solve(galerkin, some, None if t is None else t[rows])
            x[rows] = some
            self._proven = self._proven if failed.any() else [guess]
        if failed.any():
            x[np.ix_(failed, self.dropped)] = residuals[failed] = np.nan
        elif len(u):
            self._last.pop(key, None)
            self._last[key] = _Eliminated(question, x.copy(), residuals.copy(), solver)
            while len(self._last) > 2 and sum(count for count, _ in self._last) > _REMEMBERED:
                del self._last[next(iter(self._last))]
        return x, residuals

    @np.errstate(all="ignore")
    def solve(
        self,
        galerkin: EntireEquations,
        x: np.ndarray,
        t: np.ndarray | None,
        solver: Solver | None = None,
        damped: bool = True,
    ) -> tuple[np.ndarray, Solver | None, np.ndarray]:
        """Damped Newton steps on x, in place, which keep their factors while these serve.

        Returns the residuals, those factors, and for which solutions it has failed.
        """
        own, residuals = self.dropped, galerkin.entire_residuals(x, t)
        damping, settled, fresh = np.ones(len(x)), np.zeros(len(x), bool), False
        step = solver(residuals[:, own]) if solver else None
        for _ in range(_ITERATIONS):
            if solver is None or step is None:
                solver, fresh = self._factored(galerkin, x, t), True
                step = solver(residuals[:, own])
            scale = self._scale(x, step)
            size = np.abs(step / scale).max(axis=1)
            settled |= size < _CONVERGED
            active = ~settled & (damping > _LEAST_DAMPING) & (np.isfinite(size) | (not fresh))
            if not active.any():
                break
            trial = x.copy()
            trial[:, own] -= np.where(active[:, None], damping[:, None] * step, 0.0)
            reached = galerkin.entire_residuals(trial, t)
            following = solver(reached[:, own])
            contraction = np.abs(following / scale).max(axis=1) / size
            better = active & (contraction < (1 - damping / 4 if damped else np.inf))
            x[better], residuals[better], step[better] = trial[better], reached[better], following[better]
            settled |= (size < _ROUNDING) & ~(contraction < 0.5)
            damping = np.where(better, np.minimum(4 * damping, 1.0), damping / (2 if fresh else 1))
            fresh &= not better.any()
            if not fresh and (active & ~(size < _ROUNDING) & ~(contraction < _SLOW)).any():
                solver = None
        if damped and self._only_totals and not settled.all() and np.isfinite(residuals[~settled]).any():
            # At a kink in one total its costate jumps, so no step across it contracts. Full ones solve each in turn.
            return self.solve(galerkin, x, t, None, damped=False)
        return residuals, solver, ~settled

    def complements(self, jacobians: np.ndarray) -> np.ndarray:
        """The Schur complements of full Jacobians, as solutions × differential unknowns²."""
        rates, conditions = jacobians[:, self.kept], jacobians[:, self.dropped]
        responses = inverses(conditions[:, :, self.dropped]) @ conditions[:, :, self.kept]
        return rates[:, :, self.kept] - rates[:, :, self.dropped] @ responses

    def _factored(self, galerkin: EntireEquations, x: np.ndarray, t: np.ndarray | None) -> Solver:
        """Solves with G_a. If there are only totals, nothing need be assembled for that."""
        entire, own, nodal = galerkin.frame.numbering, self.dropped, galerkin.entire_nodal(x)
        if (count := len(totals := entire.totals)) == len(own):
            blocks = np.zeros((len(x), count, count))
            for site, terms in galerkin.terms(nodal, t, 1).items():
                among = terms[:, totals[:, None], totals].reshape(len(x), -1, count * count)
                blocks += (galerkin.frame.rules[site].weights @ among).reshape(blocks.shape)
        elif entire.size <= _FEW:
            blocks = galerkin.entire_jacobians(nodal, t)[:, own[:, None], own]
        else:
            each = (galerkin.entire_jacobian(nodal[[i]], None if t is None else t[[i]]) for i in range(len(x)))
            matrices = [as_matrix(matrix.sparse()[own][:, own]) for matrix in each]
            return lambda loads: np.array([matrix.solve(b) for matrix, b in zip(matrices, loads, strict=True)])
        inverse = inverses(blocks)
        return lambda loads: (inverse @ loads[..., None])[..., 0]

    def _nearest(self, u: np.ndarray) -> np.ndarray:
        """For each row, the algebraic unknowns of the nearest among some of the last solutions."""
        x = np.vstack([each.x for each in self._last.values()])
        x = x[:: -1 - len(x) // _COMPARED]
        sizes = np.abs(x[:, self.kept]).max(axis=0) + 1e-100
        known = x[:, self.kept] / sizes
        return x[((known**2).sum(axis=1) - 2 * (u / sizes) @ known.T).argmin(axis=1)][:, self.dropped]

    def _scale(self, x: np.ndarray, step: np.ndarray) -> np.ndarray:
        """The size of each algebraic unknown's field. One that is about 0 is measured by the others' rounding."""
        scale = np.maximum(np.abs(x[:, self.dropped]), np.abs(step))
        for members in self._members if len(self._members) < len(self.dropped) else ():
            scale[:, members] = scale[:, members].max(axis=1, keepdims=True)
        return np.maximum(scale, 1e-5 * np.abs(x).max(axis=1, keepdims=True) + 1e-300)


def _guesses(galerkin: EntireEquations) -> Iterator[np.ndarray]:
    """Starts for the algebraic unknowns: each state's `guess`, or else a level within its bounds."""
    space = galerkin.frame.numbering
    low, high = space.bounds(galerkin.parameters)
    for level, costate in _LEVELS:
        inside = np.where(high - low < np.inf, low + (high - low) * level / (1 + level), low + level)
        levels = np.where(low > -np.inf, inside, np.where(high < np.inf, high - level, level))
        nodal = np.tile(np.where(space.canonical.backward, costate, levels), (1, len(space.free), 1))
        for i, state in enumerate(space.spec.states.values()):
            if state.guess and level == 1:
                nodal[0, :, i] = galerkin.coefficient(state.guess, space.mesh.nodes)
        yield space.restricted(nodal)[0]


def inverses(matrices: np.ndarray) -> np.ndarray:
    """The inverses of a stack of matrices; NaN for one that is singular or not finite."""
    if matrices.shape[-1] == 1:
        return 1 / np.where(matrices != 0, matrices, np.nan)
    regular = np.isfinite(np.linalg.slogdet(matrices)[1])
    result = np.full_like(matrices, np.nan)
    result[regular] = np.linalg.inv(matrices[regular])
    return result
