"""Courses in time under given policies."""

import numpy as np
from methods import flow, root


def robertson() -> tuple[float, float]:
    def rates(t: float, y: np.ndarray) -> list[float]:
        A, B, C = y
        return [1e4 * B * C - 0.04 * A, 0.04 * A - 1e4 * B * C - 3e7 * B**2, 3e7 * B**2]

    return tuple(flow(rates, (0, 4e5), [1, 0, 0], method="Radau", rtol=1e-10, atol=1e-20).y[:2, -1])


def repeated_doses() -> tuple[float, float]:
    """The amount moves exponentially towards 40,000 during an injection, and towards 0 between them."""
    k, ceiling, amount, above = 0.25, 4e4, 0.0, 0.0
    for _ in range(21):
        peak = ceiling - (ceiling - amount) * np.exp(-k * 0.05)
        above += np.log((ceiling - 200) / (ceiling - peak) * peak / 200) / k
        amount = peak * np.exp(-k * 7.95)
    return above, peak * np.exp(-k * 5.95)


def draining_tank() -> float:
    return 2.5 / 4e-4 * np.sqrt(2 * 1.8 / 9.81)


def threshold_rule() -> float:
    """The stock grows to the limit, and from then on its growth is caught."""
    r, K, limit = 0.4, 6e5, 2e5
    arrival = np.log((K / 5e4 - 1) / (K / limit - 1)) / r
    return np.exp(-0.05 * arrival) * r * limit * (1 - limit / K) / 0.05


def soil_temperature() -> float:
    """At the bottom: the periodic wave, less the modes cos(k (L − x)), k tan(k L) = h / D, that cancel it at 0."""
    D, h, L, omega, t = 0.05, 0.5, 10, 2 * np.pi / 365, 1000
    q = np.sqrt(1j * omega / D)
    amplitude = 12 * h / (D * q * np.sinh(q * L) + h * np.cosh(q * L))
    ends = np.pi / L * np.arange(10)
    k = np.array([root(lambda k: D * k * np.sin(k * L) - h * np.cos(k * L), a, a + np.pi / L / 2) for a in ends])
    overlaps = (q * np.sinh(q * L) * np.cos(k * L) + k * np.cosh(q * L) * np.sin(k * L)) / (q**2 + k**2)
    modes = overlaps / (L / 2 + np.sin(2 * k * L) / (4 * k)) * np.exp(-D * k**2 * t)
    return 10 + (amplitude * (np.exp(1j * omega * t) - modes.sum())).imag
