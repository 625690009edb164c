"""Where the controls of a regularized pattern lie on their ramps."""

import numpy as np

from contfish.model.specification import DOMAIN
from contfish.singular.rewriting import linear_controls
from contfish.space.discretization import Galerkin
from contfish.space.mesh import Mesh
from contfish.space.numbering import END_NODES
from contfish.space.outputs.regimes import regimes_at, within_bounds
from contfish.steady.zones import regime_changes


def ramp_fractions(galerkin: Galerkin, u: np.ndarray) -> np.ndarray:
    """Nodes × linear controls: the fraction of its range that each takes, and a little more or less on a bound."""
    spec, nodal = galerkin.space.spec, galerkin.nodal(u[None])
    z, columns = np.hstack([nodal[0], galerkin.places(galerkin.space.mesh.nodes)]), []
    for name, site in linear_controls(spec):
        there = z if site == DOMAIN else z[[END_NODES[site]]]
        k, low, high = within_bounds(galerkin, site, there, [name])[:, 0]
        regime = regimes_at(galerkin, site, there, [name])[0]
        fraction = np.select([regime < 0, regime > 0], [-0.1, 1.1], (k - low) / np.where(regime, 1.0, high - low))
        columns.append(np.broadcast_to(fraction, len(z)))
    return np.column_stack(columns)


def ramp_ends(galerkin: Galerkin, mesh: Mesh, u: np.ndarray) -> np.ndarray:
    """The reference places at which a linear control meets a bound."""
    controls = (name for name, site in linear_controls(galerkin.space.spec) if site == DOMAIN)
    changes = (regime_changes(galerkin, u, control, mesh.tables.points) for control in controls)
    return np.array([place for each in changes for place in (*each.leaves, *each.enters)])
