"""The HJB equation on one grid, by policy iteration (Howard 1960):

    ρV − V_t = max over the free controls of gain + rate·∇V + Σ noise²·V_xx/2.

V is a gain: minus the value, if that is a cost. With no free control the equation is linear.
"""

from dataclasses import dataclass, replace

import numpy as np

from contfish.errors import ComputationError
from contfish.progress import Listener
from contfish.stochastic.diffusion import Diffusion, Response
from contfish.stochastic.hjb import choice, peaks
from contfish.stochastic.hjb.accounts import Accounts, discounting
from contfish.stochastic.hjb.chain import Chain, differences, relative_change
from contfish.stochastic.hjb.constraints import broken, edge_facts
from contfish.stochastic.hjb.grids import StateGrid

# After so many iterations only a far end of the grid still moves. The ends' effect is bounded by moving them out, so
# this coarser accuracy then suffices.
_PATIENCE, _CREEPING = 100, 1e-7
_ITERATIONS = 400
SETTLED = 1e-9
"""The relative change in the value at which policy iteration stops."""
_SETTLED_STEP = 1e-7  # a time step starts so near its solution that the next change would be far smaller
_SURVEYS = 5
_ROUNDING = 4e-15  # of a value, relative
_KEPT = 1_000_000  # entries of a policy that changes in time


@dataclass(frozen=True, eq=False)
class ValueFunction:
    """The value and the policy on one grid."""

    grid: StateGrid
    value: np.ndarray
    """At time 0."""
    times: np.ndarray
    """From each of these on, one of `policies` holds."""
    policies: np.ndarray
    """Times × nodes × free controls."""
    steps: int = 0
    undiscounted: np.ndarray | None = None
    """The value of the same policy without discounting, if the horizon is finite."""
    rugged: bool = False
    """Whether a survey of H found a peak that the local search had missed."""
    players: np.ndarray | None = None
    """Players × nodes: each one's part of the value."""
    breaches: np.ndarray | None = None
    """Constraints × nodes: the fraction of the time for which the policy breaks each."""
    deviations: np.ndarray | None = None
    """In a game: what each player would gain at the start by the best response to the others."""


class Undefined(ComputationError):
    """The model has no finite value at a node, or a game no equilibrium on a grid. A narrower one may do."""


class Equation:
    """The HJB equation on one grid, by a monotone scheme.

    At an end of the grid that cuts off the range of a state, V is taken to be linear in the logarithm of the state's
    height above its floor or, without one, of its distance from the start. So noise acts there as a drift, and risk
    keeps its price. The controls must not drive a state through such an end, unless it stands for a floor that a
    proportional state approaches for ever. Above a floor at which the model has no value, any stock may be drawn on in
    proportion, at the discount rate: nothing at all would be worth −∞, and no limit would make a log utility infinite.
    """

    def __init__(
        self,
        diffusion: Diffusion,
        grid: StateGrid,
        start: np.ndarray,
        faint: tuple[int, ...] = (),
        rugged: bool = False,
        fine: float = 0.0,
    ) -> None:
        """`faint` lists the states whose noise is too weak for central differences. `rugged` is as for a Solution.

        The `fine` is paid for the time at a node where no control keeps a constraint, so that the policy avoids it.
        """
        self.diffusion, self.grid, self._rugged, self._fine = diffusion, grid, rugged, fine
        self._peaks: np.ndarray | None = None
        areas = grid.below * grid.above
        self._rounding = np.divide(_ROUNDING, areas, out=np.zeros_like(areas), where=areas > 0)
        """What V'' is lowered by, per unit of |V|, so that each jump costs what rounding could make it gain.

        A huge control makes V at two nodes equal to the last digit. It would then seem to cost nothing, and be kept.
        """
        floors, proportional = diffusion.floors(start)
        ends, heights = 1.0 * (grid.above == 0) - (grid.below == 0), grid.x - np.where(floors > -np.inf, floors, start)
        self._nodes = nodes = np.concatenate(
            [np.zeros((*grid.x.shape, choice.FACTS)), edge_facts(diffusion, grid, 0.0)], 2
        )
        nodes[..., choice.MIXED] = len(diffusion.mixed)
        nodes[..., choice.BELOW], nodes[..., choice.ABOVE], nodes[..., choice.END] = grid.below, grid.above, ends
        singular = diffusion.singular_floors(start)
        nodes[..., choice.WALL] = (ends > 0) | ~proportional | singular
        nodes[..., choice.LEAK] = np.where((ends < 0) & singular, diffusion.decay * heights, 0)
        nodes[:, list(faint), choice.FAINT] = 1.0
        np.divide(0.5, heights, out=nodes[..., choice.DRAG], where=ends * heights != 0)

    def chain(self, response: Response) -> Chain:
        variances, faint = response.noises**2, self._nodes[..., choice.FAINT]
        return Chain(self.grid, response.rates - self._nodes[..., choice.DRAG] * variances, variances, faint)

    def improved(self, value: np.ndarray, t: float, k: np.ndarray) -> np.ndarray:
        diffusion, x = self.diffusion, self.grid.x
        if not diffusion.r:
            return k
        self._nodes[..., choice.SLOPE], bends = differences(self.grid, value)
        self._nodes[..., choice.BEND] = bends - self._rounding * np.abs(value)[:, None]
        if diffusion.pure and diffusion.depends_on_time:
            self._nodes[..., choice.FACTS :] = edge_facts(diffusion, self.grid, t)
        k = choice.best_controls(diffusion, x, t, k, self._nodes)
        if self._rugged and self._peaks is None:
            self._peaks = peaks.surveyed(diffusion, x, t, k, self._nodes)
        return k if self._peaks is None else peaks.followed(diffusion, x, t, k, self._nodes, self._peaks)

    def _misses_a_peak(self, t: float, k: np.ndarray) -> bool:
        """Survey the H of the last improvement. If `k` misses its highest peak, peaks are followed from now on."""
        diffusion, x = self.diffusion, self.grid.x
        found = peaks.surveyed(diffusion, x, t, k, self._nodes)
        better = peaks.followed(diffusion, x, t, k, self._nodes, found)
        inner = ~self._nodes[..., choice.END].any(axis=1) & ~self._nodes[..., choice.FACTS :].any(axis=(1, 2))
        misses = (np.abs(better - k) > 0.2 * (np.abs(better) + np.abs(k)))[inner]
        # A node or two may tell of an upwind difference that is about to turn.
        if missed := bool(misses.any(axis=1).sum() > (0 if self._rugged else 2)):
            self._rugged, self._peaks = True, found
        return missed

    def response(self, t: float, k: np.ndarray) -> Response:
        response = self.diffusion.at(self.grid.x, t, k)
        if not (defined := response.defined).all():
            x = self.grid.x[~defined][np.count_nonzero(~defined) // 2]
            where = self._where(x)
            raise Undefined(
                f"{self.diffusion.spec.source}: a rate, a noise or the profit is not a finite number at {where}. "
                "Give the states a min and a max within which the model is defined, or the controls a guess."
            )
        if self._fine:
            response.gain -= self._fine * broken(self.diffusion, self.grid, t, response).any(axis=0)
        return response

    def stationary(self, k: np.ndarray, survey: bool = True) -> ValueFunction:
        """Solve the stationary equation, from a first policy."""
        discount, accounts = self.discount(0.0, np.inf)[0], Accounts(self.diffusion, self.grid)
        value, k, (chain, response) = self.iterated(discount, 0.0, 0.0, k, None, survey)
        accounts.step(chain, response, 0.0, k, np.inf)
        return self._with(accounts, ValueFunction(self.grid, value, np.zeros(1), k[None]))

    def discount(self, t: float, length: float) -> tuple[np.ndarray, np.ndarray]:
        """The discount and the weight of the later value, as `discounting` gives them. A negative one is refused."""
        discount, inertia = discounting(self.diffusion, self.grid, t, length)
        if not (fit := discount + inertia >= 0).all():
            x = self.grid.x[~fit][np.abs(self.grid.x[~fit] - np.median(self.grid.x, axis=0)).sum(axis=1).argmin()]
            raise Undefined(
                f"{self.diffusion.spec.source}, objective.discount: it is negative or no number at {self._where(x)}. "
                "Give the states a min and a max within which it is not."
            )
        return discount, inertia

    def _where(self, x: np.ndarray) -> str:
        return ", ".join(f"{name} = {entry:.4g}" for name, entry in zip(self.diffusion.states, x, strict=True))

    def _with(self, accounts: Accounts, found: ValueFunction) -> ValueFunction:
        """Under rules alone, the players' discounts may differ. Their total is then no solution of one equation."""
        value = accounts.players.sum(axis=0) if len(accounts.players) and not self.diffusion.r else found.value
        return replace(found, value=value, rugged=self._rugged, players=accounts.players, breaches=accounts.breaches)

    def marched(self, times: np.ndarray, say: Listener, smooth: int = 0, survey: bool = True) -> ValueFunction:
        """Backward through `times` by implicit Euler, with the discounting over each step exact.

        The model may jump after every `smooth` steps, a power of 2. No slice of the policy is kept across such a time.
        """
        diffusion, grid, steps = self.diffusion, self.grid, len(times) - 1
        value = undiscounted = diffusion.salvage(grid.x)
        if not np.isfinite(value).all():
            raise Undefined(f"{diffusion.spec.source}, objective.salvage: it is not finite for all states.")
        k, trend, policies = diffusion.first_controls(grid.x), np.zeros(grid.size), []
        stride, accounts = slice_stride(diffusion, grid, steps, smooth), Accounts(diffusion, grid)
        for step in reversed(range(steps)):
            t, length = times[step : step + 2].mean(), times[step + 1] - times[step]
            discount, inertia = self.discount(t, length)
            later, guess = value, value + length * trend
            k = self.improved(guess, t, k)
            value, k, (chain, response) = self.iterated(
                discount + inertia, inertia * later, t, k, guess, survey and (step + 1) % (smooth or 1) == 0
            )
            undiscounted = chain.solve(1 / length, response.gain + undiscounted / length, undiscounted + value - later)
            accounts.step(chain, response, t, k, length)
            trend = (value - later) / length
            if step % stride == 0:
                policies.append(k)
                say(f"solving on {grid.size} nodes, t = {t:.4g}")
        found = ValueFunction(grid, value, times[:-1:stride], np.array(policies[::-1]), steps, undiscounted)
        return self._with(accounts, found)

    def iterated(
        self,
        decay: np.ndarray,
        inherited: np.ndarray | float,
        t: float,
        k: np.ndarray,
        value: np.ndarray | None,
        survey: bool,
    ) -> tuple[np.ndarray, np.ndarray, tuple[Chain, Response]]:
        """Howard's method for decay·V = inherited + max(gain + generator·V). Returns V, k, its chain and response."""
        marching, surveys = value is not None, _SURVEYS if survey and self.diffusion.r else 0
        accuracy = _SETTLED_STEP if marching else SETTLED
        chain: Chain | None = None
        for iteration in range(_ITERATIONS):
            response = self.response(t, k)
            chain, earlier, before, source = self.chain(response), chain, value, inherited + response.gain
            if iteration == _PATIENCE:
                accuracy = max(accuracy, _CREEPING)
            if earlier and before is not None and not marching:
                value = chain.solve_after(earlier, before, decay, source)
            else:
                value = chain.solve(decay, source, before)
            if not np.abs(value).max() < 1e140:
                break
            settled = earlier and before is not None and relative_change(value, value - before) <= accuracy
            if settled or not self.diffusion.r:
                if not (surveys and self._misses_a_peak(t, k)):
                    return value, k, (chain, response)
                surveys -= 1
            k = self.improved(value, t, k)
        raise ComputationError(
            f"{self.diffusion.spec.source}: policy iteration does not converge; the value may be infinite. "
            "Give each control a min and a max, or a cost that outgrows its gain."
        )


def slice_stride(diffusion: Diffusion, grid: StateGrid, steps: int, smooth: int) -> int:
    """After how many steps a slice of the policy is kept."""
    stride = -(-steps * grid.size * max(diffusion.r, 1) // _KEPT)
    return min(1 << (stride - 1).bit_length(), smooth) if smooth else stride
