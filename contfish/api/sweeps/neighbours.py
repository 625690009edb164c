"""Many cases of `steady_states` that differ in numbers alone, each of which starts from the states of a neighbour.

Each case tries a batch of random starts too, for states that its neighbour lacks. One that finds just as many states as
the richest so far is done, and any other is searched in full. The cases run from the outermost inwards, since further
states appear there first.
"""

import pickle
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import cloudpickle
import numpy as np

from contfish.api.calls import DeferredCall
from contfish.api.inputs import sources
from contfish.api.inputs.variants import variant
from contfish.api.recording import recording
from contfish.api.results.branches import States
from contfish.api.sweeps.workers import Outcomes
from contfish.api.sweeps.working import CaseOutcome
from contfish.api.verbs.steady_states import steady_states
from contfish.model.model import Model
from contfish.records import BranchRecord, PointRecord
from contfish.records.cases import Case

FEWEST_CASES = 50
"""With fewer, a neighbour is not near, and little time is saved."""
_ATTEMPTS = 100  # random starts: a batch of them costs little more than one
_REMEMBERED = 2000  # of the latest cases, among which a neighbour is sought
_VARIANTS = ("control", "cooperative", "parameters")


def applies(call: DeferredCall, cases: Sequence[Case]) -> bool:
    model, numeric = call.subject, all(isinstance(entry, float) for case in cases for entry in case.inputs.values())
    plain = call.verb is steady_states and set(call.options) <= {*_VARIANTS, "tolerance"}
    return plain and isinstance(model, Model) and not model.spec.domain and numeric and len(cases) >= FEWEST_CASES


def from_neighbours(
    run: Callable[[Mapping[int, bytes]], Outcomes], cases: Sequence[Case], calls: Mapping[int, bytes]
) -> Outcomes:
    """A case ends a second time, searched in full, if a later one has shown that there can be more states."""
    queue = _Queue([case for case in cases if case.number in calls], calls)
    for number, outcome in run(queue):
        queue.learn(number, outcome)
        yield number, outcome
    if doubtful := {number: calls[number] for number in queue.doubtful}:
        yield from run(doubtful)


class _Queue(Mapping[int, bytes]):
    """The calls, from the outermost case inwards. Each is made when it is asked for, from what is known by then."""

    def __init__(self, cases: Sequence[Case], calls: Mapping[int, bytes]) -> None:
        names = list(dict.fromkeys(name for case in cases for name in case.inputs))
        table = np.array([[case.inputs.get(name, np.nan) for name in names] for case in cases], float)
        table = np.nan_to_num((table - np.nanmean(table, axis=0)) / (np.nanstd(table, axis=0) + 1e-300))
        # The Mahalanobis distance: a draw that breaks the others' correlation lies far out too.
        distances = ((table @ np.linalg.pinv(table.T @ table)) * table).sum(axis=1)
        self._places = {cases[i].number: table[i] for i in np.argsort(-distances, kind="stable")}
        self._calls, self._most = calls, 0
        self._rich: list[tuple[PointRecord, ...]] = []
        self._rich_places = np.empty((0, len(names)))
        self._expected: dict[int, int] = {}
        self._brief: list[int] = []

    @property
    def doubtful(self) -> list[int]:
        return [number for number in self._brief if self._expected[number] < self._most]

    def learn(self, number: int, outcome: CaseOutcome) -> None:
        if outcome.status != "done":
            return
        points = outcome.records[0].points
        if len(points) == self._expected.get(number):
            self._brief.append(number)
        if len(points) > self._most:
            self._most, self._rich, self._rich_places = len(points), [], self._rich_places[:0]
        if len(points) == self._most > 0 and not outcome.message and not any("family" in p.measures for p in points):
            self._rich = [*self._rich[-_REMEMBERED:], points]
            self._rich_places = np.vstack([self._rich_places[-_REMEMBERED:], self._places[number]])

    def __getitem__(self, number: int) -> bytes:
        if not self._rich:
            return self._calls[number]
        known = self._rich[np.abs(self._rich_places - self._places[number]).sum(axis=1).argmin()]
        self._expected[number] = len(known)
        hints = {"known": known, "seed": number}
        return cloudpickle.dumps(DeferredCall(_briefly, self._calls[number], hints))

    def __iter__(self) -> Iterator[int]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)


def _briefly(pickled: bytes, known: Sequence[PointRecord], seed: int) -> Any:
    """The result of a call of `steady_states`: without its search, if it has as many states as are `known`."""
    from contfish.steady.neighbours import states_near
    from contfish.steady.problem import ModelProblem

    call: DeferredCall = pickle.loads(pickled)
    model = variant(call.subject, **{name: call.options[name] for name in _VARIANTS if name in call.options})
    tolerance = sources.tolerance_for(sources.checked(model, "steady_states"), call.options.get("tolerance"))
    problem = sources.steady_problem(model, tolerance=tolerance)
    points = states_near(problem, known, _ATTEMPTS, seed) if isinstance(problem, ModelProblem) else ()

    def has_target(states: Sequence[PointRecord]) -> bool:
        """Without one, the whole search says what stands in the way."""
        return any(state.measures.get("defect", 0) <= 0 for state in states)

    if len(points) != len(known) or not has_target(points) or any("family" in point.measures for point in points):
        return call.run()
    with recording(None, None) as recorder:
        origin = sources.origin_of(model, tolerance=tolerance)
        return States(recorder.put(BranchRecord("states", origin, points=points)), model)
