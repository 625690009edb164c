"""The search for the best path among the canonical paths to all targets.

A canonical path is only a candidate, and one start may have several to one target. Each policy of the rival seeds one,
and so does the straight line of starts from each target's own state. These are two independent searches. If they leave
a doubt, or there is no rival, detours go by way of each other target, and of a larger and a smaller start.

The search runs in stages. Within one, no target's work depends on another's, and each has its own budget. So the
targets can share the cores, with the same results on any number of them.
"""

import threading
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from operator import call

import numpy as np

from contfish import threads
from contfish.control.best.one_target import TargetSearch
from contfish.control.best.task import TargetTask
from contfish.control.direct.search import Optimum
from contfish.control.infinite.homotopy import BRIEF, THOROUGH, Shortfall
from contfish.control.infinite.routes import MOST_WAYPOINTS
from contfish.control.paths.work import Budget, within
from contfish.control.rival.search import Rival
from contfish.errors import ComputationError
from contfish.records import PathRecord, PointRecord
from contfish.records.checks import optimality
from contfish.records.path import rank

WORK = 600_000
"""The budget for each stage of the search for paths to one target, in a game or beside the rival of an ODE."""

Job = Callable[[], object]


class BestPathSearch:
    """The targets of one model, as competing ends for one start."""

    def __init__(self, tasks: Sequence[TargetTask], rival: Rival | None) -> None:
        refining, specs = threading.Lock(), [task.space.spec for task in tasks]
        self._searches, self._rival = [TargetSearch(task, refining) for task in tasks], rival
        self._on_domain = any(spec.domain for spec in specs)
        self._work = WORK if any(spec.is_game for spec in specs) or (rival and not self._on_domain) else np.inf
        self._threaded = all(map(_suits_threads, tasks))
        self._ways_out: dict[TargetSearch, TargetSearch] = {}
        """For each beaten target, one that it pays to leave it for."""
        self._cut_short: set[TargetSearch] = set()

    def beaten(self) -> list[bool]:
        """Find out for each target whether a path from it to another is better than staying.

        By Bellman's principle, no optimal path ends at such a target.
        """
        self._run([partial(self._seek_way_out, search) for search in self._searches])
        return [search in self._ways_out for search in self._searches]

    def paths(self, targets: Sequence[PointRecord]) -> list[PathRecord]:
        """Search, and return the distinct paths, and a reason for each target without one. They show the `targets`."""
        doubtful = self._beside(self._rival) if self._rival else self._searches
        self._run(self._stage(TargetSearch.straight, doubtful))
        if not self._is_proven:
            self._run(self._stage(lambda search: search.roundabout(self._others(search)), doubtful))
        return self.found(targets) + [
            # With a rival, a target that could not be examined leaves no gap in the comparison.
            replace(search.failure, target=target, warnings=() if self._rival else search.failure.warnings)
            for search, target in zip(self._searches, targets, strict=True)
            if not search.paths
        ]

    def found(self, targets: Sequence[PointRecord]) -> list[PathRecord]:
        """The paths so far. One to a continuum keeps the member at which it ends, under the continuum's label."""
        return [
            replace(path, target=replace(path.target, label=target.label) if path.target and target.family else target)
            for search, target in zip(self._searches, targets, strict=True)
            for path in search.paths
        ]

    @property
    def unexamined(self) -> list[bool]:
        """Whether a budget cut the search short, for each target."""
        return [search in self._cut_short for search in self._searches]

    def _beside(self, rival: Rival) -> list[TargetSearch]:
        """Run the stages that go with a rival. Return the targets that they leave in doubt."""
        self._run(self._stage(partial(TargetSearch.seeded, rival=rival, optima=rival.first())))
        lines = self._stage(partial(TargetSearch.straight, patience=BRIEF if self._on_domain else THOROUGH))
        # Once a path has failed Arrow's condition, the rest of the rival's search is sure to be needed.
        self._run([rival.all, *lines] if any(s.paths for s in self._searches) and not self._is_proven else lines)
        if not self._is_proven:
            self._run(self._stage(partial(TargetSearch.seeded, rival=rival, optima=rival.all())))
        if self._is_proven or not self._on_domain:
            return []
        passed = {search: self._passed_on_the_way_to(search) for search in self._searches}
        self._run(self._stage(lambda search: search.by_way_of(passed[search])))
        return self._doubtful(rival)

    def _run(self, jobs: Sequence[Job]) -> None:
        threads.each(call, jobs) if self._threaded else [job() for job in jobs]

    def _stage(self, route: Callable[[TargetSearch], None], among: Iterable[TargetSearch] | None = None) -> list[Job]:
        """The jobs that try a route to each target. Once the best path is known, one path to each is enough."""
        searches = self._searches if among is None else among
        return [partial(self._try, route, search) for search in searches if not (search.paths and self._is_proven)]

    def _try(self, route: Callable[[TargetSearch], None], search: TargetSearch) -> None:
        try:
            with within(budget := Budget(self._work)):
                route(search)
        except ComputationError as error:  # one target's failure must not lose the paths to the others
            search.failure = replace(search.task.unreached(str(error)), warnings=(str(error),))
        if budget.spent:
            self._cut_short.add(search)
            search.failure = search.task.unreached(Shortfall(search.furthest, "the search reached its limit of work"))

    def _seek_way_out(self, source: TargetSearch) -> None:
        """Look for a target that it pays to leave this one for. Leaps are tried to all before any homotopy."""
        state = source.task.point
        searches = [search for search in self._searches if state in self._others(search)]
        with within(Budget(self._work)):
            for patience, search in product((None, BRIEF if self._rival else THOROUGH), searches):
                if (path := search.from_state(state, patience)) and search.beats(path, state):
                    self._ways_out[source] = search
                    return

    @property
    def _is_proven(self) -> bool:
        return any(search.is_proven for search in self._searches)

    def _others(self, search: TargetSearch) -> list[PointRecord]:
        return [other.task.point for other in self._searches if other is not search][:MOST_WAYPOINTS]

    def _passed_on_the_way_to(self, search: TargetSearch) -> list[PointRecord]:
        """The beaten targets that show a path to this one to be missing.

        To go to such a target and then on to this one is better than any path that has been found to either.
        """
        beaten = [other for other in self._searches if self._ways_out.get(other) is search and other.paths]
        return [other.task.point for other in beaten if min(other.paths + search.paths, key=rank) in other.paths]

    def _doubtful(self, rival: Rival) -> list[TargetSearch]:
        """The targets to which brief searches may have missed the best path.

        One without a path is in doubt if it might yet be the best. The unbeaten ones are too, unless the best path is
        the rival's best policy. If the rival fell short of it, those are spared whose own best path it has found.
        """

        def is_confirmed(path: PathRecord | None, optima: Sequence[Optimum]) -> bool:
            return bool(path and optimality(path) == "local" and any(rival.matches(o, path.value) for o in optima))

        unbeaten = [search for search in self._searches if search not in self._ways_out]
        best = min((path for search in self._searches for path in search.paths), key=rank, default=None)
        if not (best and any(best in search.paths for search in unbeaten)):
            return self._searches
        doubtful = [search for search in self._searches if not search.paths and search.hope >= rival.gain(best)]
        if not is_confirmed(best, rival.optima[:1]):
            behind = rival.optima if all(each.gain < rival.gain(best) for each in rival.optima) else []
            doubtful += [search for search in unbeaten if not is_confirmed(search.best, behind)]
        return [search for search in self._searches if search in doubtful]


def _suits_threads(task: TargetTask) -> bool:
    """Whether the paths to a target may be sought beside others: on an interval, to an isolated steady state.

    An ODE's search is all Python, and gains nothing. On a region, or to a cycle, each search takes much memory.
    A continuum and the fields without a mass remember their last solutions, so the order of the work would show.
    """
    return task.space.spec.dimension == 1 and not (task.space.condensed or task.point.family or task.point.is_cycle)
