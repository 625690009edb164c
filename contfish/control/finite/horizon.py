"""Moved to `contfish.control.paths.horizon`."""

from contfish.control.paths.horizon import FiniteHorizon, time_anchors

__all__ = ["FiniteHorizon", "time_anchors"]
