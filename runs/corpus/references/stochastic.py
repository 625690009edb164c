"""Feedback policies under noise."""

import numpy as np
from methods import root
from scipy import linalg


def merton() -> float:
    """A constant share is at risk, and a constant share is consumed."""
    r, sharpe, gamma, rho = 0.02, 0.05 / 0.2, 3, 0.04
    consumed = (rho - (1 - gamma) * (r + sharpe**2 / (2 * gamma))) / gamma
    return consumed**-gamma * 4e5 ** (1 - gamma) / (1 - gamma)


def dividends() -> tuple[float, float]:
    """Nothing is paid below a barrier and the most above it. There V' = 1, and V is continuous."""
    down, up = sorted(np.roots([2, 1, -0.1]))
    paying = np.roots([2, 1 - 3, -0.1]).min()

    def value(x: float, barrier: float) -> float:
        return (np.exp(up * x) - np.exp(down * x)) / (up * np.exp(up * barrier) - down * np.exp(down * barrier))

    barrier = root(lambda b: value(b, b) - (3 / 0.1 + 1 / paying), 0, 50)
    return value(2, barrier), barrier


def gompertz_noise() -> float:
    """The value is linear in log B, and the best effort is r + ρ."""
    r, rho = 0.3, 0.08
    drift = r * np.log(5e4) - (r + rho) - 0.25**2 / 2
    return np.log(1e4) / (r + rho) + (np.log(r + rho) + drift / (r + rho)) / rho


def gompertz_monte_carlo() -> float:
    return gompertz_noise()


def shaken_spring() -> float:
    """The algebraic Riccati equation. The noise adds a constant."""
    P = linalg.solve_continuous_are(np.array([[0, 1], [-1, -0.2]]) - 0.1 * np.eye(2), [[0], [1]], np.diag([1, 0]), 0.5)
    return P[0, 0] + (0.3**2 * P[0, 0] + 0.5**2 * P[1, 1]) / 0.2
