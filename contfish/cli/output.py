"""Where a command's results go: to standard output, a result file and a picture."""

import io
import json
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any, Self

from contfish.api.problems.census import census
from contfish.api.sweeps.calls import DeferredCall
from contfish.cli import streams
from contfish.errors import ComputationError, InputError, ResultWarning
from contfish.escapes import without_commands
from contfish.records import BranchKind

_OTHER_FORMATS = (".png", ".pdf", ".svg", ".jpg", ".csv", ".json", ".toml", ".txt")
_WIDTH_OF_A_PIPE = 160


def print_document(document: Any) -> None:
    streams.write(json.dumps(document, indent=2, allow_nan=False))


def print_blocks(blocks: Iterable[Any]) -> None:
    """Print text and tables, with an empty line between them. Only a terminal wraps sentences."""
    from rich.console import Console

    terminal = streams.is_terminal(sys.stdout)
    text, width = io.StringIO(), None if terminal else _WIDTH_OF_A_PIPE
    console = Console(file=text, force_terminal=terminal, width=width, markup=False, emoji=False, highlight=False)
    for index, block in enumerate(blocks):
        console.line(1 if index else 0)
        console.print(_AsText(block), soft_wrap=not terminal, crop=False)
    streams.write(text.getvalue(), end="", styled=True)


@dataclass(frozen=True)
class _AsText:
    """A block whose styles reach the terminal, and no escape that is in its text."""

    block: Any

    def __rich_console__(self, console: Any, options: Any) -> Iterator[Any]:
        for segment in console.render(self.block, options):
            yield segment._replace(text=without_commands(segment.text))


def figures() -> ModuleType:
    """The module that draws, set to need no screen."""
    import matplotlib

    matplotlib.use("agg")
    from contfish.views.plots import figures

    return figures


@contextmanager
def reporting_warnings() -> Iterator[None]:
    """Tell each warning once, after the block, so that a failure has only its own message."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ResultWarning)
        warnings.simplefilter("ignore", DeprecationWarning)  # what libraries tell each other is nothing to the user
        yield
    for text in dict.fromkeys(" ".join(str(warning.message).split()) for warning in caught):
        streams.tell(f"Warning: {text}")


@dataclass(frozen=True)
class Supplement:
    """More about the point or path with this label: entries of its document, and a block of text."""

    label: str
    entries: Mapping[str, Any]
    block: Any = None


@dataclass(frozen=True)
class Output:
    """The destinations of one command's results."""

    file: str | None
    plot: str | None
    as_json: bool
    before: Sequence[str]
    """The labels that the file held before the command."""
    supplements: Sequence[Supplement] = ()

    def supplemented(self, more: Iterable[Supplement]) -> Self:
        return replace(self, supplements=(*more, *self.supplements))

    @property
    def added(self) -> list[str]:
        return [label for label in _labels(self.file) if label not in self.before]

    def compute(self, call: DeferredCall) -> Any:
        """Call a verb, with the file and a report of its progress."""
        with streams.progress_line() as progress:
            return call.run(file=self.file, progress=progress)

    def present(self, records: Sequence[Any], document: Any, tables: Callable[[list[Any]], Iterable[Any]]) -> None:
        """Print the document or the tables, and then draw, so that a failure in drawing loses nothing."""
        if self.as_json:
            print_document(_with_supplements(document, self.supplements))
        else:
            # Warnings have their own stream.
            blocks = list(tables([replace(record, warnings=()) for record in records]))
            blocks += [each.block for each in self.supplements if each.block is not None]
            if added := _without_cases(self.added):
                blocks.append(f"Stored in {self.file} as {', '.join(added)}.")
            print_blocks(blocks)
        if self.plot is not None:
            figures().draw(records, self.plot, census=census)


@contextmanager
def output_to(file: str | None, plot: str | None, as_json: bool) -> Iterator[Output]:
    """Check the destinations before any work is done. If the work is cut short, note what the file has kept."""
    if file is not None and file.lower().endswith(_OTHER_FORMATS):
        raise InputError(f"-o {file}: results are stored in HDF5. Name a file in .h5, or use --plot or --json.")
    if plot is not None:
        figures().check_destination(plot)
        if file is not None and os.path.realpath(file) == os.path.realpath(plot):
            raise InputError(f"{file}: -o and --plot need a file each.")
    output = Output(file, plot, as_json, _labels(file))
    try:
        yield output
    except (Exception, KeyboardInterrupt) as error:
        if file is not None:
            with suppress(InputError):
                _note_kept(error, file, output.added)
        raise


def _with_supplements(document: Any, supplements: Sequence[Supplement]) -> Any:
    from contfish.views.export.formats import strict

    if isinstance(document, list) and supplements:
        return [_with_supplements(entry, supplements) for entry in document]
    if not isinstance(document, dict) or not supplements:
        return document
    own = [strict(each.entries) for each in supplements if each.label == document.get("label")]
    entries = {key: _with_supplements(entry, supplements) for key, entry in document.items()}
    return entries | {key: entry for more in own for key, entry in more.items()}


def _labels(file: str | None) -> list[str]:
    if file is None:
        return []
    from contfish.store import Reader

    try:
        with Reader(file) as reader:
            return list(reader.labels)
    except InputError:  # the verb says what is wrong with a file that cannot be added to
        return []


def _without_cases(labels: Sequence[str]) -> Sequence[str]:
    """A sweep's table names what its cases stored."""
    return [label for label in labels if label.startswith("w")] or labels


def _note_kept(error: BaseException, file: str, labels: Sequence[str]) -> None:
    from contfish.records import BranchRecord, End
    from contfish.store import Reader
    from contfish.views.text import listings

    if not labels:
        if isinstance(error, KeyboardInterrupt):
            error.add_note(f"Nothing was added to {file}.")
        return
    with Reader(file) as reader:
        records = [reader.read(label, arrays=False) for label in _without_cases(labels)]
    kept = [f"{record.label} ({listings.entry(record)['summary']})" for record in records]
    error.add_note(f"Kept in {file}: {', '.join(kept)}.")
    for record in records:
        if record.kind == BranchKind.SWEEP:
            if isinstance(error, KeyboardInterrupt | ComputationError):
                error.add_note("The same command resumes it.")
        elif isinstance(record, BranchRecord) and End.INTERRUPTED in record.ends:
            error.add_note(f"Resume with --start {file}:{record.label}.")
