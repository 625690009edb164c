"""Galerkin's equations at all the times of a path."""

from typing import NamedTuple

import numpy as np

from contfish.control.paths.spans import spans
from contfish.space.discretization import Galerkin
from contfish.space.interval.frame import LineFrame


class _Terms(NamedTuple):
    rows: np.ndarray
    times: np.ndarray
    nodal: np.ndarray
    sources: dict[str, np.ndarray]
    slopes: dict[str, np.ndarray]


class Dynamics:
    """A kernel gives rates and Jacobians together, and Newton's method asks for both. So the last ones are kept.

    That is not done for a long path or on a region, where they take much memory.
    """

    def __init__(self, galerkin: Galerkin) -> None:
        self._galerkin = galerkin
        self._last: _Terms | None = None

    def residuals(self, rows: np.ndarray, times: np.ndarray) -> np.ndarray:
        galerkin = self._galerkin
        if terms := self._terms(rows, times):
            return galerkin.frame.residuals(terms.nodal, terms.sources)
        return np.concatenate([galerkin.residuals(rows[span], times[span]) for span in spans(galerkin, len(rows))])

    def bands(self, rows: np.ndarray, times: np.ndarray) -> np.ndarray:
        if isinstance(frame := self._galerkin.frame, LineFrame) and (terms := self._terms(rows, times)):
            return frame.bands(terms.slopes)
        return self._galerkin.bands(rows, times)

    def _terms(self, rows: np.ndarray, times: np.ndarray) -> _Terms | None:
        galerkin, last = self._galerkin, self._last
        if last and last.times is times and np.array_equal(last.rows, rows):
            return last
        if (
            not (isinstance(galerkin.frame, LineFrame) and galerkin.space.is_local)
            or len(spans(galerkin, len(rows))) > 1
        ):
            return None
        rows, sources, slopes = rows.copy(), {}, {}
        nodal = galerkin.nodal(rows)
        for site in galerkin.space.sites:
            sources[site], slopes[site] = galerkin.local_terms(nodal, times, site)
        self._last = last = _Terms(rows, times, nodal, sources, slopes)
        return last
