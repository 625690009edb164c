"""Which of the paths that meet every player's first-order conditions are equilibria."""

from collections.abc import Sequence
from dataclasses import replace

from contfish.control.games.response import gains
from contfish.control.paths.task import Task
from contfish.model.specification import Specification
from contfish.progress import Listener
from contfish.records import PathRecord
from contfish.records.checks import checks
from contfish.space.discretization import Discretization
from contfish.space.initial import Initial

_GAIN = "response."
"""Starts the name of the measure that holds what a player's best response gains."""


def with_responses(
    path: PathRecord,
    space: Discretization,
    initial: Initial,
    say: Listener,
    game: Specification | None = None,
) -> PathRecord:
    """The path with the check `response`, which it has only if every player was checked or one of them gains.

    `game` is the model with its constraints, if the path was solved in a `space` that has penalties for them.
    """
    if not path.reached:
        return path
    found = gains(path, space, game or space.spec, initial, say)
    known = {name: gain for name, gain in found.items() if gain is not None}
    measures = {**path.measures, **{_GAIN + name: gain for name, gain in known.items()}}
    checked = replace(path, measures=measures | ({"check.response": max(known.values())} if known else {}))
    if len(known) == len(found) or is_refuted(checked):
        return checked
    unchecked = " and ".join(name for name in found if name not in known)
    note = f"the direct search found no best response for {unchecked}, so the equilibrium is not confirmed."
    return replace(path, measures=measures, warnings=(*path.warnings, note))


def is_refuted(path: PathRecord) -> bool:
    return "response" in (found := checks(path)) and not found["response"].passed


def ranked(paths: Sequence[PathRecord], task: Task) -> list[PathRecord]:
    """The equilibrium with the best total first or, if there is none, a path that gives the cause."""
    reached = sorted((path for path in paths if path.reached), key=lambda path: -task.written.sign * path.value)
    others = sorted((path for path in paths if not path.reached), key=lambda path: -path.share)
    refuted = [path for path in reached if is_refuted(path)]
    kept = sorted((path for path in reached if not is_refuted(path)), key=lambda path: "response" not in checks(path))
    if len(kept) > 1:
        note = (
            f"there are {len(kept)} equilibria from this start. This one has the best total; the others are among its "
            "candidates."
        )
        kept[0] = replace(kept[0], warnings=(*kept[0].warnings, note))
    if kept:
        return [*kept, *refuted, *others]
    if refuted:
        return [replace(task.header, reason=f"no equilibrium was found: {_refutation(refuted[0])}"), *refuted, *others]
    return [replace(others[0], reason=f"no equilibrium was found: {others[0].reason}"), *others[1:]]


def _refutation(path: PathRecord) -> str:
    found = {name.removeprefix(_GAIN): gain for name, gain in path.measures.items() if name.startswith(_GAIN)}
    player = max(found, key=found.__getitem__)
    return (
        f"on the best path that meets every player's first-order conditions, {player} would gain {found[player]:.2g}, "
        "relative, by another policy"
    )
