"""Check that a model's numbers make sense at the current values of its parameters."""

from collections.abc import Mapping

import numpy as np

from contfish.errors import InputError
from contfish.model.currents import faults, speeds_at_bare_ends, speeds_at_bare_sites
from contfish.model.expressions.evaluation import evaluate
from contfish.model.expressions.lookup import Lookup
from contfish.model.expressions.tree import Expression, Number, names
from contfish.model.outline import Outline, normals, site_masks
from contfish.model.profiles import ROUNDING, check_covers
from contfish.model.reading.domains import check_ends
from contfish.model.specification import DOMAIN, SHAPES, Control, Domain, Objective, Specification, State, by_axis

_SAMPLES = 257


def check_ranges(spec: Specification, parameters: Mapping[str, float]) -> None:
    """Refuse an empty interval, a negative discount or diffusion, crossed bounds, and the like."""
    sample = _Sample(spec, parameters)
    if spec.period and (period := sample.number(spec.period, "period")) <= 0:
        raise sample.error("period", f"the period must be positive, not {period:g}.")
    if spec.objective:
        _check_discounts(spec, sample)
        _check_horizon(spec, spec.objective, sample)
    for name, state in spec.states.items():
        _check_state(name, state, sample)
        if state.velocity or (spec.region and state.diffusion):
            for key, cause in faults(spec, name, sample.bare_speeds(name)):
                raise sample.error(f"states.{name}.{key}", cause)
    for name, control in spec.controls.items():
        _check_control(name, control, sample)


def check_series(spec: Specification, series: Mapping[str, Lookup], parameters: Mapping[str, float]) -> None:
    """Refuse rows that stop short of the period or the horizon. With neither, or with steps, the last value holds."""
    word, end = ("period", spec.period) if spec.period else ("horizon", spec.objective and spec.objective.horizon)
    needed = float(evaluate(end, parameters)) - spec.discrete if end else 0.0
    for name, lookup in series.items():
        if not lookup.steps and (last := lookup.rows[-1, 0]) < needed * (1 - ROUNDING):
            raise InputError(
                f"{spec.source}, series.{name}: the rows end at t = {last:g}, but the {word} needs them up to "
                f"{needed:g}. Add a row there."
            )


def _check_discounts(spec: Specification, sample: "_Sample") -> None:
    assert spec.objective is not None
    owners = {f"players.{name}": player.objective for name, player in spec.players.items()}
    rates = set()
    for owner, objective in (owners or {"objective": spec.objective}).items():
        key, constant = f"{owner}.discount", sample.determines(objective.discount)
        if constant and (rate := sample.number(objective.discount, key)) < 0:
            raise sample.error(key, f"the discount rate must not be negative, but is {rate:g}.")
        rates.add(rate if constant else objective.discount)
    if spec.cooperative and len(rates) > 1:
        raise sample.error("players", "their discounts differ, so the sum of their objectives has no one discount.")


def _check_horizon(spec: Specification, objective: Objective, sample: "_Sample") -> None:
    key = "objective.horizon"
    if not objective.horizon:
        return
    if (horizon := sample.number(objective.horizon, key)) <= 0:
        raise sample.error(key, f"the horizon must be positive, not {horizon:g}.")
    if objective.earliest and not 0 <= (earliest := sample.number(objective.earliest, key)) <= horizon:
        raise sample.error(key, f"min ({earliest:g}) must lie between 0 and max ({horizon:g}).")
    if spec.discrete and horizon != round(horizon):
        raise sample.error(key, f"with `next` it counts periods, so it must be a whole number, not {horizon:g}.")


def _check_state(name: str, state: State, sample: "_Sample") -> None:
    key = f"states.{name}"
    if state.mass and (mass := sample.number(state.mass, f"{key}.mass")) < 0:
        raise sample.error(f"{key}.mass", f"it must not be negative, but is {mass:g}.")
    if state.diffusion and sample.determines(state.diffusion):
        diffusion = sample.components(state.diffusion, f"{key}.diffusion")
        if diffusion.min() < 0:
            raise sample.error(f"{key}.diffusion", f"it must not be negative, but is {diffusion.min():g}.")
        if not (diffusion.any() or state.velocity or state.cross) and (state.fixed or len(state.sources) > 1):
            raise sample.error(f"{key}.diffusion", "it is 0, but a flux or a fixed value needs diffusion.")
    low = sample.number(state.min, f"{key}.min") if state.min else -np.inf
    high = sample.number(state.max, f"{key}.max") if state.max else np.inf
    if low >= high:
        raise sample.error(key, f"min ({low:g}) must be below max ({high:g}).")
    for end, value in {**state.fixed, **state.inlets}.items():
        if sample.determines(value):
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
    """The parameters, with the coordinates and the fields at points across the domain and on its boundary."""

    def __init__(self, spec: Specification, parameters: Mapping[str, float]) -> None:
        self._spec = spec
        self._values: dict[str, float | np.ndarray] = dict(parameters)
        self._places, self._sites = np.zeros((1, 1)), dict[str, np.ndarray]()
        if not spec.domain:
            return
        for key, ends in zip(SHAPES[spec.domain.shape], spec.domain.extent, strict=False):
            start, end = (self.number(each, f"domain.{key}") for each in ends)
            check_ends(spec.domain.shape, start, end, place=f"{spec.source}, domain.{key}")
        if spec.region:
            self._cover_region(spec.region, parameters)
        else:
            self._cover_interval(start, end)
        self._values |= zip(spec.domain.axes, self._places.T, strict=True)

    def determines(self, expression: Expression) -> bool:
        return names(expression) <= {"pi", *self._values}

    def number(self, expression: Expression, key: str) -> float:
        return float(self.values(expression, key)[0])

    def values(self, expression: Expression, key: str, sites: tuple[str, ...] = (DOMAIN,)) -> np.ndarray:
        """Return the expression's values at these sites, which must be finite."""
        everywhere = evaluate(expression, self._values)
        points = slice(None) if sites == (DOMAIN,) else np.concatenate([self._sites[site] for site in sites])
        values = np.broadcast_to(everywhere, len(self._places))[points]
        if (bad := np.flatnonzero(~np.isfinite(values))).size:
            there = ", ".join(f"{axis} = {x:g}" for axis, x in zip("xyz", self._places[points][bad[0]], strict=False))
            where = f" at {there}" if np.ndim(everywhere) else ""
            raise self.error(key, f"it comes to {values[bad[0]]}{where}, which is not a finite number.")
        return values

    def components(self, expression: Expression, key: str) -> np.ndarray:
        """Points × axes."""
        return np.column_stack([self.values(each, key) for each in by_axis(expression, self._spec.dimension)])

    def bare_speeds(self, name: str) -> dict[str, float]:
        """The outward speed of a state at each site across which it does not diffuse."""
        state = self._spec.states[name]
        velocity = self.components(state.velocity or Number(0), f"states.{name}.velocity")
        written = state.diffusion or Number(0)  # one that depends on the states counts as present everywhere
        diffusion = self.components(written if self.determines(written) else Number(1), f"states.{name}.diffusion")
        if not self._spec.region:
            return speeds_at_bare_ends(self._spec, velocity[:, 0], diffusion[:, 0])
        shore = slice(len(self._normals))
        return (
            speeds_at_bare_sites(self._masks, self._normals, velocity[shore], diffusion[shore]) if self._masks else {}
        )

    def error(self, key: str, cause: str) -> InputError:
        return InputError(f"{self._spec.source}, {key}: {cause}")

    def _cover_interval(self, start: float, end: float) -> None:
        knots = [rows[:, 0].clip(start, end) for rows in self._spec.fields.values()]
        x = np.unique(np.concatenate([np.linspace(start, end, _SAMPLES), *knots]))
        self._places, self._sites = x[:, None], {"left": np.array([0]), "right": np.array([-1])}
        for name, rows in self._spec.fields.items():
            check_covers(rows, start, end, f"{self._spec.source}, fields.{name}")
            self._values[name] = np.interp(x, rows[:, 0], rows[:, 1])

    def _cover_region(self, region: Domain, parameters: Mapping[str, float]) -> None:
        outline = Outline(region, parameters)
        mesh = outline.sketch
        self._masks, self._normals = site_masks(region, outline.members(mesh)), normals(mesh, outline.chart)[0]
        self._sites = {site: np.flatnonzero(mask) for site, mask in self._masks.items()}
        self._places = outline.chart.places(np.vstack([mesh.facets.points, mesh.nodes]))
        for name, measured in self._spec.maps.items():
            measured.check_covers(outline.chart, mesh, f"{self._spec.source}, fields.{name}")
            self._values[name] = measured(self._places)
