"""Which eigenvalues are worth returning."""

import numpy as np

STABLE = 3
"""How many eigenvalues to the left of the imaginary axis are returned."""


def cut(values: np.ndarray) -> float:
    """Return the real part of the last eigenvalue that is wanted, or −inf if too few are stable."""
    stable = sorted([value for value in values.real.tolist() if value < 0])
    return stable[-STABLE] if len(stable) >= STABLE else -np.inf


def wanted(values: np.ndarray) -> np.ndarray:
    """Return the unstable values, the first stable ones and their equals, by decreasing real part."""
    return np.sort(values[values.real >= cut(values) * (1 + 1e-8)].astype(complex))[::-1]


def multiplicity(values: np.ndarray, tolerance: float) -> int:
    """Return the size of the largest cluster of values."""
    return int((np.abs(values - values[:, None]) <= tolerance).sum(axis=0).max())


def left_half(values: np.ndarray, discount: float) -> np.ndarray:
    """Return one of each pair μ, discount − μ: the left one, or the upper if they have one real part."""
    offsets = values - discount / 2
    central = np.abs(offsets.real) <= 1e-7 * np.abs(offsets.imag)
    heights = np.sort(offsets.imag[central])[::-1]
    upper = discount / 2 + 1j * heights[: len(heights) // 2]
    return np.concatenate([upper, np.sort(values[~central & (offsets.real < 0)])[::-1]])


def exact_half(values: np.ndarray, discount: float) -> np.ndarray:
    """Return the `left_half` of a whole spectrum. Where a pair meets at discount/2, both may lie on one side."""
    half = left_half(values, discount)
    return half if 2 * len(half) == len(values) else np.sort(values)[::-1][len(values) // 2 :]
