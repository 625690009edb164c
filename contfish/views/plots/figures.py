"""One figure for any mix of records, and its way into a file."""

import io
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from contfish.errors import InputError, suggestion
from contfish.records import BranchKind, BranchRecord, GridRecord, Origin, PathKind, PathRecord, PointRecord, Record
from contfish.views import quantities
from contfish.views.export import destination
from contfish.views.plots import animation, noise, paths, profiles, reach, sweeps, values
from contfish.views.plots.diagram import diagram, regions
from contfish.views.plots.layout import Picture, compose, notice, signed
from contfish.views.plots.pens import PLAIN, Pen
from contfish.views.plots.shading import Census
from contfish.views.text.rankings import compared_paths

FORMATS = tuple(sorted({*FigureCanvasBase.get_supported_filetypes(), "gif"} - {"pgf", "raw", "rgba"}))
DOTS_PER_INCH = 200


@dataclass(frozen=True)
class _Subject:
    """Records that share a picture."""

    model: str
    names: Sequence[str]
    """What can be drawn."""
    across: Sequence[str]
    """What it can be drawn against."""
    picture: Callable[..., Picture]
    """It takes `y` and `x`, each a name or None for the default, and a `pen`."""
    is_diagram: bool = False


def figure(
    records: Iterable[Record | PointRecord],
    y: str | None = None,
    x: str | None = None,
    pen: Pen = PLAIN,
    census: Census | None = None,
    narrow: bool = False,
) -> Figure:
    """Draw branches as diagrams, curves as regions, steady states as profiles and paths over time.

    Records of different models, or in different parameters, get pictures of their own. `y` applies to each picture
    that has such a quantity. So does `x`, but to the diagrams alone if any has it. Among results with a sweep, the
    last sweep stands for all. A `narrow` figure has one column, for a phone.
    """
    records = list(records)
    if tables := [r for r in records if isinstance(r, BranchRecord) and r.kind == BranchKind.SWEEP]:
        picture = signed(
            sweeps.picture(tables[-1], y, x, pen, [r for r in records if not isinstance(r, PointRecord)]), pen
        )
        return compose([picture.narrowed() if narrow else picture])
    subjects = list(_subjects(records, census))
    for name, known in ((y, [n for s in subjects for n in s.names]), (x, [n for s in subjects for n in s.across])):
        if name is not None and known:
            quantities.require(name, known)
    turned = [s for s in subjects if x in s.across and s.is_diagram] or [s for s in subjects if x in s.across]
    pictures = [s.picture(y=y if y in s.names else None, x=x if s in turned else None, pen=pen) for s in subjects]
    pictures = [signed(picture.narrowed() if narrow else picture, pen) for picture in pictures]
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
    records: Sequence[Record],
    path: str | os.PathLike[str],
    y: str | None = None,
    x: str | None = None,
    census: Census | None = None,
) -> None:
    """Write the figure of the records or, to a .gif, an animation."""
    check_destination(path)
    if destination.extension(path) != "gif":
        save(figure(records, y, x, census=census), path)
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


def _subjects(records: Sequence[Record | PointRecord], census: Census | None) -> Iterator[_Subject]:
    diagrams: dict[tuple[str, frozenset[str]], list[BranchRecord]] = defaultdict(list)
    states: dict[str, list[BranchRecord]] = defaultdict(list)
    families: dict[str, list[BranchRecord]] = defaultdict(list)
    routes: dict[str, list[PathRecord]] = defaultdict(list)
    noisy: dict[tuple[str, str], list[Any]] = defaultdict(list)
    loose = tuple(record for record in records if isinstance(record, PointRecord))
    for record in [*records, BranchRecord(BranchKind.STATES, Origin(None, {}), points=loose)] if loose else records:
        match record:
            case GridRecord() | PathRecord(kind=PathKind.ENSEMBLE):
                noisy[_model(record.origin), record.kind].append(record)
            case PathRecord():
                routes[_model(record.origin)].append(record)
            case BranchRecord(kind=BranchKind.REACHABLE):
                yield _Subject(_model(record.origin), (), record.names, partial(reach.picture, record))
            case BranchRecord(kind=BranchKind.STATES):
                states[_model(record.origin)].append(record)
            case BranchRecord(kind=BranchKind.VALUES | BranchKind.SKIBA, varied=()):
                families[_model(record.origin)].append(record)
            case BranchRecord() if record.points:
                diagrams[_model(record.origin), frozenset(record.varied)].append(record)
    for model, curves in families.items():
        yield _Subject(
            model, ["value"], [name for curve in curves for name in curve.names], partial(values.picture, curves)
        )
    for (model, _), branches in diagrams.items():
        names = [name for branch in branches for name in branch.names]
        yield _Subject(model, names, names, partial(_diagram, branches, census), is_diagram=True)
    for model, found in states.items():
        points = [point for record in found for point in record.points]
        names = profiles.names(points)
        yield _Subject(model, names, names, partial(profiles.picture, points, found[0].origin))
    compared = compared_paths(record for record in records if not isinstance(record, PointRecord))
    best = [rivals[0] for rivals in compared if rivals[1:]]
    for model, taken in routes.items():
        yield _Subject(model, paths.names(taken), ["t", *paths.names(taken)], partial(paths.picture, taken, best=best))
    for (model, kind), alike in noisy.items():
        across = list(
            alike[0].series if kind == PathKind.ENSEMBLE else quantities.model_table(alike[0].origin, "states")
        )
        yield _Subject(model, noise.names(alike), across, partial(noise.picture, alike))


def _diagram(
    branches: Sequence[BranchRecord], census: Census | None, y: str | None, x: str | None, pen: Pen
) -> Picture:
    """Curves with a label are meant for an overlay, which would cut their regions anew, so these are not shaded."""
    if branches[0].kind == BranchKind.CURVE and x is None and y is None and not pen.label:
        return Picture([partial(regions, branches, census=census, pen=pen)], footer=1.4)
    is_hjb = branches[0].kind == BranchKind.HJB
    shown = [name for name in ("value", "switch") if name in branches[0].names] if is_hjb and not y else [y]
    return Picture([partial(diagram, branches, name, x, pen=pen) for name in shown])
