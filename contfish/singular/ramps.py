"""Where the controls of an eased pattern lie on their ramps."""

import numpy as np

from contfish.model.specification import DOMAIN
from contfish.singular.rewriting import linear_controls
from contfish.space.discretization import Galerkin
from contfish.space.interval.mesh import Mesh
from contfish.space.numbering import END_NODES
from contfish.space.regimes import regimes_at, within_bounds


def eased_shares(galerkin: Galerkin, u: np.ndarray) -> np.ndarray:
    """Nodes × linear controls: the share of its range that each takes, and a little more or less on a bound."""
    spec, nodal = galerkin.space.spec, galerkin.nodal(u[None])
    z, columns = np.hstack([nodal[0], galerkin.places(galerkin.space.mesh.nodes)]), []
    for name, site in linear_controls(spec):
        there = z if site == DOMAIN else z[[END_NODES[site]]]
        k, low, high = within_bounds(galerkin, site, there, [name])[:, 0]
        regime = regimes_at(galerkin, site, there, [name])[0]
        share = np.select([regime < 0, regime > 0], [-0.1, 1.1], (k - low) / np.where(regime, 1.0, high - low))
        columns.append(np.broadcast_to(share, len(z)))
    return np.column_stack(columns)


def ramp_ends(galerkin: Galerkin, mesh: Mesh, u: np.ndarray) -> np.ndarray:
    """The reference places at which a linear control meets a bound, by bisection."""
    nodal = galerkin.nodal(u[None])

    def regimes(control: str, s: np.ndarray) -> np.ndarray:
        return regimes_at(galerkin, DOMAIN, np.hstack([mesh.sample(nodal, s)[0], galerkin.places(s)]), [control])[0]

    scan, found = mesh.tables.points, []
    for control in (name for name, site in linear_controls(galerkin.space.spec) if site == DOMAIN):
        changes = np.flatnonzero(np.diff(regimes(control, scan)))
        # From both sides, since a whole ramp may lie between two places of the scan.
        near, far = scan[np.append(changes, changes + 1)], scan[np.append(changes + 1, changes)]
        for _ in range(40 if len(changes) else 0):
            middle = (near + far) / 2
            same = regimes(control, middle) == regimes(control, near)
            near, far = np.where(same, middle, near), np.where(same, far, middle)
        found += list(near)
    return np.array(found)
