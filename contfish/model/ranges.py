"""Check that a model's numbers make sense at the current values of its parameters."""

from collections.abc import Mapping

import numpy as np

from contfish.errors import InputError
from contfish.model.currents import faults
from contfish.model.evaluation import evaluate
from contfish.model.profiles import check_covers
from contfish.model.specification import DOMAIN, Control, Specification, State
from contfish.model.tree import Expression, Number, names

_SAMPLES = 257


def check_ranges(spec: Specification, parameters: Mapping[str, float]) -> None:
    """Refuse an empty interval, a negative discount or diffusion, crossed bounds, and the like."""
    sample = _Sample(spec, parameters)
    if spec.period and (period := sample.number(spec.period, "period")) <= 0:
        raise sample.error("period", f"the period must be positive, not {period:g}.")
    if spec.objective and (discount := sample.number(spec.objective.discount, "objective.discount")) < 0:
        raise sample.error("objective.discount", f"the discount rate must not be negative, but is {discount:g}.")
    if spec.objective and spec.objective.horizon:
        horizon = sample.number(spec.objective.horizon, "objective.horizon")
        if horizon <= 0:
            raise sample.error("objective.horizon", f"the horizon must be positive, not {horizon:g}.")
    for name, state in spec.states.items():
        _check_state(name, state, sample)
        if state.velocity:
            velocity = sample.values(state.velocity, f"states.{name}.velocity")
            diffusion = sample.values(state.diffusion or Number(0), f"states.{name}.diffusion")
            for key, cause in faults(spec, name, velocity, diffusion):
                raise sample.error(f"states.{name}.{key}", cause)
    for name, control in spec.controls.items():
        _check_control(name, control, sample)


def _check_state(name: str, state: State, sample: "_Sample") -> None:
    key = f"states.{name}"
    if state.diffusion:
        diffusion = sample.values(state.diffusion, f"{key}.diffusion")
        if diffusion.min() < 0:
            raise sample.error(f"{key}.diffusion", f"it must not be negative, but is {diffusion.min():g}.")
        if not (diffusion.any() or state.velocity) and (state.fixed or len(state.sources) > 1):
            raise sample.error(f"{key}.diffusion", "it is 0, but a flux or a fixed value needs diffusion.")
    low = sample.number(state.min, f"{key}.min") if state.min else -np.inf
    high = sample.number(state.max, f"{key}.max") if state.max else np.inf
    if low >= high:
        raise sample.error(key, f"min ({low:g}) must be below max ({high:g}).")
    for end, value in {**state.fixed, **state.inlets}.items():
        sample.values(value, f"{key}.fixed.{end}", (end,))
    starts = {f"{key}.guess": state.guess, f"{key}.initial": state.initial, f"{key}.final": state.final}
    for place, start in (starts | {f"costates.{name}.guess": state.costate_guess}).items():
        if start:
            sample.values(start, place)


def _check_control(name: str, control: Control, sample: "_Sample") -> None:
    key = f"controls.{name}"

    def known(part: str, expression: Expression | None, otherwise: float) -> np.ndarray:
        if expression and sample.determines(expression):
            return sample.values(expression, f"{key}.{part}", control.sites)
        return np.array([otherwise])

    known("guess", control.guess, 0.0)
    low, high = np.broadcast_arrays(known("min", control.min, -np.inf), known("max", control.max, np.inf))
    worst = np.argmax(low - high)
    if low[worst] > high[worst]:
        raise sample.error(key, f"min ({low[worst]:g}) is above max ({high[worst]:g}).")


class _Sample:
    """The parameters, with `x` and the fields at points across the domain."""

    def __init__(self, spec: Specification, parameters: Mapping[str, float]) -> None:
        self._source = spec.source
        self._values: dict[str, float | np.ndarray] = dict(parameters)
        self._x = np.zeros(1)
        if not spec.domain:
            return
        start, end = self.number(spec.domain.start, "domain.x"), self.number(spec.domain.end, "domain.x")
        if start >= end:
            raise self.error("domain.x", f"the interval from {start:g} to {end:g} is empty.")
        knots = [rows[:, 0].clip(start, end) for rows in spec.fields.values()]
        self._x = self._values["x"] = np.unique(np.concatenate([np.linspace(start, end, _SAMPLES), *knots]))
        for name, rows in spec.fields.items():
            check_covers(rows, start, end, f"{spec.source}, fields.{name}")
            self._values[name] = np.interp(self._x, rows[:, 0], rows[:, 1])

    def determines(self, expression: Expression) -> bool:
        return names(expression) <= {"pi", *self._values}

    def number(self, expression: Expression, key: str) -> float:
        return float(self.values(expression, key)[0])

    def values(self, expression: Expression, key: str, sites: tuple[str, ...] = (DOMAIN,)) -> np.ndarray:
        """Return the expression's values at these sites, which must be finite."""
        everywhere = evaluate(expression, self._values)
        points = slice(None) if sites == (DOMAIN,) else [0 if end == "left" else -1 for end in sites]
        values = np.broadcast_to(everywhere, self._x.shape)[points]
        if (bad := np.flatnonzero(~np.isfinite(values))).size:
            where = f" at x = {self._x[points][bad[0]]:g}" if np.ndim(everywhere) else ""
            raise self.error(key, f"it comes to {values[bad[0]]}{where}, which is not a finite number.")
        return values

    def error(self, key: str, cause: str) -> InputError:
        return InputError(f"{self._source}, {key}: {cause}")
