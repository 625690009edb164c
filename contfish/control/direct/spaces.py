"""Moved to `contfish.control.coarse_space`."""

from contfish.control.coarse_space import coarse_space

__all__ = ["coarse_space"]
