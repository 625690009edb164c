"""How much memory the factors of a mesh's matrix will take, before there is a matrix."""

from importlib.util import find_spec
from math import log2

BUDGET = 1.5e9
"""Bytes that all factors may hold together. Beyond it the least recently used are dropped, and made again if asked."""

LEAN_BUDGET = 0.8e9
"""The same, until some have had to be made again and again. Most of those along a branch are never asked for again."""


def has_metis() -> bool:
    """Whether the extra `fast` is installed."""
    return find_spec("pymetis") is not None


def factor_bytes(unknowns: int, dimension: int, entries_per_row: float, fields: int = 1) -> int:
    """Estimate the bytes of one real LU factorization, of `fields` coupled fields on a compact domain.

    A complex matrix takes twice as much and a symmetric one half. Separators are cut along the elements' sides, so
    the degree matters only through `entries_per_row`. The constants are fitted to squares and cubes.
    """
    nodes = max(unknowns / fields, 1)
    if dimension == 1:
        fill = 0.0
    elif dimension == 2:
        fill = max(log2(nodes) - 6, 0) * (8 if has_metis() else 11)
    else:
        fill = 21 * nodes ** (1 / 3) if has_metis() else 6 * nodes**0.5
    return round(8 * unknowns * min(fields * fill + entries_per_row, unknowns))
