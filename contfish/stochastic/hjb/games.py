"""A feedback Nash equilibrium: an HJB equation for each player, coupled through the controls (Başar and Olsder 1999).

    ρᵢVᵢ − ∂Vᵢ/∂t = gainᵢ + rate·∇Vᵢ + Σ noise²·Vᵢ''/2,

where at each node the controls are the Nash equilibrium of these Hamiltonians. In such a system information does not
travel with the drift, so upwind differences fail. The scheme is Rusanov's: central differences, with a viscosity of
the cell times the fastest characteristic speed. Two states allow too few halvings to extrapolate its error away, so
there a deferred correction with the minmod of the last bends takes it off. Each implicit step is solved by Newton's
method.

A stationary game may have many equilibria. This one is the limit of ever longer horizons, after which the players
would cooperate, and of vanishing viscosity.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.interpolate import Akima1DInterpolator

from contfish.continuation.newton import damped_newton
from contfish.linear.matrices import Matrix, as_matrix
from contfish.progress import Listener
from contfish.stochastic.diffusion import Diffusion
from contfish.stochastic.hjb import choice
from contfish.stochastic.hjb.accounts import Accounts, discounting
from contfish.stochastic.hjb.bellman import Equation, Undefined, ValueFunction, slice_stride
from contfish.stochastic.hjb.chain import differences
from contfish.stochastic.hjb.grids import StateGrid

_ROUNDS = 60  # of best responses at a node
_AGREED = 1e-7  # the relative change in a control, which its search is no more accurate than
_NUDGE = 1e-4  # of a slope, in the differences that give the players' effects on each other
_ITERATIONS = 12
_FIRST_HORIZON, _ENDLESS = 0.02, 30  # in units of 1/discount
_STEPS = 200
_HALVINGS = 8
_CORRECTIONS = 3
_SURVEYED = 3000  # nodes, up to which a best response is sought among all peaks of the Hamiltonian


class Game(Equation):
    """The HJB equations of a feedback game. Its `value` is the players' total."""

    def __init__(self, diffusion: Diffusion, grid: StateGrid, start: np.ndarray) -> None:
        faint = tuple(range(diffusion.n))
        super().__init__(diffusion, grid, start, faint)
        self._start, self._own = start, [Equation(player, grid, start, faint) for player in diffusion.rivals]
        self.drag = self._nodes[..., choice.DRAG]
        self.stencils = _stencils(grid)

    def equilibrium(self, near: ValueFunction | None) -> ValueFunction:
        """The stationary equilibrium. It starts from one on a coarser grid with the same ends, or from cooperation."""
        grid = self.grid
        if near:
            assert near.players is not None
            values, k, length = near.players.reshape(-1, *near.grid.shape), near.policies[0], np.inf
            for axis, (coarse, fine) in enumerate(zip(near.grid.rows, grid.rows, strict=True), 1):
                values = Akima1DInterpolator(coarse, values, axis, extrapolate=True)(fine)  # it keeps the bends
            values, k = values.reshape(len(values), -1), near.grid.interpolated(k, grid.rows)
        else:
            joint = Equation(self.diffusion, grid, self._start).stationary(self.diffusion.first_controls(grid.x), False)
            assert joint.players is not None
            values, k, length = joint.players, joint.policies[0], _FIRST_HORIZON / self.diffusion.decay
        settled = 0
        for _ in range(_STEPS):
            if found := _Step(self, values, k, 0.0, length).solved():
                values, k = found
                # The viscosity and its correction are those of a step's start, so the last one is repeated.
                if (settled := settled + (length == np.inf)) == _CORRECTIONS:
                    return self._judged(
                        values, np.zeros(1), k[None], _Responses(self._own, values).step(0.0, k, length)
                    )
                length = 2 * length if length * self.diffusion.decay < _ENDLESS else np.inf
            elif (length := min(length / 4, 1 / self.diffusion.decay)) * self.diffusion.decay < 1e-9:
                break
        raise self._failure("as the horizon grows")

    def marched(self, times: np.ndarray, say: Listener, smooth: int = 0, survey: bool = True) -> ValueFunction:
        diffusion, grid, steps = self.diffusion, self.grid, len(times) - 1
        values, k, policies = Accounts(diffusion, grid).players, diffusion.first_controls(grid.x), []
        responses, undiscounted = _Responses(self._own, values), values.sum(axis=0)
        stride, trend = slice_stride(diffusion, grid, steps, smooth), np.zeros(values.shape)
        for step in reversed(range(steps)):
            t, length = times[step : step + 2].mean(), times[step + 1] - times[step]
            later, (values, k) = values, self._stepped(values, k, t, length, trend, _HALVINGS)
            trend = (values - later) / length
            response = self.response(t, k)
            undiscounted = self.chain(response).solve(1 / length, response.gain + undiscounted / length, undiscounted)
            responses.step(t, k, length)
            if step % stride == 0:
                policies.append(k)
                say(f"solving on {grid.size} nodes, t = {t:.4g}")
        found = self._judged(values, times[:-1:stride], np.array(policies[::-1]), responses)
        return replace(found, steps=steps, undiscounted=undiscounted)

    def _stepped(
        self, later: np.ndarray, k: np.ndarray, t: float, length: float, trend: np.ndarray, halvings: int
    ) -> tuple[np.ndarray, np.ndarray]:
        if found := _Step(self, later, k, t, length, trend).solved():
            return found
        if not halvings:
            raise self._failure(f"at t = {t:.4g}")
        for middle in (t + length / 4, t - length / 4):
            later, k = self._stepped(later, k, middle, length / 2, 0 * trend, halvings - 1)
        return later, k

    def _judged(
        self, values: np.ndarray, times: np.ndarray, policies: np.ndarray, responses: "_Responses"
    ) -> ValueFunction:
        gains = np.array([self.grid.value_at(each, self._start) for each in responses.best - responses.kept])
        return ValueFunction(self.grid, values.sum(axis=0), times, policies, players=values, deviations=gains)

    def _failure(self, when: str) -> Undefined:
        return Undefined(
            f"{self.diffusion.spec.source}: no feedback equilibrium was found: {when}, the players' equations cease to "
            "have a smooth solution. Give each control a max and a convex cost, or each player a salvage."
        )

    def nash(self, slopes: np.ndarray, bends: np.ndarray, t: float, k: np.ndarray) -> np.ndarray | None:
        """The controls at which each player's Hamiltonian is highest, by best responses in turn. None if they cycle."""
        diffusion, x, k = self.diffusion, self.grid.x, k.copy()
        nodes = np.zeros((len(slopes), *x.shape, choice.FACTS))
        nodes[..., choice.SLOPE], nodes[..., choice.BEND], nodes[..., choice.DRAG] = slopes, bends, self.drag
        nodes[..., choice.END] = nodes[..., choice.WALL] = x == diffusion.maxima
        moving = np.arange(len(x))
        for _ in range(_ROUNDS):
            before = now = k[moving]
            for player, own in zip(diffusion.rivals, nodes, strict=True):
                now = choice.best_controls(player, x[moving], t, now, own[moving])
            k[moving] = now
            moving = moving[(np.abs(now - before) > _AGREED * np.abs(now)).any(axis=1)]
            if not len(moving):
                return k
        return (
            k if (np.abs(now - before) <= 1e3 * _AGREED * (np.abs(now) + np.median(np.abs(k), axis=0))).all() else None
        )


class _Step:
    """One implicit step back in time, as a System. Its unknowns are the values node by node, and all is scaled."""

    def __init__(
        self, game: Game, later: np.ndarray, k: np.ndarray, t: float, length: float, trend: np.ndarray | float = 0.0
    ) -> None:
        """`trend` is how fast the values are expected to change."""
        self._game, self._later, self._k, self._t = game, later, k, t
        self._guess = later + trend * length if length < np.inf else later
        grid, players = game.grid, game.diffusion.rivals
        both = [[each + np.zeros(grid.size) for each in discounting(p, grid, t, length)] for p in players]
        self._discounts, self._inertias = np.moveaxis(np.array(both), 1, 0)
        self._first: tuple[np.ndarray, ...] | None = None
        self._viscosity = np.zeros(grid.x.shape)
        beside = self._differences(later)[1][:, game.stencils[0], np.arange(grid.x.shape[1])]
        self._smooth = (np.maximum(beside.min(axis=1), 0.0) + np.minimum(beside.max(axis=1), 0.0)) * (
            len(grid.rows) > 1
        )
        self._sizes, self._weights, self.fields = np.ones(later.shape), np.ones(later.size), np.zeros(later.size, int)

    @np.errstate(all="ignore")
    def solved(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The values and the controls, or None."""
        self._first = self._linearized(self._guess)
        if self._first is None:
            return None
        speeds, variances, gains = self._first
        cells, decays = np.maximum(self._game.grid.below, self._game.grid.above), self._discounts + self._inertias
        self._viscosity = cells * np.sqrt(np.abs(speeds * speeds.swapaxes(0, 1))).sum(axis=1).max(axis=0)
        sizes = np.abs(self._guess) + np.abs(gains) / decays
        self._sizes = sizes + np.quantile(sizes, 0.25, axis=1, keepdims=True) + 1e-9 * np.median(sizes) + 1e-300
        paces = decays + ((self._viscosity + variances) / cells**2).sum(axis=1)
        self._weights = 1 / (paces * self._sizes).T.ravel()
        # Each unknown is near 1, so that Newton's method measures its steps against the sizes.
        u = damped_newton(self, np.ones(self._later.size), 0.0, _ITERATIONS, suffices=lambda u: True).u
        return None if u is None or not np.isfinite(self.residual(u, 0.0)).all() else (self._values(u), self._k)

    def residual(self, u: np.ndarray, p: float) -> np.ndarray:
        values = self._values(u)
        slopes, bends = self._differences(values)
        if (k := self._game.nash(slopes, bends, self._t, self._k)) is None:
            return np.full(len(u), np.nan)
        total = self._hamiltonians(slopes, bends, k)[0] + (self._viscosity * (bends - self._smooth)).sum(axis=2) / 2
        self._k = k if np.isfinite(total).all() else self._k
        return (total - self._discounts * values - self._inertias * (values - self._later)).T.ravel() * self._weights

    def jacobian(self, u: np.ndarray, p: float) -> Matrix:
        count, (neighbours, slopes, bends) = len(self._later), self._game.stencils
        if (found := self._first if (u == 1).all() else self._linearized(self._values(u))) is None:
            return as_matrix(sp.csr_array(sp.eye_array(len(u)) * np.nan))
        own = np.eye(count)[:, :, None, None, None]
        # Players × players × 3 × nodes × axes
        entries = found[0][:, :, None] * slopes + own * (found[1] + self._viscosity) / 2 * bends
        entries[:, :, 1, :, 0] -= own[..., 0, 0] * (self._discounts + self._inertias)[:, None]
        players = np.arange(count)[:, None, None, None]
        rows, columns = np.broadcast_arrays(count * neighbours[1] + players[:, None], count * neighbours + players)
        entries *= self._weights[rows] * self._sizes.T.ravel()[columns]
        return as_matrix(sp.csr_array((entries.ravel(), (rows.ravel(), columns.ravel())), shape=(len(u), len(u))))

    def _values(self, u: np.ndarray) -> np.ndarray:
        return self._guess + self._sizes * (u.reshape(-1, len(self._later)).T - 1)

    def _differences(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first and second differences of the values, each as players × nodes × axes."""
        slopes, bends = zip(*(differences(self._game.grid, value) for value in values), strict=True)
        return np.array(slopes), np.array(bends)

    def _hamiltonians(self, slopes: np.ndarray, bends: np.ndarray, k: np.ndarray) -> tuple[np.ndarray, ...]:
        """Each player's Hamiltonian, and the rates, the variances and the gains that they are made of."""
        game = self._game
        responses = [player.at(game.grid.x, self._t, k) for player in game.diffusion.rivals]
        variances, gains = responses[0].noises ** 2, np.array([each.gain for each in responses])
        rates = responses[0].rates - game.drag * variances
        rates = np.where(game.grid.x == game.diffusion.maxima, np.minimum(rates, 0.0), rates)
        return gains + (rates * slopes + variances * bends / 2).sum(axis=2), rates, variances, gains

    def _linearized(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """How each Hamiltonian changes with each slope, as players × players × nodes × axes; variances; and gains."""
        game, grid, (slopes, bends) = self._game, self._game.grid, self._differences(values)
        if (k := game.nash(slopes, bends, self._t, self._k)) is None:
            return None
        heights, rates, variances, gains = self._hamiltonians(slopes, bends, k)
        speeds = np.eye(len(values))[:, :, None, None] * rates
        typical = (np.abs(values) + np.abs(gains) / game.diffusion.decay)[..., None] / (
            np.abs(grid.x) + grid.above + grid.below
        )
        nudges = _NUDGE * np.where(np.abs(slopes) > 1e-12 * typical, np.abs(slopes), typical + 1e-300)
        for player, axis in np.ndindex(len(values), game.diffusion.n):
            nudged = slopes.copy()
            nudged[player, :, axis] += nudges[player, :, axis]
            if (moved := game.nash(nudged, bends, self._t, k)) is None:
                return None
            speeds[:, player, :, axis] += (self._hamiltonians(slopes, bends, moved)[0] - heights) / nudges[
                player, :, axis
            ]
        self._k = k
        return (speeds, variances, gains) if np.isfinite(speeds).all() else None


class _Responses:
    """Each player's value by the monotone scheme: under the equilibrium, and under the best response to the others."""

    def __init__(self, equations: list[Equation], last: np.ndarray) -> None:
        self._equations, self.kept, self.best = equations, last.copy(), last.copy()

    def step(self, t: float, k: np.ndarray, length: float) -> "_Responses":
        for equation, kept, best in zip(self._equations, self.kept, self.best, strict=True):
            discount, inertia = discounting(equation.diffusion, equation.grid, t, length)
            response = equation.response(t, k)
            kept[:] = equation.chain(response).solve(discount + inertia, response.gain + inertia * kept)
            guess, survey = (None, equation.grid.size < _SURVEYED) if length == np.inf else (best, False)
            best[:] = equation.iterated(discount + inertia, inertia * best, t, k, guess, survey)[0]
        return self


def _stencils(grid: StateGrid) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The node below, the node itself and the one above, and their weights in the slope and the bend of `differences`.

    Each is 3 × nodes × axes. The weights are read off from combs of every third node.
    """
    (lower, upper), here = grid.neighbours, np.arange(grid.size)
    weights = np.empty((2, 3, *lower.shape))
    for axis, stride in enumerate(grid.strides):
        place = here // stride % grid.shape[axis]
        combs = np.array([differences(grid, 1.0 * (place % 3 == tooth)) for tooth in range(3)])[..., axis]
        for shift in range(3):
            weights[:, shift, :, axis] = combs[(place + shift - 1) % 3, :, here].T
    return np.array([lower, here[:, None] + 0 * lower, upper]), weights[0], weights[1]
