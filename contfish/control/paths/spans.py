"""Work through the times of a long path a span at a time, so that what is made on the way stays in the cache."""

import numpy as np

from contfish.space.discretization import Galerkin
from contfish.space.quantities import Quantities

Columns = dict[str, np.ndarray]

_UNKNOWNS = 12_000  # in one span
_FEWEST = 100  # times in one span


def spans(galerkin: Galerkin, count: int) -> list[slice]:
    """Of so many times. A region has batches of its own."""
    length = count if galerkin.space.spec.region else max(_UNKNOWNS // galerkin.space.size, _FEWEST)
    return [slice(first, first + length) for first in range(0, count, length)]


def reported(galerkin: Galerkin, rows: np.ndarray, times: np.ndarray) -> tuple[Columns, Columns]:
    """The values and the profiles of `Quantities`."""
    parts = (Quantities(galerkin, rows[span], times[span]) for span in spans(galerkin, len(rows)))
    values, profiles = zip(*((part.values(), part.profiles()) for part in parts), strict=True)
    if len(values) == 1:
        return values[0], profiles[0]
    coordinates = {name: profile for name, profile in profiles[0].items() if profile.ndim == 1}
    return _joined(values), _joined(profiles) | coordinates


def _joined(parts: tuple[Columns, ...]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
