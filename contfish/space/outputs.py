"""The fields, controls and definitions of some solutions, at any points of a site."""

import numpy as np

from contfish.model import layout
from contfish.model.specification import DOMAIN
from contfish.space import pointwise
from contfish.space.discretization import Galerkin


class Outputs:
    def __init__(self, galerkin: Galerkin, nodal: np.ndarray, t: np.ndarray) -> None:
        self.galerkin, self.spec, self.nodal, self.t = galerkin, galerkin.space.spec, nodal, t
        self._integrals: dict[str, np.ndarray] = {}

    def reported(self, site: str) -> list[str]:
        """The names of a site's columns. If there is an objective, its density follows them."""
        names = [*self.spec.unknowns, *layout.outputs(self.spec, site)]
        return names[: len(names) - bool(self.spec.objective)]

    def integrals(self, site: str) -> np.ndarray:
        """Solutions × columns."""
        if site not in self._integrals:
            galerkin, weights = self.galerkin, self.galerkin.frame.rules[site].weights
            inputs = (galerkin.inputs(self.nodal[some], self.t[some], site) for some in galerkin.batches(len(self.t)))
            with np.errstate(all="ignore"):
                self._integrals[site] = np.concatenate([weights @ self.of_inputs(site, z) for z in inputs])
        return self._integrals[site]

    def at(
        self, fields: np.ndarray, s: np.ndarray, places: np.ndarray, t: np.ndarray, site: str = DOMAIN
    ) -> np.ndarray:
        """The columns where the fields have these values. See `Galerkin.dated` for the axes."""
        z = np.concatenate([fields, np.broadcast_to(places, (*fields.shape[:-1], places.shape[-1]))], axis=-1)
        return self.of_inputs(site, self.galerkin.dated(z, t, s))

    def of_inputs(self, site: str, z: np.ndarray) -> np.ndarray:
        """A state that rounding has put beyond its bound would make a root of it NaN."""
        galerkin, width, count = self.galerkin, self.nodal.shape[2], len(layout.outputs(self.spec, site))
        if not count:
            return z[..., :width]
        valid = z.reshape(-1, z.shape[-1]).copy()
        valid[:, :width] = np.clip(valid[:, :width], *galerkin.bounds)
        outputs = pointwise.outputs(galerkin.space.kernel, self.spec.sites.index(site), valid, galerkin.vector, count)
        return np.concatenate([z[..., :width], outputs.reshape(*z.shape[:-1], count)], axis=-1)
