"""How a result was computed, in the words of the command line."""

import shlex
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from contfish.records import BranchKind, BranchRecord, GridKind, Origin, PathKind, PathRecord, Record
from contfish.views import quantities

_COMMANDS: dict[str, str] = {
    BranchKind.BRANCH: "trace",
    BranchKind.VALUES: "skiba",
    **dict.fromkeys((PathKind.CANONICAL, PathKind.OPTIMAL, BranchKind.PATHS), "path"),
    **dict.fromkeys((PathKind.SIMULATION, PathKind.ENSEMBLE), "simulate"),
}
_FLAGS = {"ranges": "vary", "start": "from"}
_NO_ARGUMENTS = ("target", "targets", "final", "case")
_DEFAULTS = {"stability": True, "max_points": 2000}


def command(record: Record) -> str:
    settings = record.origin.settings
    tuned = isinstance(record, PathRecord) and record.is_simulated and "ranges" in settings
    name = "tune" if tuned else _COMMANDS.get(record.kind, record.kind)
    if isinstance(record, BranchRecord) and record.kind == BranchKind.SWEEP:
        given = f", with {assignments(settings['arguments'])}" if settings["arguments"] else ""
        return f"a sweep of {settings['command']} over {', '.join(record.varied)}{given}"
    words = [name]
    for key, setting in settings.items():
        if key in _NO_ARGUMENTS or (key, name) == ("paths", "skiba") or setting == _DEFAULTS.get(key):
            continue
        is_stored = key == "start" and name in ("trace", "curve", "cycles") and not isinstance(setting, Mapping)
        flag = "--" + ("start" if is_stored else _FLAGS.get(key, key))
        if key == "at" and isinstance(record, BranchRecord) and not isinstance(setting, Mapping):
            setting = {record.varied[0]: setting}
        for value in _values(key, setting):
            words += [flag.replace("_", "-"), *([shlex.quote(value)] if value else [])]
    tables = record.origin.model.tables if record.origin.model else {}
    for rule in _values("control", tables.get("rules")):
        words += ["--control", shlex.quote(rule)]
    words += ["--cooperative"] * bool(tables.get("cooperative"))
    case = f" (case {settings['case']} of a sweep)" if "case" in settings else ""
    return " ".join(words) + case


def setting(record: PathRecord) -> dict[str, str | None]:
    """In a few words each: the `policy` that a path follows, the one it was tried `against`, and its `start`."""
    settings = record.origin.settings
    start, against = settings.get("start"), settings.get("against")
    rival = _rules(against) if isinstance(against, Mapping) else None if against is None else f"that of {against}"
    begin = assignments(start) if isinstance(start, Mapping) else start
    return {"policy": _policy(record), "against": rival, "start": begin or None}


def _policy(record: PathRecord) -> str | None:
    settings, controls = record.origin.settings, quantities.model_table(record.origin, "controls")
    if record.is_optimized:
        return "Nash equilibrium" if quantities.is_game(record.origin) else f"{record.kind} path"
    rules = dict(settings.get("control") or {})
    free = [name for name in controls if name not in rules]
    if free and record.kind == GridKind.HJB:
        rest = "optimal feedback"
    elif free and settings.get("policy"):
        rest = f"that of {settings['policy']}"
    else:
        kept = {name: controls[name].get("law", record.measures.get(name)) for name in free}  # or a best constant
        rest, rules = "", rules | {name: rule for name, rule in kept.items() if rule is not None}
    tuned = {name: record.parameters[name] for name in settings.get("ranges", ())}
    return ", ".join(filter(None, [_rules(rules), rest, _rules(tuned)])) or None


def _rules(rules: Mapping[str, Any]) -> str:
    return assignments(
        {name: float(f"{rule:.6g}") if isinstance(rule, float) else rule for name, rule in rules.items()}
    )


def same_equations(one: Origin, other: Origin) -> bool:
    """Whether their models differ in the values of parameters at most."""
    if one.model is None or other.model is None:
        return one.model is other.model
    first, second = (
        {**each.tables, "parameters": list(each.tables.get("parameters", ()))} for each in (one.model, other.model)
    )
    fields = other.model.fields
    return first == second and all(
        np.array_equal(data, fields.get(name, ()), equal_nan=True) for name, data in one.model.fields.items()
    )


def assignments(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {_plain(value)}" for name, value in values.items())


def _values(key: str, setting: Any) -> Iterator[str]:
    """The values of a flag, one for each time that it is given; an empty one for a flag that takes none."""
    if isinstance(setting, Mapping):
        for name, entry in setting.items():
            if isinstance(entry, list | tuple) and key == "at":
                yield from (f"{name}={_plain(each)}" for each in entry)
            else:
                yield f"{name}={_plain(entry)}"
    elif setting is True:
        yield ""
    elif setting is not None and setting != []:
        yield _plain(setting, ",")


def _plain(value: Any, joint: str = ":") -> str:
    if isinstance(value, Mapping):
        return f"({assignments(value)})"
    if isinstance(value, list | tuple):
        return joint.join(map(_plain, value))
    return f"{value:.12g}" if isinstance(value, float) else str(value)
