"""What the page's script draws: diagrams, and for each point its profiles, its spectrum and the paths to it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from contfish.records import BranchKind, BranchRecord, Origin, PathRecord, PointKind, PointRecord, Record
from contfish.records.kinds import CRITICAL_MODES
from contfish.views import quantities
from contfish.views.plots import style
from contfish.views.plots.diagram import envelope, off_asymptotes
from contfish.views.plots.maps import UnrolledShore
from contfish.views.report.rasters import raster
from contfish.views.solutions import SampledSolution
from contfish.views.stability import nearest_to_critical, omitted_eigenvalues, stability, stretches
from contfish.views.text.rankings import compared_paths

Data = dict[str, Any]

MOST_SAMPLES = 200
"""Along a profile or a path."""
MOST_EIGENVALUES = 24

_VERDICTS = ("value", "defect", "unstable", "period", "frequency", "switch")

_SYMBOLS = {"x": "x", "o": "circle", "s": "square", "D": "diamond", "^": "triangle-up", "*": "star", "p": "pentagon"}
_SYMBOLS |= {"v": "triangle-down", "P": "cross"}
_DASHES = ("solid", "dash", "dot", "dashdot", "longdashdot")


def diagrams(records: Sequence[Record]) -> list[Data]:
    """For results of one model: a diagram for each set of varied parameters, with the steady states that lie in it."""
    drawn = [r for r in records if isinstance(r, BranchRecord) and r.points and r.kind != BranchKind.SWEEP]
    compared = compared_paths(records)
    ranked = dict.fromkeys([*(rivals[0] for rivals in compared), *records])
    paths = [r for r in ranked if isinstance(r, PathRecord) and r.target and r.reached and r.series]
    best = {path.label: rivals[0].label for rivals in compared for path in rivals if len(rivals) > 1}
    states = [record for record in drawn if record.kind == BranchKind.STATES]
    found, placed = [], set()
    for varied in dict.fromkeys(record.varied for record in drawn if record.varied):
        branches = [record for record in drawn if record.varied == varied]
        beside = [record for record in states if any(_lies_in(record, branch) for branch in branches)]
        placed |= set(beside)
        found.append(_diagram([*branches, *beside], paths, best))
    if loose := [record for record in states if record not in placed]:
        found.append(_diagram(loose, paths, best))
    return found


def _lies_in(states: BranchRecord, branch: BranchRecord) -> bool:
    own = states.points[0].parameters
    fixed = {name: value for name, value in branch.points[0].parameters.items() if np.ptp(branch.column(name)) == 0}
    return branch.kind != BranchKind.CURVE and all(own.get(n) == v for n, v in fixed.items() if n not in branch.varied)


def _diagram(records: Sequence[BranchRecord], paths: Sequence[PathRecord], best: Mapping[str, str]) -> Data:
    """`best` gives, for each path that was compared with others, the best of them."""
    leading = records[0]
    first = leading.points[0]
    state = quantities.states(leading.origin, first.values)[0]
    if leading.kind == BranchKind.STATES:
        x, y = state, "value" if np.isfinite(first.value) else "profit"
        y = y if y in leading.names else next((n for n in ("unstable", "defect") if n in leading.names), state)
    else:
        x, y = leading.varied[0], "value" if leading.kind in (BranchKind.PATHS, BranchKind.HJB) else state
        y = leading.varied[-1] if leading.kind == BranchKind.CURVE else y
    width, names = np.ptp(np.concatenate([record.column(x) for record in records])), _groups(records)
    branches: list[Data] = [
        _branch(record, index, paths)
        | {"inView": off_asymptotes(record, x, width)}
        | {"envelopes": {name: both for name in names["main"] if len(both := envelope(record, name)) == 2}}
        for index, record in enumerate(records)
    ]
    title = "Curves" if leading.kind == BranchKind.CURVE else "Branches"
    return {
        "title": f"{title} in {' and '.join(leading.varied)}" if leading.varied else "Steady states",
        "x": x,
        "y": y,
        "names": names,
        "branches": branches,
        "paths": {path.label: _path(path, best.get(path.label)) for path in paths},
        "first": _opening([point for branch in branches for point in branch["points"]], paths, best),
    }


def _groups(records: Sequence[BranchRecord]) -> dict[str, list[str]]:
    """The columns: `main` for what varies, the states, the controls, the profit and the verdicts; `other`; `fixed`."""
    names = list(dict.fromkeys(name for record in records for name in record.names))
    origin, points = records[0].origin, [point for record in records for point in record.points]
    values = list(dict.fromkeys(name for point in points for name in point.values))
    main = [*records[0].varied, *quantities.states(origin, values), *quantities.controls(origin, values)]
    main += [name for name in (*quantities.earnings(values), *_VERDICTS) if name in names]
    main += [f"{quantities.stem(n)}.{end}" for n in main if "period" in names for end in ("min", "max")]
    fixed = [name for name in points[0].parameters if len({point.parameters.get(name) for point in points}) == 1]
    return {
        "main": [name for name in dict.fromkeys(main) if name in names],
        "other": [name for name in names if name not in main and name not in fixed],
        "fixed": [name for name in fixed if name not in main],
    }


def _opening(points: Sequence[Data], paths: Sequence[PathRecord], best: Mapping[str, str]) -> str:
    """The label of the point to show first: the target of a best path, and never one with worse paths alone."""
    for path in paths:
        ends = [point["label"] for point in points if path.label in point["paths"]]
        if ends and best.get(path.label, path.label) == path.label:
            return path.target.label if path.target and path.target.label in ends else ends[0]
    return min(points, key=lambda point: (bool(point["paths"]), "mark" not in point))["label"]


def _branch(record: BranchRecord, index: int, paths: Sequence[PathRecord]) -> Data:
    followed = record.origin.settings.get("follow")
    return {
        "name": f"{record.label}: {style.event_name(followed)} curve" if followed else f"{record.kind} {record.label}",
        "kind": record.kind,
        "colour": style.colour(index),
        "omitted": omitted_eigenvalues(record.points[0]),
        "columns": {name: record.column(name) for name in record.names},
        "stretches": [
            {"first": s.first, "last": s.last, "name": str(s.stability or ""), "dash": _dash(s.stability)}
            for s in (stretches(record) if record.varied else ())
        ],
        "points": [_point(point, record, followed, paths) for point in record.points],
    }


def _dash(known: Any) -> str:
    return _DASHES[min(known.count if known else 0, len(_DASHES) - 1)]


def _point(point: PointRecord, record: BranchRecord, followed: str | None, paths: Sequence[PathRecord]) -> Data:
    known, look = stability(point), style.event_style(point)
    data: Data = {"label": point.label, "kind": point.kind}
    if record.kind == BranchKind.STATES:
        data["mark"] = {
            "name": f"steady state, {known}" if known else "steady state",
            "symbol": "circle-open" if known and known.count else "circle",
        }
    elif point.kind not in (PointKind.REGULAR, followed):
        opened = "-open" if look["markerfacecolor"] == "white" else ""
        data["mark"] = {"name": look["label"], "symbol": _SYMBOLS.get(look["marker"], "hexagon") + opened}
    name = "multipliers" if "multipliers" in point.arrays else "eigenvalues"
    if (spectrum := nearest_to_critical(np.ravel(point.arrays.get(name, ())), name)[:MOST_EIGENVALUES]).size:
        data["spectrum"] = {"name": name, "real": _short(spectrum.real), "imaginary": _short(spectrum.imag)}
        data["spectrum"]["critical"] = _critical(point, followed, spectrum, name)
    data["profiles"] = list(_profiles(SampledSolution.of(point), record))
    data["paths"] = [path.label for path in paths if path.target and _coincide(point, path.target)]
    return data


def _critical(point: PointRecord, followed: str | None, spectrum: np.ndarray, name: str) -> int:
    """How many of the spectrum, nearest first, are critical but for rounding: by the kind of point, or by size."""
    crossing = CRITICAL_MODES.get(point.kind, CRITICAL_MODES.get(followed or "", 0)) * point.multiplicity
    if name == "multipliers":
        return crossing + int(spectrum[0] == 1)  # a free cycle's trivial one
    return max(crossing, int((np.abs(spectrum.real) <= 1e-12 * np.abs(spectrum).max()).sum()))


def _profiles(solution: SampledSolution, record: BranchRecord) -> Iterator[Data]:
    """The states, costates and controls: over time on a cycle, and else over space."""
    samples = solution.profiles
    axis = "t" if "t" in samples else "x"
    if axis not in samples:
        return
    states = list(quantities.model_table(record.origin, "states"))
    wanted = [*states, *quantities.costates(record.origin, samples), *quantities.model_table(record.origin, "controls")]
    for name in wanted or [name for name in samples if name != axis]:
        course = solution.over_time(name) if axis == "t" else samples.get(name)
        if course is None:
            continue
        if solution.is_region and axis == "x" and solution.is_along_shore(name):
            walk = UnrolledShore.of(solution.tiling, course)
            across, up = walk.line(course)
            yield {"name": name, "axis": walk.label, "x": _short(across), "y": _short(up)}
        elif solution.is_region and axis == "x":
            yield {"name": name, **raster(solution.tiling, course)}
        elif course.shape == samples[axis].shape and course.ndim == 1:
            yield _line(name, axis, samples[axis], course)


def _path(record: PathRecord, best: str | None) -> Data:
    from contfish.views.plots.paths import time_axis

    origin, series = record.origin, record.series
    shown = quantities.states(origin, series) + quantities.controls(origin, series)
    seen = slice(np.searchsorted(series["t"], time_axis([record], shown).end) + 1)
    return {
        "value": record.value,
        "standing": "" if best is None else "the best" if best == record.label else f"worse than {best}",
        "lines": [_line(n, "t", *_drawn(series["t"][seen], series[n][seen], origin)) for n in shown],
    }


def _drawn(t: np.ndarray, samples: np.ndarray, origin: Origin) -> tuple[np.ndarray, np.ndarray]:
    """The line that is drawn through samples. In years it has steps."""
    return (t.repeat(2)[1:], samples.repeat(2)[:-1]) if quantities.is_discrete(origin) else (t, samples)


def _coincide(point: PointRecord, target: PointRecord) -> bool:
    ours, theirs = {**point.parameters, **point.values}, {**target.parameters, **target.values}
    size = max(map(abs, target.values.values()), default=0)
    slack = dict.fromkeys(target.values, 1e-09 * size)
    return ours.keys() == theirs.keys() and all(
        abs(ours[n] - v) <= 1e-5 * abs(v) + slack.get(n, 0) for n, v in theirs.items()
    )


def _line(name: str, axis: str, across: np.ndarray, up: np.ndarray) -> Data:
    kept = np.unique(np.linspace(0, len(across) - 1, min(len(across), MOST_SAMPLES)).round().astype(int))
    return {"name": name, "axis": axis, "x": _short(across[kept]), "y": _short(up[kept])}


def _short(numbers: np.ndarray) -> list[float]:
    return [float(f"{number:.6g}") for number in numbers]
