"""The free controls as a table over time and the first two states."""

from dataclasses import dataclass

import numpy as np

from contfish.stochastic.compiling import lean


@dataclass(frozen=True, eq=False)
class Table:
    """From each of `times` on, one slice of `entries` holds. Between nodes it is linear, and beyond them constant."""

    times: np.ndarray
    rows: tuple[np.ndarray, np.ndarray]
    """The nodes of two states. One that the controls do not depend on has a single node."""
    entries: np.ndarray
    """Times × first row × second row × controls."""

    @classmethod
    def of(cls, times: np.ndarray, rows: list[np.ndarray], controls: list[np.ndarray]) -> "Table":
        """Each of `controls` is times × the rows, of which there are up to two."""
        first, second = (np.array(row, float) for row in [*rows, np.zeros(1), np.zeros(1)][:2])
        entries = np.empty((len(times), len(first), len(second), len(controls)))
        for c, control in enumerate(controls):
            entries[..., c] = control.reshape(entries.shape[:3])
        return cls(np.array(times, float), (first, second), entries)

    def at(self, x: np.ndarray, t: float) -> np.ndarray:
        """The controls for each row of states."""
        z = np.hstack([x, np.empty((len(x), self.entries.shape[-1]))])
        look_up(self.times, *self.rows, self.entries, t, z)
        return z[:, x.shape[1] :]


NO_TABLE = Table.of(np.zeros(1), [], [])


@lean
def look_up(
    times: np.ndarray, first: np.ndarray, second: np.ndarray, entries: np.ndarray, t: float, z: np.ndarray
) -> None:
    """Each row of z begins with the states, and ends with the controls that are written here."""
    r = entries.shape[3]
    now = entries[_cell(times, t, len(times))]
    for row in range(len(z) if r else 0):
        i, next_i, s = _between(first, z[row, 0])
        j, next_j, u = _between(second, z[row, 1])
        for c in range(r):
            near = now[i, j, c] + s * (now[next_i, j, c] - now[i, j, c])
            far = now[i, next_j, c] + s * (now[next_i, next_j, c] - now[i, next_j, c])
            z[row, z.shape[1] - r + c] = near + u * (far - near)


@lean
def _between(nodes: np.ndarray, x: float) -> tuple[int, int, float]:
    """The nodes on either side of x, and its share of the way from one to the other."""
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
