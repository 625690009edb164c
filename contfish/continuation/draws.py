"""Random guesses that assume nothing of a system's units."""

import numpy as np

from contfish.continuation.newton import field_sizes


def magnitudes(random: np.random.Generator, count: int, size: int, hints: np.ndarray) -> np.ndarray:
    """Rows of positive numbers: near 1, near one of the hints, or of any size; alike, or each on its own."""
    hints = np.abs(hints[np.isfinite(hints) & (hints != 0)])
    hinted = np.log10(hints[random.integers(len(hints), size=(count, size))]) if len(hints) else 0.0
    kinds, normal = random.integers(3, size=(count, size)), random.normal(size=(count, size))
    kinds = np.where(random.random((count, 1)) < 0.5, kinds, kinds[:, :1])
    exponents = np.choose(kinds, [0.6 * normal, hinted + 0.3 * normal, 3.5 * normal])
    alike = (random.random((count, 1)) < 0.3) & (size > 1)
    return 10 ** np.where(alike, exponents[:, :1] + random.normal(0, 0.3, (count, size)), exponents)


def near_known(random: np.random.Generator, count: int, known: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """Guesses between or beyond two rows of `known`, with each field scaled and shifted a little."""
    pairs = random.integers(len(known), size=(2, count))
    (a, b), sizes = known[pairs], np.array([field_sizes(u, fields) for u in known])[pairs].sum(axis=0)
    guesses = a + random.uniform(-0.5, 1.5, (count, 1)) * (b - a)
    factors, shifts = random.normal(0, random.choice([0.1, 0.5, 1.5], (count, 1)), (2, count, fields.max() + 1))
    return guesses * np.exp(factors[:, fields]) + random.integers(2, size=(count, 1)) * shifts[:, fields] * sizes
