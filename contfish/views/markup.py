"""What is written for a console, as HTML. All text is escaped here."""

from collections.abc import Iterable
from html import escape

from rich.console import Group, RenderableType
from rich.text import Text

from contfish.views.grid import Grid

_CLASSES = {"yellow": "warning", "dim": "origin"}


def as_html(blocks: Iterable[RenderableType]) -> str:
    return "\n".join(filter(None, map(_element, blocks)))


def _element(block: RenderableType) -> str:
    match block:
        case Group():
            return as_html(block.renderables)
        case Grid():
            return _table(block)
        case Text() if block.style == "bold":
            return f"<p><strong>{_text(block.plain)}</strong></p>"
        case Text() if block.style in _CLASSES:
            return f'<p class="{_CLASSES[str(block.style)]}">{_text(block.plain)}</p>'
    return f"<p>{_text(str(block))}</p>" if str(block) else ""


def _table(grid: Grid) -> str:
    columns = [column for column in grid.columns if any(column.cells)]
    sides = ["right" if column.numeric else "left" for column in columns]
    rows = []
    for index, cells in enumerate(zip(*([column.heading, *column.cells] for column in columns), strict=True)):
        tag = "td" if index else "th"
        row = (
            f'<{tag} style="text-align:{side}">{_text(cell)}</{tag}>' for side, cell in zip(sides, cells, strict=True)
        )
        rows.append(f"<tr>{''.join(row)}</tr>")
    return f"<table><thead>{rows[0]}</thead><tbody>{''.join(rows[1:])}</tbody></table>" if rows else ""


def _text(text: str) -> str:
    """A notebook typesets what stands between two dollar signs, unless each has an element of its own."""
    return escape(text).replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")
