"""The free controls as a table over time and the first two states."""

from typing import NamedTuple

import numpy as np

from contfish.stochastic.compiling import lean


class FeedbackTable(NamedTuple):
    """A feedback policy on a grid, for compiled code.

    From each of `times` on, one slice of `entries` holds. Between nodes it is linear, and beyond them constant.
    """

    times: np.ndarray
    rows: tuple[np.ndarray, np.ndarray]
    """The nodes of two states. One that the controls do not depend on has a single node."""
    entries: np.ndarray
    """Times × first row × second row × controls."""

    @classmethod
    def of(cls, times: np.ndarray, rows: list[np.ndarray], controls: list[np.ndarray]) -> "FeedbackTable":
        """The table of these controls. Each of `controls` is times × the rows, of which there are up to two."""
        first, second = (np.array(row, float) for row in [*rows, np.zeros(1), np.zeros(1)][:2])
        entries = np.empty((len(times), len(first), len(second), len(controls)))
        for c, control in enumerate(controls):
            entries[..., c] = control.reshape(entries.shape[:3])
        return cls(np.array(times, float), (first, second), entries)

    def at(self, x: np.ndarray, t: float) -> np.ndarray:
        """The controls for each row of states."""
        z = np.zeros((x.shape[1] + 1 + self.entries.shape[-1], len(x)))
        z[: x.shape[1]] = x.T
        look_up(self, t, len(x), z)
        return z[x.shape[1] + 1 :].T


NO_TABLE = FeedbackTable.of(np.zeros(1), [], [])


def down_to(
    floors: np.ndarray, rows: list[np.ndarray], controls: list[np.ndarray]
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The rows and controls with a node on each floor that the grid stops short of. A dwindling control is 0 there.

    A catch that stayed constant below the grid would drive to extinction a stock that the policy in truth spares.
    """
    rows = list(rows)
    for axis, (floor, row) in enumerate(zip(floors, rows, strict=True), 1):
        if -np.inf < floor < row[0]:
            above = min(int(np.searchsorted(row, floor + 4 * (row[0] - floor))), len(row) - 1)
            edges = [(k.take([0], axis), k.take([above], axis)) for k in controls]
            lowest = [np.where(2 * np.abs(first) < np.abs(higher), 0.0, first) for first, higher in edges]
            controls = [np.concatenate(parts, axis) for parts in zip(lowest, controls, strict=True)]
            rows[axis - 1] = np.append(floor, row)
    return rows, controls


@lean
def look_up(table: FeedbackTable, t: float, count: int, z: np.ndarray) -> None:
    """Look up the controls in the table.

    Each column of z begins with the states, and ends with the controls, which are written here.
    """
    r, now = table.entries.shape[3], table.entries[_cell(table.times, t, len(table.times))]
    if not r:
        return
    for lane in range(count):
        i, next_i, s = _between(table.rows[0], z[0, lane])
        j, next_j, u = _between(table.rows[1], z[1, lane])
        for c in range(r):
            near = now[i, j, c] + s * (now[next_i, j, c] - now[i, j, c])
            far = now[i, next_j, c] + s * (now[next_i, next_j, c] - now[i, next_j, c])
            z[len(z) - r + c, lane] = near + u * (far - near)


@lean
def _between(nodes: np.ndarray, x: float) -> tuple[int, int, float]:
    """The nodes on either side of x, and its fraction of the way from one to the other."""
    if len(nodes) == 1:
        return 0, 0, 0.0
    i = _cell(nodes, x, len(nodes) - 1)
    return i, i + 1, min(max((x - nodes[i]) / (nodes[i + 1] - nodes[i]), 0.0), 1.0)


@lean
def _cell(nodes: np.ndarray, x: float, count: int) -> int:
    """The last of the first `count` nodes that is not above x, or else the first."""
    i = 0
    while count > 1:
        half = count // 2
        i += half * (nodes[i + half] <= x)
        count -= half
    return i
