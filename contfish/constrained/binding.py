"""The steady equations of a model on which some constraints bind, and how far each is from binding or letting go."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np

from contfish.constrained.rewriting import Restriction, holder
from contfish.constrained.slacks import Columns, Gauge
from contfish.space.parameters import with_values
from contfish.steady.problem import ModelProblem, Settings

# Penalties, relative: the profit that a slack's whole size would cost.
_STIFF = 1e8
_ZONE = 1e5  # where one on the states binds in a zone, at whose edge lies a layer as wide as the inverse's fourth root
FOLLOWED = 1e3  # for one on the states along a branch, whose steps would else leap over the breach

_LEVEL = 1e-4  # a slack that varies no more than this over the domain, relative, binds everywhere at once


@dataclass(frozen=True, kw_only=True)
class Binding(Settings):
    """The settings of a steady problem with constraints."""

    restrictions: tuple[Restriction, ...]
    free: ModelProblem
    """The steady states of the model without its constraints."""


class BindingProblem(ModelProblem):
    """Those restrictions bind that have a weight. A point is valid while their multipliers and the others' slacks are
    not negative."""

    settings: Binding
    _last: tuple[np.ndarray, tuple[Columns, np.ndarray, float]] | None = None

    @cached_property
    def weights(self) -> np.ndarray:
        parameters = self.space.at({}).parameters
        return np.array([parameters.get(each.weight, 0.0) for each in self.settings.restrictions])

    @cached_property
    def exact(self) -> np.ndarray:
        return np.array([each.exact for each in self.settings.restrictions], bool)

    def posed(self, values: Mapping[str, float] | None = None, **settings: Any) -> Self:
        """The same with other settings, and with these values of the model's parameters."""
        other = copy(self)
        other.settings = replace(self.settings, **settings)
        return other.on(with_values(self.space.of(self.space.spec, self.space.kernel), values or {}))

    def weighted(self, weights: np.ndarray) -> Self:
        own = zip(self.settings.restrictions, weights.tolist(), strict=True)
        values = {each.weight: w for each, w in own}
        return self if np.array_equal(weights, self.weights) else self.on(with_values(self.space, values))

    def margins(self, x: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """For each restriction: its relative slack or, if it binds, its relative multiplier or breach."""
        values, sizes, profit_scale = self._sized(x, scale)
        margins = np.nan_to_num(self._gauge.slacks(values)[:, 0] / sizes, nan=-1.0)
        for i in np.flatnonzero(self.weights).tolist():
            if (place := self._costate(i)) is not None:
                margins[i] = x[place] / scale[place]
            else:
                stiff = margins[i] < 0 and not self._followed[i]
                margins[i] *= -self.weights[i] / self._unit(i, sizes, profit_scale) if stiff else -1
        return margins

    def firm_weights(self, x: np.ndarray, scale: np.ndarray, penalty: float | None = None) -> np.ndarray:
        """Those with which each would bind near x. An exact one's costate then has about the size in `scale`."""
        values, sizes, profit_scale = self._sized(x, scale)
        spreads = (self._gauge.slacks(values, "max") - self._gauge.slacks(values))[:, 0] / sizes
        weights = np.empty(len(sizes))
        for i, each in enumerate(self.settings.restrictions):
            if each.exact:
                weights[i] = sizes[i] * self._unit(i, sizes, profit_scale) / scale[cast(int, self._costate(i))]
            else:
                on_states = FOLLOWED if self.settings.limits else _ZONE if spreads[i] > _LEVEL else _STIFF
                weights[i] = (penalty or (_STIFF if each.on_controls else on_states)) * self._unit(
                    i, sizes, profit_scale
                )
        return weights

    def _sized(self, x: np.ndarray, scale: np.ndarray) -> tuple[Columns, np.ndarray, float]:
        """See `Gauge.sized`. A branch asks for a point's margin and then for its record, so the last is kept."""
        parameters = self.galerkin(float(x[-1])).parameters
        key = np.concatenate([x, [*parameters.values()]])
        if self._last is None or not np.array_equal(self._last[0], key):
            self._last = key, self._gauge.sized(parameters, x[:-1], scale[:-1])
        return self._last[1]

    def _unit(self, index: int, sizes: np.ndarray, profit_scale: float) -> float:
        """The weight at which the whole size of a slack would cost about all of the profit."""
        rules = self.space.at({}).frame.rules
        extent = sum(rules[site].weights.sum() for site in self.settings.restrictions[index].sites)
        return float(profit_scale / extent / max(sizes[index], 1e-100) ** 2)

    def _costate(self, index: int) -> int | None:
        """The unknown that holds an exact restriction."""
        name, unknowns = holder(self.space.spec, self.settings.restrictions[index]), self.space.spec.unknowns
        return int(np.flatnonzero(self.fields == unknowns.index(name))[0]) if name in unknowns else None

    @cached_property
    def _followed(self) -> np.ndarray:
        """The restrictions that a branch takes under a gentle penalty."""
        return np.array([not (each.exact or each.on_controls) for each in self.settings.restrictions], bool)

    @cached_property
    def _gauge(self) -> Gauge:
        return Gauge(self.space, self.settings.restrictions)
