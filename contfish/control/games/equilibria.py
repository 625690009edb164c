"""The search for a game's open-loop Nash equilibria, each of which is checked by the players' best responses."""

from collections.abc import Sequence
from dataclasses import replace

from contfish.canonical.agents import agents, peers
from contfish.control.best.comparison import Caller
from contfish.control.best.one_target import first_path
from contfish.control.best.search import BestPathSearch
from contfish.control.best.task import TargetTask
from contfish.control.games.horizons import limit_path, to_horizon
from contfish.control.games.verdict import is_refuted, ranked, with_responses
from contfish.control.paths.task import Task
from contfish.control.paths.work import Budget, within
from contfish.errors import ComputationError, cause_of
from contfish.progress import Listener
from contfish.records import PathKind, PathRecord, PointRecord
from contfish.space.outputs.accounts import discounts

_WORK = 2_000_000  # for all the long horizons together


def equilibria(task: Task, caller: Caller) -> list[PathRecord]:
    """The paths that meet every player's conditions, each checked by best responses. The answer comes first."""
    if task.header.kind == PathKind.OPTIMAL:
        return ranked(_finite(task, caller.say), task)
    return ranked(_infinite(task, *targets_of(task, caller), caller.say), task)


def _finite(task: Task, say: Listener) -> list[PathRecord]:
    """The paths over a finite horizon, or else one that says why there is none."""
    try:
        paths = [outcome.record for outcome in to_horizon(task, say)]
    except ComputationError as error:
        paths = [replace(task.header, reason=cause_of(error, task.space.spec.source))]
    return [with_responses(path, task.space, task.initial, say) for path in paths]


def _infinite(task: Task, saddles: Sequence[PointRecord], lack: str, say: Listener) -> list[PathRecord]:
    """The paths to the saddle points and, if none is an equilibrium, the limit of ever longer horizons.

    `lack` is what to say if there is no saddle point.
    """

    def checked(path: PathRecord, task: Task) -> PathRecord:
        return with_responses(path, task.space, task.initial, say)

    to_saddles = [TargetTask.of(task, state, say, check=True) for state in saddles]
    if not saddles:
        paths = [replace(task.header, reason=lack)]
    elif task.space.spec.domain and len(to_saddles) == 1:  # roundabout routes are dear there
        paths = [first_path(to_saddles[0], say)]
    else:
        paths = BestPathSearch(to_saddles, None).paths(saddles)
    paths = [checked(path, task) for path in paths]
    if any(path.reached and not is_refuted(path) for path in paths):
        return paths
    limit: PathRecord | str = "the search over long horizons reached its limit of work"
    with within(Budget(_WORK)):
        limit = limit_path(task, say, checked)
    if isinstance(limit, str):
        return [path if path.reached else replace(path, reason=f"{path.reason}; {limit}") for path in paths]
    return [limit, *(path for path in paths if path.target)]


def targets_of(task: Task, caller: Caller) -> tuple[list[PointRecord], str]:
    """The saddle points of a game, and what to say if there are none. All steady states are stored."""
    if (spec := task.space.spec).depends_on_time:
        return [], "the game depends on t, so it has no steady state"
    (saddles, found), rates = caller.saddles(), discounts(task.space.at({}))
    pairs = [(str(peer.name), str(agent.name)) for agent in agents(spec) for peer in peers(spec, agent)]
    if unlike := [pair for pair in pairs if rates[pair[0]] != rates[pair[1]]]:
        lack = (
            f"{' and '.join(unlike[0])} care only for what they take, and their discounts differ, so they would hold "
            "the stock at different levels and no steady state suits both"
        )
    elif found.points:
        defects = ", ".join(f"{point.defect}" for point in found.points)
        lack = f"no steady state is a saddle point, for their defects are {defects}"
    else:
        lack = "no steady state was found"
    return saddles, "; ".join([lack, *(obstacle.rstrip(".") for obstacle in found.obstacles)])
