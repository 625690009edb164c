"""The sparsity pattern of a function's Jacobian, and the groups of inputs that can be varied together.

The groups are a greedy colouring of the columns (Curtis, Powell and Reid 1974; Coleman and Moré 1983).
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
import scipy.sparse as sp


def detect(function: Callable[[np.ndarray], np.ndarray], u: np.ndarray, move: np.ndarray) -> sp.csc_array:
    """Return the pattern of the outputs (rows) that change when an input (column) is moved by `move`.

    Blocks of inputs are halved until they are single. Blocks that touch no common output are probed
    together, so k entries a row cost about 2 k log₂ n evaluations, wherever they lie.
    """
    size, base = len(u), function(u)
    pattern = sp.csc_array(np.ones((size, 1), bool))
    for level in reversed(range((size - 1).bit_length())):
        block_of = np.arange(size) >> level
        rows, parents = pattern.tocoo().coords
        rows, blocks = np.tile(rows, 2), np.concatenate([2 * parents, 2 * parents + 1])
        probe_of = (2 * colour(pattern)[:, None] + [0, 1]).ravel()
        changed = np.zeros(len(rows), bool)
        for probe, entries in enumerate(members(probe_of[blocks])):
            moved = function(u + move * (probe_of[block_of] == probe))
            changed[entries] = moved[rows[entries]] != base[rows[entries]]
        where = (rows[changed], blocks[changed])
        pattern = sp.csc_array((changed[changed], where), shape=(size, block_of[-1] + 1))
    return pattern


def colour(pattern: sp.csc_array) -> np.ndarray:
    """Number the columns, greedily, so that two with the same number have no row in common."""
    taken_in_row = [0] * pattern.shape[0]  # sets of colours, as bits
    indices, colours = pattern.indices.tolist(), []
    for start, stop in pairwise(pattern.indptr.tolist()):
        rows, taken = indices[start:stop], 0
        for row in rows:
            taken |= taken_in_row[row]
        lowest_free = ~taken & (taken + 1)
        for row in rows:
            taken_in_row[row] |= lowest_free
        colours.append(lowest_free.bit_length() - 1)
    return np.array(colours)


def members(labels: np.ndarray) -> list[np.ndarray]:
    """Return the positions that hold 0, those that hold 1, and so on."""
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
