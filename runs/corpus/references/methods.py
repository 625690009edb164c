"""Methods that several references share. They use NumPy and SciPy, and nothing of contfish."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import integrate, optimize

Function = Callable[..., Any]


def flow(rates: Function, span: tuple[float, float], start: Any, **options: Any) -> Any:
    """An accurate solution of y' = rates(t, y), as `solve_ivp` returns it."""
    options = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-14, **options}
    return integrate.solve_ivp(rates, span, start, **options)


def until(condition: Function, direction: int = 0) -> Function:
    """An event of `solve_ivp` that ends the run."""
    condition.terminal, condition.direction = True, direction
    return condition


def integral(function: Function, low: float, high: float) -> float:
    return integrate.quad(function, low, high, epsabs=0, epsrel=1e-11, limit=500)[0]


def root(function: Function, low: float, high: float) -> float:
    return optimize.brentq(function, low, high, xtol=1e-14 * (high - low))


def maximum(function: Function, low: float, high: float) -> float:
    """The greatest value of a function with one peak in the range."""
    options = {"xatol": 1e-9 * (high - low)}
    return -optimize.minimize_scalar(lambda x: -function(x), bounds=(low, high), options=options).fun


def jacobian(function: Function, at: Any) -> np.ndarray:
    """By complex steps (Squire and Trapp), which lose no digits."""
    return np.array([np.imag(function(at + step)) for step in 1e-40j * np.eye(len(at))]).T * 1e40


def stable_manifold(rates: Function, saddle: Sequence[float], x: float) -> float | None:
    """The second coordinate of a saddle point's stable manifold in the plane, where its first one first is `x`.

    The manifold is followed backward in time from the stable eigenvector. It is None if it turns back before `x`.
    """
    saddle = np.array(saddle)
    values, vectors = np.linalg.eig(jacobian(rates, saddle))
    stable = vectors[:, values.argmin()]
    start = saddle + 1e-7 * (x - saddle[0]) * stable / stable[0]
    events = [until(lambda t, y: y[0] - x), until(lambda t, y: rates(y)[0])]
    found = flow(lambda t, y: rates(y), (0, 1e3 / values.min()), start, events=events).y_events[0]
    return found[0, 1] if len(found) else None


def least_cost(
    rates: Function,
    start: Sequence[float],
    horizon: float,
    bounds: tuple[float | None, float | None],
    guesses: Sequence[float],
    cells: int = 200,
) -> float:
    """The least cost over one control, by direct single shooting from each of some constant guesses.

    `rates(t, x, u)` gives the states' rates and, last, that of the cost. The control is linear on each cell, and the
    steps are the classical Runge–Kutta method's, two in a cell. The error of the cost falls as cells⁻³ or faster.
    """
    step = horizon / cells / 2

    def slope(t: float, y: np.ndarray, u: np.ndarray) -> np.ndarray:
        cell = min(int(t / step / 2), cells - 1)
        return np.array(rates(t, y[:-1], u[cell] + (t / step / 2 - cell) * (u[cell + 1] - u[cell])))

    def cost_and_gradient(nodes: np.ndarray) -> tuple[float, np.ndarray]:
        u = nodes[:, None] + 1e-40j * np.eye(cells + 1)  # a complex step in each node, all at once
        y = np.outer([*start, 0], np.ones(cells + 1, complex))
        for t in step * np.arange(2 * cells):
            k1 = slope(t, y, u)
            k2 = slope(t + step / 2, y + step / 2 * k1, u)
            k3 = slope(t + step / 2, y + step / 2 * k2, u)
            y = y + step / 6 * (k1 + 2 * k2 + 2 * k3 + slope(t + step, y + step * k3, u))
        return y[-1, 0].real, y[-1].imag * 1e40

    options = {"jac": True, "bounds": [bounds] * (cells + 1), "options": {"ftol": 1e-13, "gtol": 0, "maxcor": 40}}
    return min(optimize.minimize(cost_and_gradient, np.full(cells + 1, u), **options).fun for u in guesses)
