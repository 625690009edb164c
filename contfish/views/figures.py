"""One figure for any mix of records, and its way into a file."""

import io
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import matplotlib.pyplot as plt
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from contfish.errors import InputError, suggestion
from contfish.records import BranchRecord, Origin, PathRecord, PointRecord
from contfish.views import animation, destination, noise, paths, profiles, quantities, reach, sweeps, values
from contfish.views.diagram import diagram, regions
from contfish.views.layout import Picture, compose, notice

Record = BranchRecord | PathRecord | PointRecord

FORMATS = tuple(sorted({*FigureCanvasBase.get_supported_filetypes(), "gif"} - {"pgf", "raw", "rgba"}))
DOTS_PER_INCH = 200


@dataclass(frozen=True)
class _Subject:
    """Records that share a picture."""

    model: str
    names: Sequence[str]
    picture: Callable[[str | None], Picture]
    """Given the name of what to draw, or None for the default."""


def figure(records: Iterable[Record], y: str | None = None, x: str | None = None) -> Figure:
    """Draw branches as diagrams, curves as regions, steady states as profiles and paths over time.

    Records of different models, or in different parameters, get pictures of their own. `y` applies
    to each picture that has such a quantity, and `x` to each such diagram. Among results with a sweep, the
    last sweep stands for all.
    """
    records = list(records)
    if tables := [r for r in records if isinstance(r, BranchRecord) and r.kind == "sweep"]:
        return compose([sweeps.picture(tables[-1], y, x)])
    if x is not None:
        traced = [r for r in records if isinstance(r, BranchRecord) and r.kind != "states"]
        if not traced:
            raise InputError(f"cannot plot against '{x}': only the diagram of a branch has a choice of x axis.")
        quantities.require(x, (name for branch in traced for name in branch.names))
    subjects = list(_subjects(records, x))
    known = [name for subject in subjects for name in subject.names]
    if y is not None and known:
        quantities.require(y, known)
    pictures = [subject.picture(y if y in subject.names else None) for subject in subjects]
    if len({subject.model for subject in subjects}) > 1:
        pictures = [replace(p, title=subject.model) for p, subject in zip(pictures, subjects, strict=True)]
    return compose(pictures or [notice("There is nothing to draw.")])


def check_destination(path: str | os.PathLike[str]) -> None:
    """Refuse a file that a figure cannot or must not be written to, before any work is done."""
    destination.check(path, "figure", ".png, .pdf or .svg")
    if (extension := destination.extension(path)) not in FORMATS:
        cause = f"unknown figure format '{extension}'" if extension else "its name gives no figure format"
        hint = suggestion(extension, FORMATS) or " End it in .png, .pdf or .svg."
        raise InputError(f"{path}: {cause}.{hint}")


def draw(
    records: Sequence[BranchRecord | PathRecord],
    path: str | os.PathLike[str],
    y: str | None = None,
    x: str | None = None,
) -> None:
    """Write the figure of the records or, to a .gif, an animation."""
    check_destination(path)
    if destination.extension(path) != "gif":
        save(figure(records, y, x), path)
    elif x is not None:
        raise InputError(f"cannot plot against '{x}': an animation has no choice of x axis.")
    else:
        destination.write(path, animation.film(records, y).gif(), "animation")


def save(figure: Figure, path: str | os.PathLike[str]) -> None:
    """Write the figure in the format that the file's name gives, and release it from pyplot."""
    try:
        check_destination(path)
        destination.write(path, encoded(figure, destination.extension(path)), "figure")
    finally:
        plt.close(figure)


def encoded(figure: Figure, format: str, dots_per_inch: int = DOTS_PER_INCH) -> bytes:
    """The content of an image file. The figure is released from pyplot."""
    try:
        figure.savefig(image := io.BytesIO(), format=format, dpi=dots_per_inch)
        return image.getvalue()
    finally:
        plt.close(figure)


def _model(origin: Origin) -> str:
    return origin.model.name if origin.model else ""


def _subjects(records: Sequence[Record], x: str | None) -> Iterator[_Subject]:
    diagrams: dict[tuple[str, frozenset[str]], list[BranchRecord]] = defaultdict(list)
    states: dict[str, list[BranchRecord]] = defaultdict(list)
    families: dict[str, list[BranchRecord]] = defaultdict(list)
    routes: dict[str, list[PathRecord]] = defaultdict(list)
    noisy: dict[tuple[str, str], list[PathRecord]] = defaultdict(list)
    loose = tuple(record for record in records if isinstance(record, PointRecord))
    for record in [*records, BranchRecord("states", Origin(None, {}), points=loose)] if loose else records:
        match record:
            case PathRecord(kind="hjb" | "density" | "ensemble"):
                noisy[_model(record.origin), record.kind].append(record)
            case PathRecord():
                routes[_model(record.origin)].append(record)
            case BranchRecord(kind="reachable"):
                yield _Subject(_model(record.origin), (), partial(reach.picture, record))
            case BranchRecord(kind="states"):
                states[_model(record.origin)].append(record)
            case BranchRecord(kind="values" | "skiba", varied=()):
                families[_model(record.origin)].append(record)
            case BranchRecord() if record.points:
                diagrams[_model(record.origin), frozenset(record.varied)].append(record)
    for model, curves in families.items():
        yield _Subject(model, ["value"], partial(values.picture, curves))
    for (model, _), branches in diagrams.items():
        names = [name for branch in branches for name in branch.names]
        yield _Subject(model, names, partial(_diagram, branches, x if x in names else None))
    for model, found in states.items():
        points = [point for record in found for point in record.points]
        yield _Subject(model, profiles.names(points), partial(profiles.picture, points, found[0].origin))
    for model, taken in routes.items():
        yield _Subject(model, paths.names(taken), partial(paths.picture, taken))
    for (model, _), alike in noisy.items():
        yield _Subject(model, noise.names(alike), partial(noise.picture, alike))


def _diagram(branches: Sequence[BranchRecord], x: str | None, y: str | None) -> Picture:
    if branches[0].kind == "curve" and x is None and y is None:
        return Picture([partial(regions, branches)])
    if branches[0].kind == "hjb" and y is None:
        shown = [name for name in ("value", "switch") if name in branches[0].names]
        return Picture([partial(diagram, branches, name, x) for name in shown])
    return Picture([partial(diagram, branches, y, x)])
