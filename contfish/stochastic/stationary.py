"""The stationary law of one state, under a policy that does not change in time.

It is the diffusion's speed measure, normalized (Karlin and Taylor 1981, chapter 15). In a coordinate y that sends the
state's bounds to infinity, the density is exp(∫ 2·rate/noise² dx)·(dx/dy)/noise².
By Feller's test the state is drawn to a bound, at a distance d, unless 2·d·rate/noise² points away and is 1 or more.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_simpson, cumulative_trapezoid, simpson
from scipy.special import expit

from contfish.errors import ComputationError
from contfish.stochastic import landmarks
from contfish.stochastic.diffusion import Diffusion, Response
from contfish.stochastic.hjb.grading import Grading

Controls = Callable[[np.ndarray], np.ndarray]
"""The free controls at each row of states."""

_NEGLIGIBLE = 45.0  # how far the density's logarithm falls before the rest is left out
_NODES = 2**12
_MOST_NODES = 2**21


@dataclass(frozen=True, eq=False)
class StationaryLaw:
    """A stationary density on its nodes, with its moments."""

    x: np.ndarray
    density: np.ndarray
    cumulative: np.ndarray
    moments: dict[str, float]
    """The mean of each quantity under its own name, and its standard deviation as NAME.sd. NaN if infinite."""
    error: float = 0.0


class NoLaw(ComputationError):
    """The state does not settle."""


class StateRange:
    """The range of the state, as the image of the whole line."""

    def __init__(self, diffusion: Diffusion, typical: float) -> None:
        self.diffusion, self.typical = diffusion, typical
        self.low, self.high = float(diffusion.floors(np.array([typical]))[0][0]), float(diffusion.maxima[0])
        self._unit = min(typical - self.low, self.high - typical)
        self._unit = self._unit if self._unit < np.inf else abs(typical) or 1e-15
        # The ends come as near to a bound as rounding allows.
        depths = [
            np.log(self._unit / max(1e-9 * abs(end), 1e-40 * self._unit)) if abs(end) < np.inf else 70.0
            for end in (self.low, self.high)
        ]
        scan = np.linspace(-depths[0], depths[1], _NODES + 1)
        self._grading = Grading(landmarks.stocks(diffusion, lambda y: {diffusion.states[0]: self._mapped(y)[0]}, scan))
        self._ends = self._grading.ends(scan[0], scan[-1])

    def survives(self, controls: Controls) -> bool:
        return self.low == -np.inf or self._repels(controls, 0)

    def law(self, controls: Controls, tolerance: float | None = None) -> StationaryLaw:
        """The stationary law of a state that survives.

        Without a tolerance the count of nodes is fixed, to be smooth in the controls.
        """
        if self.high < np.inf and not self._repels(controls, 1):
            raise self._no_law("is drawn to its max, beyond which the model is not valid")
        ends, nodes = self._support(controls), _NODES
        law, earlier = self._integrated(controls, ends, nodes), np.inf
        while tolerance:
            nodes *= 2
            coarse, law = law, self._integrated(controls, ends, nodes)
            before, after = (np.reshape([*each.moments.values()], (-1, 2)) for each in (coarse, law))
            sizes = np.nansum(np.abs(after), axis=1, keepdims=True) + 1e-300
            change = float(np.nanmax(np.abs(after - before) / sizes, initial=0.0))
            error, earlier = max(change, earlier / 4), change
            if error <= tolerance or nodes >= _MOST_NODES:
                return StationaryLaw(law.x, law.density, law.cumulative, law.moments, error)
        return law

    def _repels(self, controls: Controls, end: int) -> bool:
        x, _ = self._places(self._ends[end : end + 1])
        response = self._response(controls, x)
        with np.errstate(all="ignore"):
            push = 2 * (x[0] - (self.low, self.high)[end]) * response.rates[0, 0] / response.noises[0, 0] ** 2
        return bool(push > 1 + 1e-12)

    def _support(self, controls: Controls) -> np.ndarray:
        """Zoom in on where the density is not negligible."""
        ends, anchor = self._ends, 0.0
        for _ in range(12):
            y = np.linspace(ends[0], ends[1], _NODES + 1)
            logarithm, _, _ = self._logarithm(controls, y, anchor, cumulative_trapezoid)
            (kept,) = np.nonzero(logarithm > logarithm.max() - _NEGLIGIBLE)
            anchor, ends = y[logarithm.argmax()], y[np.clip([kept[0] - 2, kept[-1] + 2], 0, _NODES)]
            if kept[-1] - kept[0] > _NODES / 2:
                break
        return ends

    @np.errstate(all="ignore")
    def _integrated(self, controls: Controls, ends: np.ndarray, nodes: int) -> StationaryLaw:
        y, name = np.linspace(ends[0], ends[1], nodes + 1), self.diffusion.states[0]
        logarithm, (x, stretch), response = self._logarithm(controls, y, None, cumulative_simpson)
        weight, step = np.exp(logarithm - logarithm.max()), y[1] - y[0]
        before, total = _with_tails(weight, step)
        if np.isnan(total):
            raise self._no_law("drifts without bound")

        def mean(values: np.ndarray) -> float:
            return _with_tails(np.where(weight > 0, weight * values, 0.0), step)[1] / total

        quantities = {name: x, **self.diffusion.reported(response)}
        moments = {}
        for name, values in quantities.items():
            moments[name] = mean(values) if np.ptp(values) else float(values[0])
            moments[f"{name}.sd"] = float(np.sqrt(mean((values - moments[name]) ** 2)))
        cumulative = (before + cumulative_trapezoid(weight, dx=step, initial=0)) / total
        return StationaryLaw(x, weight / total / stretch, cumulative, moments)

    @np.errstate(all="ignore")
    def _logarithm(
        self, controls: Controls, y: np.ndarray, anchor: float | None, integral: Callable[..., np.ndarray]
    ) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray], Response]:
        """The logarithm of the density in y.

        It is summed outwards from `anchor` or the middle, so huge tails cancel nothing.
        """
        x, stretch = places = self._places(y)
        response = self._response(controls, x)
        rates, noises = response.rates[:, 0], np.maximum(np.abs(response.noises[:, 0]), 1e-150 * stretch)
        slopes = np.clip(2 * (rates / noises) * (stretch / noises), -1e200, 1e200)
        middle = len(y) // 2 if anchor is None else int(np.clip(np.searchsorted(y, anchor), 2, len(y) - 3))
        left, right = (integral(side, dx=y[1] - y[0], initial=0) for side in (-slopes[middle::-1], slopes[middle:]))
        logarithm = np.concatenate([left[:0:-1], right]) + np.log(stretch) - 2 * np.log(noises)
        return np.where(np.isnan(logarithm), -np.inf, logarithm), places, response

    def _places(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """x and dx/dy. The nodes crowd towards each jump and kink of the model."""
        graded, slope = self._grading.at(y)
        x, stretch = self._mapped(graded)
        return x, stretch * slope

    def _mapped(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        low, high, unit = self.low, self.high, self._unit
        if high - low < np.inf:
            return low + (high - low) * expit(y), (high - low) * expit(y) * expit(-y)
        if low > -np.inf:
            return low + unit * np.exp(y), unit * np.exp(y)
        if high < np.inf:
            return high - unit * np.exp(-y), unit * np.exp(-y)
        return unit * np.sinh(y), unit * np.cosh(y)

    def _response(self, controls: Controls, x: np.ndarray) -> Response:
        return self.diffusion.at(x[:, None], 0.0, controls(x[:, None]))

    def _no_law(self, cause: str) -> NoLaw:
        diffusion = self.diffusion
        return NoLaw(f"{diffusion.spec.source}: '{diffusion.states[0]}' {cause}, so it has no stationary density.")


def _with_tails(terms: np.ndarray, step: float) -> tuple[float, float]:
    """The integral before the first node, and the whole. Beyond the nodes the terms go on falling at the same rate.

    It is NaN if they do not fall.
    """
    outer, inner = terms[[0, -1]], terms[[8, -9]]
    falls = np.log(inner / outer) / (8 * step)
    tails = np.where(np.abs(outer) > 1e-15 * np.abs(terms).max(), np.where(falls > 1e-9, outer / falls, np.nan), 0.0)
    return float(tails[0]), float(simpson(terms, dx=step) + tails.sum())
