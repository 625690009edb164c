"""Records as text for a console. Nothing in them is read as markup."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
from rich.console import Group, RenderableType
from rich.text import Text

from contfish.records import (
    BranchKind,
    BranchRecord,
    Origin,
    PathKind,
    PathRecord,
    PointKind,
    PointRecord,
    Record,
    reach,
)
from contfish.records.checks import checks, optimality
from contfish.records.measures import PLAYERS
from contfish.records.path import jumps, switches
from contfish.records.portrait import PortraitRecord
from contfish.views import quantities
from contfish.views.stability import criticality, nearest_to_critical, omitted_eigenvalues, stretches
from contfish.views.text.grid import Column, TextTable
from contfish.views.text.rankings import compared_paths, verdict

PARAMETER_DIGITS = 10
VALUE_DIGITS = 8
ESTIMATES = ("error", "sample_error", "value_error", "switch_error", "distance")
"""Measures of which only the size is known."""
SPECTRUM_ROWS = 8

_LISTED = 8  # switches in one sentence
_REGIMES = {
    **{"min": "to its min", "max": "to its max", "interior": "off its bound"},
    **{"on": "starts to bind", "off": "ceases to bind", "touch": "is touched"},
}
_CHANGES: dict[str, str] = {PointKind.SKIBA: "Skiba point", PointKind.JUMP: "The best value found jumps"}


def branch(record: BranchRecord) -> RenderableType:
    """A branch in brief: why it ends, where it is stable, and its events between its two end points."""
    if record.kind == BranchKind.STATES:
        return states(record)
    if record.kind == BranchKind.REACHABLE:
        return reachable(record)
    last = len(record.points) - 1
    shown = [i for i, p in enumerate(record.points) if p.is_event or i in (0, last)]
    ends = zip(("first", "last"), record.ends, strict=False)
    return Group(
        _title(record),
        *(Text(f"At its {which} point {end.explanation}.") for which, end in ends),
        _stretch_grid(record),
        _point_grid(record, shown, ("period", "value", "switch")),
        *_remarks(record),
    )


def points(record: BranchRecord) -> RenderableType:
    """Every point of a branch."""
    if record.kind == BranchKind.STATES:
        return states(record)
    grid = _point_grid(record, range(len(record.points)), ("period", "value", "switch", "defect", "unstable"))
    return Group(_title(record), grid, *_remarks(record))


def states(record: BranchRecord) -> RenderableType:
    """Steady states, in their order from the best to the worst."""
    found = record.points
    if not found:
        return Group(Text("No steady state was found.", "bold"), *_remarks(record))
    ranked = ", best first" if len(found) > 1 and "value" in record.names else ""
    columns = [
        Column("state", _labels(record), numeric=False),
        *_value_columns(found, record.origin),
        *_measure_columns([p.measures for p in found], ("value", "defect", "unstable", "error")),
    ]
    return Group(Text(_count(len(found), "steady state") + ranked, "bold"), TextTable(columns), *_remarks(record))


def portrait(record: PortraitRecord) -> RenderableType:
    """The steady states of a phase portrait with their types, and where the best target changes."""
    found = record.states
    columns = [
        Column("state", [point.label for point in found], numeric=False),
        Column("type", record.kinds, numeric=False),
        *(Column(name, [number(point.values[name]) for point in found]) for name in record.names),
        *_measure_columns([point.measures for point in found], ("value",)),
    ]
    changes = [
        Text(f"{_CHANGES.get(point.kind, point.kind.capitalize())} at {name} = {number(point.values[name])}.")
        for point in record.skiba
        for name in record.names
        if name in point.values
    ]
    title = f"Phase portrait in {' and '.join(record.names)}: {_count(len(found), 'steady state')}"
    return Group(Text(title, "bold"), TextTable(columns), *_paragraph(changes))


def reachable(record: BranchRecord) -> RenderableType:
    """Each state's range at the horizon."""
    ranges, corners = reach.ranges(record), reach.outline(record)
    ends = (
        Column(word, [number(pair[i], 7) for pair in ranges.values()]) for i, word in enumerate(("least", "greatest"))
    )
    outlined = (
        [Text(f"--plot draws what {' and '.join(corners)} can reach together, and --json lists it.")] if corners else []
    )
    grid = TextTable([Column("state", list(ranges), numeric=False), *ends])
    return Group(Text("Reachable at the horizon", "bold"), grid, *_paragraph(outlined), *_remarks(record))


def paths(records: Sequence[PathRecord], among: Sequence[Record] = ()) -> RenderableType:
    """Paths with their values, led by the best of those that were compared. Each that was not reached has its reason.

    They are `among` all that is shown, which tells whether they belong to a Skiba point.
    """
    if not records:
        return Text("There are no paths.", "bold")
    compared = [rivals for rivals in compared_paths(among or records) if len(rivals) > 1 and rivals[0] in records]
    answers = [Text(sentence, "bold") for sentence in map(verdict, compared) if sentence]
    best = {record: rivals[0] for rivals in compared for record in rivals if record in records}
    records = list(dict.fromkeys([*best, *records]))
    labels = [record.label or str(i) for i, record in enumerate(records, 1)]
    measures = [record.measures if record.reached else {} for record in records]
    targets = [record.target for record in records]
    names = next((quantities.states(r.origin, r.target.values)[:1] for r in records if r.target), [])
    columns = [
        Column("path", labels, numeric=False),
        Column("target", [target.label if target else "" for target in targets], numeric=False),
        *(Column(f"its {n}", [number(t.values.get(n)) if t else "" for t in targets]) for n in names),
        Column("reached", ["yes" if record.reached else "no" for record in records], numeric=False),
        *_measure_columns(measures, ("value", "standard_error", "error", "extinction")),
        *_measure_columns(measures, ("distance", "horizon"), optional=True),
    ]
    remarks = [line for label, r in zip(labels, records, strict=True) for line in _path_remarks(label, r, best.get(r))]
    return Group(*(answers or [Text(_count(len(records), "path"), "bold")]), TextTable(columns), *_paragraph(remarks))


def point(record: PointRecord, origin: Origin) -> RenderableType:
    """Everything about one point."""
    what = f"{record.kind} point" if record.kind != PointKind.AT else "point at a given parameter"
    model = f" of {origin.model.name}" if origin.model else ""
    title = f"{record.label}: {criticality(record)} {what}{model}".lstrip(": ")
    return Group(
        Text(" ".join(title.split()), "bold"),
        _listing("parameter", {n: number(v, PARAMETER_DIGITS) for n, v in record.parameters.items()}),
        _value_grid(record.values, "saddle" if "saddles" in record.arrays else "mean"),
        _listing("measure", {name: _measure(name, value) for name, value in record.measures.items()}),
        *_spectra(record),
        *_paragraph([Text(note)] if (note := omitted_eigenvalues(record)) else []),
    )


def number(value: float | None, digits: int = VALUE_DIGITS) -> str:
    if value is None:
        return ""
    return "-" if math.isnan(value) else f"{value + 0.0:.{digits}g}"  # Adding 0 turns -0 into 0.


def _measure(name: str, value: float | None) -> str:
    return f"{value:.1e}" if value and name in ESTIMATES and math.isfinite(value) else number(value)


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}" + ("" if number == 1 else "s")


def _title(record: BranchRecord) -> Text:
    follow = record.origin.settings.get("follow") if record.kind == BranchKind.CURVE else None
    what = (
        f"{follow.capitalize()} curve"
        if follow
        else "HJB branch"
        if record.kind == BranchKind.HJB
        else record.kind.capitalize()
    )
    name = f"{what} {record.label}".strip()
    return Text(f"{name} in {' and '.join(record.varied)}: {_count(len(record.points), 'point')}", "bold")


def _labels(record: BranchRecord) -> list[str]:
    return [p.label or f"pt{i}" for i, p in enumerate(record.points, 1)]


def _stretch_grid(record: BranchRecord) -> TextTable:
    known = [stretch for stretch in stretches(record) if stretch.stability]
    labels = _labels(record)
    columns = [
        Column("stretch", [f"{labels[s.first]} to {labels[s.last]}" for s in known], numeric=False),
        Column("stability", [str(s.stability) for s in known], numeric=False),
    ]
    for name in record.varied:
        along = record.column(name)
        columns.append(Column(f"from {name}", [number(along[s.first], PARAMETER_DIGITS) for s in known]))
        columns.append(Column(f"to {name}", [number(along[s.last], PARAMETER_DIGITS) for s in known]))
    return TextTable(columns)


def _point_grid(record: BranchRecord, indices: Sequence[int], measures: Sequence[str]) -> TextTable:
    labels = _labels(record)
    shown = [record.points[i] for i in indices]
    ends = {len(record.points) - 1: "last", 0: "first"}
    kinds = [p.kind if p.is_event else ends.get(i, "") for i, p in zip(indices, shown, strict=True)]
    return TextTable(
        [
            Column("point", [labels[i] for i in indices], numeric=False),
            Column("kind", kinds, numeric=False),
            *(Column(n, [number(p.parameters[n], PARAMETER_DIGITS) for p in shown]) for n in record.varied),
            *_value_columns(shown, record.origin),
            *_measure_columns([p.measures for p in shown], measures),
        ]
    )


def _value_columns(shown: Sequence[PointRecord], origin: Origin) -> list[Column]:
    """The first state and, as far as there is room, the other states, controls, profit, multipliers and definitions."""
    if not shown:
        return []
    values = shown[0].values
    names = quantities.states(origin, values)
    if names and "t" in shown[0].profiles:
        extremes = [f"{quantities.stem(names[0])}.{part}" for part in ("max", "min")]
        names = [name for name in extremes if name in values] + names
    names += quantities.controls(origin, values) + quantities.earnings(values)
    names += quantities.multipliers(origin, values) + quantities.definitions(origin, values)
    # Without a discount rate there is no value, and the profit rate ranks the states.
    undiscounted = shown[0].has_value and math.isnan(shown[0].value)
    needed = names[:1] + (quantities.earnings(values) if undiscounted else [])
    return [
        Column(name, [number(p.values.get(name)) for p in shown], optional=name not in needed)
        for name in dict.fromkeys(names)
    ]


def _measure_columns(rows: Sequence[Mapping[str, float]], names: Iterable[str], optional: bool = False) -> list[Column]:
    """The `value` is followed by each player's."""
    accounts = list(dict.fromkeys(name for row in rows for name in row if name.startswith(PLAYERS)))
    return [
        Column(name.removeprefix(PLAYERS), [_measure(name, row.get(name)) for row in rows], optional=optional)
        for wanted in names
        for name in [wanted, *accounts * (wanted == "value")]
    ]


def _remarks(record: BranchRecord) -> list[Text]:
    held = record.kind in (BranchKind.BRANCH, BranchKind.CURVE) and all(point.family for point in record.points)
    lines = [
        Text(f"{label}: {', '.join(details)}.")
        for label, p in zip(_labels(record), record.points, strict=True)
        if (details := list(_details(p, family=not held)))
    ]
    if held and record.points:
        lines.append(Text("The conserved totals are those of the start."))
    return _paragraph([*lines, *(Text(f"Warning: {warning}", "yellow") for warning in record.warnings)])


def _details(record: PointRecord, family: bool = True) -> Iterator[str]:
    """What few points have, and so has no column."""
    if criticality(record):
        yield criticality(record)
    if record.is_event and "frequency" in record.measures:
        yield f"frequency {number(record.frequency)}"
    if record.multiplicity > 1:
        yield f"multiplicity {record.multiplicity}"
    if named := record.constraints:
        yield f"the constraint {' and '.join(named)} starts or ceases to bind"
    if family and record.family:
        yield f"one of a family of dimension {record.family}"


_VERDICTS = {
    "global": "is the optimum: Arrow's concavity condition held at every sampled state",
    "local": "is a local optimum",
    None: "is a candidate",
}


def standing(record: PathRecord) -> str:
    """What its checks make of a path, as "is a local optimum"."""
    if "response" in checks(record):
        return (
            "is no equilibrium" + _faults(record)
            if optimality(record) == "none"
            else "is an open-loop Nash equilibrium"
        )
    if optimality(record) != "none":
        return _VERDICTS[optimality(record)]
    if record.direct:
        return "is a policy that could not be refined to a canonical path; its value is what it earns in simulation"
    if record.checks.get("conjugate_points"):
        return "is no optimum: it has a conjugate point"
    return "is no optimum" + _faults(record)


def _faults(record: PathRecord) -> str:
    return ": " + "; ".join(check.description for check in checks(record).values() if not check.passed)


def _path_remarks(label: str, record: PathRecord, best: PathRecord | None) -> Iterator[Text]:
    if not record.reached:
        yield Text(f"Path {label} was not reached: {record.reason}")
    elif record.kind == PathKind.CANONICAL and record.target is None:
        yield Text(f"Path {label}: {record.reason}.")
    if (found := checks(record)) or optimality(record):
        passed = ", ".join(name.replace("_", " ") for name, check in found.items() if check.passed) or "none"
        place = "" if best is None else ", the best found," if best is record else f", behind {best.label},"
        yield Text(f"Path {label}{place} {standing(record)}. Checks passed: {passed}.")
    if record.reached and isinstance(quantities.model_table(record.origin, "objective").get("horizon"), Mapping):
        yield Text(f"Path {label} chooses to end at t = {record.horizon:.7g}.")
    for name, times in switches(record).items():
        subject = (
            f"the constraint {name}" if name in quantities.model_table(record.origin, "constraints") else f"{name} goes"
        )
        yield Text(f"On path {label}, {subject} {listed_switches(times, 't')}")
    for name, rows in jumps(record).items():
        prices = ", ".join(f"{amount:.7g} at t = {time:.7g}" for time, amount in rows[:_LISTED])
        if rows:
            yield Text(f"On path {label}, the constraint {name} has the price {prices}{_ending(rows)}")
    if record.reached and record.target and record.target.beaten:
        yield Text(f"The target of path {label} is beaten: it pays to leave it for another.")
    for warning in record.warnings:
        yield Text(f"Warning, path {label}: {warning}", "yellow")


def listed_switches(rows: Sequence[tuple[float, str]], axis: str) -> str:
    """Switches in words, such as `to its min at t = 2.5, off its bound at t = 4.`"""
    return ", ".join(f"{_REGIMES[regime]} at {axis} = {where:.7g}" for where, regime in rows[:_LISTED]) + _ending(rows)


def _ending(rows: Sequence[object]) -> str:
    return ", …" if len(rows) > _LISTED else "."


def _paragraph(lines: list[Text]) -> list[Text]:
    return [Text(), *lines] if lines else []


def _listing(heading: str, entries: Mapping[str, str]) -> TextTable:
    return TextTable([Column(heading, list(entries), numeric=False), Column("", list(entries.values()))])


def _value_grid(values: Mapping[str, float], plain: str) -> TextTable:
    """One row per quantity, with a column for each of `.left`, `.max` and the like, after the `plain` name's."""
    stems = list(dict.fromkeys(map(quantities.stem, values)))
    suffixes = list(dict.fromkeys(name.removeprefix(quantities.stem(name)) for name in values))
    plain = plain if len(suffixes) > 1 else ""
    columns = [
        Column(suffix[1:] or plain, [number(values.get(stem + suffix)) for stem in stems]) for suffix in suffixes
    ]
    return TextTable([Column("quantity", stems, numeric=False), *columns])


def _spectra(record: PointRecord) -> Iterator[TextTable]:
    """The eigenvalues nearest to the imaginary axis, or the multipliers nearest to the unit circle."""
    for name in ("eigenvalues", "multipliers"):
        spectrum = np.ravel(record.arrays.get(name, []))
        nearest = nearest_to_critical(spectrum, name)[:SPECTRUM_ROWS]
        heading = name if len(nearest) == len(spectrum) else f"{name} nearest to critical"
        yield TextTable(
            [
                Column(heading, [f"{i + 1} of {len(spectrum)}" for i in range(len(nearest))], numeric=False),
                Column("real", [number(z.real) for z in nearest]),
                Column("imaginary", [number(z.imag) for z in nearest]),
            ]
        )
