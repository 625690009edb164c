"""From journals to the results that the HDF5 file still lacks."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from contfish.errors import InputError
from contfish.records import BranchRecord, End, PointRecord
from contfish.store.archive import SIGNS_OF_DAMAGE, Archive
from contfish.store.entries import Decoder
from contfish.store.format import Result
from contfish.store.journal import JournalEntry, journal_path, read_frames
from contfish.store.labels import next_label
from contfish.store.soundness import check_result

Run = dict[str, Result]
"""A run's results, by the labels that it claimed for them."""


@dataclass(frozen=True)
class Pending:
    """A labelled result that is in a journal alone."""

    run: str
    claimed: str
    result: Result


def replay(frames: Iterable[JournalEntry]) -> Run:
    """Return the results that `frames` tell of. A branch that was not finished is interrupted."""
    begun: dict[str, BranchRecord] = {}
    added: dict[str, dict[int, PointRecord]] = defaultdict(dict)
    results: Run = {}
    provisional: Run = {}
    shared: dict[str, np.ndarray] = {}
    for frame in frames:
        decoder = Decoder(bytes(frame.data), shared)
        match frame.content:
            case {"begin": header} if isinstance(branch := decoder.result(header, {}), BranchRecord):
                begun[frame.label] = branch
            case {"add": point, "position": int(position)}:
                added[frame.label][position] = decoder.point(point)
                results |= provisional
                provisional.clear()
            case {"finish": result, "provisional": True}:
                provisional[frame.label] = decoder.result(result, {})
            case {"finish": result}:
                results[frame.label] = decoder.result(result, added[frame.label])
            case _:
                raise ValueError(f"an entry about {frame.label} has no known form")
    for label, branch in begun.items():
        if label not in results and added[label]:
            points = tuple(added[label][position] for position in sorted(added[label]))
            results[label] = replace(branch, points=points, ends=(End.INTERRUPTED, End.INTERRUPTED))
    return results


def read_run(file: Path, run: str) -> Run:
    path = journal_path(file, run)
    try:
        return {label: check_result(result) for label, result in replay(read_frames(path)).items()}
    except (InputError, OSError):
        raise
    except SIGNS_OF_DAMAGE as error:
        raise InputError(f"{path}: the journal is damaged ({error}). Move it away to go on.") from error


def pending(archive: Archive, runs: Mapping[str, Run], reserved: Iterable[str] = ()) -> list[Pending]:
    """Label the results of those runs that are not merged yet.

    Each gets the label that it claimed. Only if another file was put in the archive's place can that be
    taken; it then gets a new one, which is none of those `reserved`.
    """
    found = []
    taken = set(archive.labels)
    claims = {*reserved, *(label for results in runs.values() for label in results)}
    for run, results in runs.items():
        if not taken.isdisjoint(results) and run in archive.runs:
            continue
        for claimed, result in results.items():
            label = next_label(result.prefix, taken | claims) if claimed in taken else claimed
            taken.add(label)
            found.append(Pending(run, claimed, result.labelled(label)))
    return found
