"""A sweep, as users see it."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from contfish.api.results.classes import result_of
from contfish.api.results.points import UnknownName
from contfish.api.results.showing import Labelled, pen
from contfish.records import BranchRecord, Record
from contfish.records.cases import Case, cases
from contfish.views.export import columns
from contfish.views.text.cases import tally

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Sweep(Labelled, Sequence[Case]):
    """`sweep[name]` is a column of the table, with NaN where a case lacks a number.

    `sweep[i]` is a case, with its `name`, `inputs`, `status`, `values`, `message` and the labels of its `results`.
    """

    _record: BranchRecord

    def __init__(self, record: BranchRecord, kept: str | os.PathLike[str] | Mapping[str, Record]) -> None:
        """`kept` holds the cases' results, or is the file that does."""
        self._record, self._cases = record, cases(record)
        self._kept = kept if isinstance(kept, Mapping) else os.path.abspath(kept)
        self._columns = columns.table([record], "cases")

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self._columns)

    def results(self, index: int) -> list[Any]:
        """All that the case `sweep[index]` computed: states, branches and paths."""
        from contfish.store import Reader

        labels = self._cases[index].results
        if isinstance(self._kept, Mapping):
            return [result_of(self._kept[label]) for label in labels]
        with Reader(self._kept) as reader:
            return [result_of(reader.read(label)) for label in labels]

    def plot(
        self, y: str | None = None, x: str | None = None, ax: Any = None, *, color: Any = None, label: str | None = None
    ) -> "Figure":
        from contfish.views.plots.layout import render
        from contfish.views.plots.sweeps import picture

        chosen = pen(ax, color, label)
        return render(picture(self._record, y, x, chosen), ax, chosen)

    def __len__(self) -> int:
        return len(self._cases)

    @overload
    def __getitem__(self, key: int) -> Case: ...
    @overload
    def __getitem__(self, key: slice) -> list[Case]: ...
    @overload
    def __getitem__(self, key: str) -> np.ndarray: ...
    def __getitem__(self, key: int | slice | str) -> Case | list[Case] | np.ndarray:
        if not isinstance(key, str):
            return self._cases[key]
        if key not in self._columns:
            raise UnknownName(key, self._columns)
        cells = self._columns[key]
        return np.array(cells, float if columns.is_numeric(cells) else object)

    def __repr__(self) -> str:
        return f"<Sweep {self.label} of {tally(self._record)}>"
