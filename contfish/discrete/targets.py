"""The fixed points that paths can end in."""

from contfish.records import PointRecord


def is_target(point: PointRecord) -> bool:
    """Whether it has defect 0, and no multiplier on the unit circle."""
    return point.is_saddle and not point.is_critical
