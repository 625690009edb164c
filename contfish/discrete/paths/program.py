"""The numbers of one nonlinear program of a transcription."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from contfish.discrete.paths.plan import PeriodPlan
from contfish.discrete.paths.symbols import PeriodSymbols
from contfish.simulation.conditions import magnitude

_VALUE_SCALE = 1e4  # the size of the scaled value, at which the last periods still outweigh the barrier
_GONE, _LEAST = 1e-6, 1e-130  # a fraction of a stock at which it dies out, and one whose square is still a number
_SMALL = 1e-3  # a stock that is greater just before it is gone does not dwindle, but is taken at once
_FAINT = 1e-12  # a period that is discounted more than this is scaled no further
_ON_BOUND = 1e-6  # an interior-point method leaves a variable about this near its bound, relative
_PRESSED = 1e-5  # a bound holds a state back if a relative move of it would change a period's gain by this fraction


class Account:
    """The value that one agent maximizes over so many periods."""

    def __init__(self, symbols: PeriodSymbols, account: int, periods: int, lasts: bool) -> None:
        """With `lasts`, the last period must end where it begins, and is repeated for ever."""
        self.symbols, self.step, self.periods, self.lasts = symbols, symbols.step, periods, lasts
        self.factor = self.step.factors[account]
        self._accounts = [account] if self.step.spec.is_game else slice(None)

    def value_scale(self, plan: PeriodPlan) -> float:
        earnings = np.abs(plan.earnings[:, self._accounts])
        return float(earnings[np.isfinite(earnings)].sum()) or 1.0

    @cached_property
    def weights(self) -> np.ndarray:
        """The discount weights of the gain in each period, and of the salvage."""
        weights = self.factor ** np.arange(self.periods + 1.0)
        weights[-2] /= 1 - self.factor if self.lasts else 1
        return weights


class Program:
    """The scales and the bounds that go with one guess, and the plan that a solution stands for."""

    def __init__(
        self,
        owner: Account,
        guess: PeriodPlan,
        start: np.ndarray,
        absent: np.ndarray | None,
        pinned: bool,
        left: np.ndarray | float,
    ) -> None:
        """`left` scales the amounts in each period."""
        step, symbols, count, n = owner.step, owner.symbols, owner.periods, owner.step.n
        self._owner, self._guess, self._start = owner, guess, start
        self._factor = _VALUE_SCALE / owner.value_scale(guess)
        z = symbols.unknowns(guess)
        z = np.vstack([z, np.append(guess.x[-1], z[-1, n:])])
        z[0, :n] = start
        self._typical = _sizes(z, symbols.box, n)
        self._typical[:, symbols.vanishing] *= np.reshape(left, (-1, 1))
        # So scaled, the Hessian is of one size in all periods, and what convexifies the first does not freeze the last.
        self._sizes = self._typical / np.sqrt(np.maximum(owner.weights, _FAINT))[:, None]
        low, high = (np.tile(side, (count + 1, 1)) for side in symbols.box)
        self._controls = slice(n, n + len(symbols.columns))
        if pinned:
            resting = (z == low) | (z == high)
            for side in (low, high):
                side[:, self._controls] = np.where(resting, z, side)[:, self._controls]
        if absent is not None:
            low[: len(absent), :n][absent[: count + 1]] = -np.inf
        low[0, :n], high[0, :n] = -np.inf, np.inf
        for i, state in enumerate(step.spec.states.values()):
            if state.final:
                low[-1, i] = high[-1, i] = step.constant(state.final, 0.0)
        constraints = [step.spec.constraints[name] for name in (*symbols.mixed, *symbols.pure)]
        slacks = np.nan_to_num(
            step.compiled([magnitude(each.slack) for each in constraints])(guess.x[1:], guess.u, guess.t[1:])
        )
        slacks = np.tile(np.where(slacks.max(axis=0) > 0, slacks.max(axis=0), 1.0), (count, 1))
        rows = np.hstack([self._sizes[1:, :n], self._sizes[:-1, z.shape[1] - len(symbols.lifting.bases) :], slacks])
        self._scales = np.concatenate([self._sizes[0, :n], rows.ravel(), self._sizes[-1, : n * owner.lasts]])
        least, most = np.zeros((2, *rows.shape))
        for column, each in enumerate(constraints, rows.shape[1] - len(constraints)):
            least[:-1, column], most[:, column] = -np.inf if each.at_horizon else 0.0, np.inf
        ends = n, n * owner.lasts
        self.unknowns = self._flat(z / self._sizes)
        self.bounds = {
            "lbx": self._flat(low / self._sizes),
            "ubx": self._flat(high / self._sizes),
            "lbg": np.pad(least.ravel(), ends),
            "ubg": np.pad(most.ravel(), ends),
        }

    def parameters(self, ramp: float) -> np.ndarray:
        given = self._guess.u.ravel()
        return np.concatenate([self._flat(self._sizes), self._scales, given, self._start, [self._factor, ramp]])

    def value(self, objective: float) -> float:
        return -objective / self._factor

    def plan(self, unknowns: np.ndarray, on_equations: np.ndarray, on_bounds: np.ndarray) -> PeriodPlan:
        owner, step, symbols, n = self._owner, self._owner.step, self._owner.symbols, self._owner.step.n
        z, discounts = self._rows(unknowns) * self._sizes, owner.factor ** self._guess.t[:, None]
        z[0, :n], prices = self._start, on_equations / self._scales / self._factor
        rows = prices[n : len(prices) - n * owner.lasts].reshape(owner.periods, -1)
        costates = np.vstack([prices[:n], rows[:, :n]]) / discounts
        x, u = z[:, :n].copy(), self._snapped(z)
        if symbols.lifting.is_relaxed:
            x[-1] = step.following(x[-2:-1], u[-1], owner.periods - 1)
        plan = PeriodPlan(step, np.clip(x, step.low, step.high), u, costates, lasts=owner.lasts)
        named, typical = {}, owner.value_scale(plan) / owner.weights.sum()
        scales = self._scales[n : len(prices) - n * owner.lasts].reshape(rows.shape)[0]
        for column, name in enumerate([*symbols.mixed, *symbols.pure], -len(symbols.mixed) - len(symbols.pure)):
            shift = (1, 0) if name in symbols.pure else (0, 1)
            price = np.pad(-rows[:, column], shift) / discounts[:, 0]
            named[name] = np.where(price * scales[column] > _PRESSED * typical, price, 0.0)
        pressure = self._rows(on_bounds)[:, :n] / self._factor / discounts / (_PRESSED * typical)
        pressure *= (self._typical / self._sizes)[:, :n]
        pressure[-1] *= [state.final is None for state in step.spec.states.values()]
        near = np.abs([z[:, :n] - step.low, z[:, :n] - step.high]) < _ON_BOUND * self._typical[:, :n]
        pressed = np.where(near & (np.array([-pressure, pressure]) > 1), plan.t[:, None], np.inf).min(axis=1).T
        return replace(plan, prices=named, pressed=pressed)

    def _snapped(self, z: np.ndarray) -> np.ndarray:
        """The controls, with those that are next to a bound put on it, unless that makes a difference."""
        owner, step, t = self._owner, self._owner.step, self._guess.t[:-1]
        z, (low, high), near = z[:-1], owner.symbols.box, _ON_BOUND * self._typical[:-1]
        snapped = z.copy()
        snapped[:, self._controls] = np.select([z - low < near, high - z < near], [low, high], z)[:, self._controls]
        function, x = owner.symbols.period.map(owner.periods), z[:, : step.n]
        free, bound = (function(each.T, self._guess.u.T, t[None], 0.0)[-1].full().T for each in (z, snapped))
        before, after = (np.hstack([step.following(x, u, t), step.gains(x, u, t)]) for u in (free, bound))
        harmless = np.abs(after - before) <= 100 * _ON_BOUND * np.abs(np.nan_to_num(before)).max(axis=0)
        harmless[:, step.n :] |= (after > before)[:, step.n :]
        return np.where((harmless | np.isnan(before)).all(axis=1, keepdims=True), bound, free)

    def _flat(self, rows: np.ndarray) -> np.ndarray:
        """After the last period there are the states alone."""
        return rows.ravel()[: rows[:-1].size + self._owner.step.n]

    def _rows(self, flat: np.ndarray) -> np.ndarray:
        return np.pad(flat, (0, self._sizes.size - len(flat))).reshape(self._sizes.shape)


def decline(guess: PeriodPlan) -> np.ndarray | None:
    """The fraction of the stocks that is left in each period, if all dwindle. It goes on at the last clear rate."""
    left = np.maximum.accumulate(guess.x[::-1].max(axis=1))[::-1]
    if guess.step.low.any() or (last := int((left > _GONE * left[0]).sum()) - 1) in (-1, 0, guess.periods):
        return None
    rate = np.sqrt(left[last] / left[max(last - 2, 0)])
    later = left[last] * rate ** np.arange(guess.periods + 1 - last)
    return np.maximum(np.append(left[:last], later) / left[0], _LEAST) if left[last] < _SMALL * left[0] else None


def _sizes(z: np.ndarray, box: np.ndarray, states: int) -> np.ndarray:
    """The scale of each unknown in each period: the greatest that it has been by a little later, to follow growth."""
    early = np.abs(z[: 2 * states + 10]).max(axis=0)
    typical = np.where(early > 0, early, np.abs(z).max(axis=0))
    widths = box[1] - box[0]
    typical = np.where(typical > 0, typical, np.where((widths > 0) & (widths < np.inf), widths, typical.max() or 1.0))
    return np.maximum(np.maximum.accumulate(np.abs(z)), typical)
