"""Where results go while a verb runs: to a file, to a progress report and to warnings."""

import math
import os
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import TYPE_CHECKING, cast

from contfish.api.inputs import arguments
from contfish.continuation.branches.tracing import Observer, Traced, unexplained
from contfish.errors import ResultWarning
from contfish.progress import Listener, ProgressStep, listening
from contfish.records import BranchKind, BranchRecord, End, PointRecord, Record
from contfish.records.discounting import AnyRecord, restated, restated_point
from contfish.threads import serial_blas

if TYPE_CHECKING:
    from contfish.store import Writer

File = str | os.PathLike[str] | None
Progress = Listener | bool | None
"""True for a progress bar, or a function that is told what is going on."""

_KEPT: ContextVar[list[Record] | None] = ContextVar("kept", default=None)


class Recorder:
    """Labels each result of a verb, stores it if there is a file, and gives its warnings."""

    def __init__(self, writer: "Writer | None", progress: Listener | None) -> None:
        self._writer, self._progress = writer, progress
        self._counts: Counter[str] = Counter()
        self._held: tuple[int, BranchRecord] | None = None
        self.warnings: list[str] = []

    def say(self, text: str) -> None:
        if self._progress:
            self._progress(text)

    def branch(self, header: BranchRecord, trace: Callable[[Observer], Traced], hold: bool = False) -> BranchRecord:
        """Store each point of a branch as `trace` finds it, and then the whole.

        With `hold`, the whole is stored only when another branch is, or by `release`.
        """
        writer, seen = self._writer, 0
        key, covered = writer.begin(header) if writer else None, _Coverage(header)

        def observe(position: int, point: PointRecord) -> None:
            nonlocal seen
            seen, point = seen + 1, restated_point(point)
            if seen == 1 and (stop := arguments.condition(header.origin.settings.get("stop"))):
                stop(point)  # a name that it lacks is refused before anything is stored
            if seen == 1 and (stride := arguments.stride(header.origin.settings.get("max_step"))):
                stride(point, point)
            if writer and key is not None:
                writer.add(key, position, point)
            where = ", ".join(f"{name} = {point.parameters[name]:.6g}" for name in header.varied)
            self.say(
                ProgressStep(f"branch {self._counts[header.prefix] + 1}, point {seen}: {where}", covered.after(point))
            )

        traced = trace(observe)
        notes = (*header.warnings, *_reservations(header, traced))
        record = restated(replace(header, points=traced.points, ends=traced.ends, warnings=notes))
        if writer and key is not None:
            self.release()
            self._held = key, record
            if not hold:
                self.release()
        return self._labelled(record, writer.labels[key] if writer and key is not None else None)

    def release(self, notes: Sequence[str] = ()) -> None:
        """Store the branch that is held, with further warnings about the run as a whole."""
        self.warnings += notes
        if self._writer and self._held:
            (key, record), self._held = self._held, None
            self._writer.finish(key, replace(record, warnings=(*record.warnings, *notes)))

    def put(self, record: AnyRecord) -> AnyRecord:
        """Store a result that is complete."""
        record = restated(record)
        return self._labelled(record, self._writer.labels[self._writer.put(record)] if self._writer else None)

    def _labelled(self, record: AnyRecord, label: str | None) -> AnyRecord:
        self._counts[record.prefix] += 1
        label = label or f"{record.prefix}{self._counts[record.prefix]}"
        self.warnings += [f"{label}: {warning}" for warning in record.warnings]
        record = cast(AnyRecord, record.labelled(label))
        if (kept := _KEPT.get()) is not None:
            kept.append(record)
        return record


class _Coverage:
    """The fraction of its first parameter's range that a branch has spanned so far."""

    def __init__(self, header: BranchRecord) -> None:
        self._name, self._least, self._greatest = header.varied[0], math.inf, -math.inf
        low, high = header.origin.settings["ranges"][self._name]
        self._width = high - low

    def after(self, point: PointRecord) -> float:
        value = point.parameters[self._name]
        self._least, self._greatest = min(self._least, value), max(self._greatest, value)
        return (self._greatest - self._least) / self._width


@contextmanager
def keeping() -> Iterator[list[Record]]:
    """Gather all that the verbs within the block would store in a file, which is more than they return."""
    kept: list[Record] = []
    token = _KEPT.set(kept)
    try:
        yield kept
    finally:
        _KEPT.reset(token)


@contextmanager
def recording(file: File, progress: Progress) -> Iterator[Recorder]:
    """The file is checked before any work is done, and keeps what was computed however the verb ends."""
    with ExitStack() as stack:
        writer = None
        if file is not None:
            from contfish.store import Writer

            writer = stack.enter_context(Writer(file))
        # The matrices are small, and threads that wait for each other cost more than they save.
        stack.enter_context(serial_blas())
        recorder = Recorder(writer, stack.enter_context(listening(progress)))
        stack.callback(recorder.release)
        yield recorder
    for warning in recorder.warnings:
        warnings.warn(warning, ResultWarning, stacklevel=4)


def missed_tolerance(points: Sequence[PointRecord], tolerance: float) -> tuple[str, ...]:
    errors = [point.error for point in points if not point.error <= tolerance]
    if not errors:
        return ()
    return (
        f"{len(errors)} of {len(points)} points miss the tolerance {tolerance:g}, with estimated errors up to "
        f"{max(errors):.1e}; the discretization is fixed by the model, or as fine as is allowed.",
    )


def _reservations(header: BranchRecord, traced: Traced) -> Iterator[str]:
    name = header.varied[0]
    yield from missed_tolerance(traced.points, header.origin.settings["tolerance"])
    if header.kind != BranchKind.CURVE:
        yield from unexplained(traced.points, name)
    for end, failure, point in zip(traced.ends, traced.failures, (traced.points[0], traced.points[-1]), strict=True):
        if end is End.STALLED:
            cause = f"no step converged, however short: {failure}" if failure else end.explanation
            yield f"it ends at {name} = {point.parameters[name]:.8g} because {cause}."
