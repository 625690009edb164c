"""The constant controls with the best mean profit in the long run, among those that the stock survives."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import minimize_scalar

from contfish.errors import ComputationError
from contfish.progress import Listener
from contfish.stochastic.stationary import NoLaw, StateRange

_DECADES = 10.0 ** np.arange(-15, 15.1, 0.5)
_TURNS = 60


def best_constants(line: StateRange, say: Listener) -> np.ndarray | None:
    """The best constant controls, or None if the stock survives none. The controls take turns."""
    diffusion = line.diffusion
    x = np.clip(line.typical * np.array([[1e-3], [1.0], [1e3]]), line.low, line.high)
    k = diffusion.first_controls(x)[1]
    bounds = diffusion.at(x, 0.0, k)
    lows, highs = bounds.low.min(axis=0), bounds.high.max(axis=0)

    def gain(c: int, value: float) -> float:
        trial = np.where(np.arange(len(k)) == c, value, k)
        say(f"trying {diffusion.free[c]} = {value:.6g}")
        try:
            mean = line.law(lambda _: trial).moments["profit"] if line.survives(lambda _: trial) else np.nan
        except NoLaw:
            mean = np.nan
        return diffusion.sign * mean if np.isfinite(mean) else -np.inf

    k = np.where((lows <= 0) & (highs >= 0) & (gain(0, k[0]) == -np.inf), 0.0, k)
    for turn in range(_TURNS):
        before = k.copy()
        for c, (low, high) in enumerate(zip(lows, highs, strict=True)):
            trials = _trials(low, high) if turn == 0 else np.clip(k[c] * np.linspace(0, 2, 9), low, high)
            k[c] = _peak(partial(gain, c), np.union1d(trials if k[c] else _trials(low, high), k[c]))
        if gain(0, k[0]) == -np.inf:
            return None
        if (np.abs(k) >= _DECADES[-1]).any():
            break
        if len(k) == 1 or np.allclose(k, before, rtol=1e-8, atol=0):
            return k
    raise ComputationError(
        f"{diffusion.spec.source}: no best constant is found for {' and '.join(diffusion.free)}. "
        "Give each a min and a max, or a rule of its own."
    )


def _trials(low: float, high: float) -> np.ndarray:
    if high - low < np.inf:
        return np.append(
            np.linspace(low, high, 33), low + (high - low) * _DECADES[(_DECADES > 1e-9) & (_DECADES < 0.03)]
        )
    centre = low if low > -np.inf else high if high < np.inf else 0.0
    return np.clip(centre + np.concatenate([-_DECADES, [0], _DECADES]), low, high)


def _peak(gain: Callable[[float], float], trials: np.ndarray) -> float:
    """A search by values finds half of the digits. Newton's method on differences of fourth order finds more."""
    gains = np.array([gain(trial) for trial in trials])
    best = int(gains.argmax())
    if gains[best] == -np.inf:
        return float(trials[best])
    low, high = trials[np.clip([best - 1, best + 1], 0, len(trials) - 1)]
    floor = gains[np.isfinite(gains)].min() - abs(gains[best])
    options = {"xatol": 1e-9 * (high - low)}
    found = minimize_scalar(lambda k: -max(gain(k), floor), bounds=(low, high), method="bounded", options=options)
    k = float(found.x if -found.fun > gains[best] else trials[best])
    h = 1e-3 * min(k - trials[0], trials[-1] - k, abs(k))
    around = np.array([gain(k + i * h) for i in range(-2, 3)]) if h else np.full(5, np.nan)
    with np.errstate(all="ignore"):
        step = -h * (around @ [1, -8, 0, 8, -1]) / (around @ [-1, 16, -30, 16, -1])
    return k + float(step) if abs(step) < 1e-2 * h else k
