"""Best paths on an interval."""

import numpy as np
from methods import integral
from scipy import integrate


def rod_heating() -> float:
    """In cosine modes, with G the Gramian of the heater and e the even profile, the value is −e·(1/20 + G)⁻¹ e."""
    n = np.arange(1500)
    gain, rates = np.where(n, np.sqrt(2), 1), np.add.outer(n**2, n**2) * np.pi**2
    gramian = np.outer(gain, gain) * np.where(rates, -np.expm1(-0.5 * rates) / np.maximum(rates, 1), 0.5)
    return -np.linalg.solve(np.eye(len(n)) / 20 + gramian, n == 0)[0]


def coastal_pollution() -> float:
    """The value is linear in the stock, with a price of two cosine modes that does not change in time."""
    rho, L = 0.04, 200

    def density(x: float) -> float:
        wave = np.cos(np.pi * x / L)
        price = 0.02 / (rho + 0.1) + 0.016 * wave / (rho + 0.1 + 400 * (np.pi / L) ** 2)
        return -price * (30 + 10 * wave) - (np.log(price) + 1) / rho

    return integral(density, 0, L)


def patch_harvest(degree: int = 28) -> float:
    """Pontryagin's conditions at Legendre–Lobatto points, on half of the symmetric patch, by `solve_bvp`."""
    legendre = np.polynomial.Legendre.basis(degree)
    x = np.r_[-1, legendre.deriv().roots(), 1]
    heights = legendre(x)
    weights = 1 / (degree * (degree + 1) * heights**2)
    slopes = np.outer(heights, 1 / heights) / (np.subtract.outer(x, x) + np.eye(degree + 1))
    slopes -= np.diag(slopes.sum(axis=1))
    n = degree // 2
    mirror = np.eye(n)[np.minimum(np.arange(degree - 1), np.arange(degree - 1)[::-1])]
    diffusion = 0.02 * 4 * (slopes @ slopes)[1 : n + 1, 1:-1] @ mirror
    start = 0.5 * np.cos(np.pi * x[1 : n + 1] / 2)

    def rates(t: np.ndarray, y: np.ndarray) -> np.ndarray:
        v, costate = y[:n], y[n:-1]
        E = np.clip(v * (1 - costate), 0, 1)
        return np.vstack(
            [
                diffusion @ v + v * (1 - v - E),
                (0.05 - 1 + 2 * v + E) * costate - diffusion @ costate - E,
                np.exp(-0.05 * t) * (weights[1:-1] @ mirror @ (E * v - E**2 / 2)),
            ]
        )

    def ends(first: np.ndarray, last: np.ndarray) -> np.ndarray:
        return np.r_[first[:n] - start, last[n:-1], first[-1]]

    t = np.linspace(0, 5, 100)
    guess = np.outer(np.r_[start, np.zeros(n + 1)], np.ones_like(t))
    return integrate.solve_bvp(rates, ends, t, guess, tol=1e-7, max_nodes=5000).y[-1, -1]
