"""What is reported of solutions: means, values on the boundary, extremes and profiles."""

from functools import cached_property
from itertools import compress

import numpy as np

from contfish.model import layout
from contfish.model.specification import DOMAIN
from contfish.space.discretization import Galerkin
from contfish.space.outputs.accounts import earnings
from contfish.space.outputs.columns import Outputs
from contfish.space.outputs.on_interval import LineSamples
from contfish.space.outputs.on_region import RegionSamples


class Quantities:
    """What is reported of some solutions.

    Each value is an array with one entry for each solution, and each profile has one row.
    """

    def __init__(self, galerkin: Galerkin, u: np.ndarray, t: np.ndarray | None = None) -> None:
        self.galerkin, self.spec = galerkin, galerkin.space.spec
        self.nodal = galerkin.nodal(u, t)
        self.t = np.zeros(len(u)) if t is None else t
        self._outputs = Outputs(galerkin, self.nodal, self.t)
        self._samples = RegionSamples(self._outputs) if self.spec.region else LineSamples(self._outputs)

    @cached_property
    def objective(self) -> np.ndarray:
        """The rate of profit or of cost, as it is written: integrated over the domain and over its boundary."""
        sites = self.spec.objective.profits if self.spec.objective else ()
        return sum((self._outputs.integrals(site)[:, -1] for site in sites), np.zeros(len(self.t)))

    @cached_property
    def accounts(self) -> dict[str, np.ndarray]:
        """Each player's rate of profit or of cost, if there are players."""
        return earnings(self.galerkin, self.nodal, self.t)

    def values(self, extremes: bool = True) -> dict[str, np.ndarray]:
        values, means = {}, self._outputs.integrals(DOMAIN) / self.galerkin.length
        for i, name in enumerate(self._outputs.reported(DOMAIN)):
            if name in self._hidden:
                continue
            values[name] = means[:, i]
            if self.spec.domain:
                values |= {f"{name}.{place}": rows[:, i] for place, rows in self._samples.on_boundaries.items()}
            if self.spec.domain and extremes:
                values[f"{name}.min"], values[f"{name}.max"] = self._samples.extremes[:, :, i]
        for name in (*self.spec.controls, *self.spec.definitions):
            if name not in values:
                values |= self._samples.of_boundary(name, extremes)
        if self.spec.objective:
            values[layout.PROFIT] = self.spec.sign * self.objective
        for name, rate in self.accounts.items():
            values[f"{layout.PROFIT}.{name}"] = self.spec.players[name].objective.sign * rate
        return values

    def nudged(self, amount: float) -> "Quantities":
        """The quantities of solutions in which each field is larger by its own fraction of `amount`."""
        fractions = np.linspace(1, 0.3, self.nodal.shape[2])
        return Quantities(self.galerkin, self.galerkin.space.restricted(self.nodal * (1 + amount * fractions)), self.t)

    def profiles(self) -> dict[str, np.ndarray]:
        """The coordinates, which are one row for all, and each quantity that varies with them. Empty for an ODE."""
        profiles = self._samples.profiles if self.spec.domain else {}
        return {name: profile for name, profile in profiles.items() if name not in self._hidden}

    @cached_property
    def _hidden(self) -> set[str]:
        """The totals and their costates, which the user has not named."""
        return set(compress(self.spec.unknowns, self.galerkin.space.canonical.uniform))
