"""A phase portrait as a record: the types of its steady states, its window, and its curves."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from contfish.planar.flow import PlanarFlow
from contfish.planar.orbits import Tracer
from contfish.planar.survey import PhasePortrait
from contfish.records import BranchRecord
from contfish.records.portrait import PortraitRecord

_BEYOND_A_CENTRE = 1.7  # the window holds this multiple of a centre, so that some closed orbits are seen whole


class Plane(NamedTuple):
    """A flow, and the two quantities in whose plane it is drawn."""

    flow: PlanarFlow
    names: tuple[str, str]
    is_canonical: bool
    is_linear: bool
    """Whether it has a linear control. Where that switches, the flow has no linearization."""


def surveyed(
    plane: Plane,
    states: BranchRecord,
    rests: np.ndarray,
    starts: Sequence[np.ndarray],
    initial: np.ndarray,
    given: np.ndarray,
) -> PortraitRecord:
    """`rests` are the unknowns at the `states`. The window holds them, the `starts` and the `initial` place.

    Its `given` corners are kept. NaN stands for a coordinate that is not known.
    """
    flow = plane.flow
    if plane.is_linear:
        kinds, smooth = ["unstable" if state.defect else "saddle" for state in states.points], []
    else:
        kinds = list(map(flow.kind, rests))
        smooth = list(zip(rests, kinds, strict=True))
    groups = [[u for u, kind in smooth if kind.startswith(word)] for word in ("saddle", "unstable", "stable")]
    survey = PhasePortrait(flow, rests, *groups[: 1 if plane.is_canonical else 3])
    beyond = [_BEYOND_A_CENTRE * u for u, kind in smooth if kind == "centre"]
    places = np.vstack([flow.project(np.vstack([rests, *beyond])), *starts, initial])
    places = np.where(np.isnan(places).all(axis=0), given.mean(axis=0), places)
    if plane.is_canonical:
        window = survey.canonical_window(places, given)
    else:
        window = survey.plain_window(places, starts, given)
    tracer, (field, nullclines) = Tracer(flow, rests, window), survey.field(window)
    return PortraitRecord(
        states.origin,
        plane.names,
        window,
        field,
        dict(zip(plane.names, nullclines, strict=True)),
        states.points,
        tuple(kinds),
        survey.manifolds(tracer, stable=True),
        survey.manifolds(tracer, stable=False),
        survey.cycles(tracer, stable=True),
        survey.cycles(tracer, stable=False),
        () if plane.is_canonical else tuple(map(tracer.orbit, starts)),
        warnings=states.warnings,
    )
