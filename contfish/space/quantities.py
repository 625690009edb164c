"""What is reported of solutions: means, values at the ends, extremes and profiles."""

from functools import cached_property

import numpy as np

from contfish.model import layout
from contfish.model.specification import DOMAIN
from contfish.space import pointwise
from contfish.space.discretization import END_NODES, Galerkin

_ZOOM = np.linspace(0, 1, 33)
_ZOOMS = 3


class Quantities:
    """Each value is an array with one entry for each solution, and each profile has one row."""

    def __init__(self, galerkin: Galerkin, u: np.ndarray, t: np.ndarray | None = None) -> None:
        self.galerkin, self.spec, self.mesh = galerkin, galerkin.space.spec, galerkin.space.mesh
        self.nodal = galerkin.nodal(u)
        self.t = np.zeros(len(u)) if t is None else t
        self.names = [*self.spec.unknowns, *layout.outputs(self.spec, DOMAIN)]
        """What lives on the domain. The last is the profit's density, if there is an objective."""
        self._reported = len(self.names) - bool(self.spec.objective)

    @cached_property
    def objective(self) -> np.ndarray:
        """The rate of profit or of cost, as it is written: integrated over the domain, plus the ends'."""
        ends = (outputs[layout.PROFIT] for outputs in self._at_ends.values())
        return sum(ends, self._means[:, -1] * self.galerkin.length)

    def values(self, extremes: bool = True) -> dict[str, np.ndarray]:
        values = {}
        for i, name in enumerate(self.names[: self._reported]):
            values[name] = self._means[:, i]
            if self.spec.domain:
                values |= {f"{name}.{end}": self._at_end_nodes[:, node, i] for end, node in END_NODES.items()}
            if self.spec.domain and extremes:
                values[f"{name}.min"], values[f"{name}.max"] = self._extremes[:, :, i]
        for name in (*self.spec.controls, *self.spec.definitions):
            if ends := {end: outputs[name] for end, outputs in self._at_ends.items() if name in outputs}:
                each = np.array(list(ends.values()))
                values |= {name: each.mean(axis=0), **{f"{name}.{end}": ends[end] for end in ends}}
                values |= {f"{name}.min": each.min(axis=0), f"{name}.max": each.max(axis=0)}
        if self.spec.objective:
            values[layout.PROFIT] = -self.objective if self.spec.objective.minimize else self.objective
        return values

    def nudged(self, amount: float) -> "Quantities":
        """Those of solutions in which each field is larger by its own share of `amount`."""
        shares = np.linspace(1, 0.3, self.nodal.shape[2])
        return Quantities(self.galerkin, self.galerkin.space.restricted(self.nodal * (1 + amount * shares)), self.t)

    def profiles(self) -> dict[str, np.ndarray]:
        """`x`, which is one row for all, and each quantity that lives on the domain. Empty for an ODE."""
        if not self.spec.domain:
            return {}
        profiles = {name: self._samples[:, :, i] for i, name in enumerate(self.names[: self._reported])}
        return {layout.COORDINATE: self.galerkin.places(self._places)[:, 0], **profiles}

    @cached_property
    def _places(self) -> np.ndarray:
        count = max(2 * self.mesh.degree, 64 // self.mesh.elements)
        return self.mesh.spread(np.arange(count) / count)

    @cached_property
    def _samples(self) -> np.ndarray:
        """Solutions × places × names."""
        count = len(self.nodal)
        which = np.repeat(np.arange(count), len(self._places))
        return self._pick(which, np.tile(self._places, count)).reshape(count, len(self._places), -1)

    @cached_property
    def _at_end_nodes(self) -> np.ndarray:
        """Solutions × (left, right) × names."""
        count = len(self.nodal)
        return self._pick(np.arange(2 * count) // 2, np.arange(2 * count) % 2.0).reshape(count, 2, -1)

    @cached_property
    def _means(self) -> np.ndarray:
        z = self.galerkin.inputs(self.nodal, self.t)
        everything = self._with_outputs(z.reshape(-1, z.shape[2])).reshape(*z.shape[:2], -1)
        with np.errstate(all="ignore"):
            return self.galerkin.weights @ everything / self.galerkin.length

    @cached_property
    def _at_ends(self) -> dict[str, dict[str, np.ndarray]]:
        at_ends = {}
        for site, end in list(enumerate(self.spec.sites))[1:]:
            names = layout.outputs(self.spec, end)
            outputs = self._outputs(site, self.galerkin.end_inputs(self.nodal, END_NODES[end], self.t), len(names))
            at_ends[end] = dict(zip(names, outputs.T, strict=True))
        return at_ends

    @cached_property
    @np.errstate(all="ignore")
    def _extremes(self) -> np.ndarray:
        """(Least, greatest) × solutions × names: zoom in on each sample that may hide an extreme."""
        samples = self._samples[:, :, : self._reported]
        signed = np.stack([-samples, samples])
        top, spread = signed.max(axis=2, keepdims=True), np.ptp(samples, axis=1, keepdims=True)
        padded = np.concatenate([signed[:, :, :1] - np.inf, signed, signed[:, :, :1] - np.inf], axis=2)
        peaks = (signed > padded[:, :, :-2]) & (signed >= padded[:, :, 2:]) & (signed >= top - 0.02 * spread)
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

    def _pick(self, which: np.ndarray, places: np.ndarray) -> np.ndarray:
        z = np.hstack([self.mesh.pick(self.nodal, which, places), self.galerkin.places(places)])
        return self._with_outputs(self.galerkin.dated(z, self.t[which]))

    def _with_outputs(self, z: np.ndarray) -> np.ndarray:
        width = self.nodal.shape[2]
        return np.hstack([z[:, :width], self._outputs(0, z, len(self.names) - width)])

    def _outputs(self, site: int, z: np.ndarray, count: int) -> np.ndarray:
        """A state that rounding has put beyond its bound would make a root of it NaN."""
        if not count:
            return np.empty((len(z), 0))
        width = self.nodal.shape[2]
        valid = np.hstack([np.clip(z[:, :width], *self.galerkin.bounds), z[:, width:]])
        return pointwise.outputs(self.galerkin.space.kernel, site, valid, self.galerkin.vector, count)
