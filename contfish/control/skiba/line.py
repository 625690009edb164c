"""The straight line of starts between two given ones. A start's position on it runs from 0 to 1."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from contfish.space.initial import Initial, Profile


@dataclass(frozen=True)
class StartLine:
    """The starts from `first` to `last`."""

    first: Initial
    last: Initial
    places: np.ndarray
    """The places in the domain at which starts are compared."""

    def at(self, position: float) -> Initial:
        def mixed(a: Profile, b: Profile) -> Profile:
            return Profile(lambda s: (1 - position) * a.at(s) + position * b.at(s), np.union1d(a.kinks, b.kinks))

        return Initial([mixed(a, b) for a, b in zip(self.first.profiles, self.last.profiles, strict=True)])

    @property
    def ends(self) -> Initial:
        """The profiles of both ends, which a mesh must show."""
        return Initial([*self.first.profiles, *self.last.profiles])

    @property
    def is_point(self) -> bool:
        return self.span(0, 1) < 1e-12

    def span(self, low: float, high: float) -> float:
        """How far apart two starts are: in position or, if that is less, relative to the size of the states."""
        return (high - low) * min(1.0, float(np.abs(self._way / self.sizes).max()))

    def nearest(self, states: Initial) -> tuple[float, float]:
        """The position of the start that is nearest to these states, and its relative distance from them."""
        way, offset = self._way / self.sizes, (states.at(self.places) - self.first.at(self.places)) / self.sizes
        position = float(np.clip(np.vdot(offset, way) / np.vdot(way, way), 0, 1))
        return position, float(np.abs(offset - position * way).max())

    def resolution(self, position: float, tolerance: float) -> float:
        """The error of a position at which both it and the start there, relative to its size, meet the tolerance."""
        sizes = np.maximum(np.abs(self.at(position).at(self.places)).max(axis=0), 1e-2 * self.sizes)
        return tolerance / max(1.0, float(np.abs(self._way / sizes).max()))

    @cached_property
    def _way(self) -> np.ndarray:
        return self.last.at(self.places) - self.first.at(self.places)

    @cached_property
    def sizes(self) -> np.ndarray:
        """The greatest magnitude of each state among the starts."""
        sizes = np.abs(np.vstack([self.first.at(self.places), self.last.at(self.places)])).max(axis=0)
        return np.where(sizes > 0, sizes, 1.0)
