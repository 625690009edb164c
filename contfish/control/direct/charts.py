"""The coordinates in which a problem is collocated: y for its states, and w for its control variables."""

from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from contfish.control.direct.mapping import Differentiated
from contfish.control.direct.problem import NO_LIMITS, ControlProblem
from contfish.control.direct.symbols import Symbol

_DEPTH = 70.0  # a stock's rate per head is taken no further than this below its start, in its logarithm
_PROBES = 40


@dataclass(frozen=True, eq=False)
class CollocationChart:
    """Growth and decay over many decades are straight lines in a stock's logarithm, but it cannot be used up there."""

    problem: ControlProblem
    logs: np.ndarray
    """For each state, whether y is its logarithm."""
    stocks: np.ndarray
    """For each control variable, the state per unit of which w gives it, or −1."""
    cubed: np.ndarray
    """For each control variable, whether w is its cube root. That tames a slope which is infinite at its bound."""
    absent: np.ndarray
    """The states that are 0 and stay so."""
    limits: np.ndarray
    """The min and the max of each state. One that the dynamics cannot cross is left out."""
    absorbing: np.ndarray
    """For each of these, whether no control moves the state off it again."""

    @cached_property
    @np.errstate(all="ignore")
    def bounds(self) -> np.ndarray:
        """The least and the greatest y."""
        return np.where(self.logs, np.log(np.maximum(self.limits, 0.0)), self.limits)

    @np.errstate(all="ignore")
    def states(self, y: np.ndarray) -> np.ndarray:
        return np.where(self.logs, np.exp(y), y)

    @np.errstate(all="ignore")
    def coordinates(self, x: np.ndarray) -> np.ndarray:
        return np.where(self.logs, np.fmax(np.log(x), self._deepest), x)

    def variables(self, y: np.ndarray, w: np.ndarray) -> np.ndarray:
        """v."""
        return np.where(self.cubed, w**3, w) * self._units(y)

    def settings(self, y: np.ndarray, v: np.ndarray) -> np.ndarray:
        """w."""
        return np.where(self.cubed, np.cbrt(v / self._units(y)), v / self._units(y))

    @cached_property
    def start(self) -> np.ndarray:
        return self.coordinates(self.problem.start)

    @cached_property
    def function(self) -> ca.Function:
        """Maps y, w, t and the ramp to M y' and the discounted gain."""
        problem = self.problem
        y, w, t, ramp = problem.function.sx_in()
        x, v = self._own(y, w)
        rates, gain = problem.function(x, v, t, ramp)
        slopes = [0 if self.absent[i] else rates[i] / (x[i] if log else 1) for i, log in enumerate(self.logs)]
        return ca.Function("chart", [y, w, t, ramp], [ca.vertcat(*slopes), gain * ca.exp(-problem.discount * t)])

    @cached_property
    def slacks(self) -> ca.Function:
        """Maps y, w, t and the ramp to that of each inequality."""
        y, w, t, ramp = self.function.sx_in()
        return ca.Function("slacks", [y, w, t, ramp], [self.problem.slacks(*self._own(y, w), t, ramp)])

    @cached_property
    def salvage(self) -> ca.Function:
        """Maps the last y, the horizon and the ramp to the salvage value."""
        y, _, t, ramp = self.function.sx_in()
        return ca.Function("salvage", [y, t, ramp], [self.problem.salvage(self._symbols(y), t, ramp)])

    @cached_property
    def program_terms(self) -> tuple[Differentiated, ...]:
        """The rates, the gain, the slacks and the salvage value, as functions of z = (y, w).

        If the horizon is chosen too, z ends with the factor by which all times are stretched.
        """
        y, w, t, ramp = self.function.sx_in()
        chosen = self.problem.earliest < self.problem.horizon
        stretch: Symbol = ca.SX.sym("stretch") if chosen else 1
        z, at = ca.vertcat(y, w, *[stretch] * chosen), (y, w, stretch * t, ramp)
        running = (stretch * each for each in self.function(*at))
        terms = *running, self.slacks(*at), self.salvage(y, stretch * t, ramp)
        return tuple(Differentiated(each, z, t, ramp) for each in terms)

    @cached_property
    def hamiltonian(self) -> ca.Function:
        """Maps y, w, t, the prices and the multipliers to the Lagrangian's slope and curvature in each w."""
        y, w, t, _ = self.function.sx_in()
        (rates, gain), prices = self.function(y, w, t, 0.0), ca.SX.sym("prices", len(self.logs))
        mu = ca.SX.sym("mu", len(self.problem.inequalities))
        hessian, gradient = ca.hessian(gain + ca.dot(prices, rates) + ca.dot(mu, self.slacks(y, w, t, 0.0)), w)
        return ca.Function("hamiltonian", [y, w, t, prices, mu], [ca.densify(gradient), ca.densify(ca.diag(hessian))])

    @cached_property
    @np.errstate(all="ignore")
    def _deepest(self) -> np.ndarray:
        return np.where(self.logs, np.log(self.problem.start) - _DEPTH, -np.inf)

    def _units(self, y: np.ndarray) -> np.ndarray:
        return np.where(self.stocks < 0, 1.0, self.states(np.maximum(y, self._deepest))[..., self.stocks])

    def _own(self, y: Symbol, w: Symbol) -> tuple[Symbol, Symbol]:
        """x and v."""
        x = self._symbols(y)
        settings: list[Symbol] = ca.vertsplit(w)
        each = zip(settings, self.cubed, self.stocks.tolist(), strict=True)
        return x, ca.vertcat(*((own**3 if cubed else own) * (1 if i < 0 else x[i]) for own, cubed, i in each))

    def _symbols(self, y: Symbol) -> Symbol:
        return ca.vertcat(
            *(
                0 if self.absent[i] else ca.exp(ca.fmax(each, self._deepest[i])) if self.logs[i] else each
                for i, each in enumerate(ca.vertsplit(y))
            )
        )


class Boundaries:
    """How a problem behaves on the bounds of its states and controls, found by trying values of many sizes."""

    def __init__(self, problem: ControlProblem, levels: np.ndarray) -> None:
        """`levels` are typical of the control variables."""
        self._problem, self._levels = problem, levels
        random, n = np.random.default_rng(0), len(problem.start)
        sizes = np.where(problem.sizes > 0, np.where(problem.start < 0, -1, 1) * problem.sizes, 1.0)
        x = sizes * 10 ** random.normal(0, 0.5, (_PROBES, n))
        self._x = np.where((problem.low < x) & (x < problem.high), x, problem.start)
        v = levels * 10 ** random.normal(0, 1.5, (_PROBES, len(levels)))
        self._v = np.clip(np.where(random.random(v.shape) < 0.2, -v, v), *problem.box)
        self._t = random.random(_PROBES) * min(problem.horizon, 3 / (problem.discount or 1.0))

    def charts(self) -> list[CollocationChart]:
        """The plain one, and then the geometric one if it differs.

        Both take the logarithm of a stock that changes in proportion to itself. The geometric chart also takes that
        of a stock from which a control takes an amount, and gives that control per unit of the stock.
        """
        problem, n = self._problem, len(self._problem.start)
        none, nowhere = np.full(len(problem.variables), -1), np.zeros(n, bool)
        if problem.spec.domain:
            limits = NO_LIMITS.repeat(n, axis=1)
            return [CollocationChart(problem, nowhere, none, self._steep, nowhere, limits, np.isfinite(limits))]
        proportional = np.array([self._is_proportional(i) for i in range(n)])
        positive = (problem.start > 0) & (problem.low <= 0) & (~problem.fixed | (problem.final > 0))
        bounded = [problem.low[i] == 0 or np.isnan(self._rates_at(i, -problem.start[i])).all() for i in range(n)]
        stocks = np.array([self._stock_of(j, positive & bounded) for j in range(len(none))], int)
        absent, limits = proportional & (problem.start == 0), self._limits(proportional)
        plain = CollocationChart(problem, proportional & positive, none, self._steep, absent, limits, self._absorbing())
        geometric = replace(plain, logs=plain.logs | np.isin(range(n), stocks), stocks=stocks)
        return [plain, geometric] if (stocks >= 0).any() else [plain]

    @np.errstate(all="ignore")
    def overdrawable(self) -> np.ndarray:
        """(Min, max) × unknowns on an interval: whether a control can push that node across the bound.

        It cannot if its push fades in proportion to the distance that is left. A region's unknowns are no nodes.
        """
        problem, found = self._problem, np.zeros((2, len(self._problem.start)), bool)
        settings = self._v.T, np.clip(0.0, *problem.box)

        def pushes(x: np.ndarray) -> np.ndarray:
            used, idle = (problem.function(x, v, self._t[None], 0.0)[0].full() for v in settings)
            return used - idle

        for side, bounds in enumerate((problem.low, problem.high)) if problem.spec.dimension == 1 else ():
            for field in np.unique(problem.fields[np.isfinite(bounds)]):
                own, inwards = problem.fields == field, 1 - 2 * side
                beside = (bounds + inwards * depth * (problem.sizes.max() or 1.0) for depth in (1e-9, 1e-6))
                near, far = (-inwards * pushes(np.where(own, each, problem.start)) for each in beside)
                found[side] |= own & (near > 2e-3 * np.abs(far)).any(axis=1)
        return found

    def _absorbing(self) -> np.ndarray:
        low, high = (
            [self._rates_at(i, x) for i, x in enumerate(ends)] for ends in (self._problem.low, self._problem.high)
        )
        return np.logical_not((np.array([low, np.negative(high)]) > 0).any(axis=2))

    def _limits(self, proportional: np.ndarray) -> np.ndarray:
        low, high = self._problem.low.copy(), self._problem.high.copy()
        for i in range(len(low)):
            if np.isfinite(low[i]) and ((proportional[i] and low[i] <= 0) or (self._rates_at(i, low[i]) >= 0).all()):
                low[i] = -np.inf
            if np.isfinite(high[i]) and (self._rates_at(i, high[i]) <= 0).all():
                high[i] = np.inf
        return np.array([low, high])

    @cached_property
    @np.errstate(all="ignore")
    def _steep(self) -> np.ndarray:
        """The control variables in which a slope grows without bound at 0, as they go there alone or all together."""
        problem = self._problem
        bounded, steep = problem.box[0] == 0, np.zeros(len(self._levels), bool)

        def slopes(own: np.ndarray, shrunk: np.ndarray, depth: float) -> np.ndarray:
            v = self._levels * np.where(shrunk, depth, 1.0)
            ends = problem.function(self._x[0], np.column_stack([v, np.where(own, 2 * v, v)]), self._t[0], 0.0)
            terms = np.vstack([each.full() for each in ends])
            change = np.abs(terms[:, 1] - terms[:, 0])
            return np.where(change > 1e-13 * np.abs(terms[:, 0]), change / depth, np.nan)

        for group in np.unique(problem.groups[bounded]):
            own = problem.groups == group
            steep[own] = any((slopes(own, some, 1e-8) > 2 * slopes(own, some, 1e-4)).any() for some in (own, bounded))
        return steep

    def _rates_at(self, state: int, level: float, v: np.ndarray | None = None) -> np.ndarray:
        x = self._x.copy()
        x[:, state] = level
        return self._problem.rates(x, self._v if v is None else v, self._t)[:, state]

    @np.errstate(all="ignore")
    def _is_proportional(self, state: int) -> bool:
        """Whether its rate per head stays bounded as it vanishes, or grows only as a logarithm does."""
        size = self._problem.sizes[state] or 1.0
        small, tiny = (np.abs(self._rates_at(state, size * depth)) / depth for depth in (1e-20, 1e-40))
        known = np.isfinite(small)
        return bool(known.any() and (tiny <= 10 * small)[known].all())

    @np.errstate(all="ignore")
    def _stock_of(self, variable: int, positive: np.ndarray) -> int:
        """The stock that an unbounded control lowers, and the more per head the less is left of it."""
        problem = self._problem
        if problem.box[1, variable] < np.inf:
            return -1
        more, less = (np.tile(self._levels, (_PROBES, 1)) for _ in range(2))
        less[:, variable] /= 2
        for state in np.flatnonzero(positive).tolist():
            usual, scarce = (
                np.median(self._rates_at(state, level, more) - self._rates_at(state, level, less)) / level
                for level in problem.start[state] * np.array([1.0, 1e-3])
            )
            if scarce < 10 * usual < 0:
                return int(state)
        return -1
