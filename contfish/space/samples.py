"""Solutions on an interval: their profiles, their values at the ends, and their extremes."""

from functools import cached_property

import numpy as np

from contfish.model import layout
from contfish.model.specification import DOMAIN
from contfish.space.mesh import Mesh
from contfish.space.numbering import END_NODES
from contfish.space.outputs import Outputs

_ZOOM = np.linspace(0, 1, 33)
_ZOOMS = 3


class LineSamples:
    def __init__(self, outputs: Outputs) -> None:
        assert isinstance(outputs.galerkin.space.mesh, Mesh)
        self._outputs, self._galerkin, self._mesh = outputs, outputs.galerkin, outputs.galerkin.space.mesh
        self._names, self._count = outputs.reported(DOMAIN), len(outputs.t)

    @cached_property
    def on_boundaries(self) -> dict[str, np.ndarray]:
        """For each end, solutions × what lives on the domain."""
        both = np.arange(2 * self._count)
        return dict(
            zip(END_NODES, self._pick(both // 2, both % 2.0).reshape(self._count, 2, -1).swapaxes(0, 1), strict=True)
        )

    def of_boundary(self, name: str, extremes: bool) -> dict[str, np.ndarray]:
        """The values of what lives on the ends alone."""
        outputs = self._outputs
        columns = {end: outputs.reported(end) for end in END_NODES}
        ends = {end: outputs.integrals(end)[:, names.index(name)] for end, names in columns.items() if name in names}
        each = np.array(list(ends.values()))
        values = {name: each.mean(axis=0), **{f"{name}.{end}": ends[end] for end in ends}}
        return values | {f"{name}.min": each.min(axis=0), f"{name}.max": each.max(axis=0)}

    @property
    def profiles(self) -> dict[str, np.ndarray]:
        profiles = {name: self._samples[:, :, i] for i, name in enumerate(self._names)}
        return {layout.COORDINATE: self._galerkin.places(self._places)[:, 0], **profiles}

    @cached_property
    @np.errstate(all="ignore")
    def extremes(self) -> np.ndarray:
        """(Least, greatest) × solutions × names: zoom in on each sample that may hide an extreme."""
        samples = self._samples[:, :, : len(self._names)]
        signed = np.stack([-samples, samples])
        top, spread = signed.max(axis=2, keepdims=True), np.ptp(samples, axis=1, keepdims=True)
        padded = np.concatenate([signed[:, :, :1] - np.inf, signed, signed[:, :, :1] - np.inf], axis=2)
        peaks = (signed > padded[:, :, :-2]) & (signed >= padded[:, :, 2:]) & (signed >= top - 0.02 * spread)
        # Most peaks lie on an end. One look just inside it shows that.
        beside = self._places[[0, -1]] + _ZOOM[1] * (self._places[[1, -2]] - self._places[[0, -1]])
        inside = self._pick(np.arange(2 * self._count) // 2, np.tile(beside, self._count))
        inside = inside.reshape(self._count, 2, -1)[:, :, : len(self._names)]
        peaks[:, :, [0, -1]] &= ~(np.stack([-inside, inside]) <= signed[:, :, [0, -1]])
        side, which, place, name = np.nonzero(peaks & (spread > 1e-12 * np.abs(top)))
        low, high = (
            self._places[np.maximum(place - 1, 0)],
            self._places[np.minimum(place + 1, len(self._places) - 1)],
        )
        best = top[:, :, 0].copy()
        for _ in range(_ZOOMS):
            if not len(rows := np.arange(len(side))):
                break
            grid = low[:, None] + (high - low)[:, None] * _ZOOM
            closer = self._pick(np.repeat(which, len(_ZOOM)), grid.ravel()).reshape(*grid.shape, -1)
            closer = closer[rows, :, name] * (2 * side - 1)[:, None]
            at = closer.argmax(axis=1)
            np.maximum.at(best, (side, which, name), closer[rows, at])
            low, high = grid[rows, np.maximum(at - 1, 0)], grid[rows, np.minimum(at + 1, len(_ZOOM) - 1)]
            inner = (low > 0) & (high < 1)
            side, which, name, low, high = (each[inner] for each in (side, which, name, low, high))
        return np.stack([0.0 - best[0], best[1]])

    @cached_property
    def _places(self) -> np.ndarray:
        count = max(2 * self._mesh.degree, 64 // self._mesh.elements)
        return self._mesh.spread(np.arange(count) / count)

    @cached_property
    def _samples(self) -> np.ndarray:
        """Solutions × places × names."""
        which = np.repeat(np.arange(self._count), len(self._places))
        return self._pick(which, np.tile(self._places, self._count)).reshape(self._count, len(self._places), -1)

    def _pick(self, which: np.ndarray, s: np.ndarray) -> np.ndarray:
        outputs = self._outputs
        return outputs.at(self._mesh.pick(outputs.nodal, which, s), s, self._galerkin.places(s), outputs.t[which])
