"""Order a symmetric pattern, and group its unknowns into the fronts of a multifrontal elimination.

See Liu (1992), The multifrontal method for sparse matrix solution, SIAM Review 34.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spilu

from contfish.linear.compiling import compiler
from contfish.linear.sparse.memory import has_metis

_compiled = compiler()
_LEAF = 8  # a subtree with at most this many unknowns is one front
_PADDING = 0.08  # the fraction of a front's entries that may be zeros, for the sake of fewer fronts


class Plan(NamedTuple):
    """Fronts follow their children. Each eliminates its own unknowns, and passes the rest to its parent."""

    rank: np.ndarray
    """The place of each unknown in the order of elimination."""
    unknowns: np.ndarray
    """For each front in turn, its own unknowns and then the rest, in that order."""
    starts: np.ndarray
    """Where each front starts among `unknowns`."""
    own: np.ndarray
    children: np.ndarray
    """How many each front has."""
    stored: int
    """The entries that the factors take."""
    stacked: int
    """The most entries that wait for their fronts at any time."""


def planned(pointers: np.ndarray, columns: np.ndarray) -> Plan:
    order = _ordering(pointers, columns).astype(np.int32)
    order = order[np.argsort(_postorder(_tree(pointers, columns, order, _inverse(order))))]
    rank = _inverse(order)
    parents = _tree(pointers, columns, order, rank)
    below = _counts(pointers, columns, order, rank, parents)
    firsts = np.flatnonzero(_opens_front(parents, below))
    own = np.diff(firsts, append=len(order))
    lasts = firsts + own - 1
    rest, above = below[lasts], parents[lasts]
    children = np.bincount(np.searchsorted(lasts, above[above >= 0]), minlength=len(own))
    starts = np.append(0, np.cumsum(own + rest))
    ranks, stacked = _members(pointers, columns, order, rank, own, children, starts)
    return Plan(rank, order[ranks], starts, own, children, int(own @ (own + 2 * rest)), stacked)


def _ordering(pointers: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Nested dissection by METIS; without it, SuperLU's minimum degree, which fills much more in 3D."""
    size = len(pointers) - 1
    graph = sp.csr_array((np.ones(len(columns)), columns, pointers), (size, size))
    if not has_metis():
        dominant = (graph + size * sp.eye_array(size)).tocsc()
        return np.argsort(spilu(dominant, 1.0, 1.0, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0).perm_c)
    import pymetis

    links = graph - sp.eye_array(size)
    if not links.nnz:
        return np.arange(size)
    kind = pymetis.zero_copy_dtype()
    adjacency = pymetis.CSRAdjacency(links.indptr.astype(kind), links.indices.astype(kind))
    return np.asarray(pymetis.nested_dissection(adjacency)[0])


def _inverse(order: np.ndarray) -> np.ndarray:
    return np.argsort(order).astype(np.int32)


@_compiled
def _tree(pointers: np.ndarray, columns: np.ndarray, order: np.ndarray, rank: np.ndarray) -> np.ndarray:
    """The parent of each pivot, which is the first that its elimination changes; −1 for a root."""
    parents, ancestors = np.full(len(order), -1), np.full(len(order), -1)
    for i in range(len(order)):
        for entry in range(pointers[order[i]], pointers[order[i] + 1]):
            j = np.int64(rank[columns[entry]])
            while 0 <= j < i:
                following, ancestors[j] = ancestors[j], i
                if following < 0:
                    parents[j] = i
                j = following
    return parents


@_compiled
def _subtree_sizes(parents: np.ndarray) -> np.ndarray:
    sizes = np.full(len(parents), 1)
    for j in range(len(parents)):
        if parents[j] >= 0:
            sizes[parents[j]] += sizes[j]
    return sizes


@_compiled
def _postorder(parents: np.ndarray) -> np.ndarray:
    """New places, at which each subtree is contiguous."""
    sizes, places = _subtree_sizes(parents), np.full(len(parents), 0)
    free = np.full(len(parents) + 1, len(parents))  # the end of the room for each one's children, or for roots
    for j in range(len(parents) - 1, -1, -1):
        places[j] = free[j] = free[parents[j]] - 1
        free[parents[j]] -= sizes[j]
    return places


@_compiled
def _counts(
    pointers: np.ndarray, columns: np.ndarray, order: np.ndarray, rank: np.ndarray, parents: np.ndarray
) -> np.ndarray:
    """The entries of L below each pivot. Those of row i lie on the paths from A's entries up to i."""
    counts, seen = np.full(len(order), 0), np.full(len(order), -1)
    for i in range(len(order)):
        for entry in range(pointers[order[i]], pointers[order[i] + 1]):
            j = np.int64(rank[columns[entry]])
            while j < i and seen[j] != i:
                seen[j] = i
                counts[j] += 1
                j = parents[j]
    return counts


@_compiled
def _opens_front(parents: np.ndarray, below: np.ndarray) -> np.ndarray:
    sizes, opens = _subtree_sizes(parents), np.full(len(parents), 1)
    for j in range(len(parents)):
        if sizes[j] <= _LEAF:
            for i in range(j - sizes[j] + 2, j + 1):
                opens[i] = 0
    own = real = 0
    for j in range(len(parents)):
        if opens[j] and j and parents[j - 1] == j:
            padding = own * (own - 1) // 2 + own * (below[j] + 1) - real
            opens[j] = below[j] >= below[j - 1] and padding > _PADDING * real + 2 * _LEAF
        if opens[j]:
            own = real = 0
        own, real = own + 1, real + below[j]
    return opens


@_compiled
def _members(
    pointers: np.ndarray,
    columns: np.ndarray,
    order: np.ndarray,
    rank: np.ndarray,
    own: np.ndarray,
    children: np.ndarray,
    starts: np.ndarray,
) -> tuple[np.ndarray, int]:
    """The ranks of each front's unknowns, and the peak of the stack."""
    members, seen, waiting = np.full(starts[-1], 0), np.full(len(order), -1), np.full(len(own), 0)
    first = depth = stacked = peak = 0
    for front in range(len(own)):
        end, count = first + own[front], starts[front]
        for i in range(first, end):
            members[count], seen[i] = i, front
            count += 1
        for child in waiting[depth - children[front] : depth]:
            stacked -= (starts[child + 1] - starts[child] - own[child]) ** 2
            for i in members[starts[child] + own[child] : starts[child + 1]]:
                if seen[i] != front:
                    count = _inserted(members, count, i)
                    seen[i] = front
        for row in order[first:end]:
            for entry in range(pointers[row], pointers[row + 1]):
                j = rank[columns[entry]]
                if j >= end and seen[j] != front:
                    count = _inserted(members, count, np.int64(j))
                    seen[j] = front
        depth -= children[front]
        stacked += (count - starts[front] - own[front]) ** 2
        if count > starts[front] + own[front]:
            waiting[depth], depth = front, depth + 1
        first, peak = end, max(peak, stacked)
    return members, peak


@_compiled
def _inserted(members: np.ndarray, count: int, value: int | np.int64) -> int:
    """Append a value and move it to its sorted place, which is no dearer than the front's own assembly."""
    place = count
    while members[place - 1] > value:
        members[place] = members[place - 1]
        place -= 1
    members[place] = value
    return count + 1
