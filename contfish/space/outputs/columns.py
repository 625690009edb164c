"""The fields, controls and definitions of some solutions, at any points of a site."""

import numpy as np

from contfish.kernels import pointwise
from contfish.model.specification import DOMAIN
from contfish.space.discretization import Galerkin


class Outputs:
    """Evaluates all that is reported of some solutions."""

    def __init__(self, galerkin: Galerkin, nodal: np.ndarray, t: np.ndarray) -> None:
        self.galerkin, self.spec, self.nodal, self.t = galerkin, galerkin.space.spec, nodal, t
        self._integrals: dict[str, np.ndarray] = {}

    def of(self, solutions: np.ndarray) -> "Outputs":
        """The outputs whose `at` takes equal runs of places for these solutions, each with its own parameters."""
        if (vector := self.galerkin.vector).ndim == 1:
            return self
        return Outputs(self.galerkin.with_vectors(vector[solutions]), self.nodal[solutions], self.t[solutions])

    def reported(self, site: str) -> tuple[str, ...]:
        """The names of a site's columns. If there is an objective, its density follows them."""
        names = self.galerkin.space.columns[site]
        return names[:-1] if self.spec.objective else names

    def integrals(self, site: str) -> np.ndarray:
        """Solutions × columns."""
        if site not in self._integrals:
            parts = [self._integrated(site, some) for some in self.galerkin.batches(len(self.t))]
            self._integrals[site] = parts[0] if len(parts) == 1 else np.concatenate(parts)
        return self._integrals[site]

    def at(
        self, fields: np.ndarray, s: np.ndarray, places: np.ndarray, t: np.ndarray, site: str = DOMAIN
    ) -> np.ndarray:
        """The columns where the fields have these values. See `Galerkin.dated` for the axes."""
        width = fields.shape[-1]
        z = np.empty((*fields.shape[:-1], width + places.shape[-1]))
        z[..., :width], z[..., width:] = fields, places
        return self.of_inputs(site, self.galerkin.dated(z, t, s))

    def of_inputs(self, site: str, z: np.ndarray) -> np.ndarray:
        """A state that rounding has put beyond its bound would make a root of it NaN."""
        galerkin, space = self.galerkin, self.galerkin.space
        width, total = space.width, len(space.columns[site])
        if total == width:
            return z[..., :width]
        valid = z.reshape(-1, z.shape[-1]).copy()
        for field, low, high in zip(valid.T, *(bounds.tolist() for bounds in galerkin.bounds), strict=False):
            if low > -np.inf:
                np.maximum(field, low, out=field)
            if high < np.inf:
                np.minimum(field, high, out=field)
        outputs = pointwise.outputs(space.kernel, self.spec.sites.index(site), valid, galerkin.vector, total - width)
        return np.concatenate([z[..., :width], outputs.reshape(*z.shape[:-1], total - width)], axis=-1)

    @np.errstate(all="ignore")
    def _integrated(self, site: str, some: slice) -> np.ndarray:
        z = self.galerkin.inputs(self.nodal[some], self.t[some], site)
        return self.galerkin.frame.rules[site].weights @ self.of_inputs(site, z)
