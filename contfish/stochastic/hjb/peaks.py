"""Peaks of the Hamiltonian that lie far from the present controls, as one beyond a fixed cost may.

A survey scans every magnitude of each control. The best other peak that it finds at a node is remembered, and can
then be followed at little cost as the value changes. What breaks a constraint is no peak.
"""

import math

import numpy as np

from contfish.stochastic.compiling import lean
from contfish.stochastic.diffusion import Diffusion
from contfish.stochastic.hjb.choice import hamiltonian, search

_MAGNITUDES = 10.0 ** np.arange(-15, 15.1, 0.25)
_FRACTIONS = np.concatenate([np.geomspace(1e-12, 0.02, 42), np.linspace(0.04, 1, 25)])
_GAIN = 1e-12  # relative: a peak that is higher by less is not taken


def surveyed(diffusion: Diffusion, x: np.ndarray, t: float, k: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """At each node, the controls on the highest peak inside their ranges that a scan shows. NaN if it shows none."""
    peaks, out = np.full(k.shape, np.nan), np.empty(diffusion.width)
    kernel = diffusion.address, diffusion.places(x, t, k), diffusion.p.copy(), out
    _survey(*kernel, nodes, peaks, np.empty((2, 16)), np.empty((4, diffusion.r)), _MAGNITUDES, _FRACTIONS)
    return peaks


def followed(
    diffusion: Diffusion, x: np.ndarray, t: float, k: np.ndarray, nodes: np.ndarray, peaks: np.ndarray
) -> np.ndarray:
    """Move `peaks` to their present tops, and return the best of them, of `k`, and of all controls being idle.

    Several controls may share a fixed cost, which none of them can save alone.
    """
    z, out = diffusion.places(x, t, k), np.empty(diffusion.width)
    _follow(diffusion.address, z, diffusion.p.copy(), out, nodes, peaks, np.empty((2, 16)), np.empty(diffusion.r))
    return z[:, diffusion.n + 2 :]


@lean
def _survey(
    address: int, places: np.ndarray, p: np.ndarray, out: np.ndarray, nodes: np.ndarray, peaks: np.ndarray,
    work: np.ndarray, scratch: np.ndarray, magnitudes: np.ndarray, fractions: np.ndarray,
) -> None:  # fmt: skip
    """Scan each control's range, and then all of them at once."""
    n, r = nodes.shape[1], peaks.shape[1]
    present, lows, highs, previous = scratch[0], scratch[1], scratch[2], scratch[3]
    for i in range(len(places)):
        z, node, highest = places[i], nodes[i], -np.inf
        hamiltonian(address, z, p, out, node, 0)
        for c in range(r):
            present[c], lows[c], highs[c] = z[n + 2 + c], out[2 * n + 1 + c], out[2 * n + 1 + r + c]
        for moved in range(r + (r > 1)):
            before = last = np.inf
            for j in range(2 * len(magnitudes)):
                for c in range(r):
                    sample = _scanned(j, lows[c], highs[c], magnitudes, fractions) if moved in (c, r) else present[c]
                    previous[c], z[n + 2 + c] = z[n + 2 + c], sample
                if math.isnan(z[n + 2 + min(moved, r - 1)]):
                    break
                here = hamiltonian(address, z, p, out, node, 0)
                if last > max(before, here) + 1e-9 * abs(last):
                    _exchange(z[n + 2 :], previous)
                    top = _climb(address, z, p, out, node, r, work)
                    if top > highest:
                        highest = top
                        for c in range(r):
                            peaks[i, c] = z[n + 2 + c]
                    _exchange(z[n + 2 :], previous)
                before, last = last, here


@lean
def _follow(
    address: int, places: np.ndarray, p: np.ndarray, out: np.ndarray, nodes: np.ndarray, peaks: np.ndarray,
    work: np.ndarray, idle: np.ndarray,
) -> None:  # fmt: skip
    n, r = nodes.shape[1], peaks.shape[1]
    for i in range(len(places)):
        z, node = places[i], nodes[i]
        height = hamiltonian(address, z, p, out, node, 0)
        for c in range(r):
            idle[c] = min(max(0.0, out[2 * n + 1 + c]), out[2 * n + 1 + r + c])
        _exchange(z[n + 2 :], idle)
        at_rest = hamiltonian(address, z, p, out, node, 0)
        if at_rest > height:
            height = at_rest
        else:
            _exchange(z[n + 2 :], idle)
        if math.isnan(peaks[i, 0]):
            continue
        _exchange(z[n + 2 :], peaks[i])
        top = _climb(address, z, p, out, node, r, work)
        _exchange(z[n + 2 :], peaks[i])
        if top > height + _GAIN * abs(height):
            for c in range(r):
                z[n + 2 + c] = peaks[i, c]


@lean
def _scanned(j: int, low: float, high: float, magnitudes: np.ndarray, fractions: np.ndarray) -> float:
    """Sample j of a range, in order, or NaN beyond the last."""
    count = len(magnitudes)
    if high - low < np.inf:
        return low + (high - low) * fractions[j] if j < len(fractions) else np.nan
    if low > -np.inf or high < np.inf:
        return np.nan if j >= count else low + magnitudes[j] if low > -np.inf else high - magnitudes[j]
    return -magnitudes[count - 1 - j] if j < count else magnitudes[j - count]


@lean
def _climb(
    address: int, z: np.ndarray, p: np.ndarray, out: np.ndarray, node: np.ndarray, r: int, work: np.ndarray
) -> float:
    """Towards the top of the peak that the controls are on, even if it is lower than another. Returns H there."""
    n, height = len(node), hamiltonian(address, z, p, out, node, 0)
    for _ in range(1 if r == 1 else 4):
        for c in range(r):
            low, high = out[2 * n + 1 + c], out[2 * n + 1 + r + c]
            k = min(max(z[n + 2 + c], low), high)
            reach = 0.8 * (k - low if low > -np.inf else high - k if high < np.inf else abs(k))
            low, high = max(low, k - reach), min(high, k + reach)
            height = search(address, z, p, out, node, 0, n + 2 + c, low, high, reach, height, work)
    return height


@lean
def _exchange(one: np.ndarray, other: np.ndarray) -> None:
    for c in range(len(other)):
        one[c], other[c] = other[c], one[c]
