"""A sweep's cases as a sample, such as a posterior's draws: the statistics of its columns, and bands of its curves."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from contfish.errors import InputError
from contfish.records import BranchRecord, PathRecord, Record
from contfish.records.cases import cases
from contfish.views import quantities
from contfish.views.export import columns
from contfish.views.stability import stretches

QUANTILES = (5, 25, 50, 75, 95)
FEWEST_DRAWS = 20
"""A table with fewer rows is taken for a list of scenarios."""
_PLACES = 201  # of a band

Curve = list[tuple[np.ndarray, np.ndarray]]
"""A case's path, or the stable stretches of its branches: each as its x and its y."""


def are_draws(record: BranchRecord) -> bool:
    """Whether its cases are many rows of numbers from a table, and no grid."""
    listed = cases(record)
    numeric = all(isinstance(case.inputs.get(name, 0.0), float | int) for case in listed for name in inputs(record))
    return bool(record.origin.settings.get("drawn")) and numeric and len(listed) >= FEWEST_DRAWS


def inputs(record: BranchRecord) -> list[str]:
    """The columns that the cases set, without those that are only carried along."""
    return [name for name in record.varied if name not in record.origin.settings.get("carried", ())]


def numbers(record: BranchRecord) -> dict[str, np.ndarray]:
    """Each column of numbers, with NaN where a case lacks one."""
    table = columns.table([record], "cases")
    shown = {name: cells for name, cells in table.items() if name != "case" and columns.is_numeric(cells)}
    return {name: np.array(cells, float) for name, cells in shown.items()}


def summary(record: BranchRecord) -> dict[str, dict[str, float]]:
    """For each column of numbers, its statistics over the cases that have a finite one."""
    found = {name: statistics(column[:, None]) for name, column in numbers(record).items()}
    return {
        name: {key: entry[0].item() for key, entry in each.items()} for name, each in found.items() if each["count"]
    }


def statistics(samples: np.ndarray) -> dict[str, np.ndarray]:
    """Over the rows: `mean`, `sd`, the quantiles `q05` to `q95`, and the `count` of finite entries."""
    kept = [column[np.isfinite(column)] for column in samples.T]
    found = {
        "mean": [column.mean() if len(column) else np.nan for column in kept],
        "sd": [(column - column[0]).std(ddof=1) if len(column) > 1 else np.nan for column in kept],
        **{f"q{q:02}": [np.percentile(column, q) if len(column) else np.nan for column in kept] for q in QUANTILES},
        "count": [len(column) for column in kept],
    }
    return {name: np.array(entries) for name, entries in found.items()}


def courses(record: BranchRecord, results: Iterable[Record]) -> list[list[BranchRecord] | list[PathRecord]]:
    """For each case that has any: its branches or else its first path, which is its best."""
    by_label, found = {result.label: result for result in results}, list[list[BranchRecord] | list[PathRecord]]()
    for case in cases(record):
        own = [by_label[label] for label in case.results if label in by_label]
        branches = [each for each in own if isinstance(each, BranchRecord) and each.varied and each.points]
        found.append(branches or [each for each in own if isinstance(each, PathRecord) and each.series][:1])
    return [each for each in found if each]


def axes(found: Sequence[Sequence[BranchRecord | PathRecord]], y: str | None, x: str | None) -> tuple[str, str]:
    """The names of a band's axes: by default the first state, against time or the branches' parameter."""
    if not found:
        raise InputError("a band is made of the cases' paths or branches, and this sweep has none.")
    first = found[0][-1]
    known, along = (first.series, "t") if isinstance(first, PathRecord) else (first.names, first.varied[0])
    if x not in (None, along):
        raise InputError(f"cannot draw a band against '{x}': these results run along {along}.")
    y = y or next(iter(quantities.states(first.origin, known) or [name for name in known if name != along]))
    quantities.require(y, known)
    return y, along


def curve(results: Sequence[BranchRecord | PathRecord], y: str, x: str) -> Curve:
    pieces: Curve = []
    for each in results:
        if isinstance(each, PathRecord):
            t, heights = each.series[x], each.series.get(y, np.nan * each.series[x])
            rests = each.target is not None and not each.target.is_cycle
            pieces.append((np.append(t, np.inf), np.append(heights, heights[-1])) if rests else (t, heights))
        else:
            stable = (s.indices for s in stretches(each) if not (s.stability and s.stability.count))
            places, heights = each.column(x), each.column(y)
            pieces += [(places[indices], heights[indices]) for indices in stable]
    return pieces


def band(curves: Sequence[Curve], x: str, at: np.ndarray | None = None) -> dict[str, np.ndarray]:
    """The statistics of the curves along x, with straight lines between samples. Where one has several, the highest."""
    if at is None:
        ends = [places[np.isfinite(places)] for pieces in curves for places, _ in pieces]
        if not ends:
            raise InputError("a band is made of stable states and saddle points, and no case's branch has one.")
        low, high = min(places.min() for places in ends), max(places.max() for places in ends)
        # A path to a target runs on for far longer than it moves, and has few samples there.
        at = np.unique(np.quantile(np.concatenate(ends), np.linspace(0, 1, _PLACES))) if x == "t" else np.empty(0)
        at = np.union1d(at, np.linspace(low, high, _PLACES))
    samples = np.full((len(curves), len(at)), np.nan)
    for row, pieces in zip(samples, curves, strict=True):
        for places, heights in pieces:
            turns = np.flatnonzero(np.diff(places)[1:] * np.diff(places)[:-1] < 0) + 1
            for first, last in pairwise([0, *turns, len(places) - 1]):
                order = first + np.argsort(places[first : last + 1], kind="stable")
                np.fmax(row, np.interp(at, places[order], heights[order], np.nan, np.nan), out=row)
    return {x: at, **statistics(samples)}
