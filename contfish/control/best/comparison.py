"""The best path of a model without constraints: its canonical paths, set against the policies of the rival."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from operator import call
from typing import Any, cast

from contfish import threads
from contfish.control.best.cycles import saddle_cycles
from contfish.control.best.search import BestPathSearch
from contfish.control.best.task import TargetTask
from contfish.control.best.verdict import decided
from contfish.control.finite.best import descended, searched
from contfish.control.paths.task import Task
from contfish.control.rival.search import Rival
from contfish.control.rival.seeding import distance_of_end
from contfish.control.targets.choice import unfit
from contfish.errors import ComputationError
from contfish.progress import Listener
from contfish.records import PathKind, PathRecord, PointRecord
from contfish.records.checks import optimality
from contfish.records.path import rank
from contfish.singular.rewriting import linear_controls
from contfish.steady.multistart.search import Found


@dataclass(frozen=True)
class Caller:
    """What the search for a best path needs of the verb that runs it."""

    say: Listener
    steady_states: Callable[[bool], Found]
    """Searches for them. With True, it seeks only those on which no constraint binds."""
    store: Callable[[Sequence[PointRecord]], Sequence[PointRecord]]
    """Stores steady states, and returns them with their labels."""
    found: list[PathRecord] = field(default_factory=list)
    """The canonical paths so far, for the verb to store if the search is interrupted or fails."""

    def saddles(self) -> tuple[list[PointRecord], Found]:
        """The saddle points, and all that a whole search finds. All steady states are stored."""
        found = self.steady_states(False)
        return [state for state in self.store(found.points) if not unfit(state)], found


def best_paths(task: Task, rival: Rival | None, caller: Caller, method: str | None = None) -> list[PathRecord]:
    """The paths that were compared, best first. A `method` is one for a finite horizon."""
    if task.header.kind == PathKind.OPTIMAL:
        records, doubts = _to_horizon(task, rival, caller, method), list[str]()
    else:
        records, doubts = _without_horizon(task, rival, caller)
    if optimality(records[0]) != "global":
        records[0] = replace(records[0], warnings=(*records[0].warnings, *doubts, *(rival.doubts if rival else ())))
    return records


def _to_horizon(task: Task, rival: Rival | None, caller: Caller, method: str | None) -> list[PathRecord]:
    """The paths over a finite horizon. If the final states are out of reach, there is one that says so."""
    failure = ComputationError(f"{task.space.spec.source}: no path to the horizon was found.")
    try:
        caller.found.extend([descended(task, caller.say)] if method else searched(task, rival, caller.say))
    except ComputationError as error:
        if method:
            raise
        failure = error
    if records := decided(rival, caller.found) if rival else [*caller.found]:
        return records
    raise failure


def _without_horizon(task: Task, rival: Rival | None, caller: Caller) -> tuple[list[PathRecord], list[str]]:
    """The paths over an infinite horizon, and warnings about what was left unexamined."""
    discounted = task.space.at({}).discount > 0
    try:
        paths, lack, doubts = _to_targets(task, rival if discounted else None, caller)
    except ComputationError as error:
        if not (rival and rival.first()):
            raise
        paths, lack, doubts = caller.found, str(error), [f"the search for paths to targets failed: {error}"]
    records = sorted(paths, key=rank)
    if rival and (discounted or all(path.has_value for path in records if path.reached)):
        records = decided(rival, records)
    reason = f"there is no target for a path: {lack}. Try a horizon in the objective"
    return records or [replace(task.header, reason=reason)], doubts


def _to_targets(task: Task, rival: Rival | None, caller: Caller) -> tuple[list[PathRecord], str, list[str]]:
    """The canonical paths to all targets, what to say if there are none, and what was left unexamined.

    The steady states are stored too, and marked if beaten.
    """
    spec = task.written
    if spec.depends_on_time and not spec.period:
        return [], "the model has a trend in t", []
    if rival and spec.period and linear_controls(spec):
        return [], "cycles are no targets with a linear control", []
    found = Found((), True) if spec.period else _steady_states(rival, caller)
    states = found.points
    cycles, doubts = saddle_cycles(task, states, caller.say)
    targets = _worth_seeking([state for state in states if not unfit(state)], rival) + cycles
    search = BestPathSearch([TargetTask.of(task, target, caller.say, check=True) for target in targets], rival)
    shown = {each: each.with_measures(beaten=int(mark)) for each, mark in zip(targets, search.beaten(), strict=True)}
    if not spec.period:
        shown |= zip(states, caller.store([shown.get(state, state) for state in states]), strict=True)
    targets = [shown[target] for target in targets]
    try:
        paths = search.paths(targets)
    finally:
        caller.found.extend(search.found(targets))
    if labels := ", ".join(target.label for target in compress(targets, search.unexamined)):
        doubts.append(f"the search reached its limit of work before it had examined all paths to {labels}.")
    lack = f"none of its {len(states)} steady states is a saddle point" if states else "no steady state was found"
    lack = "; ".join([lack, *(obstacle.rstrip(".") for obstacle in found.obstacles)])
    return paths, "no cycle with defect 0 was found" if spec.period else lack, doubts


def _steady_states(rival: Rival | None, caller: Caller) -> Found:
    """The steady states on which no constraint binds. On a domain, the rival finds its first policies meanwhile."""
    if not (rival and rival.task.space.spec.domain):
        return caller.steady_states(True)
    jobs: list[Callable[[], Any]] = [lambda: caller.steady_states(True), rival.first]
    return cast(Found, threads.each(call, jobs)[0])


def _worth_seeking(saddles: Sequence[PointRecord], rival: Rival | None) -> list[PointRecord]:
    """The saddle points, but of a continuum only those members near which a policy of the rival ends."""
    members = [state for state in saddles if state.family]
    if len(members) < 2 or not (rival and rival.all()):
        return list(saddles)
    nearest = [min(members, key=lambda state: distance_of_end(each.candidate, state)) for each in rival.all()]
    return [state for state in saddles if state in nearest or not state.family]
