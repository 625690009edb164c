"""Let the vertices of a mesh follow kinks that move with a parameter, such as the edge of a reserve."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

_NARROWEST = 1e-3  # squeezed below this, a piece is so stiff that the slow eigenvalues are lost in rounding

Positions = Sequence[np.ndarray]
"""For each axis, increasing fractions of it, with 0 first and 1 last."""


@dataclass(frozen=True)
class MovingMesh:
    """Stretches each axis of a mesh evenly between its `anchors`: the vertices that stand for the kinks."""

    locate: Callable[[Mapping[str, float]], Positions]
    anchors: Positions
    parameters: Sequence[str]
    """Those that may move a kink."""

    @classmethod
    def following(
        cls, kinks: Callable[[Mapping[str, float]], Sequence[np.ndarray]], parameters: Mapping[str, float]
    ) -> "MovingMesh":
        """`kinks` gives those of each axis, in any order, for values of these parameters."""

        @lru_cache(maxsize=16)
        def located(*values: float) -> Positions:
            axes = map(np.sort, kinks(dict(zip(parameters, values, strict=True))))
            return [np.array([0.0, *s[(np.diff(s, prepend=0) > 1e-9) & (s < 1 - 1e-9)], 1.0]) for s in axes]

        def locate(values: Mapping[str, float]) -> Positions:
            return located(*(values[name] for name in parameters))

        return cls(locate, locate(parameters), tuple(parameters))

    def applied(self, vertices: Positions, parameters: Mapping[str, float]) -> Positions | None:
        """Where the vertices lie; NaN once a kink has met another, or an end. None if they have not moved."""
        kinks = self.locate(parameters)
        if all(map(np.array_equal, kinks, self.anchors)):
            return None
        if not self.reaches(parameters):
            return [along * np.nan for along in vertices]
        return list(map(np.interp, vertices, self.anchors, kinks))

    def reaches(self, parameters: Mapping[str, float]) -> bool:
        """Whether the same kinks are there at these parameters, and none has all but met another, or an end."""
        return all(
            len(new) == len(old) and (np.diff(new) >= np.minimum(_NARROWEST, np.diff(old) / 100)).all()
            for new, old in zip(self.locate(parameters), self.anchors, strict=True)
        )

    def narrowest(self, parameters: Mapping[str, float]) -> float:
        """The shortest piece between kinks and ends, as a fraction of its axis."""
        return min(float(np.diff(along).min()) for along in self.locate(parameters))

    def undone(self, vertices: Positions, parameters: Mapping[str, float]) -> tuple["MovingMesh", Positions]:
        """For vertices as they lay at these parameters: a moving mesh, and the vertices that it makes those of."""
        kinks = self.locate(parameters)
        if not self.reaches(parameters):
            return replace(self, anchors=kinks), vertices
        if all(map(np.array_equal, kinks, self.anchors)):
            return self, vertices
        return self, list(map(np.interp, vertices, kinks, self.anchors))
