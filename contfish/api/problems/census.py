"""The steady states in each region of a two-parameter diagram, which its key counts."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from contfish.errors import ComputationError, InputError
from contfish.records import Origin, PointRecord

if TYPE_CHECKING:
    from contfish.api.inputs.sources import Source

_TOLERANCE = 1e-4  # enough to count states and their unstable directions


def census(
    origin: Origin, parameters: Mapping[str, float], effort: float, source: "Source | None" = None
) -> Sequence[PointRecord] | None:
    """Search for the steady states at these parameters.

    None if they cannot be counted: for functions that a file does not hold, for a continuum, and in 2D or 3D, where
    each search would take far longer than a picture should.
    """
    from contfish.api.inputs import sources
    from contfish.api.inputs.model import Model
    from contfish.api.problems.states import find_all

    try:
        source = source or (Model.from_record(origin.model) if origin.model else None)
        if source is None or (isinstance(source, Model) and source.spec.region):
            return None
        found = find_all(sources.at_parameters(source, parameters), _TOLERANCE, effort)
    except (InputError, ComputationError):
        return None
    return found.points if found.exhausted and not any(p.family for p in found.points) else None
