"""The places at which a solution is sampled, and the simplices between them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import combinations

import numpy as np

AXES = ("x", "y", "z")


@dataclass(frozen=True, eq=False)
class Tiling:
    """Sample places, joined into cells and facets for drawing."""

    places: np.ndarray
    """Samples × axes."""
    cells: np.ndarray
    facets: np.ndarray
    shore: np.ndarray
    """The samples on the boundary. What lives there alone has a value for each of these."""

    @staticmethod
    def of(profiles: Mapping[str, np.ndarray], arrays: Mapping[str, np.ndarray]) -> "Tiling":
        """Solutions on one mesh get the same object, and so share what is derived from it."""
        axes = AXES[: arrays["cells"].shape[1] - 1]
        indices = (np.asarray(arrays[name], np.intp).tobytes() for name in ("cells", "facets", "shore"))
        return _tiling(len(axes), np.column_stack([profiles[axis] for axis in axes]).astype(float).tobytes(), *indices)

    @property
    def axes(self) -> tuple[str, ...]:
        return AXES[: self.dimension]

    @property
    def dimension(self) -> int:
        return self.places.shape[1]

    def is_on_shore(self, samples: np.ndarray) -> bool:
        return samples.shape[-1] != len(self.places)

    def spread(self, samples: np.ndarray) -> np.ndarray:
        """The samples at every place along the last axis, with NaN where the quantity does not live."""
        if not self.is_on_shore(samples):
            return samples
        whole = np.full((*samples.shape[:-1], len(self.places)), np.nan)
        whole[..., self.shore] = samples
        return whole

    def mean(self, samples: np.ndarray) -> np.ndarray:
        """The mean of each row's piecewise linear interpolant, over where it lives. That is good enough to draw."""
        whole, simplices = self.spread(samples), self.facets if self.is_on_shore(samples) else self.cells
        simplices = simplices[np.isfinite(whole[0])[simplices].all(axis=1)]
        sides = self.places[simplices[:, 1:]] - self.places[simplices[:, :1]]
        sizes = np.sqrt(np.abs(np.linalg.det(sides @ sides.swapaxes(1, 2))))
        weights = np.bincount(simplices.ravel(), sizes.repeat(simplices.shape[1]), len(self.places))
        return whole[:, weights > 0] @ weights[weights > 0] / weights.sum()

    @cached_property
    def oriented(self) -> np.ndarray:
        """The cells, each with a positive volume."""
        flipped = np.linalg.det(self.places[self.cells[:, 1:]] - self.places[self.cells[:, :1]]) < 0
        return np.where(flipped[:, None], self.cells[:, [1, 0, *range(2, self.dimension + 1)]], self.cells)

    @cached_property
    def skin(self) -> np.ndarray:
        """The facets and the periodic sides of a solid, as triangles that run anticlockwise seen from outside."""
        faces = self.oriented[:, [[0, 2, 1], [0, 1, 3], [1, 2, 3], [0, 3, 2]]].reshape(-1, 3)
        return faces[single(faces)]


def is_region(arrays: Mapping[str, np.ndarray]) -> bool:
    return "cells" in arrays


def mesh_of(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Copies of the arrays that users may rely on. Empty unless it is a region."""
    return {name: arrays[name].copy() for name in ("cells", "facets", "shore", "nodes") if is_region(arrays)}


def rim_of(triangles: np.ndarray) -> np.ndarray:
    """The edges that belong to one triangle only."""
    edges = triangles[:, list(combinations(range(3), 2))].reshape(-1, 2)
    return edges[single(edges)]


def single(rows: np.ndarray) -> np.ndarray:
    """The indices of the rows whose set of entries no other row has."""
    _, first, counts = np.unique(np.sort(rows, axis=1), axis=0, return_index=True, return_counts=True)
    return first[counts == 1]


@lru_cache(maxsize=4)
def _tiling(dimension: int, places: bytes, cells: bytes, facets: bytes, shore: bytes) -> Tiling:
    return Tiling(
        np.frombuffer(places).reshape(-1, dimension),
        np.frombuffer(cells, np.intp).reshape(-1, dimension + 1),
        np.frombuffer(facets, np.intp).reshape(-1, dimension),
        np.frombuffer(shore, np.intp),
    )
