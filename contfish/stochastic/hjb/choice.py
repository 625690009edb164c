"""The controls that maximize the scheme's own Hamiltonian at each node.

That Hamiltonian may be linear in a control, has kinks where a difference turns upwind, and holds the noise. So
the search needs no derivative: it samples each control's range, and closes in on the best sample by parabolas.
It starts from the present controls, and never makes them worse. For peaks that lie far from them, see `peaks`.
"""

import numpy as np

from contfish.stochastic.compiling import lean
from contfish.stochastic.diffusion import Diffusion, respond

FACTS = 12
SLOPE, BEND, BELOW, ABOVE, END, WALL, DRAG, FAINT, LEAK, MIXED, _PARTNER, _BINDING = range(FACTS)
"""What is known of a node along each axis: V', V'', the distances to its neighbours, ±1 if it is the upper or the
lower end, 1 if the controls must not drive the state through that end, the drift that it loses there per noise²,
1 if the noise is added to an upwind difference instead of taking its place, and the rate that a wall lets through.
The first axis also has the number of constraints on controls and, while two controls slide along a constraint, the
slot of the one that follows, and which constraint that is."""

EDGE_FACTS = 3
NORMAL, PUSH, SIZE = range(EDGE_FACTS)
"""These follow for each constraint on the states: normal·rate must be at least the push, and is of about that size."""

_BARRED = -1e150  # per unit of drift into a wall, so that the least such drift wins if there must be some
_TURNS = 50
_ROUNDING = 1e-11  # of a constraint's size
_SECANTS = 20


def best_controls(diffusion: Diffusion, x: np.ndarray, t: float, k: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """`nodes` is nodes × axes × FACTS, and `k` holds the present controls."""
    if not diffusion.r:
        return k
    used = [np.sort(column[column > 0]) for column in np.abs(k[:: 1 + len(k) // 100]).T]
    sizes = np.array([column[len(column) // 2] if len(column) else 1.0 for column in used])
    z, work = diffusion.places(x, t, k), np.empty((2, max(16, diffusion.r)))
    _improve(diffusion.address, z, diffusion.p.copy(), np.empty(diffusion.width), nodes, sizes, work, sizes.copy())
    return z[:, diffusion.n + 2 :]


@lean
def _improve(
    address: int, places: np.ndarray, p: np.ndarray, out: np.ndarray, nodes: np.ndarray,
    sizes: np.ndarray, work: np.ndarray, kept: np.ndarray,
) -> None:  # fmt: skip
    """Improve the controls at each node.

    Where V is convex and the difference upwind, going left and going right may each have a peak. Both are tried.
    """
    n, r = nodes.shape[1], len(sizes)
    for i in range(len(places)):
        z, node = places[i], nodes[i]
        best = _ascend(address, z, p, out, node, 0, sizes, work)
        for axis in range(n):
            if not node[axis, BEND] > 0:
                continue
            hamiltonian(address, z, p, out, node, 0)
            if (1 - node[axis, FAINT]) * out[n + axis] ** 2 > 2 * abs(out[axis]) * node[axis, ABOVE]:
                continue
            for c in range(r):
                kept[c] = z[n + 2 + c]
            _ascend(address, z, p, out, node, -axis - 1 if out[axis] > 0 else axis + 1, sizes, work)
            rival = hamiltonian(address, z, p, out, node, 0)
            if rival > best:
                best = rival
            else:
                for c in range(r):
                    z[n + 2 + c] = kept[c]


@lean
def hamiltonian(address: int, z: np.ndarray, p: np.ndarray, out: np.ndarray, node: np.ndarray, side: int) -> float:
    """`side` is 0, or ±(axis + 1) to take the difference along that axis from that side, whatever the drift."""
    n = len(node)
    if node[0, _PARTNER]:
        _meet(address, z, p, out, node, int(node[0, _PARTNER]), int(node[0, _BINDING]), 0.0)
    respond(address, z, p, out, n)
    total, outflow = out[2 * n], 0.0
    for j in range(_constraints(node)):
        slack, size = _slack(z, out, node, j)
        if slack < -_ROUNDING * size:
            outflow -= slack
    for i in range(n):
        rate = out[i] - node[i, DRAG] * out[n + i] ** 2
        forward, backward = rate * node[i, ABOVE], -rate * node[i, BELOW]
        added, central = node[i, FAINT] * out[n + i] ** 2, (1 - node[i, FAINT]) * out[n + i] ** 2
        spread = added + (forward if side == i + 1 else backward if side == -i - 1 else max(central, forward, backward))
        if node[i, END] * rate > 0:
            outflow += node[i, WALL] * (max(-out[i] - node[i, LEAK], 0.0) if node[i, LEAK] else abs(rate))
        else:
            total += rate * node[i, SLOPE] + spread * node[i, BEND] / 2
    if not abs(total) < np.inf:
        return -np.inf
    return _BARRED * outflow if outflow > 0 else total


@lean
def _ascend(
    address: int, z: np.ndarray, p: np.ndarray, out: np.ndarray, node: np.ndarray, side: int,
    sizes: np.ndarray, work: np.ndarray,
) -> float:  # fmt: skip
    """The controls take turns until none gains any more, or one leaps: far from the solution, H may be unbounded."""
    n, r = len(node), len(sizes)
    height, gained = hamiltonian(address, z, p, out, node, side), 0.0
    for _ in range(_TURNS):
        before, leapt = height, False
        for c in range(r):
            k, low, high = z[n + 2 + c], out[2 * n + 1 + c], out[2 * n + 1 + r + c]
            if _constraints(node):
                low, high = _narrowed(address, z, p, out, node, n + 2 + c, low, high, sizes[c])
                z[n + 2 + c] = min(max(k, low), high)
                height = hamiltonian(address, z, p, out, node, side)
            height = search(address, z, p, out, node, side, n + 2 + c, low, high, sizes[c], height, work)
            leapt |= abs(z[n + 2 + c] - k) > 20 * max(abs(k), sizes[c])
        for j in range(_constraints(node) if r > 1 else 0):
            height = _slide(address, z, p, out, node, side, j, sizes, work)
        if r > 1 and before < height and before < _BARRED * 1e-50:  # it was barred, which hides any gain
            continue
        gained += height - before
        if r == 1 or leapt or not height - before > 1e-4 * gained + 1e-13 * abs(height):
            break
    return height


@lean
def _constraints(node: np.ndarray) -> int:
    return int(node[0, MIXED]) + (node.shape[1] - FACTS) // EDGE_FACTS


@lean
def _slack(z: np.ndarray, out: np.ndarray, node: np.ndarray, j: int) -> tuple[float, float]:
    """The slack of a constraint in the response `out`, and its size."""
    n, mixed = len(node), int(node[0, MIXED])
    if j < mixed:
        row = 2 * n + 1 + 2 * (len(z) - n - 2) + 2 * j
        return out[row], out[row + 1]
    first = FACTS + EDGE_FACTS * (j - mixed)
    slack = -node[0, first + PUSH]
    for i in range(n):
        slack += node[i, first + NORMAL] * out[i]
    return slack, node[0, first + SIZE]


@lean
def _meet(
    address: int, z: np.ndarray, p: np.ndarray, out: np.ndarray, node: np.ndarray, slot: int, j: int, size: float
) -> float:
    """Move a control to where a constraint binds, by secants, and return the slack's slope there.

    That is 0 if the control gets to a bound first, where it then stays, or if no such place is found.
    """
    n, first = len(node), z[slot]
    respond(address, z, p, out, n)
    low, high = out[n - 1 + slot], out[slot + len(z) - 3]
    k, (slack, scale) = min(max(first, low), high), _slack(z, out, node, j)
    step = 1e-3 * (max(abs(k), size) or (min(high - low, 1.0)))
    step = step if high - k > k - low else -step
    for _ in range(_SECANTS if scale > 0 or j < node[0, MIXED] else 0):
        z[slot] = min(max(k + step, low), high)
        if z[slot] == k:
            return 0.0
        respond(address, z, p, out, n)
        following, scale = _slack(z, out, node, j)
        slope = (following - slack) / (z[slot] - k)
        if not 0 < abs(slope) < np.inf:
            break
        if abs(following) <= _ROUNDING / 10 * scale:
            return slope
        k, slack, step = z[slot], following, -following / slope
    z[slot] = first
    return 0.0


@lean
def _narrowed(
    address: int, z: np.ndarray, p: np.ndarray, out: np.ndarray, node: np.ndarray,
    slot: int, low: float, high: float, size: float,
) -> tuple[float, float]:  # fmt: skip
    """A control's range within the constraints, with the others as they are. Its own, if nothing would be left."""
    k, least, most = z[slot], low, high
    for j in range(_constraints(node)):
        slope = _meet(address, z, p, out, node, slot, j, size)
        least, most = max(least, z[slot]) if slope > 0 else least, min(most, z[slot]) if slope < 0 else most
        z[slot] = k
    return (least, most) if least <= most else (low, high)


@lean
def _slide(
    address: int, z: np.ndarray, p: np.ndarray, out: np.ndarray, node: np.ndarray, side: int, j: int,
    sizes: np.ndarray, work: np.ndarray,
) -> float:  # fmt: skip
    """If a constraint binds, trade each pair of controls along it: neither could gain alone. Returns H."""
    n, r = len(node), len(sizes)
    height = hamiltonian(address, z, p, out, node, side)
    slack, size = _slack(z, out, node, j)
    for c in range(r if abs(slack) < 1e3 * _ROUNDING * size else 0):
        for d in range(c + 1, r):
            one, other, low, high = z[n + 2 + c], z[n + 2 + d], out[2 * n + 1 + c], out[2 * n + 1 + r + c]
            node[0, _PARTNER], node[0, _BINDING] = n + 2 + d, j
            search(address, z, p, out, node, side, n + 2 + c, low, high, sizes[c], height, work)
            found = hamiltonian(address, z, p, out, node, side)
            node[0, _PARTNER] = 0
            if found > height:
                height = found
            else:
                z[n + 2 + c], z[n + 2 + d] = one, other
    return height


@lean
def search(
    address: int, z: np.ndarray, p: np.ndarray, out: np.ndarray, node: np.ndarray, side: int,
    slot: int, low: float, high: float, size: float, height: float, work: np.ndarray,
) -> float:  # fmt: skip
    """Move the control in z[slot], at which H is `height`, to the best place that can be found. Returns H there."""
    best = min(max(z[slot], low), high)
    samples, heights = work[0], work[1]
    count = _sample(samples, best, low, high, size)
    samples[count], heights[count] = best, height
    for j in range(count):
        z[slot] = samples[j]
        heights[j] = hamiltonian(address, z, p, out, node, side)
        if heights[j] > height:
            best, height = samples[j], heights[j]
    left, right, at_left, at_right = -np.inf, np.inf, height, height
    for j in range(count + 1):
        if left < samples[j] < best:
            left, at_left = samples[j], heights[j]
        if best < samples[j] < right:
            right, at_right = samples[j], heights[j]
    if low < high and not low < best < high:
        bound, inward = best, right - best if best == low else left - best
        for fraction in (1e-3, 1e-9):
            z[slot] = bound + fraction * inward
            inside = hamiltonian(address, z, p, out, node, side)
            if inside > height:
                if inward > 0:
                    left, at_left = bound, height
                else:
                    right, at_right = bound, height
                best, height = z[slot], inside
                break
    earlier = previous = np.inf
    for _ in range(100):
        if right - left == np.inf:
            break
        behind, ahead, drop_behind, drop_ahead = best - left, right - best, height - at_left, height - at_right
        step = (drop_behind * ahead**2 - drop_ahead * behind**2) / (2 * (drop_behind * ahead + drop_ahead * behind))
        scale = min(best - low, high - best, max(abs(best), 1e-3 * size))
        if (
            abs(step) <= 1e-8 * scale
            or right - left <= 1e-10 * scale
            or drop_behind + drop_ahead <= 4e-16 * abs(height)
        ):
            break
        if not -behind < step < ahead or not abs(step) < earlier / 2:
            step = 0.382 * (ahead if ahead > behind else -behind)
        earlier, previous = previous, abs(step)
        z[slot] = trial = best + step
        found = hamiltonian(address, z, p, out, node, side)
        if found > height:
            best, height, trial, found = trial, found, best, height
        if trial < best:
            left, at_left = trial, found
        else:
            right, at_right = trial, found
    z[slot] = best
    return height


@lean
def _sample(samples: np.ndarray, k: float, low: float, high: float, size: float) -> int:
    """Write values around k and across the range, and return how many. An open range is explored a little at a time."""
    reach = min(k - low, high - k) if low > -np.inf or high < np.inf else abs(k)
    bounded, far, count = high - low < np.inf, 30 * max(reach, size), 0
    for j in range(-4, 5):
        if abs(j) == 4:
            sample = k + 0.0025 * j * reach
        elif bounded:
            sample = high if j == 3 else low + (high - low) * (j + 3) / 6
        else:
            offset = far if abs(j) == 3 else size if abs(j) == 2 else 0.7 * reach
            sample = min(max(k + np.sign(j) * offset if j else 0.0, low), high)
        if sample != k:
            samples[count] = sample
            count += 1
    return count
