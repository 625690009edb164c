"""Linear conservation laws: sums of the fields' totals that the dynamics leave as they are.

They are the linear relations among the total rates of the fields, which are sampled at states of many sizes. Each
relation must hold to the rounding error of its own terms at every sample, so a slow leak beside fast reactions counts.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np

from contfish.continuation.system import Operator

Operators = Callable[[Mapping[str, float]], Operator]
"""Gives the equations with some parameters changed."""

_MOST_FIELDS = 200
_EXACT = 1e-12  # the fraction of its terms that rounding may leave of a relation
_SPREADS = tuple(product((1.0, 4.0), (0.0, 0.3, 0.5, 0.65, 0.8)))  # the arguments of `_samples`


@dataclass(frozen=True)
class _Rates:
    """Samples × fields: each field's total rate, and the size of the terms that it is made of."""

    totals: np.ndarray
    sizes: np.ndarray

    @classmethod
    @np.errstate(all="ignore")
    def at(cls, operator: Operator, fields: np.ndarray, states: np.ndarray) -> "_Rates":
        """`states` are samples × 2 × unknowns. The second of each pair shows terms that cancel by chance."""
        residuals = np.array([[operator.residual(u) for u in pair] for pair in states])
        members = fields[:, None] == np.arange(fields.max() + 1)
        totals, sizes = residuals[:, 0] @ members, np.abs(residuals).sum(axis=1) @ members
        usable = (sizes < 1e100).all(axis=1)
        return cls(totals[usable], sizes[usable] + 1e-100)

    def obey(self, laws: np.ndarray) -> bool:
        return bool((np.abs(self.totals @ laws.T) <= _EXACT * (self.sizes @ np.abs(laws.T))).all())

    def law(self, own: int, others: np.ndarray) -> np.ndarray | None:
        """The relation that gives one field's rate by the others', by iteratively reweighted least squares."""
        law = np.zeros(self.totals.shape[1])
        law[own], weights = 1.0, 1 / self.sizes[:, [own, *others]].sum(axis=1)
        for _ in range(6 if len(others) else 0):
            if self.obey(law[None]):
                break
            norms = np.linalg.norm(self.sizes[:, others] * weights[:, None], axis=0)
            columns = self.totals[:, others] * weights[:, None] / norms
            scaled = law[others] * norms - np.linalg.lstsq(columns, self.totals @ law * weights, rcond=1e-15)[0]
            law[others] = np.where(np.abs(scaled) > _EXACT, scaled / norms, 0.0)
            weights = 1 / (self.sizes @ np.abs(law))
        return law if self.obey(law[None]) else None


class Conservation:
    """The laws of some equations. Each has a pivot: a field with the coefficient 1 that is in no other law."""

    def __init__(
        self, dynamics: Operators, fields: np.ndarray, typical: np.ndarray, changed: Mapping[str, float]
    ) -> None:
        """`typical` holds a value of each field, or 0. The laws are sought with these parameters `changed`."""
        self._dynamics, self._fields, self._changed = dynamics, fields, changed
        self._typical = np.where(typical != 0, typical, np.abs(typical).max() or 1.0)
        self.pivots = np.empty(0, int)
        if len(typical) > _MOST_FIELDS:
            return
        near = _Rates.at(operator := dynamics(changed), fields, self._samples(0.2, 0.0))
        if len(near.totals) <= len(typical) or _are_independent(near):
            return
        self._states = np.vstack([self._samples(*spread) for spread in ((0.2, 0.0), *_SPREADS)])
        self._parameters, rates = operator.parameters, _Rates.at(operator, fields, self._states)
        # The field with the greatest fluxes becomes the pivot, since its equation is the first to be lost in rounding.
        fluxes, others, laws = np.median(near.sizes, axis=0), list[int](), {}
        for field in np.argsort(fluxes, kind="stable").tolist():
            if (law := rates.law(field, np.array(others, int))) is None:
                others.append(field)
            else:
                laws[field] = law
        self.pivots, self._others = np.array([*laws], int), np.array(others, int)
        self._laws = np.array([*laws.values()]).reshape(len(laws), len(typical))
        fluxes = np.where(fluxes > 1e-99, fluxes, np.abs(self._typical))
        self.gains = fluxes[self.pivots] / (np.abs(self._laws) @ np.abs(self._typical))
        """For each law, a rate at which its pivot changes as fast as it does of itself."""
        self._alters, self._refitted = lru_cache(self._alters_laws), lru_cache(maxsize=16)(self._fitted)

    def __len__(self) -> int:
        return len(self.pivots)

    def laws(self, changed: Mapping[str, float]) -> np.ndarray:
        """Laws × fields. They may depend on parameters, such as volumes and yields, and are NaN where they fail."""
        altering = tuple((name, value) for name, value in changed.items() if self._alters(name))
        return self._refitted(altering) if altering else self._laws

    def _alters_laws(self, name: str) -> bool:
        value = (1 - 1e-5) * self._parameters[name] or 1e-3
        return not self._rates({name: value}).obey(self._laws)

    def _fitted(self, changed: tuple[tuple[str, float], ...]) -> np.ndarray:
        rates = self._rates(dict(changed))
        laws = (rates.law(pivot, self._others) for pivot in self.pivots.tolist())
        return np.array([self._typical * np.nan if law is None else law for law in laws])

    def _rates(self, changed: Mapping[str, float]) -> _Rates:
        return _Rates.at(self._dynamics({**self._changed, **changed}), self._fields, self._states)

    def _samples(self, decades: float, absent: float) -> np.ndarray:
        """A few more than there are fields, whose levels spread over so many decades.

        A fraction of the fields is all but `absent`, which stops the fast reactions that would hide a slow one.
        """
        random, count = np.random.default_rng(round(100 * (decades + absent))), len(self._typical)
        exponents = decades * random.standard_normal((count + 3, 1, count))
        levels = self._typical * 10 ** (exponents - 15 * (random.random(exponents.shape) < absent))
        return levels[..., self._fields] * random.uniform(0.5, 1, (count + 3, 2, len(self._fields)))


def _are_independent(rates: _Rates) -> bool:
    """A quick test that clears most equations."""
    scale = rates.sizes.max(axis=0)
    scaled = rates.totals / scale / (rates.sizes / scale).max(axis=1, keepdims=True)
    return bool(np.linalg.svd(scaled, compute_uv=False).min() > 1e3 * _EXACT)
