"""Where two sets of results differ, in what does not depend on the steps that a solver took."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from contfish.records import BranchKind, BranchRecord, End, PathRecord, PointRecord, Record
from contfish.records.cases import cases
from contfish.records.checks import optimality
from contfish.records.grid import as_stored
from contfish.views import quantities
from contfish.views.stability import criticality, stretches

_SMALL = 1e-3
"""A value that is nearly 0 is judged against this fraction of the greatest size that its quantity has in the result."""
_ESTIMATES = ("error", "sample_error", "value_error", "distance", "horizon", "lyapunov", "phase", "case")
_COUNTS = ("defect", "unstable")
_VAGUE_ENDS = (End.STALLED, End.UNBOUNDED, End.HOMOCLINIC, End.TARGET, End.PATH)
"""Where a branch stops for these reasons depends on its steps."""


@dataclass(frozen=True)
class Difference:
    """One quantity that differs between two results."""

    place: str
    """The label in the first set, with that in the second if it is another."""
    name: str
    first: float | str | None
    second: float | str | None
    relative: float | None = None
    """None where it is not a difference between two numbers."""


def differences(
    first: Sequence[Record], second: Sequence[Record], tolerance: float | None, absolute: float
) -> list[Difference]:
    """Results are paired by label, unless there is one on each side. The default tolerance is the sum of their own."""
    ours, theirs = ({record.label: record for record in side} for side in (first, second))
    pairs = [(ours.get(label), theirs.get(label)) for label in ours | theirs]
    found = []
    for a, b in [(first[0], second[0])] if len(first) == len(second) == 1 else pairs:
        if a is None or b is None or (type(a), a.kind) != (type(b), b.kind):
            found.append(Difference(_place(a, b), "result", str(a.kind) if a else None, str(b.kind) if b else None))
            continue
        own = _tolerance(a) + _tolerance(b)
        found += _Judge(own if tolerance is None else tolerance, absolute, _sizes(a, b)).results(a, b)
    return found


@dataclass(frozen=True)
class _Judge:
    tolerance: float
    absolute: float
    sizes: Mapping[str, float]

    def results(self, a: Record, b: Record) -> list[Difference]:
        a, b = as_stored(a), as_stored(b)
        if isinstance(a, PathRecord) and isinstance(b, PathRecord):
            return list(self._paths(a, b))
        assert isinstance(a, BranchRecord)
        assert isinstance(b, BranchRecord)
        if a.kind == BranchKind.SWEEP:
            return list(self._sweeps(a, b))
        if a.kind == BranchKind.VALUES:
            ends = [[record.points[0], record.points[-1]] for record in (a, b)]
            return self._same_steps(a, b) or list(self._sets(_place(a, b), "end", *ends))
        if not (a.varied and a.ends and b.ends):
            kept = ([p for p in r.points if r.kind != BranchKind.REACHABLE or p.is_event] for r in (a, b))
            return list(self._sets(_place(a, b), "point", *kept))
        turned = replace(b, points=b.points[::-1], ends=b.ends[::-1])
        return min((list(self._branches(a, other)) for other in (b, turned)), key=len)

    def _branches(self, a: BranchRecord, b: BranchRecord) -> Iterator[Difference]:
        place = _place(a, b)
        yield from _words(place, "varied", ", ".join(a.varied), ", ".join(b.varied))
        yield from _words(place, "ends", ", ".join(a.ends), ", ".join(b.ends))
        if End.CLOSED not in a.ends:
            yield from _words(place, "stability", *(_stabilities(each) for each in (a, b)))
        yield from self._sets(place, "event", a.events, b.events)
        if along := self._same_steps(a, b):
            yield from along
            return
        for index, end, other in zip((0, -1), a.ends, b.ends, strict=True):
            ends = a.points[index], b.points[index]
            if end == other and end not in (*_VAGUE_ENDS, End.CLOSED) and not ends[0].is_event:
                yield from self._points(*ends)
        fixed = [{n: v for n, v in each.points[0].parameters.items() if np.ptp(each.column(n)) == 0} for each in (a, b)]
        if not a.events and {*a.ends} <= {*_VAGUE_ENDS, End.CLOSED}:
            yield from self._numbers(place, *fixed)

    def _same_steps(self, a: BranchRecord, b: BranchRecord) -> list[Difference]:
        """The differences of two branches' regular points, which can be compared if their steps are the very same."""
        ours, theirs = [[each.column(n) for n in a.varied] or each.measure("share") for each in (a, b)]
        if not np.array_equal(ours, theirs):
            return []
        pairs = [
            (p, q) for p, q in zip(a.points, b.points, strict=True) if not (a.varied and (p.is_event or q.is_event))
        ]
        return [found for p, q in pairs for found in self._points(p, q)]

    def _sets(
        self, place: str, noun: str, ours: Sequence[PointRecord], theirs: Sequence[PointRecord]
    ) -> Iterator[Difference]:
        """Pair points of the same kind, the nearest first."""
        candidates = [
            (self._distance(p, q), i, j) for i, p in enumerate(ours) for j, q in enumerate(theirs) if p.kind == q.kind
        ]
        partners: dict[int, int] = {}
        for _, i, j in sorted(candidates):
            if i not in partners and j not in partners.values():
                partners[i] = j
        for i, point in enumerate(ours):
            if i in partners:
                yield from self._points(point, theirs[partners[i]])
            else:
                yield Difference(place, noun, f"{point.kind} {point.label}", None)
        for j in sorted(set(range(len(theirs))) - set(partners.values())):
            yield Difference(place, noun, None, f"{theirs[j].kind} {theirs[j].label}")

    def _distance(self, p: PointRecord, q: PointRecord) -> float:
        theirs = {**q.values, **q.parameters}
        gaps = (self._gap(n, value, theirs.get(n, value)) for n, value in {**p.values, **p.parameters}.items())
        return sum(min(gap, 2.0) for gap in gaps)

    def _points(self, p: PointRecord, q: PointRecord) -> Iterator[Difference]:
        place = _place(p, q)
        yield from _words(place, "criticality", criticality(p), criticality(q))
        yield from self._numbers(place, p.parameters, q.parameters)
        yield from self._numbers(place, p.values, q.values)
        # At an event an eigenvalue lies on the axis, and rounding decides the count.
        critical = _COUNTS if p.is_critical else ()
        yield from self._numbers(place, *(_telling(each.measures, *critical) for each in (p, q)))

    def _paths(self, a: PathRecord, b: PathRecord) -> Iterator[Difference]:
        place = _place(a, b)
        yield from _words(place, "reached", *("yes" if each.reached else "no" for each in (a, b)))
        yield from self._numbers(place, a.parameters, b.parameters)
        if a.target and b.target:
            yield from self._numbers(
                place, *({f"target {n}": v for n, v in t.values.items()} for t in (a.target, b.target))
            )
        if a.reached and b.reached:
            yield from _words(place, "optimality", optimality(a), optimality(b))
            yield from self._numbers(place, _telling(a.measures), _telling(b.measures))
            yield from self._numbers(place, _ends(a), _ends(b))

    def _sweeps(self, a: BranchRecord, b: BranchRecord) -> Iterator[Difference]:
        ours, theirs = cases(a), cases(b)
        yield from _words(_place(a, b), "cases", str(len(ours)), str(len(theirs)))
        for one, other in zip(ours, theirs, strict=False):
            place = f"{_place(a, b)}, case {one.name}"
            for name in {**one.inputs, **other.inputs}:
                yield from _words(place, name, one.inputs.get(name), other.inputs.get(name))
            yield from _words(place, "status", one.status, other.status)
            if one.status == other.status:
                yield from self._numbers(place, _telling(one.values), _telling(other.values))

    def _numbers(self, place: str, ours: Mapping[str, float], theirs: Mapping[str, float]) -> Iterator[Difference]:
        for name in {**ours, **theirs}:
            a, b = (float(side[name]) if name in side else None for side in (ours, theirs))
            if a is None or b is None:
                yield Difference(place, name, a, b)
            elif (gap := self._gap(name, a, b)) > self.tolerance:
                yield Difference(place, name, a, b, gap)

    def _gap(self, name: str, a: float, b: float) -> float:
        if a == b or abs(a - b) <= self.absolute or (math.isnan(a) and math.isnan(b)):
            return 0.0
        if not (math.isfinite(a) and math.isfinite(b)):
            return math.inf
        return abs(a - b) / max(abs(a), abs(b), _SMALL * self.sizes.get(_quantity(name), 0.0))


def _tolerance(record: Record) -> float:
    if isinstance(record, BranchRecord) and record.kind == BranchKind.SWEEP:
        return max(case.tolerance for case in cases(record)) or 1e-7
    return record.origin.settings.get("tolerance") or 1e-7


def _quantity(name: str) -> str:
    return quantities.stem(name.rpartition(" ")[2])


def _sizes(*records: Record) -> dict[str, float]:
    """The greatest of a quantity's parts, each taken at its median, which a branch that runs away does not sway."""
    samples: dict[str, list[float]] = defaultdict(list)
    for record in records:
        for point in record.points if isinstance(record, BranchRecord) else ():
            for name, value in {**point.values, **point.parameters}.items():
                samples[name].append(abs(value))
        for name, series in record.series.items() if isinstance(record, PathRecord) else ():
            samples[name].append(np.abs(series).max())
    sizes: dict[str, float] = defaultdict(float)
    for name, values in samples.items():
        if finite := [value for value in values if math.isfinite(value)]:
            sizes[_quantity(name)] = max(sizes[_quantity(name)], float(np.median(finite)))
    return sizes


def _telling(measures: Mapping[str, float], *without: str) -> dict[str, float]:
    """The measures that are results, and not the solver's account of itself."""
    left_out = (*_ESTIMATES, *without)
    return {n: v for n, v in measures.items() if not (n in left_out or n.endswith("_error") or n.startswith("check."))}


def _ends(record: PathRecord) -> dict[str, float]:
    """The states at the start and, unless the solver chose when to stop, at the end."""
    states = [name for name in quantities.model_table(record.origin, "states") if name in record.series]
    ends = {"first": 0} if record.target else {"first": 0, "last": -1}
    return {f"{word} {name}": record.series[name][index] for word, index in ends.items() for name in states}


def _stabilities(record: BranchRecord) -> str:
    return ", ".join(str(stretch.stability) for stretch in stretches(record) if stretch.stability)


def _words(place: str, name: str, a: float | str | None, b: float | str | None) -> Iterator[Difference]:
    if a != b:
        yield Difference(place, name, a, b)


def _place(*sides: Record | PointRecord | None) -> str:
    return " and ".join(dict.fromkeys(side.label for side in sides if side is not None))
