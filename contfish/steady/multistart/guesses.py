"""Starts for Newton's method on a model: the user's own, and random ones that need no help from the user."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from contfish.continuation.newton import damped_newton
from contfish.linear.factors import along_band
from contfish.linear.matrices import Banded, Matrix, Sparse
from contfish.linear.small import Small
from contfish.model.expressions.tree import Number, names, walk
from contfish.space.discretization import Galerkin
from contfish.steady.multistart.draws import magnitudes, near_known
from contfish.steady.multistart.screening import Screen, can_screen
from contfish.steady.multistart.search import Search

FEW_STATES = 6
"""Beyond so many states, a sustained guess scans the costates of only some."""

# The values at which a costate is first tried: each decade, of either sign.
_COSTATES = np.concatenate([-(10.0 ** np.arange(12, -13, -1)), 10.0 ** np.arange(-12, 13)])
_REDRAWS = (3, 8)  # a guess that will not do is drawn so many times again, and then so many
_SETTLING, _SETTLED = 20, 1e-3  # the rounds and the accuracy that a guess's costates are solved with
_FLAT_DEGREE = 2  # of the elements on which the costates of constant states are scanned, at a third of the cost
_DEPLETED = (0.1, 1e-3)  # fractions of a stock. From each, Newton's method reaches what lies within a decade or two
_SCANS, _BETWEEN = 4, np.linspace(0, 1, 14)  # three further scans narrow a costate's decade to a two-thousandth


class Guesses:
    """Guesses for these equations, in rows. Their sizes are drawn near 1, near the model's own numbers, or anywhere."""

    def __init__(self, galerkin: Galerkin) -> None:
        self.galerkin, self.space = galerkin, galerkin.space
        self.nodes, self.states = self.space.mesh.nodes, self.space.states
        self.signs = self.space.canonical.signs
        sources = (source for state in self.space.spec.states.values() for source in state.sources.values())
        constants = {part.value for source in sources for part in walk(source) if isinstance(part, Number)}
        self.hints = np.array([*galerkin.parameters.values(), *sorted(constants)])

    @property
    def given(self) -> bool:
        return any(state.guess for state in self.space.spec.states.values())

    @cached_property
    def steered(self) -> bool:
        """Whether costates can be chosen to hold a state still: they decide a control, and the scan is not too dear."""
        spec = self.space.spec
        costates = set(spec.unknowns) - set(spec.states)
        return not spec.region and any(not k.law or names(k.law) & costates for k in spec.controls.values())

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
        if self.space.mesh.degree > _FLAT_DEGREE:
            coarse = Galerkin(self.space.on(self.space.mesh.with_degree(_FLAT_DEGREE)), self.galerkin.parameters)
            u = Guesses(coarse).sustained(random, count)
            return self._consistent(self.space.carried(coarse.nodal(u), coarse.space.mesh))
        u, held = self._held(random, count)
        if wanted := count - held.sum():
            # As many more are drawn as the first ones show to be needed.
            more, good = self._held(random, min(count * wanted // max(held.sum(), 1) + 1, sum(_REDRAWS) * count))
            more = more[good][:wanted]
            u[(~held).nonzero()[0][: len(more)]] = more
        return u

    def _held(self, random: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Constant guesses, and for each whether the controls hold any of its states still."""
        u = self._completed(random, self._flat_states(random, count), settle=None)
        states = np.sort(random.permutation(self.states)[:FEW_STATES])
        return u, np.any([self._hold(u, state) for state in states], axis=0)

    @np.errstate(all="ignore")
    def _hold(self, u: np.ndarray, state: int) -> np.ndarray:
        """Set this state's costate so that its total rate is about 0, in the rows of u where it can be; return those.

        All players value the state alike.
        """
        agent, stock = np.divmod(self.space.fields, self.states)
        (own,), (rated,) = ((agent > 0) & (stock == state)).nonzero(), (self.space.fields == state).nonzero()
        signs = self.signs[0] * self.signs[agent[own] - 1]
        rows, trials, costates = np.arange(len(u)), np.tile(_COSTATES, (len(u), 1)), np.full(len(u), np.nan)
        for _ in range(_SCANS):
            points = np.repeat(u[rows], trials.shape[1], axis=0)
            points[:, own] = trials.reshape(-1, 1) * signs
            rates = self.galerkin.residuals(points).T[rated].sum(axis=0).reshape(trials.shape)
            changes = rates[:, :-1] * rates[:, 1:] < 0
            if not len(found := changes.any(axis=1).nonzero()[0]):
                break
            rows, first = rows[found], changes.argmax(axis=1)[found]
            low, high = trials[found, first], trials[found, first + 1]
            trials, costates[rows] = low[:, None] + (high - low)[:, None] * _BETWEEN, (low + high) / 2
        (rows,) = (held := ~np.isnan(costates)).nonzero()
        u[rows[:, None], own] = costates[rows, None] * signs
        return held

    def zero(self) -> np.ndarray:
        return np.zeros(self.space.size)

    def unit(self) -> np.ndarray:
        """The guess with each state at 1, as far as its bounds allow."""
        return self._valid(np.ones(self.states))[self.space.fields]

    def variants(self, known: np.ndarray) -> np.ndarray:
        """Known solutions with each stock in turn gone, or depleted; on an interval, also their mirror images.

        A stock that is gone lies at its `min`, or at 0. One that is depleted gets the costate that sustains it, since
        with any other the control would rest on a bound, and Newton's method would slide on to extinction.
        """
        rows = []
        for state, low in enumerate(np.nan_to_num(self.galerkin.bounds[0][: self.states], neginf=0.0)):
            own = self.space.fields == state
            rows.append(np.where(own, low, known))
            if self.steered and len(left := known[(known != rows[-1]).any(axis=1)]):
                depleted = np.vstack([np.where(own, low + fraction * (left - low), left) for fraction in _DEPLETED])
                held = self._hold(depleted, state)
                rows.append(depleted[held])
        if self.space.spec.dimension == 1:
            mirrored = self.space.mesh.sample(self.galerkin.nodal(known), 1 - self.nodes[::-1])[:, ::-1]
            rows.append(self.space.restricted(mirrored))
        return np.vstack(rows)

    def informed(self, random: np.random.Generator, count: int, search: Search) -> np.ndarray:
        """Guesses that are made from known solutions, or lie within the range that they span."""
        spatial, states = len(self.nodes) > 1, self._flat_states(random, count)
        if not search.found:
            shapes = self._shapes(random, count) if spatial else 1.0
            return self._completed(random, self._valid(states * shapes))
        choices, known = random.random(count), self.galerkin.nodal(search.solutions)
        nodal = self.galerkin.nodal(near_known(random, count, search.solutions, self.space.fields))
        if spatial:
            patterned = choices <= 0.7
            nodal[patterned] = self._patterns(random, known, anew=choices[patterned] > 0.2)
        flat = choices > 0.85
        states[~flat], nodal[flat] = self._valid(nodal[~flat, :, : self.states]), np.nan
        return self._completed(random, states, nodal[..., self.states :])

    def _patterns(self, random: np.random.Generator, known: np.ndarray, anew: np.ndarray) -> np.ndarray:
        """Waves or fronts between two known solutions or, in the rows that are `anew`, between two levels in their
        range."""
        count, weights = len(anew), self._shapes(random, len(anew))
        ends = known[random.integers(len(known), size=(2, count))]
        low, high = known.min(axis=(0, 1))[: self.states], known.max(axis=(0, 1))[: self.states]
        spread = np.maximum(high - low, np.where(random.random((count, 1)) < 0.5, 0.3, 1.0) * np.maximum(-low, high))
        spread = np.where(spread > 0, spread, magnitudes(random, count, self.states, self.hints))
        levels = (low + high) / 2 + spread * random.uniform(-0.7, 0.7, (2, count, self.states))
        ends[:, anew, :, : self.states] = levels[:, anew, None]
        return np.asarray(ends[0] * weights + ends[1] * (1 - weights))

    def _shapes(self, random: np.random.Generator, count: int) -> np.ndarray:
        """Waves or fronts between 0 and 1, along one axis or two, as guesses × nodes × 1.

        Along a periodic axis they go there and back.
        """
        domain = self.space.spec.domain
        assert domain is not None
        axes = self.nodes.reshape(len(self.nodes), -1).T
        if domain.survey:
            axes = (axes - axes.min(axis=1, keepdims=True)) / np.ptp(axes, axis=1, keepdims=True)
        places = np.array([np.abs(2 * s - 1) if axis in domain.joined else s for axis, s in enumerate(axes)])
        cells = self.space.mesh.elements if len(axes) == 1 else min(self.space.mesh.elements ** (1 / len(axes)), 6)
        order, kind, sharpness, middle = random.random((4, count, len(axes), 1))
        fronts = np.tanh(2 * cells ** (0.3 + 0.9 * sharpness) * (places - middle))
        waves = np.cos(np.pi * np.ceil(cells ** (1.5 * sharpness - 0.5)) * places)
        chosen = order.argsort(axis=1) < 1 + (random.random((count, 1, 1)) < 1 / 3)
        return np.asarray(1 + np.where(chosen, np.where(kind < 0.4, fronts, waves), 1.0).prod(axis=1))[..., None] / 2

    def _flat_states(self, random: np.random.Generator, count: int) -> np.ndarray:
        """Constant states within their bounds, as guesses × nodes × states."""
        (low, high), shape = (bound[: self.states] for bound in self.galerkin.bounds), (count, self.states)
        # Half of the guesses have no state at 0 or of the other sign, since with many states hardly any would.
        zeros, signs = random.random((2, *shape)) + (random.random((2, count, 1)) < 0.5)
        sizes = magnitudes(random, *shape, self.hints) * (zeros > 0.2)
        with np.errstate(invalid="ignore"):
            between = low + (high - low) * np.sin(np.pi / 2 * random.random(shape)) ** 2  # most often near the bounds
        free = np.where(signs < 0.6, -sizes, sizes)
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

        def drawn(rows: np.ndarray, first: bool = False) -> tuple[np.ndarray, np.ndarray]:
            """Guesses with the states of these rows, and whether the equations have a value at each."""
            nodal = self._costates(random, len(rows), none=0.5 * first)
            if first and costates is not None:
                nodal = np.where(np.isnan(costates), nodal, costates)
            for i, guess in enumerate(guessed):
                if guess:
                    nodal[..., i] = self.galerkin.coefficient(guess, self.nodes)
            u = self._consistent(self.space.restricted(np.concatenate([states[rows], nodal], axis=2)))
            return u, np.isfinite(self.galerkin.residuals(u)).all(axis=1)

        u, defined = drawn(np.arange(len(states)), first=True)
        pending = (~defined).nonzero()[0]
        for times in _REDRAWS:
            if len(pending):
                again, defined = drawn(np.repeat(pending, times))
                chosen = times * np.arange(len(pending)) + defined.reshape(-1, times).argmax(axis=1)
                u[pending], pending = again[chosen], pending[~defined[chosen]]
        if not all(guessed) and settle is not None and (chosen := (random.random(len(u)) >= 0.3) | settle).any():
            u[chosen] = self._solved(u[chosen], held=self._states)
        return u

    def _consistent(self, guesses: np.ndarray) -> np.ndarray:
        """The guesses with the unknowns that have no mass solved for, where that can be done."""
        if self.space.condensed or not self.space.canonical.algebraic.any():
            return guesses
        if can_screen(self.galerkin):
            return self._solved(guesses, held=~self.space.massless)
        return np.array([self.galerkin.consistent(u) for u in guesses])

    def _costates(self, random: np.random.Generator, count: int, none: float) -> np.ndarray:
        """Constant costates of either sign, as guesses × nodes × costates. About the fraction `none` of them are 0."""
        chance = random.random((count, 1 + self.states))
        sizes = np.copysign(magnitudes(random, count, self.states, self.hints), chance[:, 1:] - 0.5)
        sizes = (self.signs[0] * self.signs)[:, None] * (sizes * (chance[:, :1] >= none))[:, None]
        return np.repeat(sizes.reshape(count, 1, -1), len(self.nodes), axis=1)

    @cached_property
    def _states(self) -> np.ndarray:
        """The unknowns of the states, but for totals, which follow from the rest."""
        return ~self.space.backward & ~self.space.canonical.uniform[self.space.fields]

    def _solved(self, guesses: np.ndarray, held: np.ndarray) -> np.ndarray:
        """The guesses with the unknowns that are not `held` solving their own equations, where such are found."""
        if can_screen(self.galerkin):
            ends = Screen(self.galerkin, _SETTLING, _SETTLED, held)(guesses)
            return np.where(ends.converged[:, None], ends.points, guesses)
        found = (damped_newton(Held(self.galerkin, held), u, 0.0, 15, suffices=lambda u: True).u for u in guesses)
        return np.array([u if solved is None else solved for u, solved in zip(guesses, found, strict=True)])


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
