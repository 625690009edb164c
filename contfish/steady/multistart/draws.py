"""Random guesses that assume nothing of a system's units."""

import numpy as np

from contfish.continuation.scales import field_sizes

_SPREADS = np.array([0.1, 0.5, 1.5])  # of the logarithm of a factor on a field: slight, moderate and wide


def magnitudes(random: np.random.Generator, count: int, size: int, hints: np.ndarray) -> np.ndarray:
    """Rows of positive numbers: near 1, near one of the hints, or of any size; alike, or each on its own."""
    hints = np.abs(hints[np.isfinite(hints) & (hints != 0)])
    (kinds, picks, chance), (normal, scatter) = random.random((3, count, size)), random.normal(size=(2, count, size))
    hinted = np.log10(hints)[(picks * len(hints)).astype(int)] if len(hints) else 0.0
    kinds = np.where(chance[:, :1] < 0.5, kinds, kinds[:, :1])
    exponents = np.where(kinds < 1 / 3, hinted + 0.3 * normal, np.where(kinds < 2 / 3, 0.6, 3.5) * normal)
    if size > 1:
        exponents = np.where(chance[:, 1:2] < 0.3, exponents[:, :1] + 0.3 * scatter, exponents)
    return np.asarray(10**exponents)


def row_sizes(rows: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """The `field_sizes` of each row."""
    return np.abs(rows) if len(fields) == fields.max() + 1 else np.array([field_sizes(u, fields) for u in rows])


def near_known(random: np.random.Generator, count: int, known: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """Guesses between or beyond two rows of `known`, with each field scaled and shifted a little."""
    pairs = random.integers(len(known), size=(2, count))
    (a, b), sizes = known[pairs], row_sizes(known, fields)[pairs].sum(axis=0)
    guesses = a + random.uniform(-0.5, 1.5, (count, 1)) * (b - a)
    factors, shifts = random.normal(size=(2, count, fields.max() + 1)) * _SPREADS[random.integers(3, size=(count, 1))]
    return guesses * np.exp(factors[:, fields]) + random.integers(2, size=(count, 1)) * shifts[:, fields] * sizes
