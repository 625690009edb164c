"""Starts for Newton's method on a model: the user's own, and random ones that need no help from the user."""

from dataclasses import dataclass

import numpy as np

from contfish.continuation.draws import magnitudes, near_known
from contfish.continuation.newton import newton
from contfish.continuation.screening import screened
from contfish.continuation.search import Search
from contfish.linear.factors import along_band
from contfish.linear.matrices import Banded, Matrix, Sparse
from contfish.linear.small import Small
from contfish.model.agents import agents
from contfish.model.expressions.tree import Number, walk
from contfish.space.discretization import Galerkin

_COSTATES = np.concatenate([-(10.0 ** np.arange(12, -13, -1)), 10.0 ** np.arange(-12, 13)])
_DRAWS = 12  # how often a guess that will not do is drawn again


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
        states = self._flat_states(random, 1)
        for i, state in enumerate(self.space.spec.states.values()):
            if expression := state.initial if initial else state.guess:
                states[0, :, i] = self.galerkin.coefficient(expression, self.nodes)
        return self._completed(random, states, written=True, settle=settle)[0]

    def flat(self, random: np.random.Generator, count: int) -> np.ndarray:
        """Constant states of any size, some of them at 0 or on a bound."""
        return self._completed(random, self._flat_states(random, count))

    def sustained(self, random: np.random.Generator, count: int) -> np.ndarray:
        """Constant states that the controls can hold still, if any are met, with the costates at which they do.

        A control may be off its bounds for so narrow a range of states and costates that chance would miss it.
        """
        guesses, pending = np.empty((count, self.space.size)), np.arange(count)
        for _ in range(_DRAWS):
            u = self._completed(random, self._flat_states(random, len(pending)), settle=None)
            held = np.any([self._hold(u, state) for state in range(self.states)], axis=0)
            guesses[pending], pending = u, pending[~held]
            if not len(pending):
                break
        return guesses

    @np.errstate(all="ignore")
    def _hold(self, u: np.ndarray, state: int) -> np.ndarray:
        """Set this state's costate so that its total rate is about 0, in the rows of u where it can be; return those.

        All players value the state alike.
        """
        agent, stock = np.divmod(self.space.fields, self.states)
        own, signs = (agent > 0) & (stock == state), self.signs[0] * self.signs[agent - 1]
        rows, trials, held = np.arange(len(u)), np.tile(_COSTATES, (len(u), 1)), np.zeros(len(u), bool)
        for _ in range(3):
            points = np.where(own, signs * trials[..., None], u[rows, None]).reshape(-1, u.shape[1])
            rates = self.galerkin.residuals(points)[:, self.space.fields == state].sum(axis=1).reshape(trials.shape)
            changes = rates[:, :-1] * rates[:, 1:] < 0
            if not len(found := np.flatnonzero(changes.any(axis=1))):
                break
            rows, first = rows[found], changes[found].argmax(axis=1)
            trials = np.linspace(trials[found, first], trials[found, first + 1], len(_COSTATES), axis=1)
            u[rows], held[rows] = np.where(own, signs * trials.mean(axis=1, keepdims=True), u[rows]), True
        return held

    def zero(self) -> np.ndarray:
        return np.zeros(self.space.size)

    def extinctions(self, u: np.ndarray) -> np.ndarray:
        """A solution with each of its states in turn at its `min`, or at 0."""
        low = np.nan_to_num(self.galerkin.bounds[0][: self.states, None], neginf=0.0)
        return np.where(self.space.fields == np.arange(self.states)[:, None], low, u)

    def informed(self, random: np.random.Generator, count: int, search: Search) -> np.ndarray:
        """Guesses that are made from known solutions, or lie within the range that they span."""
        spatial, states = len(self.nodes) > 1, self._flat_states(random, count)
        if not search.found:
            shapes = np.array([self._shape(random) for _ in range(count)])[..., None] if spatial else 1.0
            return self._completed(random, self._valid(states * shapes))
        choices, known = random.random(count), self.galerkin.nodal(search.solutions)
        nodal = self.galerkin.nodal(near_known(random, count, search.solutions, self.space.fields))
        for row in np.flatnonzero(spatial & (choices <= 0.7)):
            nodal[row] = self._pattern(random, known, anew=choices[row] > 0.2)
        flat = choices > 0.85
        states[~flat], nodal[flat] = self._valid(nodal[~flat, :, : self.states]), np.nan
        return self._completed(random, states, nodal[..., self.states :])

    def _pattern(self, random: np.random.Generator, known: np.ndarray, anew: bool) -> np.ndarray:
        """A wave or a front between two known solutions or, `anew`, between two levels in their range."""
        a, b = known[random.integers(len(known), size=2)]
        weight = self._shape(random)[:, None]
        nodal = a * weight + b * (1 - weight)
        if anew:
            low, high = known.min(axis=(0, 1))[: self.states], known.max(axis=(0, 1))[: self.states]
            spread = np.maximum(high - low, (0.3, 1.0)[random.integers(2)] * np.maximum(abs(low), abs(high)))
            if not spread.all():
                spread = np.where(spread > 0, spread, magnitudes(random, 1, self.states, self.hints)[0])
            first, last = (low + high) / 2 + spread * random.uniform(-0.7, 0.7, (2, self.states))
            nodal[:, : self.states] = first * weight + last * (1 - weight)
        return nodal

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

    def _flat_states(self, random: np.random.Generator, count: int) -> np.ndarray:
        """Guesses × nodes × states."""
        (low, high), shape = (bound[: self.states] for bound in self.galerkin.bounds), (count, self.states)
        sizes = magnitudes(random, *shape, self.hints) * (random.random(shape) > 0.1)
        with np.errstate(invalid="ignore"):
            between = low + (high - low) * random.beta(0.5, 0.5, shape)
        free = sizes * np.where(random.random(shape) < 0.7, 1, -1)
        one_sided = np.where(low > -np.inf, low + sizes, np.where(high < np.inf, high - sizes, free))
        return np.repeat(np.where(np.isfinite(between), between, one_sided)[:, None], len(self.nodes), axis=1)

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

        With `settle` that is always done, and with None never. Any `costates` but NaN are tried first.
        """
        if not self.space.spec.objective:
            return self._consistent(self.space.restricted(states).copy())
        guessed = [state.costate_guess if written else None for state in self.space.spec.states.values()]
        u, pending = np.empty((len(states), self.space.size)), np.arange(len(states))
        for attempt in range(_DRAWS):
            drawn = self._costates(random, len(pending), none=0.0 if attempt else 0.5)
            drawn = drawn if attempt or costates is None else np.where(np.isnan(costates), drawn, costates)
            for i, guess in enumerate(guessed):
                drawn[..., i] = self.galerkin.coefficient(guess, self.nodes) if guess else drawn[..., i]
            u[pending] = self._consistent(self.space.restricted(np.concatenate([states[pending], drawn], axis=2)))
            pending = pending[~np.isfinite(self.galerkin.residuals(u[pending])).all(axis=1)]
            if not len(pending):
                break
        if not all(guessed) and settle is not None and (chosen := (random.random(len(u)) >= 0.3) | settle).any():
            u[chosen] = self._settled(u[chosen])
        return u

    def _consistent(self, guesses: np.ndarray) -> np.ndarray:
        return np.array([self.galerkin.consistent(u) for u in guesses]) if self.space.algebraic.any() else guesses

    def _costates(self, random: np.random.Generator, count: int, none: float) -> np.ndarray:
        """Guesses × nodes × costates, constant and of either sign. About the share `none` of the guesses are 0."""
        sizes = magnitudes(random, count, self.states, self.hints) * (
            2 * random.integers(2, size=(count, self.states)) - 1
        )
        sizes = np.kron(self.signs[0] * self.signs, sizes * (random.random((count, 1)) >= none))
        return np.repeat(sizes[:, None], len(self.nodes), axis=1)

    def _settled(self, guesses: np.ndarray) -> np.ndarray:
        """With the costates that solve their own equations, where those are found."""
        system = Held(self.galerkin, (self.space.fields < self.states) & ~self.space.uniform[self.space.fields])
        if is_stackable(self.galerkin):
            solved, converged = screened(system, system.fields, guesses, 20, 1e-4)
            return np.where(converged[:, None], solved, guesses)
        found = (newton(system, u, 0.0, 15, suffices=lambda u: True) for u in guesses)
        return np.array([u if solved is None else solved for u, solved in zip(guesses, found, strict=True)])


def is_stackable(galerkin: Galerkin) -> bool:
    """Whether its Jacobians are bands, and its methods for many points are the same equations as those for one."""
    return type(galerkin) is Galerkin and not galerkin.space.spec.region and not galerkin.space.algebraic.any()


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

    def residuals(self, u: np.ndarray) -> np.ndarray:
        return np.where(self.held, 0.0, self.galerkin.residuals(u))

    def bands(self, u: np.ndarray) -> np.ndarray:
        bands = self.galerkin.bands(u)
        width = bands.shape[2] // 2
        bands[:, (along_band(self.held, width) | self.held).T] = 0.0
        bands[:, self.held, width] = 1.0
        return bands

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
