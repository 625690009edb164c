"""A model's switching functions, as cycles need them: those that the mesh must land on, and those that end a family."""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from contfish.canonical.system import canonical_system
from contfish.model.expressions.rewriting import call, replaced, total
from contfish.model.expressions.tree import Call, Expression, Name, Number, names, walk
from contfish.model.layout import TIME
from contfish.model.specification import DOMAIN, Specification
from contfish.model.switching import On, Switch, expressions_of, switches, switching_times

_START = 1e-3 / np.pi  # of the period: a search for switches starts where no one puts a switch
_APART = 1e-11  # switches that are closer than this fraction of the period are one
_ONE_SIDED = (-11.0, 18.0, -9.0, 2.0)  # the weights of a first derivative, to third order


class Signals:
    """The switches of one model, sorted into seasons, thresholds and barriers."""

    def __init__(self, spec: Specification) -> None:
        self.spec = spec
        self._known: tuple[tuple[float, ...], np.ndarray] = (), np.empty(0)

    @cached_property
    def seasons(self) -> list[Switch]:
        """The switches on t alone."""
        return [each for each in switches(self.spec) if each.on == On.TIME]

    def season_times(self, parameters: Mapping[str, float], period: float) -> np.ndarray:
        """The times at which the seasons switch. They are kept, as the search is dear and few parameters move them."""
        used = sorted({name for each in self.seasons for name in names(each.label)} & {*parameters})
        if (key := (period, *(parameters[name] for name in used))) != self._known[0]:
            self._known = key, forcing_switches(expressions_of(self.spec), parameters, period)
        return self._known[1]

    @cached_property
    def thresholds(self) -> list[Expression]:
        """The switching functions of an ODE that switches on its solution, the inner ones first.

        They may use `reach(control)`. On a domain a kink passes one place at a time, and the rates stay smooth in t.
        """
        found = [each for each in switches(self.spec) if On.CONTROLS not in each.on]
        limits = list(self._limits())
        needed = not self.spec.domain and (limits or any(On.STATES in each.on for each in found))
        return [*map(_periodic, found), *limits] if needed else []

    @cached_property
    def jumps(self) -> bool:
        """Whether anything jumps where a state crosses a threshold."""
        return any(On.STATES in each.on and each.jump for each in switches(self.spec))

    @cached_property
    def barriers(self) -> list[tuple[str, Expression]]:
        """The jumps that no cycle can cross, each with its site.

        On a domain they would need a front to be tracked. In an optimal control problem the costates would jump.
        """
        spec, profits = self.spec, self.spec.objective.profits if self.spec.objective else {}
        terms = [profits, *(state.sources for state in spec.states.values())] if spec.domain or spec.objective else []
        found = ((site, each) for term in terms for site in term for each in switches(spec, [term[site]]))
        return [(site, each.function) for site, each in found if On.STATES in each.on and each.jump]

    def _limits(self) -> Iterator[Expression]:
        """Functions that change sign where a control meets a bound: its law less the bound, or else ∂H/∂k there."""
        for name, control in self.spec.controls.items():
            for bound, inward in ((control.min, 1e-3), (control.max, -1e-3)):
                if bound and control.law:
                    yield call("-", control.law, bound)
                elif bound:
                    places = (call("+", bound, call("*", Number(i * inward), Name(reach(name)))) for i in range(4))
                    values = (replaced(self._hamiltonian, {Name(name): place}) for place in places)
                    yield total([call("*", Number(w), value) for w, value in zip(_ONE_SIDED, values, strict=True)])

    @cached_property
    def _hamiltonian(self) -> Expression:
        spec = self.spec
        assert spec.objective is not None
        sign, costates = Number(float(spec.sign)), canonical_system(spec).costates
        rates = (state.sources[DOMAIN] for state in spec.states.values())
        terms = [call("*", Name(costate), rate) for costate, rate in zip(costates, rates, strict=True)]
        return total([*terms, *(call("*", sign, profit) for profit in spec.objective.profits.values())])


def timed_parts(spec: Specification) -> Iterator[Expression]:
    """Every part of the model that varies with t and with nothing else."""
    parts = dict.fromkeys(part for expression in expressions_of(spec) for part in walk(expression))
    return (part for part in parts if TIME in names(part) and names(part) <= {TIME, "pi", *spec.parameters})


def forcing_switches(expressions: list[Expression], parameters: Mapping[str, float], period: float) -> np.ndarray:
    """The times at which a forcing switches: in periods, in order from 0 to 1."""
    found = switching_times(expressions, parameters, _START * period, (_START + 1) * period) / period
    times = np.sort(np.mod(found + _APART, 1.0) - _APART)
    return times[np.diff(times, prepend=-1.0) > _APART]


def reach(control: str) -> str:
    """The name of a control's typical size, which no model can use."""
    return f"<reach of {control}>"


def _periodic(switch: Switch) -> Expression:
    """A switch's function, made to repeat with the teeth of a `mod` in time. As it is, each tooth has another sign."""
    match switch.function, switch.label:
        case Call("sin", (angle,)), Call("-") if On.TIME in switch.on:
            return call("sin", call("*", Number(2.0), angle))
    return switch.function
