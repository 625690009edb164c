"""How far solutions are from a model's constraints, and their multipliers there."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from contfish.constrained.rewriting import Restriction, shores, with_prices
from contfish.control.direct.inequalities import multiplier
from contfish.model import layout
from contfish.model.specification import DOMAIN
from contfish.space.discretization import Discretization, Galerkin
from contfish.space.outputs.columns import Outputs
from contfish.space.outputs.quantities import Quantities

Columns = dict[str, np.ndarray]

_NUDGE = 1e-6


class Gauge:
    """The slacks and the multipliers of the solutions of a rewritten model.

    The multipliers are no part of that model itself, since errors are estimated for all that it reports, and that of
    a penalty is a large multiple of a small difference.
    """

    def __init__(self, space: Discretization, restrictions: Sequence[Restriction]) -> None:
        self._space, self.restrictions = space, restrictions

    def values(self, parameters: Mapping[str, float], u: np.ndarray, t: np.ndarray | None = None) -> Columns:
        """At rows of u. The mean of a multiplier includes what is paid at the ends of an interval."""
        extremes = any(DOMAIN in each.sites or self._space.spec.region for each in self.restrictions)
        values = self._quantities(parameters, u, t).values(extremes)
        for each in self.restrictions:
            for end in shores(self._space.spec, each) if each.weight in parameters else ():
                values[multiplier(each.name)] = values[multiplier(each.name)] + values[f"{multiplier(each.name)}.{end}"]
        return values

    def profiles(self, parameters: Mapping[str, float], u: np.ndarray, t: np.ndarray | None = None) -> Columns:
        return self._quantities(parameters, u, t).profiles()

    def slacks(self, values: Columns, which: str = "min") -> np.ndarray:
        """Restrictions × solutions: the least slack anywhere, or the greatest."""
        names = (each.reported_slack for each in self.restrictions)
        return np.reshape(
            [values.get(f"{name}.{which}", values[name]) for name in names], (-1, len(values[layout.PROFIT]))
        )

    @np.errstate(all="ignore")
    def clearance(self, parameters: Mapping[str, float], u: np.ndarray) -> float:
        """For one solution: the least slack at the quadrature points of its sites, relative to its terms."""
        galerkin, least = Galerkin(self._reporting, parameters), np.inf
        outputs = Outputs(galerkin, nodal := galerkin.nodal(u[None]), np.zeros(1))
        for each in self.restrictions:
            for site in each.sites:
                names, (rows,) = outputs.reported(site), outputs.of_inputs(site, galerkin.inputs(nodal, site=site))
                slacks, terms = rows[:, names.index(each.reported_slack)], rows[:, names.index(each.reported_terms)]
                least = np.minimum(least, slacks.min() / terms.max())
        return float(least)

    def sized(
        self, parameters: Mapping[str, float], u: np.ndarray, sizes: np.ndarray
    ) -> tuple[Columns, np.ndarray, float]:
        """For one solution: its values, and how much each slack and the profit change with the unknowns' `sizes`."""
        fractions = 1 + 0.5 * np.sin(1.0 + 2 * self._space.fields)  # unlike, so that no changes cancel
        values = self.values(parameters, np.array([u, u + _NUDGE * fractions * sizes]))
        slacks, profit = self.slacks(values), values[layout.PROFIT]
        terms = [values[each.reported_terms][0] for each in self.restrictions]
        own = np.fmax(terms, np.abs(slacks[:, 1] - slacks[:, 0]) / _NUDGE)
        profit_scale = abs(profit[0]) + np.nan_to_num(abs(profit[1] - profit[0])) / _NUDGE
        return {name: column[:1] for name, column in values.items()}, own + 1e-300, float(profit_scale) or 1.0

    def _quantities(self, parameters: Mapping[str, float], u: np.ndarray, t: np.ndarray | None) -> Quantities:
        return Quantities(Galerkin(self._reporting, parameters), u, t)

    @cached_property
    def _reporting(self) -> Discretization:
        return self._space.of(with_prices(self._space.spec, self.restrictions))
