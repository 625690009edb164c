"""One period of Bellman's equation, V(x) = max over u of gain(x, u) + β E V'(next), at given places."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np
import scipy.sparse as sp

from contfish.canonical.agents import agents
from contfish.discrete.bellman import loops
from contfish.discrete.bellman.grids import Knots, SplineGrid
from contfish.discrete.bellman.quadrature import MOST_SHOCKS
from contfish.discrete.bellman.search import LineSearch
from contfish.discrete.rewriting import successors
from contfish.discrete.simulation import affordable
from contfish.discrete.step import Compiled, PeriodMap
from contfish.model.expressions.rewriting import ONE, ZERO, call, replaced, total
from contfish.model.expressions.tree import Expression, Name, Number, names
from contfish.model.layout import TIME
from contfish.model.specification import DOMAIN
from contfish.simulation.conditions import magnitude

RUINED = -1e100
"""The value where every policy earns −∞ or nothing that is defined, as the logarithm of no catch does."""

# The scores of controls that ruin at once, that break a constraint, and that have no value.
_RUINOUS, _INFEASIBLE, _UNDEFINED = -1e150, -1e200, -1e300
_LONGEST = (10_000, 500)  # horizons, for one state and for two: the policy of each period is kept
_ROUNDS = 60

_Inputs = tuple[int, np.ndarray, np.ndarray, np.ndarray, np.ndarray, Knots]


class Decisions:
    """Who chooses which control, and what a choice must keep to. A control with a rule is not chosen."""

    def __init__(self, step: PeriodMap, rules: Mapping[str, Expression]) -> None:
        spec, self.step, self.rules = step.spec, step, rules
        self.agents = agents(spec)
        self.columns = [
            [i for i, k in enumerate(spec.controls) if k in a.controls and k not in rules] for a in self.agents
        ]
        """Of each agent's free controls."""
        self.has_rivals = sum(map(bool, self.columns)) > 1
        """Whether several players choose."""
        self.factors = step.factors if spec.is_game else step.factors[:1]

    def gains(self, of_accounts: np.ndarray) -> np.ndarray:
        """Each agent's gain, from each account's."""
        return of_accounts if self.step.spec.is_game else of_accounts.sum(axis=1, keepdims=True)

    @cached_property
    def ruled(self) -> Compiled:
        return self.step.compiled([self.rules.get(name, ZERO) for name in self.step.spec.controls])

    @cached_property
    def outcome(self) -> Compiled:
        """By how much the constraints and the states' bounds are broken, and then each agent's gain.

        A constraint on the states is one on the controls of the period before. The bounds hold with no shock.
        """
        spec, following = self.step.spec, successors(self.step.spec)
        later: dict[Expression, Expression] = {Name(name): tree for name, tree in following.items()}
        later[Name(TIME)] = call("+", Name(TIME), ONE)
        slacks = [each.slack for each in spec.constraints.values()]
        slacks = [slack if names(slack) & {*spec.controls} else replaced(slack, later) for slack in slacks]
        for name, state in spec.states.items():
            slacks += [call("-", following[name], state.min)] if state.min else []
            slacks += [call("-", state.max, following[name])] if state.max else []
        excess = total(call("where", call("<", slack, ZERO), _relative(slack), ZERO) for slack in slacks)
        defined = reduce(lambda a, b: call("+", a, call("*", ZERO, b)), following.values(), excess)
        return self.step.compiled([defined, *(a.objective.gain(a.objective.profits[DOMAIN]) for a in self.agents)])


@dataclass(frozen=True, eq=False)
class Stage:
    """The values of the next period are given at the nodes of `grid`, with a column for each agent."""

    decisions: Decisions
    grid: SplineGrid
    rule: tuple[np.ndarray, np.ndarray]
    """The shocks and their chances."""
    x: np.ndarray
    """The states at each place."""
    tolerance: float
    """That of the value."""
    t: int = 0

    def first_controls(self, guess: np.ndarray | None = None) -> np.ndarray:
        """The rules. The free controls are as near to the guess, or to 0, as they may be."""
        decisions, step = self.decisions, self.decisions.step
        u, free = decisions.ruled(self.x, t=self.t), sum(decisions.columns, list[int]())
        u[:, free] = 0.0 if guess is None else guess[:, free]
        return affordable(step, self.x, step.clipped(self.x, u, self.t), self.t) if step.m else u

    def reply(self, agent: int, u: np.ndarray, values: np.ndarray, everywhere: bool) -> np.ndarray:
        """The controls, with one agent's replaced by its best reply to the others'."""
        later = np.ascontiguousarray(values[:, agent])

        def score(rows: np.ndarray, controls: np.ndarray) -> np.ndarray:
            x = self.x[rows]
            outcome = self.decisions.outcome(x, controls, self.t)
            expected = loops.expectations(*self._inputs(x, controls), later)
            scores = np.maximum(outcome[:, 1 + agent] + self.decisions.factors[agent] * expected, _RUINOUS)
            scores = np.where(outcome[:, 0] > 0, _INFEASIBLE * (1 + outcome[:, 0]), scores)
            return np.where(np.isnan(scores + outcome[:, 0]), _UNDEFINED, scores)

        def feasible(rows: np.ndarray, controls: np.ndarray) -> np.ndarray:
            outcome = self.decisions.outcome(self.x[rows], controls, self.t)
            return (outcome[:, 0] == 0) & ~np.isnan(outcome[:, 1 + agent])

        low, high = self._limits
        return LineSearch(score, feasible, low, high, self._accuracy).best(u, self.decisions.columns[agent], everywhere)

    def decided(self, u: np.ndarray, values: np.ndarray, everywhere: bool, rounds: int = _ROUNDS) -> np.ndarray:
        """The best controls or, in a game, those to which the players' replies in turn lead from u."""
        u, rows = u.copy(), np.arange(len(u))
        for turn in range(rounds if self.decisions.has_rivals else 1):
            some, before = self.at(self.x[rows]) if turn else self, u[rows]
            for agent in range(len(self.decisions.agents)):
                u[rows] = some.reply(agent, u[rows], values, everywhere and not turn)
            rows = rows[(np.abs(u[rows] - before) > 10 * self._accuracy * np.abs(before)).any(axis=1)]
            if not len(rows):
                break
        return u

    def opening(self, values: np.ndarray) -> np.ndarray:
        """`decided`, with no guess. Players begin with equal parts of what each would do alone, so none goes first."""
        u = self.first_controls()
        if self.decisions.has_rivals:
            u = np.mean([self.reply(agent, u, values, True) for agent in range(len(self.decisions.agents))], axis=0)
        return self.decided(u, values, True)

    def chain(self, u: np.ndarray) -> tuple[np.ndarray, sp.csr_array]:
        """Each account's gain under these controls, and the chances of going from each place to each node."""
        gains = self.decisions.step.gains(self.x, u, self.t)
        nodes, chances = loops.transitions(*self._inputs(self.x, u))
        ruined = ~(np.isfinite(gains).all(axis=1) & np.isfinite(chances).all(axis=(1, 2)))
        gains[ruined], chances[ruined] = RUINED, 0.0
        pointers = np.arange(0, nodes.size + 1, nodes[0].size)
        return gains, sp.csr_array((chances.ravel(), nodes.ravel(), pointers), (len(self.x), len(self.grid.x) + 1))

    def foreseen(self, values: np.ndarray) -> np.ndarray:
        """The values at the grid's nodes and the start, as the period before takes them."""
        if not self.decisions.has_rivals:
            return values
        from contfish.discrete.bellman.smoothing import smoothed

        return np.vstack([np.transpose([smoothed(self.grid, own, own > RUINED) for own in values[:-1].T]), values[-1]])

    def breaches(self, u: np.ndarray) -> np.ndarray:
        """The places at which no control keeps to the constraints."""
        return self.decisions.outcome(self.x, u, self.t)[:, 0] > 1e-6

    def at(self, x: np.ndarray, t: int | None = None) -> "Stage":
        return replace(self, x=x, t=self.t if t is None else t)

    @property
    def _accuracy(self) -> float:
        """The accuracy of the controls.

        Their error enters the value at first order on a kink, and in a game through the others'.
        """
        return self.tolerance * (1e-3 if self.decisions.has_rivals else 1e-2)

    @cached_property
    def _limits(self) -> list[np.ndarray]:
        return np.hsplit(self.decisions.step.limits(self.x, t=self.t), 2)

    def _inputs(self, x: np.ndarray, u: np.ndarray) -> _Inputs:
        step = self.decisions.step
        z = np.empty((step.n + step.m + 1, len(x)))
        z.T[:, : step.n], z.T[:, step.n : -1], z[-1] = x, u, self.t
        return step.following.address, z, step.vector, *self.rule, self.grid.knots


def obstacle(step: PeriodMap, noisy: bool) -> str | None:
    """Why Bellman's equation cannot be solved for this model."""
    spec = step.spec
    of_states = [name for name, each in spec.constraints.items() if not spec.is_mixed(each)]
    if not spec.objective:
        return "it has no [objective], so there is no value to solve for."
    if any(s.final for s in spec.states.values()) or any(each.at_horizon for each in spec.constraints.values()):
        return "hjb takes no final state, and no constraint at the horizon. Give a salvage value instead, or use path."
    if step.horizon is None and not (step.factors < 1).all():
        return "with no horizon, the value is finite only if the discount is above 0."
    if step.horizon is None and spec.depends_on_time:
        return "it depends on t, so hjb needs a horizon in the objective."
    if step.horizon is not None and not 0 < step.horizon <= _LONGEST[step.n - 1]:
        return f"hjb takes a horizon of 1 to {_LONGEST[step.n - 1]:,} periods here, and not {step.horizon:,}."
    if noisy and len(spec.shocks) > MOST_SHOCKS:
        return f"it has {len(spec.shocks)} shocks, and hjb takes at most {MOST_SHOCKS}. Add up those that act alike."
    if noisy and of_states:
        return (
            f"with shocks, no policy is sure to keep to '{of_states[0]}', which is on the states. "
            "Constrain the controls instead, such as what they leave of the stock."
        )
    return None


def _relative(slack: Expression) -> Expression:
    """A breach as a fraction of its terms. It keeps rising with the breach, even where that is the only term."""
    return call("/", call("neg", slack), call("+", magnitude(slack), Number(1.0)))
