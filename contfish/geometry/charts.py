"""Maps from reference places to a domain. Both are rows of coordinates."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np


class Chart(Protocol):
    """A smooth map from reference places to a domain."""

    def places(self, s: np.ndarray) -> np.ndarray: ...

    def derivatives(self, s: np.ndarray) -> np.ndarray:
        """Places × the domain's axes × the reference axes; or just one such matrix, if it holds everywhere."""


@dataclass(frozen=True)
class Block:
    """A rectangle or a box, from its least to its greatest corner."""

    low: np.ndarray
    high: np.ndarray

    def places(self, s: np.ndarray) -> np.ndarray:
        return self.low + (self.high - self.low) * s

    def derivatives(self, s: np.ndarray) -> np.ndarray:
        return np.diag(self.high - self.low)[None]


@dataclass(frozen=True)
class Ring:
    """An annulus or a disk about the origin. The reference axes are the radius and the angle."""

    inner: float
    outer: float

    def places(self, s: np.ndarray) -> np.ndarray:
        radius, outward = self._polar(s)
        return radius * outward

    def derivatives(self, s: np.ndarray) -> np.ndarray:
        radius, outward = self._polar(s)
        around = outward[:, ::-1] * [-1, 1]
        return np.stack([(self.outer - self.inner) * outward, 2 * np.pi * radius * around], axis=2)

    def _polar(self, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        angle = 2 * np.pi * s[:, 1]
        return self.inner + (self.outer - self.inner) * s[:, :1], np.column_stack([np.cos(angle), np.sin(angle)])
