"""What a result must be to leave the store, whoever wrote the file. A fault is raised as a sign of damage."""

from collections.abc import Iterable, Mapping

from contfish.records import BranchKind, BranchRecord, Origin, PathRecord, PointRecord
from contfish.records.cases import cases
from contfish.store.format import NUMBER_TABLES, Result

_MODEL_TABLES = (
    *("parameters", "define", "domain", "states", "controls", "objective"),
    *("series", "constraints", "players", "rules"),
)


def check_result(result: Result) -> Result:
    _check_origin(result.origin)
    _check_texts(*result.warnings)
    if isinstance(result, PathRecord):
        _check_texts(result.reason)
        _check_numbers((result.parameters, result.measures))
        _check_points(() if result.target is None else (result.target,))
    else:
        _check_texts(*result.varied)
        _check_points(result.points)
        _check_branch(result)
    return result


def _check_origin(origin: Origin) -> None:
    _check_texts(origin.version, origin.created)
    if not isinstance(origin.settings, dict):
        raise TypeError("its settings are not a table")
    if not isinstance(origin.settings.get("tolerance", 0.0), int | float | None):
        raise TypeError("its tolerance is not a number")
    if origin.model is not None:
        _check_texts(origin.model.name)
        if not isinstance(origin.model.tables, dict):
            raise TypeError("its model is not a table")
        if not all(isinstance(origin.model.tables.get(key, {}), dict) for key in _MODEL_TABLES):
            raise TypeError("a part of its model is not a table")
        _check_texts(origin.model.tables.get("description", ""))
        if "extends" in origin.model.tables:
            raise ValueError("its model extends another file, and a result must hold its whole model")
        # "fields.K" would get past the data that is stored for K, and name a file to read.
        if any("." in key for key in origin.model.tables):
            raise ValueError("its model has a key with a dot, and a result must hold its model as plain tables")


def _check_branch(branch: BranchRecord) -> None:
    if len(branch.ends) not in (0, 2):
        raise ValueError(f"it has {len(branch.ends)} ends")
    if branch.kind == BranchKind.SWEEP:
        _check_sweep(branch)
    # A branch of paths is solved again from the start in its settings, where "@" would name a file to read.
    start = branch.origin.settings.get("start")
    in_file = isinstance(start, dict) and any(str(value).startswith("@") for value in start.values())
    if branch.kind == BranchKind.PATHS and in_file:
        raise ValueError("its start is in another file, and a result must hold all its data")


def _check_sweep(sweep: BranchRecord) -> None:
    _check_texts(sweep.origin.settings["plan"])
    for case in cases(sweep):
        _check_texts(case.name)
        _check_numbers([{name: entry for name, entry in case.inputs.items() if not isinstance(entry, str)}])


def _check_points(points: Iterable[PointRecord]) -> None:
    for point in points:
        _check_texts(point.label)
        _check_numbers(getattr(point, table) for table in NUMBER_TABLES)


def _check_texts(*texts: object) -> None:
    if not all(isinstance(text, str) for text in texts):
        raise TypeError("something other than text stands for a name or a message")


def _check_numbers(tables: Iterable[Mapping[str, object]]) -> None:
    for table in tables:
        for name, number in table.items():
            if not isinstance(number, float) and not (isinstance(number, int) and abs(number) < 2**63):
                raise TypeError(f"'{name}' is not a real number")
