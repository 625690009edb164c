"""What every result can do besides its own job: become a data frame, and show itself in a notebook."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar, cast

from contfish.extras import extra
from contfish.records import Record

if TYPE_CHECKING:
    from contfish.views.plots.pens import Pen

Number = TypeVar("Number")


def measure(name: str, meaning: str, as_type: Callable[[float], Number]) -> Number | None:
    """A property of a result that gives one of its record's measures, or None where that is absent or NaN."""

    def read(result: "Shown") -> Number | None:
        number = result._record.measures.get(name, math.nan)
        return None if math.isnan(number) else as_type(number)

    return cast(Any, property(read, doc=meaning))


def pen(ax: Any, color: Any, label: Any) -> "Pen":
    """The arguments that every `plot` takes, checked."""
    from contfish.views.plots.pens import Pen

    return Pen.on(ax, color, label)


def frame(records: list[Record], table: str | None) -> Any:
    from contfish.views.export import columns

    found = columns.table(records, table)
    numbers = {name: float for name, cells in found.items() if cells and not any(c is not None for c in cells)}
    return extra("pandas", "pandas").DataFrame(found).astype(numbers)


class Shown:
    """The base of results that can be tabulated and displayed."""

    _record: Any

    @property
    def _records(self) -> list[Record]:
        return [self._record]

    def to_pandas(self, table: str | None = None) -> Any:
        """One of the tables that `cf.export` writes, as a pandas DataFrame. By default, the one that says most."""
        return frame(self._records, table)

    def _repr_html_(self) -> str:
        from contfish.views.text.markup import as_html
        from contfish.views.text.summaries import leading, results

        return as_html(results(leading(self._records)))


class Labelled(Shown):
    """A result that is one record of a file."""

    @property
    def label(self) -> str:
        """Its name in a result file, such as `b1`."""
        return self._record.label

    @property
    def warnings(self) -> tuple[str, ...]:
        """Its reservations, such as a missed tolerance."""
        return self._record.warnings
