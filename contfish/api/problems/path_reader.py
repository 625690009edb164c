"""A path as a function of time: at any times, and as totals over intervals."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from contfish.api.inputs.model import Model
from contfish.api.problems.simulations import simulated_until
from contfish.api.problems.stored_paths import lack_of_solution, solution_of, start_of
from contfish.control.dependence.sampling import Columns, PathFunction
from contfish.control.paths.system import Trajectory
from contfish.errors import ComputationError, InputError
from contfish.records import PathKind, PathRecord
from contfish.views import quantities

_SLACK = 1e-9  # a time this little beyond the last one is the last, but for rounding


class PathReader:
    """A stored path as a function of time. It refuses times without a value, and prolongs a simulation if needed."""

    def __init__(self, record: PathRecord, model: Model) -> None:
        if not record.series:
            raise ComputationError(f"there is no path to read: {record.reason}")
        self._record, self._model = record, model

    def at(self, times: np.ndarray) -> tuple[Columns, Columns]:
        """The values, led by `t`, and the profiles."""
        return self._reaching(times).at(times)

    def totals(self, times: np.ndarray) -> Columns:
        """The integral of each quantity from each of these rising times to the next. In years, its sum."""
        return self._reaching(times).totals(times)

    def table(self, times: Sequence[float]) -> PathRecord:
        """The path at these rising times. Each flow also has `NAME.total`, from each time to the next."""
        record, t = self._record, np.array(times, float)
        series, profiles = self.at(t)
        if len(t) > 1:
            totals = self.totals(t)
            flows = quantities.flows(record.origin, totals)
            series |= {f"{name}.total": np.append(totals[name], np.nan) for name in flows}
        origin = replace(record.origin, settings={**record.origin.settings, "times": t.tolist()})
        return replace(record, origin=origin, series=series, profiles=profiles)

    @property
    def _last(self) -> float:
        return float(self._record.series["t"][-1])

    @cached_property
    def _solution(self) -> Trajectory | None:
        return None if lack_of_solution(self._record, self._model) else solution_of(self._record, self._model)[0]

    def _reach(self, times: np.ndarray) -> None:
        """Refuse the times at which the path has no value. A simulation is run again, for longer."""
        record, end = self._record, float(times.max())
        if self._model.spec.discrete and (odd := times[times % 1 != 0]).size:
            raise InputError(f"times: the model counts whole periods, so there is nothing at {odd[0]:g}.")
        if end <= self._last * (1 + _SLACK) or record.target:
            return
        if record.kind == PathKind.SIMULATION and not record.origin.settings.get("policy"):
            self._record = record = simulated_until(record, self._model, start_of(record, self._model), end)
        if end > self._last * (1 + _SLACK):
            advice = " Simulate it with a longer time." * (
                record.kind == PathKind.ENSEMBLE or "policy" in record.origin.settings
            )
            raise InputError(
                f"times: {record.label or 'the path'} has no value at t = {end:g}, since it ends at "
                f"{self._last:.7g}: {record.reason.rstrip('.')}.{advice}"
            )

    def _reaching(self, times: np.ndarray) -> PathFunction:
        self._reach(times)
        return PathFunction(self._record, self._solution, self._model.spec.discrete)
