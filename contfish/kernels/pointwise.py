"""Evaluate a kernel at many places. The rows of `z` hold the unknown fields, then the place.

`p` holds the parameters. If it has rows, each serves an equal run of the rows of `z`.
"""

import numpy as np

from contfish.kernels.calling import call_each, compiled
from contfish.kernels.kernel import Kernel
from contfish.kernels.maximizer import maximize_each
from contfish.model import layout


def dynamics(kernel: Kernel, site: int, z: np.ndarray, p: np.ndarray, m: int) -> tuple[np.ndarray, np.ndarray]:
    """The m sources at each place, and their Jacobians, with the controls at their optimum."""
    r = kernel.searched[site]
    size = m + r
    out = _evaluate(kernel, site, layout.DYNAMICS, z, p, size + size * size)
    jacobians = out[:, size:].reshape(len(z), size, size)
    if r:
        _eliminate(out, m, r)
    return out[:, :m], jacobians[:, :m, :m]


def outputs(kernel: Kernel, site: int, z: np.ndarray, p: np.ndarray, count: int) -> np.ndarray:
    return _evaluate(kernel, site, layout.OUTPUTS, z, p, count)


@np.errstate(all="ignore")
def on_kinks(kernel: Kernel, site: int, z: np.ndarray, p: np.ndarray, m: int) -> np.ndarray:
    """The places at which a searched control is off its bounds, and yet the Hamiltonian is not level in it."""
    r = kernel.searched[site]
    z = np.hstack([z, np.empty((len(z), r))])
    maximize_each(kernel.address, layout.TASKS * site + layout.HAMILTONIAN, z, p, r)
    out = np.empty((len(z), (m + r) * (m + r + 1)))
    call_each(kernel.address, layout.TASKS * site + layout.DYNAMICS, z, p, out)
    curvatures = out[:, m + r :: m + r + 1][:, m:]
    slopes, controls = np.abs(out[:, m : m + r]), np.abs(z[:, z.shape[1] - r :])
    hamiltonian = np.empty((len(z), 2 + 3 * r + r * r))
    call_each(kernel.address, layout.TASKS * site + layout.HAMILTONIAN, z, p, hamiltonian)
    # Controls that are too small to change the Hamiltonian are not solved for exactly.
    felt = slopes * controls > 1e-16 * np.abs(hamiltonian[:, :1])
    return ((slopes > 1e-6 * np.abs(curvatures) * controls) & (felt | (controls == 0))).any(axis=1)


def _evaluate(kernel: Kernel, site: int, task: int, z: np.ndarray, p: np.ndarray, width: int) -> np.ndarray:
    job, r = layout.TASKS * site, kernel.searched[site]
    z, out = np.hstack([z, np.empty((len(z), r))]) if r else np.ascontiguousarray(z), np.empty((len(z), width))
    runs = (
        [(z, p, out)]
        if p.ndim == 1
        else zip(z.reshape(len(p), -1, z.shape[1]), p, out.reshape(len(p), -1, width), strict=True)
    )
    for places, parameters, results in runs:
        if r:
            maximize_each(kernel.address, job + layout.HAMILTONIAN, places, parameters, r)
        call_each(kernel.address, job + task, places, parameters, results)
    return out


@compiled
def _eliminate(out: np.ndarray, m: int, r: int) -> None:
    """The implicit function theorem: solve the controls' conditions for them, and put that into the rest.

    Zeros are skipped, since a source may be infinitely steep in a control that rests on its bound.
    """
    size = m + r
    for place in range(len(out)):
        jacobian = out[place, size:].reshape(size, size)
        for c in range(size - 1, m - 1, -1):
            for j in range(c):
                if jacobian[c, j] != 0:
                    response = jacobian[c, j] / jacobian[c, c]
                    for i in range(c):
                        jacobian[i, j] -= jacobian[i, c] * response
