"""The shore of a plane region, as stretches to walk along."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from contfish.views.region.tiling import Tiling


@dataclass(frozen=True, eq=False)
class ShoreSegment:
    """One connected stretch of a shore."""

    samples: np.ndarray
    """In order. A closed stretch ends with its first one."""
    places: np.ndarray

    @property
    def distances(self) -> np.ndarray:
        return np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(self.places, axis=0), axis=1))])

    @property
    def axis(self) -> int | None:
        """The axis that it runs along, if it does."""
        still = np.ptp(self.places, axis=0) <= 1e-9 * self.distances[-1]
        return int(still.argmin()) if still.any() else None


def stretches(tiling: Tiling, lives: np.ndarray | None = None) -> list[ShoreSegment]:
    """The connected pieces of the shore, or of its samples that `lives` marks among all. They are ordered from left.

    An open one starts at its end on the left, or else at the lower one. A closed one runs anticlockwise from its
    place that is furthest right.
    """
    edges = tiling.facets if lives is None else tiling.facets[lives[tiling.facets].all(axis=1)]
    places = tiling.places
    coarse = np.round(places / np.ptp(places, axis=0).max(), 9)
    # The two ends of a ring's seam are different samples at one place.
    twins: dict[tuple[float, ...], int] = {}
    merged = {each: twins.setdefault(tuple(coarse[each]), each) for each in np.unique(edges).tolist()}
    chains = [_directed(np.array(chain), coarse) for chain in _chains([(merged[a], merged[b]) for a, b in edges])]
    return [ShoreSegment(chain, places[chain]) for chain in sorted(chains, key=lambda chain: tuple(coarse[chain[0]]))]


def _chains(edges: list[tuple[int, int]]) -> Iterator[list[int]]:
    neighbours: dict[int, list[int]] = defaultdict(list)
    for a, b in edges:
        neighbours[a].append(b)
        neighbours[b].append(a)
    for start in sorted(neighbours, key=lambda sample: len(neighbours[sample]) % 2 == 0):  # ends first
        while neighbours[start]:
            chain = [start]
            while neighbours[chain[-1]]:
                following = neighbours[chain[-1]].pop()
                neighbours[following].remove(chain[-1])
                chain.append(following)
            yield chain


def _directed(chain: np.ndarray, places: np.ndarray) -> np.ndarray:
    if chain[0] != chain[-1]:
        return chain if tuple(places[chain[0]]) <= tuple(places[chain[-1]]) else chain[::-1]
    x, y = places[chain].T
    ring = chain[:-1] if x[:-1] @ y[1:] >= x[1:] @ y[:-1] else chain[:0:-1]
    ring = np.roll(ring, -np.lexsort((places[ring, 1], -places[ring, 0]))[0])
    return np.append(ring, ring[0])
