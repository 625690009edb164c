"""The colour and the name under which one result is drawn, so that several can share a panel."""

from dataclasses import dataclass
from typing import Any, Self

from matplotlib.axes import Axes
from matplotlib.colors import is_color_like, to_hex
from matplotlib.lines import Line2D

from contfish.errors import InputError
from contfish.views.plots import style


@dataclass(frozen=True)
class Pen:
    """By default each line of a result has its own colour and entry. With a `label` they share both."""

    color: Any = None
    label: str | None = None
    first: int = 0
    """The first of the standard colours that the panel does not have yet."""

    @classmethod
    def on(cls, ax: Axes | None, color: Any = None, label: Any = None) -> Self:
        """The pen from the arguments of a `plot`."""
        if ax is not None and not isinstance(ax, Axes):
            raise InputError(f"ax: expected matplotlib's Axes, not {ax!r}. Give x, color and label by their names.")
        if color is not None and not is_color_like(color):
            raise InputError(f"color: expected a colour such as 'red', 'C1' or '#0072B2', not {color!r}.")
        used = {to_hex(line.get_color()).upper() for line in ax.lines} if ax else set()
        first = next((index for index, ink in enumerate(style.COLOURS) if ink not in used), 0)
        return cls(color, None if label is None else str(label), first)

    @property
    def is_chosen(self) -> bool:
        return self.color is not None or self.label is not None

    def colour(self, index: int = 0) -> Any:
        """The colour of one of the result's lines."""
        return style.colour(self.first + (0 if self.label else index)) if self.color is None else self.color

    def identity(self, index: int, count: int) -> style.Style:
        """The style of one of the result's `count` lines, as in `style.identity`."""
        index, count = (0, 1) if self.label else (index, count)
        return style.identity(self.first + index, self.first + count) | {"color": self.colour(index)}

    def entries(self, own: list[Line2D], **look: Any) -> list[Line2D]:
        """The result's entries in a legend: its `own`, or the one of its label."""
        return [Line2D([], [], label=self.label, **(self.identity(0, 1) | look))] if self.label else own


PLAIN = Pen()
