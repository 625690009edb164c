"""Starts for Newton's method on a model: the user's own, and random ones that need no help from the user."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from contfish.continuation.newton import newton
from contfish.continuation.search import Search, magnitudes, near_known
from contfish.linear.factors import along_band
from contfish.linear.matrices import Banded, Matrix, Sparse
from contfish.linear.small import Small
from contfish.model.agents import agents
from contfish.model.expressions.tree import Number, walk
from contfish.space.discretization import Galerkin

_COSTATES = np.concatenate([-(10.0 ** np.arange(12, -13, -1)), 10.0 ** np.arange(-12, 13)])


class Guesses:
    def __init__(self, galerkin: Galerkin) -> None:
        self.galerkin, self.space = galerkin, galerkin.space
        self.nodes, self.states = self.space.mesh.nodes, self.space.states
        self.signs = np.array([agent.sign for agent in agents(self.space.spec)])
        sources = (source for state in self.space.spec.states.values() for source in state.sources.values())
        constants = {part.value for source in sources for part in walk(source) if isinstance(part, Number)}
        self.hints = np.array([*galerkin.parameters.values(), *sorted(constants)])

    @property
    def given(self) -> bool:
        return any(state.guess for state in self.space.spec.states.values())

    def written(self, random: np.random.Generator, initial: bool = False, settle: bool = False) -> np.ndarray:
        """The model's `guess`, or its `initial` state. What is left out is filled in; with `settle`, solved for."""
        states = self._levels(random) + np.zeros((len(self.nodes), 1))
        for i, state in enumerate(self.space.spec.states.values()):
            if expression := state.initial if initial else state.guess:
                states[:, i] = self.galerkin.coefficient(expression, self.nodes)
        return self._completed(random, states, written=True, settle=settle)

    def flat(self, random: np.random.Generator) -> np.ndarray:
        """Constant states of any size, some of them at 0 or on a bound."""
        return self._completed(random, self._levels(random) + np.zeros((len(self.nodes), 1)))

    def sustained(self, random: np.random.Generator) -> np.ndarray:
        """Constant states that the controls can hold still, if any are met, with the costates at which they do.

        A control may be off its bounds for so narrow a range of states and costates that chance would miss it.
        """
        for _ in range(12):
            u = self._completed(random, self._levels(random) + np.zeros((len(self.nodes), 1)), settle=None)
            if sum(self._hold(u, state) for state in range(self.states)):
                break
        return u

    @np.errstate(all="ignore")
    def _hold(self, u: np.ndarray, state: int) -> bool:
        """Set this state's costate so that its total rate is about 0, if it can be. All players value it alike."""
        agent, stock = np.divmod(self.space.fields, self.states)
        own, trials = (agent > 0) & (stock == state), _COSTATES
        signs = self.signs[0] * self.signs[agent - 1]
        for _ in range(3):
            rows = np.where(own, signs * trials[:, None], u)
            rates = self.galerkin.residuals(rows)[:, self.space.fields == state].sum(axis=1)
            if not len(changes := np.flatnonzero(rates[:-1] * rates[1:] < 0)):
                break
            trials = np.linspace(trials[changes[0]], trials[changes[0] + 1], len(trials))
            u[own] = signs[own] * trials.mean()
        return trials is not _COSTATES

    def zero(self) -> np.ndarray:
        return np.zeros(self.space.size)

    def extinctions(self, u: np.ndarray) -> Iterator[np.ndarray]:
        """A solution with each of its states in turn at its `min`, or at 0."""
        for i, low in enumerate(self.galerkin.bounds[0][: self.states]):
            yield np.where(self.space.fields == i, low if np.isfinite(low) else 0.0, u)

    def informed(self, random: np.random.Generator, search: Search) -> np.ndarray:
        """A guess that is made from known solutions, or lies within the range that they span."""
        choice = random.random() if search.found else 1.0
        if choice > 0.85:
            return self.flat(random) if len(self.nodes) == 1 or search.found else self._bump(random)
        if choice > 0.7 or len(self.nodes) == 1:
            nodal = self.galerkin.nodal(near_known(random, search)[None])[0]
            return self._completed(random, self._valid(nodal[:, : self.states]), nodal[:, self.states :])
        known = self.galerkin.nodal(np.array([solution.u for solution in search.found]))
        a, b = known[random.integers(len(known), size=2)]
        weight = self._shape(random)[:, None]
        nodal = a * weight + b * (1 - weight)
        if choice > 0.2:
            low, high = known.min(axis=(0, 1))[: self.states], known.max(axis=(0, 1))[: self.states]
            spread = np.maximum(high - low, random.choice([0.3, 1.0]) * np.maximum(abs(low), abs(high)))
            spread = np.where(spread > 0, spread, magnitudes(random, self.states, self.hints))
            first, last = (low + high) / 2 + spread * random.uniform(-0.7, 0.7, (2, self.states))
            nodal[:, : self.states] = first * weight + last * (1 - weight)
        return self._completed(random, self._valid(nodal[:, : self.states]), nodal[:, self.states :])

    def _bump(self, random: np.random.Generator) -> np.ndarray:
        return self._completed(random, self._valid(self._levels(random) * self._shape(random)[:, None]))

    def _shape(self, random: np.random.Generator) -> np.ndarray:
        """A wave or a front along one axis or two, between 0 and 1. On a periodic one it goes there and back."""
        domain = self.space.spec.domain
        assert domain is not None
        axes = self.nodes.reshape(len(self.nodes), -1).T
        if domain.survey:
            axes = (axes - axes.min(axis=1, keepdims=True)) / np.ptp(axes, axis=1, keepdims=True)
        chosen = [0] if len(axes) == 1 else random.permutation(len(axes))[: random.choice([1, 1, 2])]
        cells = self.space.mesh.elements if len(axes) == 1 else min(self.space.mesh.elements ** (1 / len(axes)), 6)
        shape = np.ones(len(self.nodes))
        for axis in chosen:
            places = np.abs(2 * axes[axis] - 1) if axis in domain.joined else axes[axis]
            if random.random() < 0.4:
                shape *= np.tanh(2 * cells ** random.uniform(0.3, 1.2) * (places - random.random()))
            else:
                shape *= np.cos(np.pi * np.ceil(cells ** random.uniform(-0.5, 1.0)) * places)
        return (1 + shape) / 2

    def _levels(self, random: np.random.Generator) -> np.ndarray:
        low, high = (bound[: self.states] for bound in self.galerkin.bounds)
        sizes = magnitudes(random, self.states, self.hints) * (random.random(self.states) > 0.1)
        with np.errstate(invalid="ignore"):
            between = low + (high - low) * random.beta(0.5, 0.5, self.states)
        free = sizes * np.where(random.random(self.states) < 0.7, 1, -1)
        one_sided = np.where(low > -np.inf, low + sizes, np.where(high < np.inf, high - sizes, free))
        return np.where(np.isfinite(between), between, one_sided)

    def _valid(self, states: np.ndarray) -> np.ndarray:
        """Reflect what lies beyond a bound to just within it."""
        clipped = np.clip(states, *(bound[: self.states] for bound in self.galerkin.bounds))
        return clipped - 0.1 * (states - clipped)

    def _completed(
        self,
        random: np.random.Generator,
        states: np.ndarray,
        costates: np.ndarray | None = None,
        written: bool = False,
        settle: bool | None = False,
    ) -> np.ndarray:
        """Add costates at which the controls exist and, as a rule, solve their own equations for them.

        With `settle` that is always done, and with None never.
        """
        if not self.space.spec.objective:
            return self.space.restricted(states[None])[0].copy()
        guessed = [state.costate_guess if written else None for state in self.space.spec.states.values()]
        for attempt in range(12):
            if costates is None or attempt:
                sizes = magnitudes(random, self.states, self.hints) * (2 * random.integers(2, size=self.states) - 1)
                sizes = np.outer(self.signs[0] * self.signs, sizes).ravel()
                costates = np.zeros((len(states), 1)) + (attempt > 0 or random.random() >= 0.5) * sizes
            for i, guess in enumerate(guessed):
                costates[:, i] = self.galerkin.coefficient(guess, self.nodes) if guess else costates[:, i]
            u = self.space.restricted(np.hstack([states, costates])[None])[0]
            if np.isfinite(self.galerkin.residual(u)).all():
                break
        if all(guessed) or settle is None or (random.random() < 0.3 and not settle):
            return u
        solved = newton(Held(self.galerkin, self.space.fields < self.states), u, 0.0, 15, suffices=lambda u: True)
        return u if solved is None else solved


@dataclass(frozen=True)
class Held:
    """The equations of all but some unknowns, which stay where they are."""

    galerkin: Galerkin
    held: np.ndarray

    @property
    def fields(self) -> np.ndarray:
        return self.galerkin.space.fields

    def residual(self, u: np.ndarray, p: float) -> np.ndarray:
        return np.where(self.held, 0.0, self.galerkin.residual(u))

    def jacobian(self, u: np.ndarray, p: float) -> Matrix:
        matrix, held = self.galerkin.jacobian(u), self.held
        if isinstance(matrix, Sparse):
            rows = matrix.sparse().copy()
            own = np.repeat(np.arange(len(u)), np.diff(rows.indptr))
            rows.data = np.where(held[own] | held[rows.indices], own == rows.indices, rows.data)
            return Sparse(rows)
        if not isinstance(matrix, Banded):
            return Small(np.where(held[:, None] | held, np.eye(len(u)), matrix.dense()))
        band = np.where(along_band(held, matrix.width) | held, 0.0, matrix.band)
        band[matrix.width, held] = 1.0
        return Banded(band)
