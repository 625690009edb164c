"""Constraints in a panel: the limit that one sets to the panel's quantity, and where each binds."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from contfish.records import Origin, PathRecord, PointRecord
from contfish.records.path import switches
from contfish.views import quantities
from contfish.views.plots import style

_INK = "#7F7F7F"
_LIMIT: style.Style = {"color": _INK, "linestyle": "--", "linewidth": 1.0}
_AT_END: style.Style = {"color": _INK, "linestyle": "none", "marker": "_", "markersize": 14, "clip_on": False}
_TOUCH: style.Style = {"color": _INK, "linestyle": "-", "linewidth": 0.6}
_BINDING: style.Style = {"facecolor": _INK, "alpha": 0.15, "linewidth": 0}
_RELATION = re.compile("<=|>=|<|>|≤|≥")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def over_time(ax: Axes, record: PathRecord, name: str) -> None:
    t, series = record.series["t"], record.series
    for constraint, entry in _entries(record.origin):
        binds = series.get(f"mu_{constraint}.max", series.get(f"mu_{constraint}", 0 * t)) > 0
        touches = [time for time, what in switches(record).get(constraint, ()) if what == "touch"]
        touched = np.isclose(t[:, None], touches, rtol=1e-9, atol=0).any(axis=1)
        level = _limit(entry, name, {**record.parameters, **series}, binds | touched)
        if level is not None and "at" in entry:
            ax.plot(t[-1:], np.ravel(level)[-1:], **_AT_END)
        elif level is not None:
            ax.plot(t, level + 0 * t, **_LIMIT)
        _shade(ax, t, binds)
        for time in touches:
            ax.axvline(time, **_TOUCH)


def over_space(ax: Axes, point: PointRecord, origin: Origin, name: str) -> None:
    x, profiles = point.profiles["x"], point.profiles
    for constraint, entry in _entries(origin):
        if "on" not in entry:
            binds = profiles.get(f"mu_{constraint}", 0 * x) > 0
            if (level := _limit(entry, name, {**point.parameters, **profiles}, binds)) is not None:
                ax.plot(x, level + 0 * x, **_LIMIT)
            _shade(ax, x, binds)


def legend(origin: Origin) -> list[Artist]:
    names = style.literal(", ".join(name for name, _ in _entries(origin)))
    return [Line2D([], [], label=f"limit of {names}", **_LIMIT), Patch(label="it binds", **_BINDING)] if names else []


def _entries(origin: Origin) -> Iterator[tuple[str, Mapping[str, Any]]]:
    """A model's constraints. Under a rule it has none, since they hold no more."""
    table = {} if quantities.model_table(origin, "rules") else quantities.model_table(origin, "constraints")
    return ((name, entry if isinstance(entry, Mapping) else {"holds": entry}) for name, entry in table.items())


def _limit(entry: Mapping[str, Any], name: str, known: Mapping[str, Any], binds: np.ndarray) -> Any:
    """The other side of an inequality of which one side is this quantity; None if it is not known.

    An expression is not evaluated here. It shows in the level at which the quantity rests while it binds.
    """
    sides, (quantity, _, place) = [side.strip() for side in _RELATION.split(entry["holds"])], name.partition(".")
    if len(sides) != 2 or quantity not in sides or entry.get("on", place) != place:
        return None
    other = sides[1 - sides.index(quantity)]
    if _NUMBER.fullmatch(other):
        return float(other)
    if other in known:
        return known.get(f"{other}.{place}", known[other])
    resting = known[name][binds]
    enough = resting.size > (0 if "at" in entry else 3)  # a touch does not show whether the limit is constant
    return np.median(resting) if enough and np.ptp(resting) <= 1e-4 * np.abs(resting).max() else None


def _shade(ax: Axes, along: np.ndarray, binds: np.ndarray) -> None:
    changes = np.flatnonzero(np.diff(binds, prepend=False, append=False))
    for first, beyond in changes.reshape(-1, 2):
        ax.axvspan(along[max(first - 1, 0)], along[min(beyond, len(along) - 1)], **_BINDING)
