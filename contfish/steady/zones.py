"""The places at which the control of a steady pattern on an interval meets a bound, such as a reserve's edges."""

from typing import NamedTuple

import numpy as np

from contfish.model.layout import REGULARIZATION
from contfish.model.specification import DOMAIN, Specification
from contfish.space.discretization import Galerkin
from contfish.space.mesh import Mesh
from contfish.space.outputs.regimes import regimes_at

_SCAN = (np.arange(32) + 0.5) / 32  # where each element is looked at
_BISECTIONS = 45
_RAMP = 1e-2  # of the interval: a narrower passage between a linear control's bounds stands for its jump


def zoned_controls(spec: Specification) -> list[str]:
    """The controls that act all over an interval, and have a bound."""
    controls = spec.controls.items() if spec.dimension == 1 else ()
    return [name for name, control in controls if control.sites == (DOMAIN,) and (control.min or control.max)]


class RegimeChanges(NamedTuple):
    """The changes of a control's regime along an interval: where one ends and the next begins, in reference places.

    They differ where a whole ramp lies between two places of the scan. Regimes are −1 on the min, 1 on the max, else 0.
    """

    leaves: np.ndarray
    enters: np.ndarray
    before: np.ndarray
    after: np.ndarray


def regime_changes(galerkin: Galerkin, u: np.ndarray, control: str, scan: np.ndarray) -> RegimeChanges:
    """Locate by bisection each change of the control's regime between neighbouring places of the scan."""
    mesh, nodal = galerkin.space.mesh, galerkin.nodal(u[None])

    def regimes(s: np.ndarray) -> np.ndarray:
        return regimes_at(galerkin, DOMAIN, np.hstack([mesh.sample(nodal, s)[0], galerkin.places(s)]), [control])[0]

    found = regimes(scan)
    i = np.flatnonzero(np.diff(found))
    sides = np.append(i, i + 1)
    inside, outside = scan[sides], scan[np.append(i + 1, i)]
    for _ in range(_BISECTIONS if len(i) else 0):
        same = regimes(middle := (inside + outside) / 2) == found[sides]
        inside, outside = np.where(same, middle, inside), np.where(same, outside, middle)
    return RegimeChanges(inside[: len(i)], inside[len(i) :], found[i], found[i + 1])


def edges(galerkin: Galerkin, u: np.ndarray, control: str) -> np.ndarray:
    """Rows of a place x and the regime to its right."""
    mesh = galerkin.space.mesh
    assert isinstance(mesh, Mesh)
    changes = regime_changes(galerkin, u, control, (mesh.vertices[:-1, None] + np.outer(mesh.widths, _SCAN)).ravel())
    if not len(changes.leaves):
        return np.empty((0, 2))
    rows: list[tuple[float, int]] = []
    ramp, left = _RAMP if REGULARIZATION in galerkin.parameters else 1e-12, 0
    for leaves, enters, before, after in zip(*changes, strict=True):
        if before:
            rows.append((leaves, 0))
            left = before
        if after and after == -left and enters - rows[-1][0] < ramp:
            rows[-1] = (rows[-1][0] + enters) / 2, after
        elif after:
            rows.append((enters, after))
    places, regime = np.array(rows).T
    return np.column_stack([galerkin.coordinates(places)[:, 0], regime])
