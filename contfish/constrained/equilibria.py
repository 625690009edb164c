"""The equilibria of a game with constraints: those of its penalized game, as the penalties grow."""

from dataclasses import replace

import numpy as np

from contfish.constrained.paths import BROKEN, PenaltyMethod
from contfish.control.best.comparison import Caller
from contfish.control.games.equilibria import targets_of
from contfish.control.games.verdict import ranked, with_responses
from contfish.control.paths.remeshing import Lost
from contfish.control.paths.task import Task
from contfish.progress import Listener
from contfish.records import PathKind, PathRecord, PointRecord


def constrained_equilibria(task: Task, caller: Caller) -> list[PathRecord]:
    """The paths that meet every player's conditions, each checked by best responses. The answer comes first."""
    if task.header.kind == PathKind.OPTIMAL:
        return ranked([_penalized(task, None, caller.say)], task)
    saddles, lack = targets_of(task, caller)
    paths = [_penalized(task, target, caller.say) for target in saddles]
    return ranked(
        paths or [replace(task.header, reason=f"{lack}. With [constraints], a game then needs a horizon")], task
    )


def _penalized(task: Task, target: PointRecord | None, say: Listener) -> PathRecord:
    """The path to a target, or with None to the horizon."""
    say("seeking an equilibrium under penalties")
    unsolved = replace(task.header, target=target, reason="no path that keeps to the constraints could be solved")
    try:
        with np.errstate(all="ignore"):
            path = (game := PenaltyMethod(task, None, target, say)).path()
    except Lost as loss:
        return replace(unsolved, reason=f"{unsolved.reason}: {loss}")
    if path.reached and not path.error < BROKEN:
        return replace(unsolved, reason=f"{unsolved.reason}: under penalties, its error stays at {path.error:.1g}")
    return with_responses(path, game.task.space, task.initial, say, task.space.spec)
