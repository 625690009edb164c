"""One solution: a steady state, or a cycle."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, eq=False)
class PointRecord:
    """A solved point, with what is reported of it and what is needed to restart from it."""

    kind: str
    """`regular`, `at`, `fold`, `branch`, `hopf`, …; every kind but `regular` is an event."""
    parameters: Mapping[str, float]
    values: Mapping[str, float]
    """States, costates, controls, definitions and profit, as in `v`, `v.left` and `v.max`; states first."""
    measures: Mapping[str, float] = field(default_factory=dict)
    """Numbers about the point as a whole. Each is absent where it has no meaning.

    `defect` and `value` for a control problem (`value` is NaN if the discount rate is 0), `unstable`
    for a plain system, `error` (estimated, relative), and those of one kind of point, such as
    `frequency`, `multiplicity` or `family`. Counts are ints.
    """
    profiles: Mapping[str, np.ndarray] = field(default_factory=dict)
    """Samples to plot: `x` and, at those places, each quantity that lives on the domain. Empty for an ODE."""
    arrays: Mapping[str, np.ndarray] = field(default_factory=dict)
    """Real, integer or complex arrays of any shape, which may change along a branch.

    `solution` (nodes × unknown fields), `eigenvalues`, and the mesh: `nodes`, `vertices`, `degree`, ….
    """
    label: str = ""
