"""A sweep, as users see it."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from contfish.api.inputs import arguments
from contfish.api.results.classes import result_of
from contfish.api.results.points import UnknownName
from contfish.api.results.showing import Labelled, pen
from contfish.records import BranchRecord, Record
from contfish.records.cases import Case, cases
from contfish.views import draws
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
        return [result_of(record) for record in self._read(self._cases[index].results, arrays=True)]

    def summary(self) -> dict[str, dict[str, float]]:
        """For each column of numbers: its `mean`, `sd`, the quantiles `q05` to `q95`, and the `count` of cases.

        Each case has the same weight, as a posterior's draws have. Those that lack a number are left out.
        """
        return draws.summary(self._record)

    def band(self, y: str | None = None, at: Iterable[float] | None = None) -> dict[str, np.ndarray]:
        """The statistics of `summary` along the cases' paths or branches, by default for the first state.

        Under `t` or the branches' parameter are the places, which are those of `at` if it is given. Of a branch, the
        stable states or the saddle points count; of several at one place, the highest.
        """
        found = draws.courses(self._record, self._case_records())
        y, x = draws.axes(found, y, None)
        places = None if at is None else np.array([arguments.number(each, "at") for each in np.ravel(list(at))])
        return draws.band([draws.curve(each, y, x) for each in found], x, places)

    def plot(
        self, y: str | None = None, x: str | None = None, ax: Any = None, *, color: Any = None, label: str | None = None
    ) -> "Figure":
        """Draw a column against an input. Of draws: a column's histogram, or a band of the paths or branches."""
        from contfish.views.plots.layout import render
        from contfish.views.plots.sweeps import picture

        chosen = pen(ax, color, label)
        return render(picture(self._record, y, x, chosen, self._case_records()), ax, chosen)

    def _case_records(self) -> Iterator[Record]:
        """The cases' paths and branches. They are read when they are asked for."""
        yield from self._read([n for case in self._cases for n in case.results if not n.startswith("s")], arrays=False)

    def _read(self, labels: Sequence[str], arrays: bool) -> list[Record]:
        from contfish.store import Reader

        if isinstance(self._kept, Mapping):
            return [self._kept[label] for label in labels]
        with Reader(self._kept) as reader:
            return [reader.read(label, arrays=arrays) for label in labels]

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
