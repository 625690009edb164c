"""The former home of `BestPathSearch`."""

from contfish.control.best.search import BestPathSearch

__all__ = ["BestPathSearch"]
