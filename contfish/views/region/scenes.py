"""Flat pictures of a region: a plane one as it is, and a solid from outside or in a section."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations, product

import numpy as np

from contfish.views.region.tiling import AXES, Tiling, rim_of

SLENDEREST = 8
"""A region that is longer than this many times its width is not drawn to scale."""
_CREASE = np.cos(np.radians(40))

Corner = tuple[int, ...]
"""For each axis, the side from which a solid is seen: −1 or 1."""
_CORNERS = list(product((-1, 1), (-1, 1), (1, -1)))


@dataclass(frozen=True, eq=False)
class Scene:
    """One view of a region, as triangles and lines in the plane."""

    points: np.ndarray
    triangles: np.ndarray
    """From back to front."""
    lines: np.ndarray
    """Segments × ends × axes, which outline it."""
    between: np.ndarray
    """Each point lies between two samples, at its fraction of the way."""
    fractions: np.ndarray
    axes: tuple[str, ...] = ()
    """The coordinates that the points have, unless they are a solid's projection."""
    caption: str = ""
    frame: np.ndarray | None = None
    """For a projection: the direction of each of the solid's axes."""

    def values(self, samples: np.ndarray) -> np.ndarray:
        first, second = (samples[..., ends] for ends in self.between.T)
        return first + self.fractions * (second - first)

    @property
    def is_to_scale(self) -> bool:
        sizes = np.ptp(self.points, axis=0)
        return bool(sizes.max() <= SLENDEREST * sizes.min())


def scenes(tiling: Tiling, samples: np.ndarray) -> list[Scene]:
    """The scenes that show a quantity. A solid is seen from where most of it shows, and cut across z and across y."""
    if tiling.dimension == 2:
        return [plane(tiling)]
    if not tiling.is_on_shore(samples):
        return [_outside(tiling, _CORNERS[0]), *_sections(tiling)]
    lives = np.isfinite(tiling.spread(samples)).reshape(-1, len(tiling.places)).any(axis=0)
    normals = _normals(_squat(tiling.places), tiling.skin[lives[tiling.skin].all(axis=1)])
    seen = [np.linalg.norm(normals[normals @ _eye(corner)[2] > 0], axis=1).sum() for corner in _CORNERS]
    return [_outside(tiling, next(c for c, area in zip(_CORNERS, seen, strict=True) if area >= 0.9 * max(seen)))]


def telling(tiling: Tiling, samples: np.ndarray) -> Scene:
    """The first scene in which the quantity varies at least half as much as in any."""
    candidates = scenes(tiling, samples)
    if len(candidates) == 1:
        return candidates[0]
    last = np.nan_to_num(samples.reshape(-1, samples.shape[-1])[-1])
    swings = np.array([np.ptp(scene.values(last)) for scene in candidates])
    return candidates[np.argmax(swings >= swings.max() / 2 - 1e-7 * np.abs(last).max())]


@lru_cache(maxsize=4)
def plane(tiling: Tiling) -> Scene:
    own = np.arange(len(tiling.places))
    lines = tiling.places[tiling.facets]
    return Scene(tiling.places, tiling.cells, lines, np.column_stack([own, own]), np.zeros(len(own)), tiling.axes)


@lru_cache(maxsize=8)
def _outside(tiling: Tiling, corner: Corner) -> Scene:
    places, eye = _squat(tiling.places), _eye(corner)
    normals = _normals(places, tiling.skin)
    facing = normals @ eye[2] > 0
    faces, normals = tiling.skin[facing], normals[facing]
    projected = places @ eye[:2].T
    lines = projected[np.concatenate([rim_of(faces), _creases(faces, normals)])]
    used, triangles = np.unique(faces[np.argsort((places @ eye[2])[faces].sum(axis=1))], return_inverse=True)
    between = np.column_stack([used, used])
    return Scene(projected[used], triangles.reshape(-1, 3), lines, between, np.zeros(len(used)), frame=eye[:2].T)


@lru_cache(maxsize=4)
def _sections(tiling: Tiling) -> tuple[Scene, ...]:
    return tuple(scene for axis in (2, 1) if len((scene := _section(tiling, axis)).triangles))


def _section(tiling: Tiling, axis: int) -> Scene:
    """Through the middle, by marching tetrahedra."""
    along = tiling.places[:, axis]
    level = (along.min() + along.max()) / 2
    heights = along - level - 1e-9 * np.ptp(along)  # so that no sample lies in the plane
    edges = np.sort(np.concatenate(list(_cuts(tiling.cells, heights > 0))), axis=2)
    between, triangles = np.unique(edges.reshape(-1, 2), axis=0, return_inverse=True)
    first, second = between.T
    fractions = heights[first] / (heights[first] - heights[second])
    flat = np.delete(tiling.places, axis, axis=1)
    points, triangles = flat[first] + fractions[:, None] * (flat[second] - flat[first]), triangles.reshape(-1, 3)
    axes = tuple(name for name in AXES if name != AXES[axis])
    # Samples that all but lie in the plane leave slivers, which would be drawn as streaks.
    areas = np.abs(np.linalg.det(points[triangles[:, 1:]] - points[triangles[:, :1]]))
    shown, caption = triangles[areas > 1e-6 * areas.max(initial=0)], f"{AXES[axis]} = {level:.4g}"
    return Scene(points, shown, points[rim_of(triangles)], between, fractions, axes, caption)


def _cuts(cells: np.ndarray, above: np.ndarray) -> Iterator[np.ndarray]:
    """Triangles × corners × the ends of the edge that the corner lies on."""
    counts = above[cells].sum(axis=1)
    ordered = np.take_along_axis(cells, np.argsort(~above[cells], axis=1), axis=1)
    yield ordered[counts == 1][:, [[0, 1], [0, 2], [0, 3]]]
    yield ordered[counts == 3][:, [[0, 3], [1, 3], [2, 3]]]
    yield ordered[counts == 2][:, [[0, 2], [0, 3], [1, 3]]]
    yield ordered[counts == 2][:, [[0, 2], [1, 3], [1, 2]]]


def _squat(places: np.ndarray) -> np.ndarray:
    """The places, with the axes stretched that are too short to be seen."""
    sizes = np.ptp(places, axis=0)
    return places * np.maximum(1, sizes.max() / (SLENDEREST * sizes))


def _eye(corner: Corner) -> np.ndarray:
    """The directions to the right, upwards, and towards the viewer."""
    towards = np.array([0.55, 0.7, 0.45]) * corner
    right = np.cross([0, 0, 1], towards)
    rows = np.array([right, np.cross(towards, right), towards])
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def _normals(places: np.ndarray, faces: np.ndarray) -> np.ndarray:
    return np.cross(*(places[faces[:, i]] - places[faces[:, 0]] for i in (1, 2)))


def _creases(faces: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """The edges at which two faces meet at an angle."""
    edges = np.sort(faces[:, list(combinations(range(3), 2))].reshape(-1, 2), axis=1)
    order = np.lexsort(edges.T)
    edges, units = edges[order], (normals / np.linalg.norm(normals, axis=1, keepdims=True))[order // 3]
    shared = (edges[1:] == edges[:-1]).all(axis=1)
    return edges[1:][shared & ((units[1:] * units[:-1]).sum(axis=1) < _CREASE)]
