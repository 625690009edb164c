"""What is written for a console, as HTML. All text is escaped here."""

from collections.abc import Iterable
from html import escape

from rich.console import Group, RenderableType
from rich.text import Text

from contfish.views.text.grid import TextTable

_CLASSES = {"yellow": "warning", "dim": "origin"}


def as_html(blocks: Iterable[RenderableType], headed: bool = False) -> str:
    """The blocks as HTML. If `headed`, each cell carries its column's heading, for a screen too narrow for columns."""
    return "\n".join(filter(None, (_element(block, headed) for block in blocks)))


def _element(block: RenderableType, headed: bool) -> str:
    match block:
        case Group():
            return as_html(block.renderables, headed)
        case TextTable():
            return _table(block, headed)
        case Text() if block.style == "bold":
            return f"<p><strong>{_text(block.plain)}</strong></p>"
        case Text() if block.style in _CLASSES:
            return f'<p class="{_CLASSES[str(block.style)]}">{_text(block.plain)}</p>'
    return f"<p>{_text(str(block))}</p>" if str(block) else ""


def _table(grid: TextTable, headed: bool) -> str:
    columns = [column for column in grid.columns if any(column.cells)]
    attributes = [
        f'style="text-align:{"right" if column.numeric else "left"}"'
        + f' data-heading="{escape(column.heading)}"' * headed
        for column in columns
    ]
    rows = []
    for index, cells in enumerate(zip(*([column.heading, *column.cells] for column in columns), strict=True)):
        tag = "td" if index else "th"
        row = (f"<{tag} {own}>{_text(cell)}</{tag}>" for own, cell in zip(attributes, cells, strict=True))
        rows.append(f"<tr>{''.join(row)}</tr>")
    return f"<table><thead>{rows[0]}</thead><tbody>{''.join(rows[1:])}</tbody></table>" if rows else ""


def _text(text: str) -> str:
    """A notebook typesets what stands between two dollar signs, unless each has an element of its own."""
    return escape(text).replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")
