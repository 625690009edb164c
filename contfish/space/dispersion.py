"""The growth rates of short waves, with the coefficients frozen at places of the mesh: the dispersion relation.

A wave of number k sees R − k²D, with R the Jacobian of the rates and D the matrix of all diffusion. It leaves
the totals as they are, and the other algebraic fields follow it at once.
"""

from dataclasses import dataclass

import numpy as np

from contfish.space.discretization import Galerkin
from contfish.space.elimination import inverses
from contfish.space.mesh import Mesh


@dataclass(frozen=True)
class Dispersion:
    """The dispersion relation at frozen coefficients."""

    rates: np.ndarray
    """Cells × places × fields × fields, without the totals."""
    diffusion: np.ndarray
    """The same for each of a cell's axes, divided by the cell's width²."""
    algebraic: np.ndarray

    @classmethod
    def at(cls, galerkin: Galerkin, u: np.ndarray) -> "Dispersion":
        space, nodal = galerkin.space, galerkin.nodal(u[None])
        mesh, own, m = space.mesh, np.flatnonzero(~space.canonical.uniform), space.width
        points = np.arange(len(galerkin.weights)).reshape(mesh.elements, -1)
        every = max(1, mesh.degree // 2) if isinstance(mesh, Mesh) else points.shape[1]
        points = points[:, every // 2 :: every]
        paces = galerkin.frame.paces[0].reshape(len(galerkin.weights), -1, space.states)[points]
        signs = space.canonical.direction
        diffusion = np.moveaxis(np.tile(paces, m // space.states) * signs, 2, 0)[..., None] * np.eye(m)
        if (fluxes := galerkin.fluxes(nodal, None, 1)) is not None:
            metric = galerkin.frame.metric[points]
            diffusion = diffusion - np.einsum(
                "cpka,cpafbg,cpkb->kcpfg", metric, fluxes[points][:, :, 1:, :, 1:], metric
            )
        rates = galerkin.local_terms(nodal)[1][points]
        rates, diffusion = (
            np.nan_to_num(each[..., own[:, None], own], posinf=0, neginf=0) for each in (rates, diffusion)
        )
        return cls(rates, diffusion, space.canonical.algebraic[own])

    @np.errstate(all="ignore")
    def growth(self, wavenumbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues at these multiples of 1 ÷ width, as kinds × wavenumbers × differential fields.

        Places and axes with nearly the same coefficients are of one kind. The second array has each one's kind.
        """
        pairs = np.stack(np.broadcast_arrays(self.rates, self.diffusion), axis=3)
        pairs = pairs.reshape(-1, *pairs.shape[3:])
        fractions, exponents = np.frexp(pairs.reshape(len(pairs), -1))
        _, firsts, kinds = np.unique(np.ldexp(fractions.round(2), exponents), True, True, axis=0)
        symbols = pairs[firsts, None, 0] - wavenumbers[:, None, None] ** 2 * pairs[firsts, None, 1]
        rates, conditions, kept = symbols[..., ~self.algebraic, :], symbols[..., self.algebraic, :], ~self.algebraic
        symbols = rates[..., kept]
        if self.algebraic.any():
            symbols = symbols - rates[..., ~kept] @ inverses(conditions[..., ~kept]) @ conditions[..., kept]
        return np.linalg.eigvals(np.nan_to_num(symbols, posinf=0, neginf=0)), kinds.reshape(self.diffusion.shape[:3])

    def outgrows(self, resolved: float) -> np.ndarray:
        """Cells × their axes: whether the count of growing waves still changes beyond this wavenumber."""
        values, kinds = self.growth(resolved * np.geomspace(1, 64, 25))
        counts = (values.real > 1e-13 * np.abs(values).max(axis=2, keepdims=True, initial=0.0)).sum(axis=2)
        return np.asarray((counts != counts[:, -1:]).any(axis=1)[kinds].any(axis=2).T)
