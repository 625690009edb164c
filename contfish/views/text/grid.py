"""Columns of text that fit a console without cutting or wrapping any cell."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from rich.cells import cell_len
from rich.console import Console, ConsoleOptions, RenderResult
from rich.text import Text

GAP = "  "


@dataclass(frozen=True)
class Column:
    """One column of a table of text."""

    heading: str
    cells: Sequence[str]
    numeric: bool = True
    optional: bool = False
    """Whether it is left out when there is no room for it."""

    @property
    def width(self) -> int:
        return max(map(cell_len, (self.heading, *self.cells)))

    def padded(self) -> list[str]:
        """The heading and the cells, at one width."""
        width = self.width
        fills = ((text, " " * (width - cell_len(text))) for text in (self.heading, *self.cells))
        return [fill + text if self.numeric else text + fill for text, fill in fills]


@dataclass(frozen=True)
class TextTable:
    """A table whose first column names the rows. Empty columns are left out.

    When it is too wide it drops optional columns, the last first, and then goes on in further blocks.
    """

    columns: Sequence[Column]

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        for block in self._blocks(options.max_width):
            yield Text()
            for i, row in enumerate(zip(*(column.padded() for column in block), strict=True)):
                yield Text(GAP.join(row).rstrip(), "" if i else "bold", no_wrap=True, overflow="ignore")

    def _blocks(self, room: int) -> Iterator[list[Column]]:
        columns = [column for column in self.columns if any(column.cells)]
        spare = [column for column in columns if column.optional]
        while spare and _width(columns) > room:
            columns.remove(spare.pop())
        block = columns[:2]
        for column in columns[2:]:
            if _width([*block, column]) > room:
                yield block
                block = columns[:1]
            block.append(column)
        if block:
            yield block


def _width(columns: Sequence[Column]) -> int:
    return sum(column.width for column in columns) + len(GAP) * (len(columns) - 1)
