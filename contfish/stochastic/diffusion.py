"""A model as a controlled diffusion, dx = rate dt + noise dW, and its compiled kernel.

The kernel reads z: the n states, an unused slot, t, and the r free controls. It writes the n rates, the n noises,
the gain (the profit, or minus the cost), the free controls' r minima and r maxima, the slack and the magnitude of each
of the m constraints on these, a discount that moves, any further outputs, and all that is reported.
Its first n parameters are the times at which the states were absorbed, and the next n are their minima.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import product

import numpy as np

from contfish.kernels import calling
from contfish.kernels.kernel import kernel_for
from contfish.model import layout
from contfish.model.expressions.evaluation import evaluate
from contfish.model.expressions.rewriting import ZERO, call, replaced
from contfish.model.expressions.tree import Expression, Name, Number, names
from contfish.model.parameters import resolve
from contfish.model.specification import DOMAIN, Definition, Specification, State
from contfish.simulation.conditions import magnitude
from contfish.simulation.feedback import HIDDEN, absorption_name, clipped, closed_loop, profit_name
from contfish.stochastic.compiling import inlined

DISCOUNT = "<discount>"
_UNBOUNDED = "<unbounded>"
_TIMES = np.append(0, np.geomspace(1e-12, 1e12, 241))  # in any unit


class Diffusion:
    """`rules` close some controls. The others are free: they are chosen by a solver, or read from a table."""

    def __init__(
        self,
        spec: Specification,
        rules: Mapping[str, Expression],
        start: np.ndarray | None = None,
        further: Mapping[str, Expression] | None = None,
        held: Collection[str] = (),
    ) -> None:
        """`start` tells the size of a discount that moves. `further` are more outputs, with hidden names.

        Both bounds of a free control that is `held`, as another player's is, are the value that it is given.
        """
        self.spec, self.rules, self.states = spec, rules, tuple(spec.states)
        self.start, self.further, self._held = start, further or {}, held
        self.free = tuple(name for name in spec.controls if name not in rules)
        self.n, self.r = len(self.states), len(self.free)
        objective = spec.objective
        self.is_moving = bool(objective and names(objective.discount) - {*spec.parameters, "pi"})
        """Whether the discount depends on t or on the states."""
        self.ruled: dict[Expression, Expression] = {Name(k): clipped(e, spec.controls[k]) for k, e in rules.items()}
        slacks = {name: replaced(c.slack, self.ruled) for name, c in spec.constraints.items() if not c.at_horizon}
        self.mixed = {name: slack for name, slack in slacks.items() if names(slack) & {*self.free}}
        self.pure = {name: slack for name, slack in slacks.items() if name not in self.mixed}
        """The slacks of the constraints that hold a free control, and of those on the states alone."""
        more: dict[str, Expression] = {}
        for name, slack in self.mixed.items():
            more |= {f"<slack of {name}>": slack, f"<magnitude of {name}>": magnitude(slack)}
        more |= {DISCOUNT: objective.discount} if objective and self.is_moving else {}
        self.plain, written = plain, _ = _plain_system(spec, rules, self.free, {**more, **self.further}, held)
        salvage = [objective.salvage] if objective and objective.salvage else []
        edges = [call("<", slack, ZERO) for slack in self.pure.values()]
        self.written = (*written, *salvage, *more.values(), *edges)
        """Its expressions under the rules, with the rates first: what its jumps and kinks are found in."""
        self.constants = values = resolve(plain, {})
        self.address, self.p = kernel_for(plain).address, np.array([*values.values()])
        self.parameters = {name: values[name] for name in spec.parameters}
        self.columns = {name: i for i, name in enumerate(plain.definitions) if not name.startswith(HIDDEN)}
        """Where the kernel writes each control and definition."""
        self.width = len(plain.definitions)
        self.depends_on_time = any(layout.TIME in names(term) for term in _terms(spec, rules))
        self.minima = self.p[self.n : 2 * self.n]
        self.maxima = np.array([self._number(state.max, np.inf) for state in spec.states.values()])
        self.bottoms = np.where(self.minima > -np.inf, self.minima, 0.0)
        """Where each state counts as collapsed, if the model has no value there."""
        self.sign = spec.sign
        self.discount = self._typical_discount()
        """The discount or, if it moves, a constant one that takes as long to lower the factor to 1/e."""
        self.horizon = self._number(objective.horizon if objective else None, np.inf)

    @property
    def decay(self) -> float:
        """The rate at which later times cease to count."""
        return max(self.discount, 2 / self.horizon)

    def with_parameter(self, name: str, value: float) -> "Diffusion":
        spec = replace(self.spec, parameters={**self.spec.parameters, name: Number(value)})
        return Diffusion(spec, self.rules, self.start, self.further, self._held)

    @property
    def is_game(self) -> bool:
        """Whether rival players have something left to choose."""
        return self.spec.is_game and self.r > 0

    @cached_property
    def players(self) -> list["Diffusion"]:
        """The diffusion with each player's objective."""
        specs = (replace(self.spec, objective=each.objective, players={}) for each in self.spec.players.values())
        return [Diffusion(spec, self.rules, self.start) for spec in specs]

    @cached_property
    def rivals(self) -> list["Diffusion"]:
        """The diffusion with each player's objective, and the others' controls held."""
        others = ({*self.free} - {*each.controls} for each in self.spec.players.values())
        return [
            Diffusion(own.spec, self.rules, self.start, None, k) for own, k in zip(self.players, others, strict=True)
        ]

    def column(self, name: str) -> int:
        """The column to which the kernel writes an output."""
        return [*self.plain.definitions].index(name)

    def discounts(self, x: np.ndarray, t: float | np.ndarray) -> np.ndarray:
        """The discount rate for each row of states."""
        return self.evaluated(self.spec.objective.discount if self.spec.objective else ZERO, x, t)

    def evaluated(self, expression: Expression, x: np.ndarray, t: float | np.ndarray) -> np.ndarray:
        """An expression that holds no control, for each row of states."""
        known = {**self.parameters, **dict(zip(self.states, x.T, strict=True)), layout.TIME: t}
        return np.zeros(len(x)) + evaluate(expression, known)

    def places(self, x: np.ndarray, t: float, k: np.ndarray) -> np.ndarray:
        """The kernel's input for each row of states."""
        z = np.zeros((len(x), self.n + 2 + self.r))
        z[:, : self.n], z[:, self.n + 1], z[:, self.n + 2 :] = x, t, k
        return z

    def at(self, x: np.ndarray, t: float, k: np.ndarray) -> "Response":
        out = np.empty((len(x), self.width))
        _respond_at_each(self.address, self.places(x, t, k), self.p.copy(), out, self.n)
        return Response(out, self.n, self.r)

    def reported(self, response: "Response") -> dict[str, np.ndarray]:
        """The controls, the definitions and the profit, as the model writes it."""
        named = {name: response.out[:, column] for name, column in self.columns.items()}
        return named | ({layout.PROFIT: self.sign * response.gain} if self.spec.objective else {})

    def salvage(self, x: np.ndarray) -> np.ndarray:
        """The salvage value, as a gain."""
        expression = self.spec.objective and self.spec.objective.salvage
        return self.sign * self.evaluated(expression or ZERO, x, self.horizon)

    def first_controls(self, x: np.ndarray) -> np.ndarray:
        """For each row of states: the model's guess, or else a value that lies well within the bounds."""
        bounds = self.at(x, 0.0, np.zeros(self.r))
        low, high = bounds.low, bounds.high
        with np.errstate(invalid="ignore"):
            inside = np.select(
                [np.isfinite(high - low), np.isfinite(low), np.isfinite(high)], [(low + high) / 2, low + 1, high - 1]
            )
        return np.clip(np.where(np.isnan(self._guesses), inside, self._guesses), low, high)

    def floors(self, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each state, the level that it cannot get below, and whether it is proportional to its height above that.

        A state with no min has the floor 0 if it is proportional to itself.
        """
        trials = np.where((self.minima == -np.inf) & (start > 0), 0.0, self.minima)
        proportional = np.array([self._is_proportional(state, start, trials[state]) for state in range(self.n)])
        return np.where(proportional, trials, self.minima), proportional

    def singular_floors(self, start: np.ndarray) -> np.ndarray:
        """For each state: whether it has a floor at which the model has no value, as with log(catch)."""
        floors, _ = self.floors(start)
        on_floors = np.where(np.eye(self.n, dtype=bool) & (floors > -np.inf), floors, start)
        defined = self.at(on_floors, 0.0, self.first_controls(on_floors)).defined
        return (-np.inf < floors) & (floors < start) & ~defined

    def _is_proportional(self, state: int, start: np.ndarray, floor: float) -> bool:
        """Whether its rate and noise vanish as fast as its height above `floor`, which it then never reaches."""
        if floor == -np.inf:
            return False
        elsewhere = start + np.minimum(0.37 * np.where(start == 0, 1, np.abs(start)), (self.maxima - start) / 2)
        x = np.array([start, start, elsewhere, elsewhere])
        # Beside a stock of billions, a catch of 1 shows only very close to the floor.
        depth = 1e-5 if floor else 1e-15
        x[:, state] = floor + (start[state] - floor) * np.array([depth, depth**2, depth, depth**2])
        heights, k = x[:, state] - floor, self.first_controls(start[None])
        if not (heights > 0).all():
            return False
        times = [0, *1.7 ** np.arange(-4, 8)] if self.depends_on_time else [0]
        bounds = self.at(start[None], 0.0, k)
        large = np.clip(k + start[state] - floor, bounds.low, bounds.high)
        for t, controls in product(times, (k, 0.7 * k + 0.1, large)):
            response = self.at(x, t, controls)
            fractions = np.abs([response.rates[:, state], response.noises[:, state]]) / heights
            undefined = np.isnan(fractions[:, ::2]) & (controls is large)
            if not (undefined | (fractions[:, 1::2] <= 10 * fractions[:, ::2])).all():
                return False
        return True

    def _typical_discount(self) -> float:
        """Taken at the start, or else at states of 1. It is 0 if the factor never falls that far."""
        if not self.is_moving:
            return self._number(self.spec.objective.discount if self.spec.objective else None, 0.0)
        start = np.clip(np.ones(self.n) if self.start is None else self.start, self.minima, self.maxima)
        rates = np.nan_to_num(self.discounts(np.tile(start, (len(_TIMES), 1)), _TIMES), posinf=0.0, neginf=0.0)
        reached = np.cumsum(np.diff(_TIMES) * rates[1:]) >= 1
        return float(1 / _TIMES[1 + reached.argmax()]) if reached.any() else 0.0

    @cached_property
    def _guesses(self) -> np.ndarray:
        guesses = [self.spec.controls[name].guess for name in self.free]
        return np.array([self._number(g if g and names(g) <= {*self.parameters} else None, np.nan) for g in guesses])

    def _number(self, expression: Expression | None, otherwise: float) -> float:
        return otherwise if expression is None else float(evaluate(expression, self.parameters))


class Response:
    """The kernel's output at many places, by name."""

    def __init__(self, out: np.ndarray, n: int, r: int) -> None:
        self.out, self.rates, self.noises, self.gain = out, out[:, :n], out[:, n : 2 * n], out[:, 2 * n]
        self.low, self.high = out[:, 2 * n + 1 : 2 * n + 1 + r], out[:, 2 * n + 1 + r : 2 * n + 1 + 2 * r]

    @property
    def defined(self) -> np.ndarray:
        return np.isfinite(self.rates).all(axis=1) & np.isfinite(self.noises).all(axis=1) & np.isfinite(self.gain)


@inlined
def respond(address: int, z: np.ndarray, p: np.ndarray, out: np.ndarray, n: int) -> None:
    """Call the kernel. A state that would cross its min is absorbed: it stays, and nothing more is taken from it."""
    calling.call(address, layout.OUTPUTS, z, p, out)
    absorbed = False
    for i in range(n):
        if z[i] <= p[n + i] and (out[i] < 0 or out[n + i] != 0):
            p[i], absorbed = -np.inf, True
    if absorbed:
        calling.call(address, layout.OUTPUTS, z, p, out)
        for i in range(n):
            if p[i] < 0:
                p[i], out[i], out[n + i] = np.inf, 0.0, 0.0


@calling.compiled
def _respond_at_each(address: int, z: np.ndarray, p: np.ndarray, out: np.ndarray, n: int) -> None:
    for i in range(len(z)):
        respond(address, z[i], p, out[i], n)


def _plain_system(
    spec: Specification,
    rules: Mapping[str, Expression],
    free: tuple[str, ...],
    further: Mapping[str, Expression],
    held: Collection[str],
) -> tuple[Specification, tuple[Expression, ...]]:
    """A system with no dynamics of its own, whose definitions are the kernel's output; and those as written."""
    noises = {f"<noise of {name}>": state.noise or ZERO for name, state in spec.states.items()}
    lows = {f"<min of {name}>": spec.controls[name].min or call("neg", Name(_UNBOUNDED)) for name in free}
    highs = {f"<max of {name}>": spec.controls[name].max or Name(_UNBOUNDED) for name in free}
    inputs = {name: f"<value of {name}>" for name in free}
    for name in sorted(held):
        lows[f"<min of {name}>"] = highs[f"<max of {name}>"] = Name(inputs[name])
    extended = replace(spec, definitions={**spec.definitions, **_defined(noises)})
    loop = closed_loop(extended, {**rules, **{name: Name(field) for name, field in inputs.items()}})
    closed = {name: entry.expression for name, entry in loop.definitions.items()}
    profit = closed.get(profit_name(DOMAIN), ZERO)
    acting: dict[Expression, Expression] = {Name(name): closed[name] for name in spec.controls}
    outputs = {
        **{f"<rate of {name}>": loop.states[name].sources[DOMAIN] for name in spec.states},
        **{name: closed[name] for name in noises},
        "<gain>": spec.objective.gain(profit) if spec.objective else profit,
        **lows,
        **highs,
        **{name: replaced(expression, acting) for name, expression in further.items()},
        **{name: expression for name, expression in closed.items() if not name.startswith(HIDDEN)},
    }
    absorptions = {absorption_name(name): Number(np.inf) for name in spec.states}
    minima = {f"<min of {name}>": state.min or Number(-np.inf) for name, state in spec.states.items()}
    plain = Specification(
        spec.source,
        parameters={**absorptions, **minima, _UNBOUNDED: Number(np.inf), **loop.parameters},
        states={name: State({DOMAIN: ZERO}) for name in spec.states},
        definitions=_defined(outputs),
        fields=dict.fromkeys(inputs.values(), np.eye(2)),
    )
    return plain, loop.written


def _terms(spec: Specification, rules: Mapping[str, Expression]) -> Iterator[Expression]:
    """The expressions that decides the dynamics and the gain."""
    yield from rules.values()
    yield from (*spec.objective.profits.values(), spec.objective.discount) if spec.objective else ()
    yield from (constraint.slack for constraint in spec.constraints.values())
    for state in spec.states.values():
        yield from filter(None, (state.sources[DOMAIN], state.noise))
    for control in spec.controls.values():
        yield from filter(None, (control.min, control.max))


def _defined(expressions: Mapping[str, Expression]) -> dict[str, Definition]:
    return {name: Definition(expression, (DOMAIN,)) for name, expression in expressions.items()}
