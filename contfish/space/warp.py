"""Let the vertices of a mesh follow kinks that move with a parameter, such as the edge of a reserve."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from contfish.space.mesh import Mesh

_NARROWEST = 1e-3  # squeezed below this, a piece is so stiff that the slow eigenvalues are lost in rounding

Locator = Callable[[Mapping[str, float]], np.ndarray]
"""Maps parameters to the kinks, as increasing shares of the domain, with 0 first and 1 last."""


@dataclass(frozen=True)
class Warp:
    """Stretches the mesh evenly between its `anchors`: the vertices that stand for the kinks."""

    locate: Locator
    anchors: np.ndarray

    def applied(self, mesh: Mesh, parameters: Mapping[str, float]) -> np.ndarray | None:
        """Where the vertices lie, as shares of the domain; NaN once a kink has met another, or an end.

        None if they have not moved.
        """
        kinks = self.locate(parameters)
        if np.array_equal(kinks, self.anchors):
            return None
        narrowest = np.minimum(_NARROWEST, np.diff(self.anchors) / 100)
        if len(kinks) != len(self.anchors) or (np.diff(kinks) < narrowest).any():
            return mesh.vertices * np.nan
        return np.interp(mesh.vertices, self.anchors, kinks)

    def undone(self, mesh: Mesh, parameters: Mapping[str, float]) -> tuple["Warp", Mesh]:
        """For a mesh as it lay at these parameters: a warp, and the mesh that it makes that of."""
        kinks = self.locate(parameters)
        if len(kinks) != len(self.anchors):
            return Warp(self.locate, kinks), mesh
        if np.array_equal(kinks, self.anchors):
            return self, mesh
        return self, Mesh(np.interp(mesh.vertices, kinks, self.anchors), mesh.degree)
