"""The flow of a model on a spatial mesh."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import repeat
from typing import Self

import numpy as np

from contfish.linear.matrices import Banded, Matrix, as_matrix
from contfish.linear.sparse.memory import BUDGET, factor_bytes
from contfish.model.expressions.evaluation import evaluate
from contfish.model.expressions.tree import names
from contfish.model.layout import TIME
from contfish.model.specification import DOMAIN, ENDS
from contfish.periodic.flow import LARGEST_DENSE, VectorField
from contfish.periodic.signals import Signals, reach
from contfish.records import PointRecord
from contfish.space.discretization import Galerkin
from contfish.space.error import resolution
from contfish.space.outputs.quantities import Quantities
from contfish.space.region.memory import available
from contfish.steady.problem import ModelProblem

_FINEST = 20_000  # unknowns, beyond which a mesh is not refined: each cycle would take minutes
_PLACES = 400  # so many sample the local rates well enough to choose the time mesh
_TIMES, _HELD = 60, 3  # the nodes of a usual time mesh, and the Jacobians that a step holds at once


class ModelFlow(VectorField):
    """The flow of a model's Galerkin equations, or of its ODE."""

    steady: ModelProblem

    def __init__(
        self, steady: ModelProblem, p: float, others: Mapping[str, float] | None = None, signals: Signals | None = None
    ) -> None:
        self.steady, self.p, self.others, self.space = steady, p, others or {}, steady.space
        self.galerkin = steady.operator({**steady.changed(p), **others}) if others else steady.galerkin(p)
        self.operator = self.galerkin
        self.spec, self.parameters = self.space.spec, self.galerkin.parameters
        self._signals = signals or Signals(self.spec)
        self.backward = self.space.backward
        self.mass = self.galerkin.mass
        self.discount = self.galerkin.discount if self.spec.objective else None
        if self.spec.period:
            period = float(evaluate(self.spec.period, self.parameters))
            self.period = period if period > 0 else np.nan

    @cached_property
    def switches(self) -> np.ndarray:
        if not (self.period and self.period > 0 and self._signals.seasons):
            return np.empty(0)
        return self._signals.season_times(self.parameters, self.period)

    @property
    def rigid(self) -> bool:
        return bool(self.period and (self._signals.seasons or self.spec.domain) and not self.has_thresholds)

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        low, high = self.galerkin.bounds
        return low[self.fields], high[self.fields]

    @property
    def has_thresholds(self) -> bool:
        return bool(self._signals.thresholds)

    @property
    def is_sparse(self) -> bool:
        """Whether elements are sparse. A canonical system's factors span the period, and fill in on a region."""
        solid = self.spec.region and self.spec.objective
        return super().is_sparse and not (solid and len(self.fields) <= LARGEST_DENSE)

    @property
    def excess(self) -> str | None:
        if not (self.is_sparse and self.spec.region):
            return super().excess
        assert self.mass is not None
        n, width, dimension = len(self.fields), self.space.width, self.spec.dimension
        entries = width * self.mass.sparse().nnz / n
        if self.discount is None:
            each = factor_bytes(n, dimension, entries, width) + 20 * n * entries
            needed, limit = _HELD * _TIMES * each, available()
        else:  # all times are factored together
            needed, limit = factor_bytes(_TIMES * n, dimension, 5 * entries, _TIMES * width), BUDGET
        if needed < limit:
            return None
        return f"its cycles would need about {needed / 1e9:.1f} GB of memory, and may have {limit / 1e9:.1f}"

    @property
    def has_jumps(self) -> bool:
        return self._signals.jumps

    def signals(self, u: np.ndarray, t: np.ndarray, reaches: Mapping[str, float]) -> np.ndarray:
        named = self.series(u, t) if self.spec.controls else dict(zip(self.spec.unknowns, u.T, strict=True))
        values = {**self.parameters, **reaches, **named, TIME: t}
        return np.column_stack([evaluate(function, values) + 0 * t for function in self._signals.thresholds])

    def reaches(self, u: np.ndarray, t: np.ndarray) -> dict[str, float]:
        series = self.series(u, t) if self.spec.controls else {}
        return {reach(name): float(np.abs(series[name]).max()) or 1.0 for name in self.spec.controls}

    def clearance(self, u: np.ndarray, t: np.ndarray) -> float:
        least = np.inf
        for site, function in self._signals.barriers:
            if site == DOMAIN and self.spec.domain:
                named = {**Quantities(self.galerkin, u, t).profiles(), TIME: t[:, None]}
            else:
                named = {name.removesuffix(f".{site}"): row for name, row in self.series(u, t).items()} | {TIME: t}
            if names(function) <= {*self.parameters, *named, "pi"}:
                values = np.asarray(evaluate(function, {**self.parameters, **named}))
                least = min(least, max(values.min(), -values.max()) / (np.abs(values).max() + 1e-300))
        return least

    def at(self, p: float, others: Mapping[str, float] | None = None) -> Self:
        return type(self)(self.steady, p, others or self.others, self._signals)

    def rates(self, u: np.ndarray, t: np.ndarray | None) -> np.ndarray:
        return self.galerkin.residuals(u, t)

    def jacobians(self, u: np.ndarray, t: np.ndarray) -> np.ndarray:
        return self.galerkin.jacobians(u, t if self.period else None)

    def jacobian(self, u: np.ndarray, t: float) -> Matrix:
        return self.galerkin.jacobian(u, t if self.period else None)

    def series(self, u: np.ndarray, t: np.ndarray, extremes: bool = False) -> dict[str, np.ndarray]:
        return Quantities(self.galerkin, u, t).values(extremes)

    def clocks(self) -> list[str]:
        ends = self.spec.region.boundaries if self.spec.region else ENDS if self.spec.domain else ()
        parts = [*(f".{end}" for end in ends), ""]
        return [name + part for name in self.spec.unknowns if "<" not in name for part in parts]

    def profiles(self, u: np.ndarray, t: np.ndarray) -> dict[str, np.ndarray]:
        """The samples for plots. What does not live on the domain, as a control at the shore, is over time alone."""
        quantities = Quantities(self.galerkin, u, t)
        series, fields = quantities.values(extremes=False), quantities.profiles()
        alone = {name: samples for name, samples in series.items() if name.partition(".")[0] not in fields}
        if self.spec.region:  # the samples do not tell which boundary they lie on
            alone |= {name: samples for name, samples in series.items() if "." in name}
        return fields | {name: samples for name, samples in alone.items() if not name.endswith((".min", ".max"))}

    def objective(self, u: np.ndarray, t: np.ndarray) -> np.ndarray:
        return Quantities(self.galerkin, u, t).objective

    def local_jacobians(self, u: np.ndarray, t: np.ndarray) -> np.ndarray:
        blocks = self.galerkin.local_terms(self.galerkin.nodal(u, t), t)[1]
        if self.space.condensed:  # the others follow at once
            own = ~self.space.canonical.algebraic
            blocks = blocks[:, own][:, :, own] if self.spec.domain else self.jacobians(u, t)
        blocks = blocks.reshape(len(u), -1, *blocks.shape[1:])
        return blocks[:, :: max(1, self.space.mesh.degree // 2, blocks.shape[1] // _PLACES)]

    def arrays(self, u: np.ndarray) -> dict[str, np.ndarray]:
        return {"solution": self.galerkin.nodal(u[None])[0].copy(), **self.galerkin.frame.arrays}

    def restored(self, record: PointRecord) -> Self:
        return type(self)(self.steady.restore(record)[0], self.p, self.others, self._signals)

    def carried(self, u: np.ndarray, other: Self) -> np.ndarray:
        return self.space.carried(other.galerkin.nodal(u), other.space.mesh)

    @np.errstate(all="ignore")
    def spatial_errors(self, u: np.ndarray, slopes: np.ndarray, t: np.ndarray, frequency: float) -> np.ndarray:
        """The response to the residual on the finer mesh, time by time.

        That residual is made of short waves, which follow it at once or at the pace of the cycle. So
        d/dt may be replaced by the frequency, turned off both axes, where no mode resonates with it.
        """
        if not self.spec.domain:
            return np.zeros(1)
        mesh, fine = self.space.mesh, self.space.finer.at(self.parameters)
        assert fine.mass is not None
        v = fine.space.carried(self.galerkin.nodal(u), mesh)
        residuals = fine.residuals(v, t) - (fine.mass @ fine.space.carried(self.space.embedded(slopes), mesh).T).T
        inertia = frequency * (1j + np.where(fine.space.backward, -1, 1))
        pairs = zip(_shifted(fine, inertia, v, t), residuals, strict=True)
        changes = np.array([matrix.solve(residual) for matrix, residual in pairs])
        changes /= resolution.resolvable_sizes(np.abs(v).max(axis=0), fine.space.fields)
        nodal = np.hstack(list(fine.space.embedded(np.vstack([changes.real, changes.imag]))))
        local = mesh.local_errors(nodal)
        return local * max(resolution.field_error(fine, change) for change in np.abs(changes)) / (local.max() + 1e-300)

    def refined(self, marked: np.ndarray, u: np.ndarray) -> Self | None:
        if not resolution.adaptive(self.space):
            return None
        space = resolution.refined(self.space, marked | resolution.hides_modes(self.galerkin, u))
        if not space or space.size > (LARGEST_DENSE if self.others else _FINEST):
            return None
        flow = type(self)(self.steady.on(space), self.p, self.others, self._signals)
        return None if flow.excess else flow


def _shifted(galerkin: Galerkin, shifts: np.ndarray, u: np.ndarray, t: np.ndarray) -> Iterator[Matrix]:
    """M·diag(shifts) less the Jacobian, at each time. On a region, where factors are dear, its mean serves for all."""
    mass = galerkin.mass
    assert mass is not None
    if isinstance(mass, Banded):
        return (Banded(mass.band * shifts - band.T) for band in galerkin.bands(u, t))
    mean = sum(galerkin.jacobian(row, time).sparse() for row, time in zip(u, t, strict=True)) / len(u)
    return repeat(as_matrix(mass.sparse().multiply(shifts) - mean), len(u))
