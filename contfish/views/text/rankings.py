"""Paths that were compared from one start, and which of them is the answer."""

import json
import math
from collections.abc import Iterable, Sequence

from contfish.records import BranchKind, PathRecord, Record
from contfish.records.checks import checks
from contfish.records.path import rank
from contfish.views import origins, quantities


def compared_paths(records: Iterable[Record]) -> list[list[PathRecord]]:
    """The canonical or optimal paths of each run, best first.

    Left out are those of a Skiba point, which do not begin at their run's start, and equilibria of games.
    """
    records = list(records)
    tied = of_skiba_points(records)
    runs: dict[str, list[PathRecord]] = {}
    for record in records:
        if not (isinstance(record, PathRecord) and record.is_optimized):
            continue
        if record.label not in tied and not quantities.is_game(origin := record.origin):
            run = (
                origin.created,
                origin.settings.get("start"),
                dict(record.parameters),
                origin.model and origin.model.name,
            )
            runs.setdefault(json.dumps(run, sort_keys=True), []).append(record)
    return [sorted(rivals, key=rank) for rivals in runs.values()]


def of_skiba_points(records: Iterable[Record]) -> set[str]:
    """The labels of the paths that start at one."""
    changes = (record for record in records if record.kind == BranchKind.SKIBA)
    return {label for record in changes for pair in record.origin.settings.get("paths", ()) for label in pair}


def verdict(rivals: Sequence[PathRecord]) -> str:
    """A sentence that names the best of these paths, its value, and its lead. Empty if none was reached.

    A lone path may have been asked for by its target or its label, so it is the best only if it withstood a rival.
    """
    best, *others = rivals
    if not best.reached:
        return ""
    start = best.origin.settings.get("start")
    source = f" from {origins.assignments(start) if isinstance(start, dict) else start}" if start else ""
    target = f", to {best.target.label}" if best.target and best.target.label else ""
    noun = "cost" if quantities.minimizes(best.origin) else "value"
    worth = f", with the {noun} {best.value:.8g}" if math.isfinite(best.value) else ""
    is_best = bool(others) or any(check.passed for name, check in checks(best).items() if name == "rival")
    sentence = f"The {'best path found' if is_best else 'path'}{source} is {best.label}{target}{worth}."
    if not others or not others[0].reached or not worth:
        return sentence
    second = others[0]
    lead = abs(best.value - second.value)
    if lead <= sum(abs(each.value) * each.error for each in (best, second)):
        return f"{sentence} Within their errors, {second.label} is as good."
    return f"{sentence} The next best, {second.label}, is worse by {lead:.3g}."
