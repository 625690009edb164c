"""Where along a branch the defect, or the number of unstable eigenvalues, stays the same."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise

import numpy as np

from contfish.records import BranchKind, BranchRecord, PointKind, PointRecord
from contfish.records.kinds import CRITICAL_MODES


@dataclass(frozen=True, order=True)
class Stability:
    """A point's defect, or its number of unstable modes."""

    measure: str
    """`defect` for a control problem, `unstable` for a plain system."""
    count: int

    def __str__(self) -> str:
        if self.measure == "defect":
            return f"defect {self.count}"
        return f"unstable ({self.count})" if self.count else "stable"


@dataclass(frozen=True)
class StabilitySegment:
    """The points from index `first` to `last`, both included. Neighbouring stretches share a point."""

    first: int
    last: int
    stability: Stability | None

    @property
    def indices(self) -> slice:
        return slice(self.first, self.last + 1)


def stability(point: PointRecord) -> Stability | None:
    """A point's stability, or None where it was not computed."""
    for measure in ("defect", "unstable"):
        count = point.measures.get(measure, -1)
        if count >= 0:
            return Stability(measure, int(count))
    return None


def criticality(point: PointRecord) -> str:
    """`supercritical` or `subcritical` for a Hopf point that is known to be so; else empty."""
    lyapunov = point.lyapunov if point.kind == PointKind.HOPF else 0
    return "supercritical" if lyapunov < 0 else "subcritical" if lyapunov > 0 else ""


def nearest_to_critical(spectrum: np.ndarray, name: str) -> np.ndarray:
    """`eigenvalues` by their distance from the imaginary axis, or `multipliers` by that from the unit circle."""
    with np.errstate(divide="ignore"):
        growth = spectrum.real if name == "eigenvalues" else np.log(np.abs(spectrum))
    return spectrum[np.argsort(np.abs(growth), kind="stable")]


def omitted_eigenvalues(point: PointRecord) -> str:
    """What a reader must know of a canonical system's stored eigenvalues. Empty for any other point."""
    if not point.has_defect or not np.size(point.arrays.get("eigenvalues", ())):
        return ""
    return (
        "A canonical system's eigenvalues come in pairs μ and ρ − μ, where ρ is the discount rate. Only the one of "
        "each pair with the smaller real part is shown. The defect counts those of them that are not stable."
    )


def stretches(branch: BranchRecord) -> list[StabilitySegment]:
    """Cut a branch where its stability changes. A curve of events is critical all along, and has none."""
    points = branch.points
    if not points:
        return []
    if branch.kind == BranchKind.CURVE:
        return [StabilitySegment(0, len(points) - 1, None)]
    if len(points) == 1:
        return [StabilitySegment(0, 0, stability(points[0]))]
    found, first = [], 0
    for shared, steps in groupby(_steps(points)):
        last = first + len(list(steps))
        found.append(StabilitySegment(first, last, shared))
        first = last
    return found


def _steps(points: Sequence[PointRecord]) -> list[Stability | None]:
    """The stability between each point and the next. At a critical point, rounding decides its own count."""
    steps = [stability(end if start.is_critical else start) for start, end in pairwise(points)]
    for i, (start, end) in enumerate(pairwise(points)):
        if start.is_critical and end.is_critical:
            before = steps[i - 1] if i else None
            after = steps[i + 1] if i + 2 < len(points) and not points[i + 2].is_critical else None
            steps[i] = _between_events(before, start, end, after)
    return steps


def _between_events(
    before: Stability | None, start: PointRecord, end: PointRecord, after: Stability | None
) -> Stability | None:
    """The count that the two events' crossings allow; of several, the nearest to their own counts."""
    own = [known for known in (stability(start), stability(end)) if known]
    options = [_across(event, side) for event, side in ((start, before), (end, after)) if side]
    allowed = set.intersection(*options) if options else set()
    return min(
        sorted(allowed or own),
        key=lambda option: sum(abs(option.count - known.count) for known in own),
        default=None,
    )


def _across(event: PointRecord, side: Stability) -> set[Stability]:
    """What the stability can be on the other side of an event."""
    crossing = CRITICAL_MODES.get(event.kind, 1) * event.multiplicity
    counts = (side.count - crossing, side.count + crossing)
    return {Stability(side.measure, count) for count in counts if count >= 0}
