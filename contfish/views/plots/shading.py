"""The regions that curves cut the plane of two parameters into: their shading, their letters and their key."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.patches import Patch
from scipy import ndimage

from contfish.records import BranchRecord, Origin, PointRecord
from contfish.views import quantities
from contfish.views.plots import style
from contfish.views.plots.labels import add_label
from contfish.views.plots.layout import add_legend
from contfish.views.stability import stability

Place = Mapping[str, float]
Census = Callable[[Origin, Place, float], Sequence[PointRecord] | None]
"""A search for a result's steady states at other parameters, with a fraction of the usual effort.

It gives None if they cannot be counted.
"""

PIXELS = 800
SMALLEST_REGION = 40
"""In pixels. Smaller ones are crumbs between curves that touch, as they do at a cusp."""

_GLANCE = 0.15  # of a whole search, enough to confirm a count that is known already
_LETTERS = "ABCDEFGHIJKL"
_TINTS = ("#F7F7F7", "#DCEAF5", "#FBE8D6", "#DDF1E7", "#F3E2EE", "#FAF5CF", "#E2E0F2", "#E6E0D8")


def shade(ax: Axes, curves: Sequence[BranchRecord], census: Census | None = None) -> None:
    """Tint the regions and letter the largest. The key counts the steady states at each letter, or gives its place."""
    names, first = curves[0].varied, curves[0]
    low, high = np.transpose([_range(curves, name) for name in names])
    if not (high > low).all():
        return
    numbers = region_numbers((np.transpose([curve.column(n) for n in names]) - low) / (high - low) for curve in curves)
    tints, extent = to_rgba_array(_TINTS)[numbers % len(_TINTS)], (low[0], high[0], low[1], high[1])
    ax.imshow(tints, extent=extent, origin="lower", aspect="auto", interpolation="nearest")
    ax.set(xlim=extent[:2], ylim=extent[2:])
    key, counted = [], False
    for number, (letter, samples) in enumerate(zip(_LETTERS, _samples(numbers), strict=False)):
        places = [dict(zip(names, (low + sample * (high - low)).tolist(), strict=True)) for sample in samples]
        tallies = _tallies(first, places, census) if census else {}
        where = ", ".join(f"{style.symbol(name)} = {value:.4g}" for name, value in places[0].items())
        counted |= bool(tallies)
        for primes, (text, place) in enumerate((tallies or {f"around {where}": places[0]}).items()):
            name, tint = letter + "′" * primes, _TINTS[number % len(_TINTS)]
            add_label(ax, name, list(place.values()), centred=True, fontsize="medium", fontweight="bold")
            key.append(Patch(facecolor=tint, edgecolor="0.5", label=f"{name}: {text}"))
    add_legend(ax, key, "Curves, and the steady states found at each letter" if counted else "Curves and regions")


def _tallies(curve: BranchRecord, places: Sequence[Place], census: Census) -> dict[str, Place]:
    """Each different count of steady states in one region, with the first place that has it.

    They differ where a bifurcation was not traced, or where a state leaves its bounds. On a domain a search is dear,
    and is made at the first place alone.
    """
    tallies: dict[str, Place] = {}
    for place in places[: 1 if quantities.model_table(curve.origin, "domain") else None]:
        for effort in (_GLANCE, 1.0) if tallies else (1.0,):
            found = census(curve.origin, {**curve.points[0].parameters, **place}, effort)
            if found is None or _tally(found) in tallies:
                break
        else:
            tallies[_tally(found or ())] = place
    return tallies


def _range(curves: Sequence[BranchRecord], name: str) -> tuple[float, float]:
    """The ranges that the curves were traced in, joined; failing that, their own extent."""
    bounds = np.concatenate([c.origin.settings.get("ranges", {}).get(name, c.column(name)) for c in curves])
    return bounds.min(), bounds.max()


def _samples(numbers: np.ndarray) -> Iterator[np.ndarray]:
    """For each region, three places (x, y) in the unit square: the deepest within it, and two that are far apart."""
    interior = ndimage.maximum_filter(numbers, 3) == ndimage.minimum_filter(numbers, 3)
    depth = ndimage.distance_transform_edt(np.pad(interior, 1))[1:-1, 1:-1]
    # In a strip many places are as deep. The smoothed depth picks the middle one.
    depth += 0.01 * ndimage.uniform_filter(depth, PIXELS // 2, mode="constant")
    for number in range(numbers.max() + 1):
        own = np.where(numbers == number, depth, -1.0)
        chosen, inner = [np.unravel_index(own.argmax(), own.shape)], np.argwhere(own >= min(own.max() / 2, PIXELS / 30))
        for _ in range(2):
            chosen.append(tuple(inner[np.min([np.hypot(*(inner - each).T) for each in chosen], axis=0).argmax()]))
        yield np.array(chosen)[:, ::-1] / (PIXELS - 1)


def _tally(states: Sequence[PointRecord]) -> str:
    """As "2 stable, 1 unstable", or for a control problem "2 with defect 0, 1 with defect 1"."""
    counts = Counter(
        f"with {each}" if each.measure == "defect" else "unstable" if each.count else "stable"
        for each in sorted(filter(None, map(stability, states)))
    )
    return ", ".join(f"{count} {kind}" for kind, count in counts.items()) or "none"


def region_numbers(curves: Iterable[np.ndarray]) -> np.ndarray:
    """Number the regions of the unit square, from 0 for the largest, on pixels indexed [row y, column x].

    Each curve is an array of rows (x, y).
    """
    walls = np.zeros((PIXELS, PIXELS), dtype=bool)
    for curve in curves:
        columns, rows = _pixels(curve).T
        walls[rows, columns] = True
    # A curve that ends on another misses that one's chords by a little; thicker walls close the gap.
    numbers, _ = ndimage.label(~ndimage.binary_dilation(walls))
    areas = np.bincount(numbers.ravel())
    areas[0] = 0
    unassigned = areas[numbers] < SMALLEST_REGION
    nearest = ndimage.distance_transform_edt(unassigned, return_distances=False, return_indices=True)
    ranks = np.argsort(np.argsort(-areas, kind="stable"))
    return ranks[numbers[tuple(nearest)]]


def _pixels(curve: np.ndarray) -> np.ndarray:
    """The pixels that a polygon passes through, without gaps."""
    corners = curve[np.isfinite(curve).all(axis=1)] * (PIXELS - 1)
    chords = [np.linspace(a, b, min(int(np.abs(b - a).max()), 100 * PIXELS) + 2) for a, b in pairwise(corners)]
    pixels = np.rint(np.concatenate([corners, *chords])).astype(int)
    return pixels[((pixels >= 0) & (pixels < PIXELS)).all(axis=1)]
