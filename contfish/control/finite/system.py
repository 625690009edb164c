"""Moved to `contfish.control.paths.finite`."""

from contfish.control.paths.finite import FiniteHorizonSystem, FiniteHorizonTrajectory

__all__ = ["FiniteHorizonSystem", "FiniteHorizonTrajectory"]
